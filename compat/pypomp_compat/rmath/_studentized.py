"""The noncentral t and Tukey's range: normal laws divided by S = sqrt(chi-squared / df).

Both are found by quadrature over log S.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special

import pypomp_core as pomp
from pypomp_compat.rmath._arithmetic import log1pmx
from pypomp_compat.rmath._calling import any_nan, c_function, density, nan_unless
from pypomp_compat.rmath._incomplete import gamma_kernel
from pypomp_compat.rmath._tails import Tail, given, search, with_ends
from pypomp_compat.rmath._types import Double, Int

_MOST_DF = 1e18  # S is 1 to nine digits, and its mean to the last
_STEP = 0.125
_DISTANCES = np.exp(np.arange(-46, 14, _STEP))


def _log_weight(u: jax.Array, df: jax.Array) -> jax.Array:
    """The log density of log S at u."""
    change = jnp.expm1(2 * u)
    drop = jnp.where(jnp.abs(u) < 0.2, log1pmx(change), 2 * u - change)
    return jnp.log(2.0) + gamma_kernel(df / 2, df / 2) + df / 2 * drop


def _log_mean(term: Callable[[jax.Array], jax.Array], df: jax.Array) -> jax.Array:
    """log E exp(term(log S)), for an integrand with one peak, however narrow or remote."""
    df = jnp.minimum(df, _MOST_DF)

    def height(u: jax.Array) -> jax.Array:
        u = jnp.minimum(u, 300.0)
        return _log_weight(u, df) + term(u)

    def narrow(_: int, ends: jax.Array) -> jax.Array:
        low, high = ends
        inner = jnp.stack([2 * low + high, low + 2 * high]) / 3
        left, right = height(inner)
        return jnp.where(left < right, ends.at[0].set(inner[0]), ends.at[1].set(inner[1]))

    peak = lax.fori_loop(0, 80, narrow, jnp.array([-750.0, 300.0]))[0]
    # The trapezoid rule in the log of the distance from the peak needs no width.
    offsets = np.concatenate([-_DISTANCES, _DISTANCES])
    return special.logsumexp(height(peak + offsets) + np.log(_STEP * np.abs(offsets)))


@jax.jit
def _log_nt(x: jax.Array, df: jax.Array, ncp: jax.Array) -> jax.Array:
    value = _log_mean(lambda u: u + pomp.dnorm(x * jnp.exp(u), ncp, log=True), df)
    return nan_unless((df > 0) & ~any_nan(x, ncp), jnp.where(jnp.isinf(x), -jnp.inf, value))


@c_function
def dnt(x: Double, df: Double, ncp: Double, give_log: Int) -> Double:
    return density(_log_nt(x, df, ncp), give_log)


@jax.jit
def _nt_tail(x: jax.Array, df: jax.Array, ncp: jax.Array) -> Tail:
    side = jnp.where(x < ncp, 1.0, -1.0)
    log = _log_mean(lambda u: pomp.pnorm(side * (x * jnp.exp(u) - ncp), log_p=True), df)
    valid = (df > 0) & ~any_nan(x, ncp)
    return Tail(log, x < ncp).within(valid=valid, below=x == -jnp.inf, above=x == jnp.inf)


@c_function
def pnt(x: Double, df: Double, ncp: Double, lower_tail: Int, log_p: Int) -> Double:
    return _nt_tail(x, df, ncp).on(lower_tail, log_p)


@c_function
def qnt(p: Double, df: Double, ncp: Double, lower_tail: Int, log_p: Int) -> Double:
    target = given(p, lower_tail, log_p)
    value = search(_nt_tail, target, df, ncp, signed=True)
    return with_ends(target, value, valid=(df > 0) & ~jnp.isnan(ncp), low=-jnp.inf)


def _range_below(width: jax.Array, means: jax.Array) -> jax.Array:
    """The chance that so many normal draws lie within `width`, by the place of the largest."""
    z = np.linspace(-8.0, 9.0, 120)
    inside = jnp.maximum(pomp.pnorm(z) - pomp.pnorm(z - width), 0.0)
    return means * (z[1] - z[0]) * jnp.sum(jnp.exp(pomp.dnorm(z, log=True)) * inside ** (means - 1))


def _is_tukey(ranges: jax.Array, means: jax.Array, df: jax.Array) -> jax.Array:
    """Beyond the upper limits, the law is too steep for the fixed grids."""
    return (ranges >= 1) & (means >= 2) & (ranges * means <= 1e4) & (df >= 2)


@jax.jit
def _tukey_tail(q: jax.Array, ranges: jax.Array, means: jax.Array, df: jax.Array) -> Tail:
    """As in R, the error is absolute (about 1e-9), so a far tail has few digits or none."""
    df = jnp.minimum(df, _MOST_DF)
    high, points = 5.5 / jnp.sqrt(df), 240
    step = (2 * high + 12 / df) / points

    def add(k: jax.Array, total: jax.Array) -> jax.Array:
        u = high - k * step
        return total + jnp.exp(_log_weight(u, df)) * _range_below(q * jnp.exp(u), means) ** ranges

    log = jnp.log(step * lax.fori_loop(0, points, add, 0.0))
    return Tail(log, True).within(
        valid=_is_tukey(ranges, means, df) & ~jnp.isnan(q), below=q <= 0, above=q == jnp.inf
    )


@c_function
def ptukey(
    q: Double, ranges: Double, means: Double, df: Double, lower_tail: Int, log_p: Int
) -> Double:
    return _tukey_tail(q, ranges, means, df).on(lower_tail, log_p)


@c_function
def qtukey(
    p: Double, ranges: Double, means: Double, df: Double, lower_tail: Int, log_p: Int
) -> Double:
    """The result is NaN for a tail under 1e-8, which `ptukey` can't resolve."""
    target = given(p, lower_tail, log_p)
    resolved = jnp.minimum(target.on(True, False), target.on(False, False)) >= 1e-8
    value = nan_unless(resolved, search(_tukey_tail, target, ranges, means, df))
    return with_ends(target, value, valid=_is_tukey(ranges, means, df), low=0.0)
