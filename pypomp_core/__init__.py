"""Partially observed Markov process models: R pomp's interface, on JAX.

The public interface is the names in `__all__`, the methods that plugins offer, and the modules
`extend` and `testing`. The other sub-packages are private.
"""

from importlib import metadata as _metadata
from typing import Any as _Any

import lazy_loader as _lazy_loader

from pypomp_core.base.forks import watch_for_forks as _watch_for_forks
from pypomp_core.base.hints import missing_attribute as _missing_attribute
from pypomp_core.base.startup import turn_on_x64 as _turn_on_x64

# Our only global change. A scope would leave worker threads and users' constants in float32.
_turn_on_x64()
_watch_for_forks()

__version__ = _metadata.version("pypomp-core")
_load, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi


def __getattr__(name: str) -> _Any:
    if name in __all__:
        globals()[name] = value = _load(name)
        return value
    if not name.startswith("_"):
        from pypomp_core.base.registry import find_method

        if (method := find_method(name)) is not None:
            return method  # it is not kept, since its plugin may be unregistered
    _missing_attribute(name, __all__)


def __dir__() -> list[str]:
    from pypomp_core.base.registry import method_names

    return sorted({*__all__, *method_names()})
