"""The interface of a variate sampler, and the choice of one."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from pypomp_core.base.errors import PluginError, warn
from pypomp_core.base.registry import registry
from pypomp_core.variates.keys import derive


class Sampler(abc.ABC):
    """Exact float64 draws for whole arrays of particles.

    `words` holds one uint64 key for each draw, and each other argument has that shape
    or is a scalar. A draw must depend on its own word and arguments alone. Invalid
    arguments give NaN, and never a hang.
    """

    backend: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A back end may make the draws itself, and would then pass over a subclass's own.
        cls.backend = vars(cls).get("backend")

    @abc.abstractmethod
    def normal(self, words: jax.Array) -> jax.Array:
        """Mean 0 and variance 1."""

    @abc.abstractmethod
    def gamma(self, words: jax.Array, shape: jax.Array) -> jax.Array:
        """Scale 1. A shape of 0 gives 0, and an infinite one gives infinity."""

    @abc.abstractmethod
    def poisson(self, words: jax.Array, mean: jax.Array) -> jax.Array:
        """The mean must be finite, and 0 or more."""

    @abc.abstractmethod
    def binomial(self, words: jax.Array, size: jax.Array, prob: jax.Array) -> jax.Array:
        """The size must be a whole number, and 0 or more."""

    def eulermultinom(
        self, words: jax.Array, size: jax.Array, dt: jax.Array, *rates: jax.Array
    ) -> Sequence[jax.Array]:
        """The number who take each exit (Bretó et al. 2009). Built on `binomial`."""
        total = functools.reduce(jnp.add, rates)
        lowest = functools.reduce(jnp.minimum, rates, dt)
        valid = (lowest >= 0) & jnp.isfinite(total) & jnp.isfinite(dt)
        leave = jnp.where(valid, -jnp.expm1(-total * dt), jnp.nan)
        left = self.binomial(words, size, leave)
        taken = []
        for k, share in enumerate(conditional_shares(rates)):
            taken.append(self.binomial(derive(words, -1, k), left, share))
            left = left - taken[-1]
        return [*taken, left]


def conditional_shares(weights: Sequence[jax.Array]) -> list[jax.Array]:
    """Each weight but the last, as a share of itself and those after it."""
    shares = []
    rest = weights[-1]
    for weight in reversed(weights[:-1]):
        rest = rest + weight
        shares.append(weight / jnp.where(rest > 0, rest, 1.0))
    return shares[::-1]


def find_sampler(name: str | None) -> tuple[str, Sampler]:
    """The named sampler. With no name, the native one if it runs here, else the portable."""
    name = _default() if name is None else name
    return name, _create(registry().find("sampler", name).load())


@functools.cache
def _create(kind: type[Sampler]) -> Sampler:
    return kind()


@functools.cache
def _default() -> str:
    try:
        return find_sampler("native")[0]
    except PluginError as error:
        warn(f"Using the portable samplers, which are exact but slower on a CPU. {error}")
        return "portable"
