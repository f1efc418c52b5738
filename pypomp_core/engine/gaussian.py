"""Normal steps with a given covariance, which may be singular."""

import functools

import jax.numpy as jnp
from jax import Array, lax

_SINGULAR = 1e-12  # the share of a variance that rounding may leave unexplained


def square_root(variance: Array) -> Array:
    """Cholesky's upper factor, with a row of zeros for each direction that has no variance."""
    places = jnp.arange(len(variance))

    def one(rest: Array, j: Array) -> tuple[Array, Array]:
        empty = (rest[j, j] <= _SINGULAR * variance[j, j]) | (places < j)
        row = jnp.where(empty, 0.0, rest[j] / jnp.sqrt(rest[j, j]))
        return rest - row[:, None] * row, row

    return lax.scan(one, variance, places)[1]


def normal_steps(variance: Array, normals: Array) -> Array:
    """Give standard normal numbers a covariance, which may be singular.

    Parameters
    ----------
    variance : Array
        The covariance matrix.
    normals : Array
        Independent standard normal numbers, over (variable,) or (variable, particle).

    Returns
    -------
    Array
        Normal numbers of that shape, with a mean of 0 and that covariance.

    Examples
    --------
    >>> from pypomp_core.extend import normal_steps
    >>> normal_steps(jnp.diag(jnp.array([4.0, 0.0])), jnp.ones(2)).tolist()
    [2.0, 0.0]
    """
    return correlated(square_root(variance), normals)


def correlated(root: Array, normals: Array) -> Array:
    """`root.T @ normals`, summed in a fixed order."""
    rows = root.reshape(root.shape + (1,) * (normals.ndim - 1))
    return functools.reduce(jnp.add, (row * z for row, z in zip(rows, normals, strict=True)))
