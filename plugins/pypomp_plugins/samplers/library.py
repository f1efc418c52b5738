"""Loading the compiled C++ library, and telling XLA of its entry points."""

import ctypes
import functools
from importlib import resources

import jax

from pypomp_core import PluginError

_HANDLERS = (
    "normal", "gamma", "poisson", "binomial", "eulermultinom", "tape", "weigh", "systematic",
)  # fmt: skip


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
