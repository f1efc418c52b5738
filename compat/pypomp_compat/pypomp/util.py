"""The arithmetic of log likelihoods, where the earlier lessons look for it."""

from pypomp_compat.pypomp._summaries import expit, logit, logmeanexp, logmeanexp_se

__all__ = ["expit", "logit", "logmeanexp", "logmeanexp_se"]
