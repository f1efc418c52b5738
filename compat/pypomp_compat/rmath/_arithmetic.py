"""Rmath's elementary functions: rounding, powers, and sums on the log scale."""

import math

import jax
import jax.numpy as jnp

from pypomp_compat.rmath._calling import c_function, cases, nan_unless
from pypomp_compat.rmath._libm import log10
from pypomp_compat.rmath._types import Double, Int


@c_function
def fmax2(x: Double, y: Double) -> Double:
    return jnp.maximum(x, y)


@c_function
def fmin2(x: Double, y: Double) -> Double:
    return jnp.minimum(x, y)


def imax2(x: Int, y: Int) -> Int:
    return jnp.maximum(jnp.asarray(x, jnp.int32), jnp.asarray(y, jnp.int32))


def imin2(x: Int, y: Int) -> Int:
    return jnp.minimum(jnp.asarray(x, jnp.int32), jnp.asarray(y, jnp.int32))


@c_function
def sign(x: Double) -> Double:
    return jnp.where(x == 0, 0.0, jnp.sign(x))


@c_function
def fsign(x: Double, y: Double) -> Double:
    return cases((y >= 0, jnp.abs(x)), (y < 0, -jnp.abs(x)), otherwise=jnp.nan)


def _shifted(x: jax.Array, places: jax.Array) -> jax.Array:
    """x 10^places, with one rounding while the power is exact."""
    near = jnp.clip(places, -300, 300)
    # XLA would turn a division by a constant into a product, which rounds twice.
    power = jnp.where(jnp.isnan(x), 1.0, 10.0 ** jnp.abs(near))
    return jnp.where(near < 0, x / power, x * power) * 10.0 ** (places - near)


@c_function
def fround(x: Double, digits: Double) -> Double:
    """It is the nearer of the two doubles with that many decimals, and the even one in a tie."""
    places, size = jnp.clip(jnp.floor(digits + 0.5), -400, 400), jnp.abs(x)
    scaled = _shifted(size, places)
    down, up = _shifted(jnp.floor(scaled), -places), _shifted(jnp.ceil(scaled), -places)
    below, above = size - down, up - size
    go_up = (above < below) | ((above == below) & (jnp.floor(scaled) % 2 == 1))
    value = jnp.copysign(jnp.where(go_up, up, down), x)
    return jnp.where(scaled >= jnp.where(places == 0, 2.0**52, 1e15), x, value)


@c_function
def fprec(x: Double, digits: Double) -> Double:
    places = jnp.maximum(jnp.floor(digits + 0.5), 1) - 1 - jnp.floor(log10(jnp.abs(x)))
    value = _shifted(jnp.rint(_shifted(x, places)), -places)
    return nan_unless(
        ~jnp.isnan(digits), jnp.where((x == 0) | jnp.isinf(x) | (digits > 22), x, value)
    )


@c_function
def R_pow(x: Double, y: Double) -> Double:
    """Unlike `pow`, it gives NaN for a negative x unless y is a finite whole number."""
    return jnp.where((x < 0) & ((y != jnp.floor(y)) | jnp.isinf(y)), jnp.nan, x**y)


@c_function
def R_pow_di(x: Double, n: Int) -> Double:
    power = x ** (int(n) if isinstance(n, int) else jnp.asarray(n, jnp.float64))
    return jnp.where(jnp.isnan(x), x, power)


@c_function
def log1pmx(x: Double) -> Double:
    """Near 0 it uses the series of log(1 + x) = 2 atanh(x / (2 + x))."""
    r = x / (2 + x)
    series = 0.0
    for odd in range(35, 1, -2):
        series = (series + 1 / odd) * (r * r)
    return jnp.where(jnp.abs(x) < 0.5, r * (2 * series - x), jnp.log1p(x) - x)


@c_function
def log1pexp(x: Double) -> Double:
    return jnp.logaddexp(0.0, x)


@c_function
def log1mexp(x: Double) -> Double:
    """The method is that of Mächler (2012)."""
    return jnp.where(x < math.log(2), jnp.log(-jnp.expm1(-x)), jnp.log1p(-jnp.exp(-x)))


@c_function
def logspace_add(logx: Double, logy: Double) -> Double:
    return jnp.logaddexp(logx, logy)


@c_function
def logspace_sub(logx: Double, logy: Double) -> Double:
    return logx + log1mexp(logx - logy)


def _reduced(x: jax.Array) -> jax.Array:
    """x less the nearest even number, which is exact."""
    return x - 2 * jnp.rint(x / 2)


@c_function
def sinpi(x: Double) -> Double:
    r = _reduced(x)
    return jnp.sin(jnp.pi * cases((r > 0.5, 1 - r), (r < -0.5, -1 - r), otherwise=r))


@c_function
def cospi(x: Double) -> Double:
    return jnp.sin(jnp.pi * (0.5 - jnp.abs(_reduced(x))))


@c_function
def tanpi(x: Double) -> Double:
    cosine = cospi(x)
    return nan_unless(cosine != 0, sinpi(x) / cosine)


# Other names in the headers.
Rtanpi = tanpi
