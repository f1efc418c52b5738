"""The native back end: the parts of a filter's step that the C++ library takes over from XLA."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core import PluginError, Sampler, runif
from pypomp_core.extend import TapeBackend
from pypomp_plugins.resamplers import systematic
from pypomp_plugins.samplers.library import Buffer, Watcher, library, watched
from pypomp_plugins.samplers.native import NativeSampler

_watchers: list[Watcher] = []


# This lives as long as the process, since another thread may be about to call it.
@ctypes.CFUNCTYPE(None, ctypes.POINTER(Buffer), ctypes.c_int64)
def _show(buffers: Any, count: int) -> None:
    for see in _watchers[:]:
        see([buffer.contents() for buffer in buffers[:count]])


@functools.cache
def _register_nans() -> None:
    jax.ffi.register_ffi_target("pypomp_nans", jax.ffi.pycapsule(library().pypomp_nans), "cpu")


class NativeBackend(TapeBackend):
    """Runs tapes, normalises weights and resamples in C++, with its sampler's instruction set."""

    _weighs_rows = True

    def __init__(self, sampler: Sampler) -> None:
        if not isinstance(sampler, NativeSampler):
            raise PluginError(
                "The native back end makes the native sampler's draws itself, so "
                f"{type(sampler).__name__} can't use it."
            )
        if getattr(library(), "pypomp_layout", lambda: None)() != self.layout:
            raise PluginError(
                "The native kernel was built from another version of pypomp-core's source. "
                'Reinstall pypomp-core to build it again, or pass sampler="portable".'
            )
        _register_nans()
        super().__init__(sampler)
        self.isa = sampler.isa
        self.operations = library().pypomp_operations().decode().split()

    def _call(self, name: str, shapes: Any, *args: Any) -> Any:
        mapping = "broadcast_all" if name in ("weigh", "systematic") else None
        call = jax.ffi.ffi_call(f"pypomp_{name}", shapes, vmap_method=mapping)
        return call(*args, isa=np.int32(self.isa))

    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        return self._call("tape", shapes, threads, code, *tables)

    def watching(self, see: Watcher) -> AbstractContextManager[None]:
        return watched(see, _watchers, library().pypomp_watch, _show)

    def normalise(self, threads: Array, logs: Array) -> Sequence[Array]:
        shapes = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in (logs.shape, (3,))]
        scaled, summary = self._call("weigh", shapes, threads, logs)
        return scaled, *summary

    def nan_flags(self, rows: Array | Sequence[Array]) -> Array:
        if not isinstance(rows, Array):
            return super().nan_flags(rows)
        return self._call("nans", jax.ShapeDtypeStruct((-(-len(rows) // 32),), jnp.uint32), rows)

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        if resampler is not systematic:
            return resampler(key, weights)
        shape = jax.ShapeDtypeStruct(weights.shape, jnp.int32)
        return self._call("systematic", shape, threads, weights, runif(key))
