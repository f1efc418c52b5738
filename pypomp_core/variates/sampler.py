"""The interface of a variate sampler, and the choice of one."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from pypomp_core.base.errors import PluginError, warn
from pypomp_core.base.registry import load_plugin
from pypomp_core.variates.keys import derive


class Sampler(abc.ABC):
    """The base class of samplers, which make exact float64 draws for arrays of particles.

    A plugin offers a subclass through the hook `pypomp_samplers`, and it is created without
    arguments. Each method is a JAX function. A draw must depend only on its own word and arguments,
    and an invalid argument must give NaN and never a hang.

    Attributes
    ----------
    backend : str or None
        The name of the back end that runs with this sampler, or None for XLA. A subclass doesn't
        inherit it, because a back end may make the draws itself.

    Examples
    --------
    >>> class Threefry(pomp.load_plugin("sampler", "portable")):  # which has the other methods
    ...     def normal(self, words):
    ...         keys = jax.vmap(jax.random.key)(words.ravel())
    ...         return jax.vmap(jax.random.normal)(keys).reshape(words.shape)
    >>> Threefry().normal(jnp.arange(3, dtype=jnp.uint64)).shape
    (3,)
    """

    backend: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.backend = vars(cls).get("backend")

    def _on_gpu(self, device: Any) -> "Sampler":
        """The sampler that makes these draws on a GPU. A `PluginError` says why there is none."""
        return self

    @abc.abstractmethod
    def normal(self, words: jax.Array) -> jax.Array:
        """Draw from the normal distribution with mean 0 and variance 1.

        Parameters
        ----------
        words : jax.Array
            One uint64 key for each draw. They may be consecutive, so hash them. Each other argument
            has this shape or is a scalar.

        Returns
        -------
        jax.Array
            One draw for each word.
        """

    @abc.abstractmethod
    def gamma(self, words: jax.Array, shape: jax.Array) -> jax.Array:
        """Draw from the gamma distribution with scale 1.

        Parameters
        ----------
        words : jax.Array
            One uint64 key for each draw. They may be consecutive, so hash them. Each other argument
            has this shape or is a scalar.
        shape : jax.Array
            0 or more. A shape of 0 gives 0, and an infinite one gives infinity.

        Returns
        -------
        jax.Array
            One draw for each word.
        """

    @abc.abstractmethod
    def poisson(self, words: jax.Array, mean: jax.Array) -> jax.Array:
        """Draw from the Poisson distribution.

        Parameters
        ----------
        words : jax.Array
            One uint64 key for each draw. They may be consecutive, so hash them. Each other argument
            has this shape or is a scalar.
        mean : jax.Array
            Finite, and 0 or more.

        Returns
        -------
        jax.Array
            One draw for each word.
        """

    @abc.abstractmethod
    def binomial(self, words: jax.Array, size: jax.Array, prob: jax.Array) -> jax.Array:
        """Draw from the binomial distribution.

        Parameters
        ----------
        words : jax.Array
            One uint64 key for each draw. They may be consecutive, so hash them. Each other argument
            has this shape or is a scalar.
        size : jax.Array
            A whole number, 0 or more.
        prob : jax.Array
            From 0 to 1.

        Returns
        -------
        jax.Array
            One draw for each word.
        """

    def eulermultinom(
        self, words: jax.Array, size: jax.Array, dt: jax.Array, *rates: jax.Array
    ) -> Sequence[jax.Array]:
        """Draw the number who take each exit. By default it is built on `binomial`.

        Parameters
        ----------
        words : jax.Array
            One uint64 key for each draw. They may be consecutive, so hash them. Each other argument
            has this shape or is a scalar.
        size : jax.Array
            The number of individuals: a whole number, 0 or more.
        dt : jax.Array
            The length of the time step.
        *rates : jax.Array
            The rate of each exit.

        Returns
        -------
        sequence of jax.Array
            The counts, with one array for each exit.

        References
        ----------
        Bretó, He, Ionides and King (2009), "Time series analysis via mechanistic models", Annals of
        Applied Statistics 3.
        """
        total = functools.reduce(jnp.add, rates)
        lowest = functools.reduce(jnp.minimum, rates, dt)
        valid = (lowest >= 0) & jnp.isfinite(total) & jnp.isfinite(dt)
        leave = jnp.where(valid, -jnp.expm1(-total * dt), jnp.nan)
        left = self.binomial(words, size, leave)
        taken = []
        for k, share in enumerate(conditional_shares(rates)):
            taken.append(self.binomial(self._for_exit(words, k), left, share))
            left = left - taken[-1]
        return [*taken, left]

    def _for_exit(self, words: jax.Array, place: int) -> jax.Array:
        """The keys with which `eulermultinom` draws how many take the exit at this place."""
        return derive(words, -1, place)


def conditional_shares(weights: Sequence[jax.Array]) -> list[jax.Array]:
    """Each weight but the last, as a share of itself and those after it."""
    shares = []
    rest = weights[-1]
    for weight in reversed(weights[:-1]):
        rest = rest + weight
        shares.append(weight / jnp.where(rest > 0, rest, 1.0))
    return shares[::-1]


def find_sampler(name: str | None, device: Any = None) -> tuple[str, Sampler]:
    """The named sampler. With no name, the native one if it runs here, else the portable."""
    name = _default() if name is None else name
    found = _create(load_plugin("sampler", name))
    if device is None or device.platform == "cpu":
        return name, found
    try:
        return name, found._on_gpu(device)
    except PluginError as error:
        warn(f"Using the portable samplers, which are exact but slower. {error}")
        return find_sampler("portable")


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
