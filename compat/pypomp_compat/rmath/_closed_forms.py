"""The continuous laws with direct formulas: normal, uniform, exponential and their kin."""

import math

import jax
import jax.numpy as jnp
from jax.scipy import special

import pypomp_core as pomp
from pypomp_compat.rmath._arithmetic import log1mexp, tanpi
from pypomp_compat.rmath._calling import c_function, cases, density, nan_unless
from pypomp_compat.rmath._gamma import LOG_2PI
from pypomp_compat.rmath._tails import Tail, given, with_ends
from pypomp_compat.rmath._types import Double, Int


def _both(p: jax.Array, log_p: bool) -> tuple[jax.Array, jax.Array]:
    """The probability that was given, and 1 less it."""
    return (jnp.exp(p), -jnp.expm1(p)) if log_p else (p, 1 - p)


def _located(
    z: jax.Array, p: jax.Array, location: jax.Array, scale: jax.Array, lower_tail: bool, log_p: bool
) -> jax.Array:
    """The quantile of a symmetric law, from its standard lower quantile z."""
    value = location + jnp.where(scale == 0, 0.0, scale * (z if lower_tail else -z))
    valid = (scale >= 0) & ~jnp.isnan(location)
    return with_ends(given(p, lower_tail, log_p), value, valid=valid, low=-jnp.inf)


@c_function
def dnorm(x: Double, mu: Double, sigma: Double, give_log: Int) -> Double:
    return pomp.dnorm(x, mu, sigma, log=give_log)


@c_function
def pnorm(x: Double, mu: Double, sigma: Double, lower_tail: Int, log_p: Int) -> Double:
    return pomp.pnorm(x, mu, sigma, lower_tail=lower_tail, log_p=log_p)


def _far_quantile(log: jax.Array) -> jax.Array:
    """The normal quantile where exp(log) underflows: a fixed point of Mills's series."""
    half = -log  # z^2 / 2
    for _ in range(5):
        r = 0.5 / half
        mills = jnp.log1p(-r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r))))
        half = -log - (LOG_2PI + math.log(2) + jnp.log(half)) / 2 + mills
    return -math.sqrt(2) * jnp.sqrt(half)


@c_function
def qnorm(p: Double, mu: Double, sigma: Double, lower_tail: Int, log_p: Int) -> Double:
    if log_p:
        lower, upper = _both(p, log_p)
        z = special.ndtri(jnp.minimum(lower, upper))
        z = cases((p < -700, _far_quantile(jnp.minimum(p, -700))), (lower > upper, -z), otherwise=z)
    else:
        z = special.ndtri(p)
    return _located(z, p, mu, sigma, lower_tail, log_p)


@c_function
def dlnorm(x: Double, meanlog: Double, sdlog: Double, give_log: Int) -> Double:
    log_x = jnp.log(jnp.where(x <= 0, 1.0, x))
    value = jnp.where(x <= 0, -jnp.inf, pomp.dnorm(log_x, meanlog, sdlog, log=True) - log_x)
    return density(nan_unless((sdlog >= 0) & ~jnp.isnan(meanlog), value), give_log)


@c_function
def plnorm(x: Double, meanlog: Double, sdlog: Double, lower_tail: Int, log_p: Int) -> Double:
    return pnorm(jnp.log(jnp.maximum(x, 0.0)), meanlog, sdlog, lower_tail, log_p)


@c_function
def qlnorm(p: Double, meanlog: Double, sdlog: Double, lower_tail: Int, log_p: Int) -> Double:
    return jnp.exp(qnorm(p, meanlog, sdlog, lower_tail, log_p))


@c_function
def dunif(x: Double, a: Double, b: Double, give_log: Int) -> Double:
    value = jnp.where((a <= x) & (x <= b), -jnp.log(b - a), -jnp.inf)
    return density(nan_unless((a < b) & ~jnp.isnan(x), value), give_log)


@c_function
def punif(x: Double, a: Double, b: Double, lower_tail: Int, log_p: Int) -> Double:
    share = (x - a if lower_tail else b - x) / (b - a)
    value = cases((x >= b, float(lower_tail)), (x <= a, float(not lower_tail)), otherwise=share)
    return nan_unless(a <= b, jnp.log(value) if log_p else value)


@c_function
def qunif(p: Double, a: Double, b: Double, lower_tail: Int, log_p: Int) -> Double:
    share, rest = _both(p, log_p)
    value = jnp.where(a == b, a, a + (share if lower_tail else rest) * (b - a))
    return nan_unless((a <= b) & (share >= 0) & (rest >= 0), value)


@c_function
def dexp(x: Double, scale: Double, give_log: Int) -> Double:
    value = jnp.where(x < 0, -jnp.inf, -x / scale - jnp.log(scale))
    return density(nan_unless(scale > 0, value), give_log)


@c_function
def pexp(x: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    log = nan_unless(scale >= 0, jnp.where(x <= 0, 0.0, -x / scale))
    return Tail(log, False).on(lower_tail, log_p)


@c_function
def qexp(p: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    hazard = _hazard(p, lower_tail, log_p)
    return nan_unless(scale >= 0, jnp.where(hazard == 0, 0.0, scale * hazard))


def _hazard(p: jax.Array, lower_tail: bool, log_p: bool) -> jax.Array:
    """Minus the log of the upper tail."""
    return -given(p, lower_tail, log_p).on(False, True)


@c_function
def dweibull(x: Double, shape: Double, scale: Double, give_log: Int) -> Double:
    z = x / scale
    value = jnp.log(shape / scale) + special.xlogy(shape - 1, z) - z**shape
    value = jnp.where((x < 0) | (z**shape == jnp.inf), -jnp.inf, value)
    return density(nan_unless((shape > 0) & (scale > 0), value), give_log)


@c_function
def pweibull(x: Double, shape: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    log = nan_unless((shape > 0) & (scale > 0), -((jnp.maximum(x, 0.0) / scale) ** shape))
    return Tail(log, False).on(lower_tail, log_p)


@c_function
def qweibull(p: Double, shape: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    value = scale * _hazard(p, lower_tail, log_p) ** (1 / shape)
    return with_ends(given(p, lower_tail, log_p), value, valid=(shape > 0) & (scale > 0), low=0.0)


@c_function
def dlogis(x: Double, location: Double, scale: Double, give_log: Int) -> Double:
    z = jnp.abs((x - location) / scale)
    value = -z - 2 * jnp.log1p(jnp.exp(-z)) - jnp.log(scale)
    return density(nan_unless(scale > 0, value), give_log)


@c_function
def plogis(x: Double, location: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    z = (x - location if lower_tail else location - x) / nan_unless(scale > 0, scale)
    return jax.nn.log_sigmoid(z) if log_p else jax.nn.sigmoid(z)


@c_function
def qlogis(p: Double, location: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    z = p - log1mexp(-p) if log_p else jnp.log(p / (1 - p))
    return _located(z, p, location, scale, lower_tail, log_p)


def log1p_square(z: jax.Array) -> jax.Array:
    """log(1 + z^2), safe from overflow."""
    big = jnp.abs(z) > 1e100
    return jnp.where(big, 2.0, 1.0) * jnp.log1p(jnp.where(big, jnp.abs(z), z * z))


@c_function
def dcauchy(x: Double, location: Double, scale: Double, give_log: Int) -> Double:
    value = -jnp.log(jnp.pi * scale) - log1p_square((x - location) / scale)
    return density(nan_unless(scale > 0, value), give_log)


@c_function
def pcauchy(x: Double, location: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    z = (x - location if lower_tail else location - x) / nan_unless(scale > 0, scale)
    small = jnp.arctan2(1.0, jnp.abs(z)) / jnp.pi
    if log_p:
        return jnp.where(z > 0, jnp.log1p(-small), jnp.log(small))
    return jnp.where(z > 0, 1 - small, small)


@c_function
def qcauchy(p: Double, location: Double, scale: Double, lower_tail: Int, log_p: Int) -> Double:
    lower, upper = _both(p, log_p)
    z = jnp.where(lower == upper, 0.0, jnp.sign(lower - upper) / tanpi(jnp.minimum(lower, upper)))
    return _located(z, p, location, scale, lower_tail, log_p)


# Other names in the headers.
dnorm4 = dnorm
pnorm5 = pnorm
qnorm5 = qnorm
