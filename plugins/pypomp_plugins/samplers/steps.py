"""The parts of a filter's step that the native library takes over from XLA."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core import runif
from pypomp_plugins.resamplers import systematic

HANDLERS = ("tape", "weigh", "systematic")


@dataclass(frozen=True)
class NativeSteps:
    """The core's `fusion.kernels.Kernels`."""

    isa: int
    operations: tuple[str, ...]

    def _call(self, name: str, shapes: Any, *args: Any) -> Any:
        return jax.ffi.ffi_call(f"pypomp_{name}", shapes)(*args, isa=np.int32(self.isa))

    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        return self._call("tape", shapes, threads, code, *tables)

    def weigh(self, threads: Array, logs: Array) -> Sequence[Array]:
        shapes = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in (logs.shape, (3,))]
        scaled, summary = self._call("weigh", shapes, threads, logs)
        return scaled, *summary

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        if resampler is not systematic:
            return resampler(key, weights)
        shape = jax.ShapeDtypeStruct(weights.shape, jnp.int32)
        return self._call("systematic", shape, threads, weights, runif(key))
