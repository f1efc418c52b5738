"""Rmath's random draws, all exact, and all made from the core's."""

import jax
import jax.numpy as jnp

import pypomp_core as pomp
from pypomp_compat.rmath._calling import any_nan, c_function, cases, nan_unless
from pypomp_compat.rmath._types import Double, Key

# The rank statistics take one step for each observation, so larger samples give NaN.
MOST_RANKS = 10_000


def unif_rand(key: Key) -> Double:
    return pomp.runif(key)


def norm_rand(key: Key) -> Double:
    return pomp.rnorm(key)


def exp_rand(key: Key) -> Double:
    return -jnp.log(pomp.runif(key))


@c_function
def R_unif_index(key: Key, n: Double) -> Double:
    return jnp.where(n <= 0, 0.0, jnp.floor(pomp.runif(key, 0.0, jnp.ceil(n))))


def runif(key: Key, a: Double, b: Double) -> Double:
    return pomp.runif(key, a, b)


def rnorm(key: Key, mu: Double, sigma: Double) -> Double:
    return pomp.rnorm(key, mu, sigma)


def rlnorm(key: Key, meanlog: Double, sdlog: Double) -> Double:
    return jnp.exp(pomp.rnorm(key, meanlog, sdlog))


def rbinom(key: Key, n: Double, p: Double) -> Double:
    return pomp.rbinom(key, n, p)


def rpois(key: Key, mu: Double) -> Double:
    return pomp.rpois(key, mu)


@c_function
def rgamma(key: Key, shape: Double, scale: Double) -> Double:
    return cases(
        (((shape == 0) | (scale == 0)) & ~any_nan(shape, scale), 0.0),
        ((shape > 0) & (scale == jnp.inf), jnp.inf),
        otherwise=pomp.rgamma(key, shape, scale=scale),
    )


@c_function
def rnbinom(key: Key, size: Double, prob: Double) -> Double:
    mean = jnp.where(prob == 1, 0.0, size * (1 - prob) / prob)
    return nan_unless((size > 0) & (prob > 0), pomp.rnbinom(key, size, mu=mean))


@c_function
def rnbinom_mu(key: Key, size: Double, mu: Double) -> Double:
    return nan_unless(size > 0, pomp.rnbinom(key, size, mu=mu))


def _is_scale(scale: jax.Array) -> jax.Array:
    return (scale >= 0) & (scale < jnp.inf)


@c_function
def rexp(key: Key, scale: Double) -> Double:
    return nan_unless(_is_scale(scale), scale * exp_rand(key))


@c_function
def rgeom(key: Key, p: Double) -> Double:
    return nan_unless((p > 0) & (p <= 1), jnp.floor(exp_rand(key) / -jnp.log1p(-p)))


@c_function
def rweibull(key: Key, shape: Double, scale: Double) -> Double:
    valid = (shape > 0) & _is_scale(shape) & _is_scale(scale)
    return jnp.where(scale == 0, 0.0, nan_unless(valid, scale * exp_rand(key) ** (1 / shape)))


@c_function
def rcauchy(key: Key, location: Double, scale: Double) -> Double:
    return nan_unless(_is_scale(scale), location + scale * jnp.tan(jnp.pi * unif_rand(key)))


@c_function
def rlogis(key: Key, location: Double, scale: Double) -> Double:
    u = unif_rand(key)
    return nan_unless(jnp.isfinite(scale), location + scale * jnp.log(u / (1 - u)))


@c_function
def rchisq(key: Key, df: Double) -> Double:
    return nan_unless(df < jnp.inf, pomp.rgamma(key, df / 2, scale=2.0))


@c_function
def rnchisq(key: Key, df: Double, ncp: Double) -> Double:
    first, second = pomp.split(key)
    return nan_unless(df >= 0, pomp.rgamma(second, df / 2 + rpois(first, ncp / 2), scale=2.0))


def _mean_square(key: Key, df: jax.Array) -> jax.Array:
    """A chi-squared draw over its degrees of freedom."""
    return nan_unless(df > 0, jnp.where(df == jnp.inf, 1.0, rchisq(key, df) / df))


@c_function
def rt(key: Key, df: Double) -> Double:
    first, second = pomp.split(key)
    return norm_rand(first) / jnp.sqrt(_mean_square(second, df))


@c_function
def rf(key: Key, df1: Double, df2: Double) -> Double:
    first, second = pomp.split(key)
    return _mean_square(first, df1) / _mean_square(second, df2)


@c_function
def rbeta(key: Key, a: Double, b: Double) -> Double:
    # G(a) = G(a + 1) U^(1/a), on the log scale, where small shapes don't underflow to 0 / 0.
    keys = pomp.split(key, 4)
    u, v = exp_rand(keys[0]), exp_rand(keys[1])
    ratio = pomp.rgamma(keys[2], b + 1) / pomp.rgamma(keys[3], a + 1)
    value = cases(
        (jnp.isinf(a) & jnp.isinf(b), 0.5),
        ((a == 0) & (b == 0), jnp.where(u < v, 1.0, 0.0)),
        (jnp.isinf(a) | (b == 0), 1.0),
        (jnp.isinf(b) | (a == 0), 0.0),
        otherwise=1 / (1 + ratio * jnp.exp(u / a - v / b)),
    )
    return nan_unless((a >= 0) & (b >= 0), value)


@c_function
def rnbeta(key: Key, a: Double, b: Double, ncp: Double) -> Double:
    first, second = pomp.split(key)
    return nan_unless(a >= 0, rbeta(second, a + rpois(first, ncp / 2), b))


@c_function
def rhyper(key: Key, white: Double, black: Double, n: Double) -> Double:
    """Each ball is marked with probability n / total. The sample then holds all the marked balls,
    or lies among them, and what is left to draw is a far smaller problem of the same kind.
    """
    white, black, n = jnp.round(white), jnp.round(black), jnp.round(n)
    valid = (white >= 0) & (black >= 0) & (n >= 0) & (n <= white + black) & (white + black < 2**53)

    def undecided(state: tuple) -> jax.Array:
        _, _, white, black, n = state
        return valid & (n > 0) & (n < white + black)

    def narrow(state: tuple) -> tuple:
        key, found, white, black, n = state
        key, first, second = pomp.split(key, 3)
        share = n / (white + black)
        w, b = rbinom(first, white, share), rbinom(second, black, share)
        all_in = (found + w, white - w, black - b, n - w - b)
        among = (found, w, b, n)
        return key, *(jnp.where(w + b <= n, *pair) for pair in zip(all_in, among, strict=True))

    start = (pomp.split(key, 1)[0], jnp.zeros(()), white, black, n)
    _, found, white, _, n = jax.lax.while_loop(undecided, narrow, start)
    return nan_unless(valid, found + jnp.where(n > 0, white, 0.0))


@c_function
def rwilcox(key: Key, m: Double, n: Double) -> Double:
    """The result is NaN if m + n is over 10,000."""
    m, n = jnp.round(m), jnp.round(n)
    valid = (m >= 0) & (n >= 0) & (m + n <= MOST_RANKS)

    # Deal the ranks from the top: each of the m outranks those of the n that are left.
    def deal(state: tuple) -> tuple:
        key, total, m, n = state
        key, used = pomp.split(key)
        first = jnp.where(unif_rand(used) * (m + n) < m, 1.0, 0.0)
        return key, total + first * n, m - first, n - (1 - first)

    start = (pomp.split(key, 1)[0], jnp.zeros(()), m, n)
    end = jax.lax.while_loop(lambda state: valid & (state[2] * state[3] > 0), deal, start)
    return nan_unless(valid, end[1])


@c_function
def rsignrank(key: Key, n: Double) -> Double:
    """The result is NaN if n is over 10,000."""
    n = jnp.round(n)
    valid = (n >= 0) & (n <= MOST_RANKS)

    def toss(state: tuple) -> tuple:
        key, total, rank = state
        key, used = pomp.split(key)
        return key, total + jnp.where(unif_rand(used) < 0.5, rank, 0.0), rank - 1

    start = (pomp.split(key, 1)[0], jnp.zeros(()), n)
    end = jax.lax.while_loop(lambda state: valid & (state[2] > 0), toss, start)
    return nan_unless(valid, end[1])
