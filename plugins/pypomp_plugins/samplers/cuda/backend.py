"""The back end that runs each tape as one kernel on a GPU."""

import ctypes
import hashlib
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core import PluginError, Sampler
from pypomp_core.extend import TapeBackend, total
from pypomp_plugins.samplers.cuda.source import kernel_source
from pypomp_plugins.samplers.library import Buffer, Watcher, library, watched
from pypomp_plugins.samplers.portable import PortableSampler

_Launch = ctypes.CFUNCTYPE(
    None, ctypes.c_int64, ctypes.c_void_p, ctypes.POINTER(Buffer), ctypes.c_int64
)
_watchers: list[Watcher] = []
_loaded: dict[int, tuple[Any, set[bytes]]] = {}  # each kernel's driver and tapes


# This lives as long as the process, since another thread may be about to call it.
@_Launch
def _show(digest: int, stream: int | None, buffers: Any, count: int) -> None:
    driver, tapes = _loaded[digest]
    arrays = [driver.read(stream or 0, one.data or 0, one.size) for one in buffers[:count]]
    for see in _watchers[:]:
        for code in [*tapes]:
            see([np.frombuffer(code, np.uint8), *arrays])


class CudaSampler(PortableSampler):
    """The native sampler on a GPU. XLA makes any draw that is on no tape, with equal uniforms."""

    backend = "cuda"

    def __init__(self, driver: Any) -> None:
        self.driver = driver
        handler = jax.ffi.pycapsule(getattr(library(), driver.handler))
        jax.ffi.register_ffi_target("pypomp_launch", handler, driver.platform)


class CudaBackend(TapeBackend):
    """Runs tapes as kernels, and leaves the weights and the resampling to XLA."""

    _batches_passes = True
    _most_tables = 1300  # a kernel's arguments may take 32 kB

    def __init__(self, sampler: Sampler) -> None:
        if not isinstance(sampler, CudaSampler):
            raise PluginError(
                "The cuda back end makes the native sampler's draws itself, so "
                f"{type(sampler).__name__} can't use it."
            )
        super().__init__(sampler)
        self._driver = sampler.driver
        self.operations = library().pypomp_operations().decode().split()

    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        source = kernel_source(code, self.operations, len(tables), len(shapes))
        name = f"{self._driver.name} {source}".encode()
        digest = int.from_bytes(hashlib.sha256(name).digest()[:8], signed=True)
        if digest not in _loaded:
            addresses = map(ctypes.c_void_p, (self._driver.launcher, self._driver.load(source)))
            library().pypomp_add_kernel(ctypes.c_int64(digest), *addresses)
            _loaded[digest] = self._driver, set()
        _loaded[digest][1].add(code.tobytes())
        cells = np.array([math.prod(one.shape) for one in (*tables, *shapes)], np.int64)
        call = jax.ffi.ffi_call("pypomp_launch", shapes, vmap_method="expand_dims")
        particles = np.int64(shapes[0].shape[-1])
        return call(*tables, digest=np.int64(digest), particles=particles, cells=cells)

    def watching(self, see: Watcher) -> AbstractContextManager[None]:
        return watched(see, _watchers, library().pypomp_watch_launches, _show)

    def normalise(self, threads: Array, logs: Array) -> Sequence[Array]:
        top = logs.max()
        scaled = jnp.where(jnp.isfinite(top), jnp.exp(logs - top), 1.0)
        # The barrier keeps XLA from fusing a square with its sum, which would change its rounding.
        terms = lax.optimization_barrier(jnp.stack([scaled, scaled * scaled]))
        return terms[0], top, *total(terms)

    def nan_flags(self, rows: Array | Sequence[Array]) -> Array:
        found = jnp.isnan(rows if isinstance(rows, Array) else jnp.stack(rows)).any(axis=-1)
        words = jnp.pad(found, (0, -len(found) % 32)).reshape(-1, 32).astype(jnp.uint32)
        return (words << np.arange(32, dtype=np.uint32)).sum(axis=-1, dtype=jnp.uint32)
