"""The measles data and model, where the earlier lessons look for them."""

from pypomp_compat.pypomp.measles import measlesPomp, model_001b

__all__ = ["measlesPomp", "model_001b"]
