"""The models, where the later lessons look for them."""

from pypomp_compat.pypomp._uk_measles import UKMeasles
from pypomp_compat.pypomp._unsupported import module_getattr as _module_getattr

__all__ = ["UKMeasles"]

__getattr__ = _module_getattr(__name__)
