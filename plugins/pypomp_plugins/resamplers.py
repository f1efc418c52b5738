"""The four classical resamplers (Douc, Cappé and Moulines 2005).

Each takes a key and weights, which need not sum to 1, and returns one ancestor for each
particle. Weights are summed as integers. That is exact in any order, so the result is
the same on any number of threads, and a weight of zero is never chosen.
"""

import jax.numpy as jnp
from jax import Array

from pypomp_core import runif


def _positions(weights: Array, scale: Array | int) -> Array:
    """The cumulative weights, rising to exactly `scale`."""
    units = 2.0 ** (62 - weights.size.bit_length()) / weights.max()
    cumulative = jnp.cumsum((weights * units + 0.5).astype(jnp.int64))
    total = cumulative[-1]
    return jnp.where(cumulative == total, scale, jnp.minimum(cumulative * (scale / total), scale))


def _ancestors(offspring_so_far: Array) -> Array:
    """Sorted ancestors from cumulative offspring counts, with no search."""
    marks = jnp.zeros(offspring_so_far.size, jnp.int32)
    return jnp.cumsum(marks.at[offspring_so_far.astype(jnp.int32)].add(1, mode="drop"))


def systematic(key: Array, weights: Array) -> Array:
    """Resample at evenly spaced points with one random offset.

    This is the default, and R pomp's scheme. Each particle gets its expected number of offspring,
    rounded up or down.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    weights : jax.Array
        Each particle's weight, not its logarithm. They need not sum to 1.

    Returns
    -------
    jax.Array
        For each new particle, the index of its ancestor.

    References
    ----------
    Douc, Cappé and Moulines (2005). Comparison of resampling schemes for particle filtering.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pf = pomp.pfilter(model, Np=100, resampler="systematic", seed=1)
    """
    return _ancestors(jnp.floor(_positions(weights, weights.size) + runif(key)))


def stratified(key: Array, weights: Array) -> Array:
    """Resample at one independent uniform point in each of equally wide strata.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    weights : jax.Array
        Each particle's weight, not its logarithm. They need not sum to 1.

    Returns
    -------
    jax.Array
        For each new particle, the index of its ancestor.

    References
    ----------
    Douc, Cappé and Moulines (2005). Comparison of resampling schemes for particle filtering.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pf = pomp.pfilter(model, Np=100, resampler="stratified", seed=1)
    """
    position = _positions(weights, weights.size)
    stratum = jnp.floor(position).astype(jnp.int32)
    offset = runif(key, out_shape=weights.size).at[stratum].get(mode="clip")
    return _ancestors(stratum + (offset <= position - stratum))


def multinomial(key: Array, weights: Array) -> Array:
    """Resample by independent draws. It usually adds more noise than the other schemes.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    weights : jax.Array
        Each particle's weight, not its logarithm. They need not sum to 1.

    Returns
    -------
    jax.Array
        For each new particle, the index of its ancestor.

    References
    ----------
    Douc, Cappé and Moulines (2005). Comparison of resampling schemes for particle filtering.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pf = pomp.pfilter(model, Np=100, resampler="multinomial", seed=1)
    """
    points = runif(key, out_shape=weights.size)
    return jnp.searchsorted(_positions(weights, 1), points).astype(jnp.int32)


def residual(key: Array, weights: Array) -> Array:
    """Keep the whole part of each expected number of offspring, and draw the rest independently.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    weights : jax.Array
        Each particle's weight, not its logarithm. They need not sum to 1.

    Returns
    -------
    jax.Array
        For each new particle, the index of its ancestor.

    References
    ----------
    Douc, Cappé and Moulines (2005). Comparison of resampling schemes for particle filtering.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pf = pomp.pfilter(model, Np=100, resampler="residual", seed=1)
    """
    expected = jnp.diff(_positions(weights, weights.size), prepend=0.0)
    whole = jnp.floor(expected + 1e-9)  # an expected count of 1 may be rounded to just under it
    certain = jnp.cumsum(whole.astype(jnp.int32))
    drawn = multinomial(key, jnp.maximum(expected - whole, 0.0))
    return jnp.where(jnp.arange(weights.size) < certain[-1], _ancestors(certain), drawn)
