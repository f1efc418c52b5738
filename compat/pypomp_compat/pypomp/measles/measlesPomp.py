"""The home of `UKMeasles` in the earlier lessons."""

from pypomp_compat.pypomp._uk_measles import UKMeasles

__all__ = ["UKMeasles"]
