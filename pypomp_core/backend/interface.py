"""The interface of a back end, which does the work that is repeated for every particle."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.reductions import fold, largest, total
from pypomp_core.variates.sampler import Sampler

FLAGS = 32  # in one word of `nan_flags`


class Backend:
    """The base class of back ends, which do the work that is repeated for every particle.

    This class leaves that work to XLA. A plugin offers a subclass through the hook
    `pypomp_backends`, and a sampler chooses it by name in `Sampler.backend`. The methods are called
    while JAX traces a verb.

    Parameters
    ----------
    sampler : Sampler, optional
        The sampler that chose this back end.

    Attributes
    ----------
    fuses_steps : bool
        Whether a particle takes all its steps before the next one begins. If so, the time loop
        hands over more steps at once.

    Examples
    --------
    >>> from pypomp_core.extend import Backend
    >>> scaled, top, total, squares = Backend().normalise(1, jnp.log(jnp.array([1.0, 4.0])))
    >>> round(float(total), 2)
    1.25
    """

    fuses_steps: ClassVar[bool] = False
    # Whether `normalise` and systematic resampling give each row the same bits under `jax.vmap`.
    _weighs_rows: ClassVar[bool] = False
    # Whether one filter is too little work for the device, so that many run under `jax.vmap`.
    _batches_passes: ClassVar[bool] = False

    def __init__(self, sampler: Sampler | None = None) -> None:
        self.sampler = sampler

    def map_particles(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        """Apply a function of one particle to all of them.

        Parameters
        ----------
        threads : jax.Array
            The most threads to use, as an int64 scalar. It must never change the result.
        size : int
            The number of particles.
        function : callable
            The code of one particle. It must work with and without the axis over the particles,
            and it reads any larger shared array from its closure.
        *args
            Its arguments, as pytrees. Each array has the particles along its last axis, or is a
            scalar that they share.

        Returns
        -------
        pytree of jax.Array
            The results, with the particles along the last axis. One that is the same for all
            particles may be a scalar.
        """
        return function(*args)

    def normalise(self, threads: Array, logs: Array) -> Sequence[Array]:
        """Turn log weights into weights, without overflow.

        Parameters
        ----------
        threads : jax.Array
            The most threads to use, as an int64 scalar. It must never change the result.
        logs : jax.Array
            The log weight of each particle.

        Returns
        -------
        scaled : jax.Array
            The weights divided by the largest. All are 1 if `top` is not finite.
        top : jax.Array
            The largest log weight, or NaN if any is NaN.
        total, squares : jax.Array
            The sums of `scaled` and of its squares.
        """
        top = largest(logs)
        scaled = jnp.where(jnp.isfinite(top), jnp.exp(logs - top), 1.0)
        return scaled, top, *total(jnp.stack([scaled, scaled * scaled]))

    def nan_flags(self, rows: Array | Sequence[Array]) -> Array:
        """Find the rows that hold a NaN.

        Parameters
        ----------
        rows : jax.Array or list of jax.Array
            An array over (row, particle), or its rows.

        Returns
        -------
        jax.Array
            Words of the type uint32. Bit ``i % 32`` of word ``i // 32`` is set if row i has a NaN.
        """
        bits = [
            jnp.where(jnp.isnan(row), np.uint32(1 << place % FLAGS), np.uint32(0))
            for place, row in enumerate(rows)
        ]
        groups = (bits[first : first + FLAGS] for first in range(0, len(bits), FLAGS))
        packed = jnp.stack([functools.reduce(jnp.bitwise_or, group) for group in groups])
        return fold(jnp.bitwise_or, packed, 0)

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        """Choose the new particles' ancestors. A subclass may know a quicker way to do so.

        Parameters
        ----------
        threads : jax.Array
            The most threads to use, as an int64 scalar. It must never change the result.
        resampler : callable
            The verb's resampler, ``resampler(key, weights)``.
        key : JAX key
            The key for its random numbers.
        weights : jax.Array
            One for each particle. They need not sum to 1.

        Returns
        -------
        jax.Array
            The index of each new particle's ancestor.
        """
        return resampler(key, weights)
