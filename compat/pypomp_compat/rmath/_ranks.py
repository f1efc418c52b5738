"""Wilcoxon's rank sum and signed rank laws, counted exactly on the host.

The counting grows fast, so they give NaN when m n exceeds 40,000, or a signed n exceeds 1,000.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from pypomp_compat.rmath._calling import c_function, density, nan_unless
from pypomp_compat.rmath._tails import Tail, given, search_counts, with_ends
from pypomp_compat.rmath._types import Double, Int


@functools.lru_cache(maxsize=32)
def _log_table(m: int, n: int) -> np.ndarray:
    """Log masses and log lower tails, in two rows. An m of 0 means the signed rank law."""
    if m == 0:
        ways, total = np.zeros(n * (n + 1) // 2 + 1), 2**n
        ways[0] = 1
        for k in range(1, n + 1):
            ways[k:] = ways[k:] + ways[:-k]
    else:
        # Gauss's binomial coefficient, in Python's integers: floats would cancel.
        ways, total = np.zeros(m * (n + 1), dtype=object), math.comb(m + n, m)
        ways[0] = 1
        for k in range(1, m + 1):
            ways[n + k :] = ways[n + k :] - ways[: -(n + k)]
            for start in range(k):
                ways[start::k] = np.cumsum(ways[start::k])
        ways = ways[: m * n + 1]
    return np.log(np.array([ways, np.cumsum(ways)], dtype=float) / float(total))


def _look_up(k: np.ndarray, m: np.ndarray, n: np.ndarray) -> np.ndarray:
    k, m, n = np.broadcast_arrays(k, m, n)
    found = np.full((*k.shape, 2), np.nan)
    known = ~np.isnan(k + m + n)
    for a, b in set(zip(m[known], n[known], strict=True)):
        here = known & (m == a) & (n == b)
        found[here] = _log_table(int(a), int(b))[:, k[here].astype(int)].T
    return found


def _rank_sum(m: jax.Array, n: jax.Array) -> tuple[jax.Array, ...]:
    """The table's two arguments, and the statistic's largest value: NaN if the law is invalid."""
    m, n = jnp.round(jnp.minimum(m, n)), jnp.round(jnp.maximum(m, n))
    return m, n, nan_unless((m > 0) & (m * n <= 40_000), m * n)


def _signed_rank(n: jax.Array) -> tuple[jax.Array, ...]:
    n = jnp.round(n)
    return jnp.zeros(()), n, nan_unless((n > 0) & (n <= 1000), n * (n + 1) / 2)


def _logs(k: jax.Array, m: jax.Array, n: jax.Array, top: jax.Array) -> jax.Array:
    shape = jax.ShapeDtypeStruct((2,), jnp.float64)
    return jax.pure_callback(
        _look_up, shape, jnp.clip(k, 0, top), m, n, vmap_method="broadcast_all"
    )


def _mass(x: jax.Array, m: jax.Array, n: jax.Array, top: jax.Array) -> jax.Array:
    k = jnp.round(x)
    outside = (jnp.abs(x - k) > 1e-7) | (k < 0) | (k > top)
    return nan_unless(top > 0, jnp.where(outside, -jnp.inf, _logs(k, m, n, top)[0]))


def _tail(k: jax.Array, m: jax.Array, n: jax.Array, top: jax.Array) -> Tail:
    lower = 2 * k < top
    log = _logs(jnp.where(lower, k, top - k - 1), m, n, top)[1]
    return Tail(log, lower).within(valid=top > 0, below=k < 0, above=k >= top)


def _quantile(target: Tail, log_p: bool, m: jax.Array, n: jax.Array, top: jax.Array) -> jax.Array:
    value = search_counts(_tail, target, log_p, m, n, top)
    return with_ends(target, value, valid=top > 0, low=0.0, high=top)


@c_function
def dwilcox(x: Double, m: Double, n: Double, give_log: Int) -> Double:
    """The result is NaN if m n is over 40,000."""
    return density(_mass(x, *_rank_sum(m, n)), give_log)


@c_function
def pwilcox(x: Double, m: Double, n: Double, lower_tail: Int, log_p: Int) -> Double:
    """The result is NaN if m n is over 40,000."""
    return _tail(jnp.floor(x + 1e-7), *_rank_sum(m, n)).on(lower_tail, log_p)


@c_function
def qwilcox(p: Double, m: Double, n: Double, lower_tail: Int, log_p: Int) -> Double:
    """The result is NaN if m n is over 40,000."""
    return _quantile(given(p, lower_tail, log_p), log_p, *_rank_sum(m, n))


@c_function
def dsignrank(x: Double, n: Double, give_log: Int) -> Double:
    """The result is NaN if n is over 1,000."""
    return density(_mass(x, *_signed_rank(n)), give_log)


@c_function
def psignrank(x: Double, n: Double, lower_tail: Int, log_p: Int) -> Double:
    """The result is NaN if n is over 1,000. As in R, x is rounded to the nearest count."""
    return _tail(jnp.round(x + 1e-7), *_signed_rank(n)).on(lower_tail, log_p)


@c_function
def qsignrank(p: Double, n: Double, lower_tail: Int, log_p: Int) -> Double:
    """The result is NaN if n is over 1,000."""
    return _quantile(given(p, lower_tail, log_p), log_p, *_signed_rank(n))
