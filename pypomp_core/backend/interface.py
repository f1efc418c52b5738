"""The interface of a back end, which does the work that is repeated for every particle."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from pypomp_core.backend.reductions import largest, total
from pypomp_core.variates.sampler import Sampler


class Backend:
    """Runs the code of one particle on all of them. This class leaves that to XLA.

    Each method may use up to `threads` threads, which must never alter its result.
    """

    # Whether a particle takes all its steps before the next particle begins. The time loop then
    # hands over more steps at once.
    fuses_steps: ClassVar[bool] = False

    def __init__(self, sampler: Sampler | None = None) -> None:
        self.sampler = sampler

    def map_particles(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        """Apply `function` to `size` particles. It must take scalars and vectors alike.

        Each array in `args` is a vector over the particles, or a scalar that they share. A result
        that is the same for all particles may come back as a scalar.
        """
        return function(*args)

    def normalise(self, threads: Array, logs: Array) -> Sequence[Array]:
        """The weights over the largest; its log; and the sums of them and of their squares."""
        top = largest(logs)
        scaled = jnp.where(jnp.isfinite(top), jnp.exp(logs - top), 1.0)
        return scaled, top, *total(jnp.stack([scaled, scaled * scaled]))

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        """Each new particle's ancestor, as ``resampler(key, weights)`` gives it."""
        return resampler(key, weights)
