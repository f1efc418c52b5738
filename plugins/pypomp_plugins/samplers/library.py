"""Loading the compiled C++ library, and telling XLA of its entry points."""

import ctypes
import functools
from importlib import resources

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
