"""Choosing the back end that goes with a sampler."""

from collections.abc import Callable, Sequence
from typing import Any

from jax import Array

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.kernels import Kernels
from pypomp_core.backend.native.lanewise import lanewise
from pypomp_core.variates.primitive import native_kernels
from pypomp_core.variates.sampler import Sampler


class _Native(Backend):
    fuses_steps = True

    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels

    def map_particles(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        made = lanewise(self.kernels, threads, size, function, *args)
        return function(*args) if made is None else made

    def normalise(self, threads: Array, logs: Array) -> Sequence[Array]:
        return self.kernels.weigh(threads, logs)

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        return self.kernels.resample(threads, resampler, key, weights)


def backend_for(sampler: Sampler) -> Backend:
    """The back end that runs with this sampler."""
    return _Native(sampler._kernels) if sampler._kernels else Backend()


def current_backend() -> Backend:
    """The back end of the sampler that code is being compiled for."""
    return _Native(kernels) if (kernels := native_kernels()) else Backend()
