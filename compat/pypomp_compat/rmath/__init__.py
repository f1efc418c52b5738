"""The functions that C snippets call: math.h, R's Rmath.h and pomp.h, for one particle.

Each has its C name, argument order and parameterisation (`rgamma` and `dexp` take a scale),
and one that draws takes a key first. An invalid argument gives NaN. JAX keeps no NA apart
from NaN, so `ISNA` and `R_IsNaN` are both true of any NaN. C's `long` has 32 bits here.
"""

import lazy_loader as _lazy_loader

from pypomp_compat.rmath._docstrings import add_docstring as _add_docstring

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi


def __getattr__(name: str) -> object:
    function = _load(name)
    _add_docstring(function)
    return function
