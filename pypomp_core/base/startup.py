"""Starting quickly: float64 without importing JAX, and less work in the imports that remain."""

import contextlib
import functools
import gc
import sys
import time
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

BEGAN = time.time_ns()  # a file that has changed since may not be the code that is running
_MANY_MODULES = 20


def turn_on_x64() -> None:
    """Now if JAX has been imported, and else as the last step of its import.

    JAX's environment variable would do the same, but for every child process too.
    """
    if sys.modules.get("jax"):
        import jax

        jax.config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Finds JAX as the other finders do, and leaves once JAX has been imported."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = spec.loader and _Loader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        with uncollected():
            self._loader.exec_module(module)
        module.config.update("jax_enable_x64", True)
        # A new list, since another thread may be part of the way through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self._finder]


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would search a large import's objects again and again."""
    if not gc.isenabled():
        yield
        return
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules + _MANY_MODULES and not gc.get_freeze_count():
            gc.freeze()  # there and back, which leaves the new objects among the oldest
            gc.unfreeze()
        gc.enable()


class _DaskOnDemand:
    """xarray's record of Dask. Until `dask.array` is imported, no value can be such an array."""

    def __init__(self, look_up: Any) -> None:
        self._look_up = functools.cache(look_up)

    def __getattr__(self, name: str) -> Any:
        if name == "type" and "dask.array" not in sys.modules:
            return ()
        return getattr(self._look_up("dask"), name)


def defer_dask() -> None:
    """Where Dask is installed, xarray imports it and much of SciPy for one `isinstance`.

    This changes xarray's state, so it is for the command line's own process alone.
    """
    with contextlib.suppress(ImportError, AttributeError):  # these names are not public
        from xarray.namedarray import pycompat

        later: Any = _DaskOnDemand(pycompat.DuckArrayModule)
        pycompat._cached_duck_array_modules.setdefault("dask", later)
