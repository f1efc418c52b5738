"""What the Python lessons on measles and polio call in pypomp, on top of our verbs.

docs/coming-from-pypomp.md says what is offered, and where the numbers differ.
"""

from pypomp_compat.pypomp import maths, measles, models, random, util
from pypomp_compat.pypomp._pomp import Pomp
from pypomp_compat.pypomp._settings import ParTrans, RWSigma
from pypomp_compat.pypomp._summaries import expit, logit, logmeanexp, logmeanexp_se, mcap
from pypomp_compat.pypomp._uk_measles import UKMeasles
from pypomp_compat.pypomp._unsupported import module_getattr as _module_getattr

__all__ = [
    "ParTrans",
    "Pomp",
    "RWSigma",
    "UKMeasles",
    "expit",
    "logit",
    "logmeanexp",
    "logmeanexp_se",
    "maths",
    "mcap",
    "measles",
    "models",
    "random",
    "util",
]

__getattr__ = _module_getattr(__name__)
