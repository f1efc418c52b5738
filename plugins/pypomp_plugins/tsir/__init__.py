"""Reporting rates that change over time, from cases, births and the ages of cases.

The method builds on Thakkar (2022), A modeling approach for estimating dynamic measles case
detection rates. The names in `__all__` are public, and each is imported when it is first used.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
