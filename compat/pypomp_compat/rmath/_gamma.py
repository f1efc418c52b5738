"""The gamma function and its relatives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pypomp_compat.rmath._arithmetic import log1pmx
from pypomp_compat.rmath._calling import any_nan, c_function, cases, is_whole, nan_unless
from pypomp_compat.rmath._types import Double

LOG_2PI = math.log(2 * math.pi)
_FACTORIALS = np.array([float(math.factorial(n)) for n in range(171)])
# B_2k / (2k (2k - 1)): Stirling's series to the last bit, from 10 up.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def stirling_error(x: jax.Array) -> jax.Array:
    """log x! - log(sqrt(2 pi x) (x / e)^x), for x > 0."""
    r, series = 1 / x, jnp.zeros(())
    for coefficient in reversed(_STIRLING):
        series = series * r * r + coefficient
    direct = lax.lgamma(x + 1) - (x + 0.5) * jnp.log(x) + x - LOG_2PI / 2
    return jnp.where(x < 10, direct, series * r)


@jax.jit
def log_rising(x: jax.Array, step: jax.Array) -> jax.Array:
    """lgamma(x + step) - lgamma(x), for x > 0, keeping its digits however small the step."""
    excess = jnp.zeros(())  # the product of 1 + step / (x + k), less 1
    for k in range(1, 10):
        excess += (1 + excess) * step / (x + k)
    lifted = jnp.where(x < 10, jnp.log1p(step / x) + jnp.log1p(excess), 0.0)
    x = jnp.where(x < 10, x + 10, x)
    # Stirling's series enters by its divided difference between 1 / x and 1 / (x + step).
    r, s = 1 / x, 1 / (x + step)
    value = slope = jnp.zeros(())
    for coefficient in reversed(_STIRLING):
        value, slope = value * r * r + coefficient, slope * s * s + value * (r + s)
    correction = -step * r * s * (value + s * slope)
    main = x * log1pmx(step / x) + step * jnp.log(x + step) - jnp.log1p(step / x) / 2
    return main + correction - lifted


def _is_pole(x: jax.Array) -> jax.Array:
    return (x <= 0) & (x == jnp.floor(x))


def _gamma_sign(x: jax.Array) -> jax.Array:
    return jnp.where((x < 0) & (jnp.floor(x) % 2 == 1), -1.0, 1.0)


@c_function
def lgamma(x: Double) -> Double:
    value = lax.lgamma(x)
    return value - lax.stop_gradient(jnp.where((x == 1) | (x == 2), value, 0.0))


@c_function
def gammafn(x: Double) -> Double:
    value = _gamma_sign(x) * jnp.exp(lax.lgamma(x))
    factorial = jnp.take(_FACTORIALS, jnp.clip(x - 1, 0, 170).astype(jnp.int32))
    tabled = (x == jnp.floor(x)) & (x <= 171)
    exact = value + lax.stop_gradient(jnp.where(tabled, factorial - value, 0.0))
    return nan_unless(~_is_pole(x), exact)


@c_function
def tgamma(x: Double) -> Double:
    return jnp.where(x == 0, 1 / x, gammafn(x))


@c_function
def lgamma1p(x: Double) -> Double:
    root = jnp.where(x < 0.5, 0.0, 1.0)
    return jnp.where(jnp.abs(x - 0.5) < 1, log_rising(1 + root, x - root), lgamma(x + 1))


@c_function
def digamma(x: Double) -> Double:
    return nan_unless(~_is_pole(x), lax.digamma(x))


@c_function
def psigamma(x: Double, deriv: Double) -> Double:
    """It is computed from Hurwitz's zeta function."""
    n = jnp.rint(deriv)
    s, alternate = jnp.maximum(n, 1) + 1, jnp.where(n % 2 == 1, 1.0, -1.0)
    ups, downs = x - jnp.floor(x), jnp.ceil(x) - x
    # One call for the four sums, since each is a long expression to compile.
    plain, right, left, beyond = lax.zeta(s, jnp.stack(jnp.broadcast_arrays(x, ups, downs, 1 - x)))
    zeta = cases(
        (x > 1e20, x**-n / n), (x > 0, plain), otherwise=right + alternate * (left - beyond)
    )
    value = cases(
        (n == 0, digamma(x)),
        (_is_pole(x), jnp.where(n % 2 == 1, jnp.inf, jnp.nan)),
        otherwise=alternate * gammafn(s) * zeta,
    )
    return nan_unless((n >= 0) & (n <= 100), value)


def trigamma(x: Double) -> Double:
    return psigamma(x, 1)


def tetragamma(x: Double) -> Double:
    return psigamma(x, 2)


def pentagamma(x: Double) -> Double:
    return psigamma(x, 3)


@c_function
def lbeta(a: Double, b: Double) -> Double:
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    value = lax.lgamma(low) - log_rising(high, low)
    return nan_unless(
        low >= 0, cases((low == 0, jnp.inf), (high == jnp.inf, -jnp.inf), otherwise=value)
    )


@c_function
def beta(a: Double, b: Double) -> Double:
    return jnp.exp(lbeta(a, b))


def _upper_index(n: jax.Array, k: jax.Array) -> jax.Array:
    """An m >= 0 for which choose(m, k) has the size of choose(n, k)."""
    n = jnp.where(is_whole(n), jnp.rint(n), n)
    return jnp.where(n < 0, k - 1 - n, n)


@c_function
def lchoose(n: Double, k: Double) -> Double:
    k = jnp.rint(k)
    m = _upper_index(n, k)
    value = cases(
        (k < 0, -jnp.inf),
        (k == 0, 0.0),
        (k == 1, jnp.log(jnp.abs(n))),
        (m == jnp.inf, jnp.inf),
        (m == k, 0.0),
        (m > k - 1, -jnp.log1p(m) - lbeta(jnp.where(n < 0, -n, m - k + 1), k + 1)),
        (m == jnp.rint(m), -jnp.inf),
        otherwise=lax.lgamma(m + 1) - lax.lgamma(k + 1) - lax.lgamma(m - k + 1),
    )
    return nan_unless(~any_nan(n, k), value)


@jax.jit
def _short_choose(m: jax.Array, k: jax.Array) -> jax.Array:
    """For k < 30. A product is exact where the exponential of a log is not."""
    return lax.fori_loop(1, 30, lambda j, p: jnp.where(j <= k, p * (m - j + 1) / j, p), 1.0)


@c_function
def choose(n: Double, k: Double) -> Double:
    k = jnp.rint(k)
    m = _upper_index(n, k)
    whole = m == jnp.rint(m)
    short = jnp.where(whole & (m >= k), jnp.minimum(k, m - k), k)
    product = _short_choose(m, short)
    long = _gamma_sign(m - k + 1) * jnp.exp(lchoose(n, k))
    size = jnp.where((short < 30) & (k >= 0) & jnp.isfinite(product), product, long)
    value = jnp.where((n < 0) & (k % 2 == 1), -size, size)
    return nan_unless(~any_nan(n, k), jnp.where(whole, jnp.rint(value), value))


# Other names in the headers.
lgammafn = lgamma
