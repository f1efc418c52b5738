"""Loading the compiled C++ library, and telling XLA of its entry points."""

import contextlib
import ctypes
import functools
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any

import jax
import numpy as np

from pypomp_core import PluginError

_HANDLERS = (
    "normal", "gamma", "poisson", "binomial", "eulermultinom", "tape", "weigh", "systematic",
)  # fmt: skip


class Buffer(ctypes.Structure):
    """An array that the library shows to the check on new code, with its size in bytes."""

    _fields_ = (("data", ctypes.c_void_p), ("size", ctypes.c_int64))

    def contents(self) -> np.ndarray:
        return np.frombuffer((ctypes.c_uint8 * self.size).from_address(self.data or 0), np.uint8)


Watcher = Callable[[list[np.ndarray]], None]


@contextlib.contextmanager
def watched(see: Watcher, watchers: list[Watcher], install: Any, show: Any) -> Iterator[None]:
    """Add a watcher for this block. While there is any, the library calls `show`.

    `install` is the library's function that takes that callback.
    """
    watchers.append(see)
    install(show)
    try:
        yield
    finally:
        watchers.remove(see)
        install(show if watchers else None)


@functools.cache
def library() -> ctypes.CDLL:
    file = resources.files("pypomp_plugins.samplers") / "libpypomp_samplers.so"
    if not file.is_file():
        raise PluginError(
            "The native samplers were not built. Reinstall pypomp-core without PYPOMP_KERNEL=off."
        )
    try:
        # Once the back end has started, a handler that doesn't fit it fails here, and not
        # in the user's next JAX call.
        jax.devices("cpu")
        loaded = ctypes.CDLL(str(file))
        loaded.pypomp_operations.restype = ctypes.c_char_p
        for name in _HANDLERS:
            handler = jax.ffi.pycapsule(getattr(loaded, f"pypomp_{name}"))
            jax.ffi.register_ffi_target(f"pypomp_{name}", handler, platform="cpu")
    except Exception as error:
        raise PluginError(f"The native samplers failed to load: {error}") from error
    return loaded
