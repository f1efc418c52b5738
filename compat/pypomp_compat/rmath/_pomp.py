"""pomp's C interface. A vector carries its own length, and results are returned."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp

import pypomp_core as pomp
from pypomp_compat.rmath._calling import c_function, density, nan_unless
from pypomp_compat.rmath._draws import rbeta, rnbinom
from pypomp_compat.rmath._gamma import lbeta, lchoose
from pypomp_compat.rmath._types import Double, Doubles, Int, Key


def _sum(terms: Iterable[jax.Array]) -> jax.Array:
    return functools.reduce(jnp.add, terms)


@c_function
def logit(p: Double) -> Double:
    return jnp.log(p / (1 - p))


@c_function
def expit(x: Double) -> Double:
    return jax.nn.sigmoid(x)


@c_function
def exp2geom_rate_correction(rate: Double, dt: Double) -> Double:
    return jnp.where(dt > 0, jnp.log1p(rate * dt) / dt, rate)


def rgammawn(key: Key, sigma: Double, dt: Double) -> Double:
    """A NaN `sigma` gives NaN, where pomp hides it by returning `dt`."""
    return pomp.rgammawn(key, sigma, dt)


@c_function
def rbetabinom(key: Key, size: Double, prob: Double, theta: Double) -> Double:
    return pomp.rbetabinom(key, size, prob, theta)


@c_function
def dbetabinom(x: Double, size: Double, prob: Double, theta: Double, give_log: Int) -> Double:
    """Unlike the core's `dbetabinom`, it takes a `size` that isn't whole, as a state may be."""
    a, b = prob * theta, (1 - prob) * theta
    return density(lchoose(size, x) + lbeta(a + x, b + size - x) - lbeta(a, b), give_log)


@c_function
def dbetanbinom(x: Double, mu: Double, size: Double, theta: Double, give_log: Int) -> Double:
    """As in pomp, the binomial coefficient rounds `size`, so give a whole one."""
    a, b = theta * size / (size + mu), theta * mu / (size + mu)
    return density(lchoose(x + size - 1, size - 1) + lbeta(a + size, b + x) - lbeta(a, b), give_log)


@c_function
def rbetanbinom(key: Key, mu: Double, size: Double, theta: Double) -> Double:
    first, second = pomp.split(key)
    prob = size / (size + mu)
    return rnbinom(second, size, rbeta(first, prob * theta, (1 - prob) * theta))


def reulermultinom(key: Key, size: Double, rate: Doubles, dt: Double) -> Doubles:
    return pomp.reulermultinom(key, size, rate, dt)


def eeulermultinom(size: Double, rate: Doubles, dt: Double) -> Doubles:
    return pomp.eeulermultinom(size, rate, dt)


@c_function
def deulermultinom(size: Double, rate: Doubles, dt: Double, x: Doubles, give_log: Int) -> Double:
    value = pomp.deulermultinom(x, size, rate, dt, log=give_log)
    return nan_unless(size == jnp.round(size), value)


@c_function
def rmultinom(key: Key, n: Int, prob: Doubles) -> Doubles:
    """The result is NaN unless the probabilities sum to 1, within 1e-7."""
    return pomp.rmultinom(key, nan_unless(jnp.abs(_sum(prob) - 1) <= 1e-7, n), prob)


@c_function
def dmultinom(prob: Doubles, x: Doubles, give_log: Int) -> Double:
    return pomp.dmultinom(x, prob=prob, log=give_log)


@c_function
def dot_product(x: Doubles, y: Doubles) -> Double:
    return _sum(a * b for a, b in zip(x, y, strict=True))


@c_function
def to_log_barycentric(x: Doubles) -> Doubles:
    total = _sum(x)
    return jnp.stack([jnp.log(part / total) for part in x], axis=-1)


def _shifted_exp(x: list[jax.Array]) -> tuple[jax.Array, list[jax.Array]]:
    """A shift that prevents overflow, and exp(x - shift)."""
    top = functools.reduce(jnp.maximum, x)
    shift = jax.lax.stop_gradient(jnp.where(jnp.isfinite(top), top, 0.0))
    return shift, [jnp.exp(part - shift) for part in x]


@c_function
def from_log_barycentric(x: Doubles) -> Doubles:
    _, weights = _shifted_exp(x)
    total = _sum(weights)
    return jnp.stack([weight / total for weight in weights], axis=-1)


@c_function
def logspace_sum(x: Doubles) -> Double:
    shift, weights = _shifted_exp(x)
    return shift + jnp.log(_sum(weights))
