"""Reductions over particles in a fixed order.

XLA's own may split the work by the number of cores, and so change the last bits.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

_RADIX = 8


def fold(combine: Callable[[Array, Array], Array], values: Array, identity: float) -> Array:
    """Reduce the last axis as a tree of elementwise operations."""
    while (size := values.shape[-1]) > 1:
        parts = min(_RADIX, size)
        width = -(-size // parts)
        if extra := parts * width - size:
            padding = [(0, 0)] * (values.ndim - 1) + [(0, extra)]
            values = jnp.pad(values, padding, constant_values=identity)
        pieces = (values[..., i * width : (i + 1) * width] for i in range(parts))
        values = functools.reduce(combine, pieces)
    return values[..., 0]


def total(values: Array) -> Array:
    """Sum along the last axis, in an order that doesn't depend on the number of cores.

    Use it for sums over particles in compiled code. `jax.numpy.sum` may split the work between
    cores, and so change the last bits of a seeded result.

    Parameters
    ----------
    values : jax.Array
        The terms, with the particles along the last axis.

    Returns
    -------
    jax.Array
        The sums, without that axis.

    Examples
    --------
    >>> from pypomp_core.extend import total
    >>> total(jnp.ones((2, 100))).tolist()
    [100.0, 100.0]
    """
    return fold(jnp.add, values, 0)


def largest(values: Array) -> Array:
    """The maximum along the last axis, or NaN if any value is NaN."""
    return fold(jnp.maximum, values, -jnp.inf)
