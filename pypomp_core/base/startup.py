"""Turning on JAX's float64 without importing JAX, so that `import pypomp_core` stays quick."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def turn_on_x64() -> None:
    """Turn float64 on now if JAX has been imported, and otherwise at the end of its import.

    JAX's environment variable would do the same, but for every child process too.
    """
    if sys.modules.get("jax"):
        import jax

        jax.config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Finds JAX through the other finders, and wraps its loader."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = spec.loader and _Loader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Imports JAX with its own loader, turns on float64, and removes the finder."""

    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        module.config.update("jax_enable_x64", True)
        # A new list, since another thread may be part of the way through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self._finder]
