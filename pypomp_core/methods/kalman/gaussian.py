"""Covariance matrices, and the normal density of an observation that may be partly missing."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing, number

# Each is relative to the variances, so that the units of a variable never matter.
ASYMMETRY = 1e-8
SINGULAR = 1e-12


def observed_part(covariance: Array, seen: Array) -> Array:
    """Independent unit variances stand in for what is missing, so that shapes stay fixed."""
    return jnp.where(seen[:, None] & seen, covariance, jnp.eye(seen.size))


def root(covariance: Array, tol: float | Array = SINGULAR) -> tuple[Array, Array]:
    """The lower Cholesky factor, and whether the matrix is symmetric and positive definite.

    It is singular if those before it leave no more than the share `tol` of a variable's variance.
    """
    lower, variances = lax.linalg.cholesky(covariance), jnp.diag(covariance)
    sd = jnp.sqrt(variances)
    symmetric = (jnp.abs(covariance - covariance.T) <= ASYMMETRY * sd[:, None] * sd).all()
    return lower, symmetric & (jnp.diag(lower) ** 2 > tol * variances).all()


class Innovation(NamedTuple):
    """An observation against its forecast. What is missing has no gain, and adds no density."""

    residual: Array
    root: Array  # L, of the forecast variance L L'
    half_gain: Array  # the gain times L
    gain: Array
    log_density: Array
    valid: Array


def innovation(
    y: Array, mean: Array, variance: Array, cross: Array, tol: float | Array = SINGULAR
) -> Innovation:
    """`mean` and `variance` are the forecast's, and `cross` its covariance with the states."""
    seen = ~jnp.isnan(y)
    residual = jnp.where(seen, y - mean, 0.0)
    lower, valid = root(observed_part((variance + variance.T) / 2, seen), tol)
    sides = jnp.column_stack([residual, jnp.where(seen[:, None], cross, 0.0)])
    whitened = solve_triangular(lower, sides, lower=True)
    z, half = whitened[:, 0], whitened[:, 1:]
    terms = -0.5 * (z * z + np.log(2 * np.pi)) - jnp.log(jnp.diag(lower))
    log_density = jnp.where(seen, terms, 0.0).sum()
    gain = solve_triangular(lower, half, lower=True, trans=1)
    return Innovation(residual, lower, half.T, gain.T, log_density, valid & ~jnp.isnan(log_density))


def fault(covariance: Floats, names: Sequence[str], tol: float | None = SINGULAR) -> str | None:
    """Why this is no covariance matrix, to follow its name. With no `tol` it may be singular."""

    def entry(i: int, j: int) -> str:
        what = f"variance of {names[i]}" if i == j else f"entry for ({names[i]}, {names[j]})"
        return f"the {what} is {number(covariance[i, j])}"

    variances = np.diag(covariance)
    for i, j in np.argwhere(~np.isfinite(covariance)):
        return f"is not finite: {entry(i, j)}."
    for i in np.flatnonzero(variances < 0).tolist():
        return f"is not a covariance matrix: {entry(i, i)}."
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    for i, j in np.argwhere(np.abs(covariance - covariance.T) > ASYMMETRY * scale):
        return f"is not symmetric: {entry(i, j)}, and {entry(j, i)}."
    for i, j in np.argwhere(np.abs(covariance) > (1 + ASYMMETRY) * scale):
        return f"is not a covariance matrix: {entry(i, j)}, a correlation beyond 1 in size."
    correlations = covariance / np.where(scale > 0, scale, 1)
    if np.linalg.eigvalsh(correlations).min(initial=0) < -ASYMMETRY:
        return "is not a covariance matrix: it has a negative eigenvalue."
    for i in range(len(names) if tol is not None else 0):
        if variances[i] == 0:
            return f"is singular: {entry(i, i)}."
        shared = correlations[i, :i]
        if 1 - shared @ np.linalg.solve(correlations[:i, :i], shared) <= tol:
            return f"is singular: {names[i]} is determined by {listing(names[:i])}."
    return None
