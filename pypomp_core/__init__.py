"""Partially observed Markov process models: R pomp's interface, on JAX.

The names in `__all__` are the public interface. The sub-packages are not.
"""

from importlib import metadata as _metadata
from typing import Any as _Any

import lazy_loader as _lazy_loader

from pypomp_core.base.forks import watch_for_forks as _watch_for_forks
from pypomp_core.base.r_names import missing_attribute as _missing_attribute
from pypomp_core.base.startup import turn_on_x64 as _turn_on_x64
from pypomp_core.base.startup import uncollected as _uncollected

# Our only global change. A scope would leave worker threads and users' constants in float32.
_turn_on_x64()
_watch_for_forks()

__version__ = _metadata.version("pypomp-core")
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi


def __getattr__(name: str) -> _Any:
    if name not in __all__:
        _missing_attribute(name, __all__)
    with _uncollected():
        globals()[name] = value = _load(name)
    return value
