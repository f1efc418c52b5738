"""The C++ samplers in `cpp/`, behind `jax.ffi`."""

import functools
import os
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pypomp_core import PluginError, Sampler
from pypomp_plugins.samplers.library import library

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


@functools.cache
def _cuda_sampler(capability: str) -> Sampler:
    from pypomp_plugins.samplers.cuda.backend import CudaSampler

    try:
        from pypomp_plugins.samplers.cuda.driver import Driver

        return CudaSampler(Driver(capability))
    except (ImportError, RuntimeError, PluginError) as error:
        raise PluginError(
            "The native kernel needs a GPU by NVIDIA, and the extra cuda of pypomp-core: "
            f'pip install ".[cuda]". {error}'
        ) from error


class NativeSampler(Sampler):
    """Uses the processor's widest instruction set, or the narrower one in `PYPOMP_SIMD`."""

    backend = "native"

    def __init__(self) -> None:
        usable = INSTRUCTION_SETS[: library().pypomp_instruction_set() + 1]
        self.instruction_set = os.environ.get("PYPOMP_SIMD") or usable[-1]
        if self.instruction_set not in usable:
            raise PluginError(
                f"PYPOMP_SIMD is {self.instruction_set}; this processor runs {', '.join(usable)}."
            )
        self.isa = np.int32(INSTRUCTION_SETS.index(self.instruction_set))
        args = np.uint64(0), np.float64(7), np.float64(1)
        try:
            with jax.default_device("cpu"):
                answer = float(np.asarray(jax.jit(self.binomial).lower(*args).compile()(*args)))
        except Exception as error:
            raise PluginError(f"The native samplers don't run on this JAX: {error}") from error
        if answer != 7:
            raise PluginError(f"The native samplers drew {answer} from Binomial(7, 1).")

    def _on_gpu(self, device: Any) -> Sampler:
        return _cuda_sampler(getattr(device, "compute_capability", ""))

    def _call(self, law: str, outputs: int, words: jax.Array, *args: jax.Array) -> list[jax.Array]:
        shapes = [jax.ShapeDtypeStruct(words.shape, jnp.float64)] * outputs
        return list(jax.ffi.ffi_call(f"pypomp_{law}", shapes)(words, *args, isa=self.isa))

    def normal(self, words: jax.Array) -> jax.Array:
        return self._call("normal", 1, words)[0]

    def gamma(self, words: jax.Array, shape: jax.Array) -> jax.Array:
        return self._call("gamma", 1, words, shape)[0]

    def poisson(self, words: jax.Array, mean: jax.Array) -> jax.Array:
        return self._call("poisson", 1, words, mean)[0]

    def binomial(self, words: jax.Array, size: jax.Array, prob: jax.Array) -> jax.Array:
        return self._call("binomial", 1, words, size, prob)[0]

    def eulermultinom(
        self, words: jax.Array, size: jax.Array, dt: jax.Array, *rates: jax.Array
    ) -> Sequence[jax.Array]:
        return self._call("eulermultinom", len(rates), words, size, dt, *rates)
