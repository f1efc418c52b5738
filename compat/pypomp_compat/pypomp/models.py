"""The models, where the later lessons look for them."""

from pypomp_compat.pypomp._absent import absent_from as _absent_from
from pypomp_compat.pypomp._uk_measles import UKMeasles

__all__ = ["UKMeasles"]

__getattr__ = _absent_from(__name__)
