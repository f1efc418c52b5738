"""The native sampler, as it runs on an NVIDIA GPU."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from pypomp_core import Sampler
from pypomp_plugins.samplers.gpu import translation
from pypomp_plugins.samplers.gpu.tapes import GpuTapes
from pypomp_plugins.samplers.gpu.translation import Table


class GpuSampler(Sampler):
    """A draw in code that XLA runs is a small kernel of its own."""

    def __init__(self, tapes: GpuTapes) -> None:
        self._kernels = self._tapes = tapes

    def _draw(self, law: str, count: int, words: Array, *args: Array) -> list[Array]:
        if not words.size:
            return [jnp.zeros(words.shape)] * count
        arrays = [jnp.ravel(array) for array in (words, *args)]
        key, *given = (f"in{i}[{'lane' if a.size > 1 else 0}]" for i, a in enumerate(arrays))
        line = translation.draw_lines(law, key, given, [f"out{i}[lane]" for i in range(count)])
        tables = [Table(array.size, apart=False, narrow=False) for array in arrays]
        shapes = [jax.ShapeDtypeStruct((1, words.size), jnp.float64)] * count
        return [a.reshape(words.shape) for a in self._tapes.launch([line], tables, arrays, shapes)]

    def normal(self, words: Array) -> Array:
        return self._draw("normal", 1, words)[0]

    def gamma(self, words: Array, shape: Array) -> Array:
        return self._draw("gamma", 1, words, shape)[0]

    def poisson(self, words: Array, mean: Array) -> Array:
        return self._draw("poisson", 1, words, mean)[0]

    def binomial(self, words: Array, size: Array, prob: Array) -> Array:
        return self._draw("binomial", 1, words, size, prob)[0]

    def eulermultinom(self, words: Array, size: Array, dt: Array, *rates: Array) -> Sequence[Array]:
        return self._draw("eulermultinom", len(rates), words, size, dt, *rates)
