"""The laws of counts: Poisson, binomial, negative binomial, geometric and hypergeometric."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special

import pypomp_core as pomp
from pypomp_compat.rmath._calling import any_nan, c_function, cases, density, is_whole, nan_unless
from pypomp_compat.rmath._continuous import VAST
from pypomp_compat.rmath._incomplete import (
    beta_kernel,
    beta_ratio,
    gamma_kernel,
    gamma_ratio,
    log_integral,
)
from pypomp_compat.rmath._tails import Tail, given, search_counts, with_ends
from pypomp_compat.rmath._types import Double, Int


def _count_below(x: jax.Array) -> jax.Array:
    """The largest whole number up to x, forgiving a rounding error."""
    return jnp.floor(jnp.where(x < 0, x, x + 1e-7))


def _tidy(x: jax.Array) -> jax.Array:
    """R's tolerance for a count is wider than the core's, except that it has none below 0."""
    return cases((x < 0, -1.0), (is_whole(x), jnp.round(x)), otherwise=x)


@c_function
def dpois(x: Double, mu: Double, give_log: Int) -> Double:
    return pomp.dpois(_tidy(x), mu, log=give_log)


@c_function
def dpois_raw(x: Double, mu: Double, give_log: Int) -> Double:
    value = cases(
        ((x < 0) | jnp.isinf(x) | (mu == jnp.inf), -jnp.inf),
        (x == 0, -mu),
        otherwise=gamma_kernel(mu, x) - jnp.log(x),
    )
    return density(nan_unless((mu >= 0) & ~jnp.isnan(x), value), give_log)


def _poisson_tail(k: jax.Array, mu: jax.Array) -> Tail:
    log, is_lower = gamma_ratio(mu, k + 1)
    return Tail(log, ~is_lower).within(
        valid=(mu >= 0) & ~jnp.isnan(k), below=k < 0, above=k == jnp.inf
    )


@c_function
def ppois(x: Double, mu: Double, lower_tail: Int, log_p: Int) -> Double:
    return _poisson_tail(_count_below(x), mu).on(lower_tail, log_p)


@c_function
def qpois(p: Double, mu: Double, lower_tail: Int, log_p: Int) -> Double:
    target = given(p, lower_tail, log_p)
    value = search_counts(_poisson_tail, target, log_p, mu)
    valid = (mu >= 0) & (mu < jnp.inf)
    return with_ends(target, value, valid=valid, low=0.0, high=jnp.where(mu == 0, 0.0, jnp.inf))


@c_function
def dbinom(x: Double, n: Double, p: Double, give_log: Int) -> Double:
    return pomp.dbinom(_tidy(x), _tidy(n), p, log=give_log)


def _log_binomial(x: jax.Array, y: jax.Array, p: jax.Array, q: jax.Array) -> jax.Array:
    """x successes and y failures, which need not be whole."""

    def run(n: jax.Array, p: jax.Array, q: jax.Array) -> jax.Array:
        return jnp.where(n == 0, 0.0, n * jnp.where(p < q, jnp.log(p), jnp.log1p(-q)))

    return cases(
        ((x < 0) | (y < 0), -jnp.inf),
        (x == 0, run(y, q, p)),
        (y == 0, run(x, p, q)),
        otherwise=beta_kernel(p, q, x, y) + jnp.log(1 / x + 1 / y),
    )


@c_function
def dbinom_raw(x: Double, n: Double, p: Double, q: Double, give_log: Int) -> Double:
    return density(_log_binomial(x, n - x, p, q), give_log)


def _binomial(n: jax.Array, p: jax.Array) -> tuple[jax.Array, ...]:
    """The size (NaN if the law is invalid) and the two probabilities, for `_trials_tail`."""
    valid = (n >= 0) & (n < jnp.inf) & is_whole(n) & (p >= 0) & (p <= 1)
    return nan_unless(valid, jnp.round(n)), 1 - p, p


def _trials_tail(k: jax.Array, size: jax.Array, p: jax.Array, q: jax.Array, fixed: Any) -> Tail:
    """At most k failures before `size` successes, or in `size` trials if those are `fixed`."""
    successes = jnp.where(fixed, size - k, size)
    return beta_ratio(p, q, successes, k + 1).within(
        valid=~any_nan(k, size), below=k < 0, above=(successes <= 0) | (k == jnp.inf)
    )


@c_function
def pbinom(x: Double, n: Double, p: Double, lower_tail: Int, log_p: Int) -> Double:
    n, q, p = _binomial(n, p)
    return _trials_tail(_count_below(x), n, q, p, True).on(lower_tail, log_p)


@c_function
def qbinom(p: Double, n: Double, prob: Double, lower_tail: Int, log_p: Int) -> Double:
    target = given(p, lower_tail, log_p)
    n, q, prob = _binomial(n, prob)
    value = search_counts(_trials_tail, target, log_p, n, q, prob, jnp.bool_(True))
    return with_ends(target, value, valid=n >= 0, low=0.0, high=n)


@c_function
def dnbinom(x: Double, size: Double, prob: Double, give_log: Int) -> Double:
    return pomp.dnbinom(_tidy(x), size, prob, log=give_log)


@c_function
def dnbinom_mu(x: Double, size: Double, mu: Double, give_log: Int) -> Double:
    return pomp.dnbinom(_tidy(x), size, mu=mu, log=give_log)


def _by_prob(size: jax.Array, prob: jax.Array) -> tuple[jax.Array, ...]:
    """A negative binomial's size (NaN if the law is invalid), and its two probabilities."""
    return (
        nan_unless((size >= 0) & (size < jnp.inf) & (prob > 0) & (prob <= 1), size),
        prob,
        1 - prob,
    )


def _by_mean(size: jax.Array, mu: jax.Array) -> tuple[jax.Array, ...]:
    size = nan_unless((size >= 0) & (mu >= 0) & (mu < jnp.inf), jnp.minimum(size, VAST))
    return size, size / (size + mu), mu / (size + mu)


def _nbinom_tail(k: jax.Array, size: jax.Array, p: jax.Array, q: jax.Array) -> Tail:
    return _trials_tail(k, size, p, q, False)


def _nbinom_quantile(
    target: Tail, log_p: bool, size: jax.Array, p: jax.Array, q: jax.Array
) -> jax.Array:
    value = search_counts(_trials_tail, target, log_p, size, p, q, jnp.bool_(False))
    high = jnp.where((size == 0) | (q == 0), 0.0, jnp.inf)
    return with_ends(target, value, valid=~jnp.isnan(size), low=0.0, high=high)


@c_function
def pnbinom(x: Double, size: Double, prob: Double, lower_tail: Int, log_p: Int) -> Double:
    return _nbinom_tail(_count_below(x), *_by_prob(size, prob)).on(lower_tail, log_p)


@c_function
def pnbinom_mu(x: Double, size: Double, mu: Double, lower_tail: Int, log_p: Int) -> Double:
    return _nbinom_tail(_count_below(x), *_by_mean(size, mu)).on(lower_tail, log_p)


@c_function
def qnbinom(p: Double, size: Double, prob: Double, lower_tail: Int, log_p: Int) -> Double:
    return _nbinom_quantile(given(p, lower_tail, log_p), log_p, *_by_prob(size, prob))


@c_function
def qnbinom_mu(p: Double, size: Double, mu: Double, lower_tail: Int, log_p: Int) -> Double:
    return _nbinom_quantile(given(p, lower_tail, log_p), log_p, *_by_mean(size, mu))


@c_function
def dgeom(x: Double, p: Double, give_log: Int) -> Double:
    value = jnp.where(
        (x < 0) | ~is_whole(x), -jnp.inf, jnp.log(p) + special.xlog1py(jnp.round(x), -p)
    )
    return density(nan_unless((p > 0) & (p <= 1) & ~jnp.isnan(x), value), give_log)


@c_function
def pgeom(x: Double, p: Double, lower_tail: Int, log_p: Int) -> Double:
    log = jnp.where(x < 0, 0.0, (_count_below(x) + 1) * jnp.log1p(-p))
    return Tail(nan_unless((p > 0) & (p <= 1), log), False).on(lower_tail, log_p)


@c_function
def qgeom(p: Double, prob: Double, lower_tail: Int, log_p: Int) -> Double:
    target = given(p, lower_tail, log_p)
    trials = target.on(False, True) / jnp.log1p(-prob)
    value = jnp.maximum(jnp.ceil(trials - 1e-12) - 1, 0.0)
    high = jnp.where(prob == 1, 0.0, jnp.inf)
    return with_ends(target, value, valid=(prob > 0) & (prob <= 1), low=0.0, high=high)


def _is_urn(white: jax.Array, black: jax.Array, n: jax.Array) -> jax.Array:
    return (white >= 0) & (black >= 0) & (n >= 0) & (n <= white + black) & (white + black < jnp.inf)


def _log_hyper(x: jax.Array, white: jax.Array, black: jax.Array, n: jax.Array) -> jax.Array:
    total = jnp.maximum(white + black, 1.0)
    p, q = n / total, (total - n) / total
    taken = jnp.stack([x, n - x, n])
    left = jnp.stack([white - x, black - (n - x), white + black - n])
    logs = jax.vmap(_log_binomial, (0, 0, None, None))(taken, left, p, q)
    return logs[0] + logs[1] - logs[2]


@c_function
def dhyper(x: Double, white: Double, black: Double, n: Double, give_log: Int) -> Double:
    white, black, n = map(_tidy, (white, black, n))
    valid = _is_urn(white, black, n) & is_whole(white) & is_whole(black) & is_whole(n)
    value = jnp.where((x < 0) | ~is_whole(x), -jnp.inf, _log_hyper(jnp.round(x), white, black, n))
    return density(nan_unless(valid & ~jnp.isnan(x), value), give_log)


@jax.jit
def _hyper_tail(k: jax.Array, white: jax.Array, black: jax.Array, n: jax.Array) -> Tail:
    valid = _is_urn(white, black, n) & ~jnp.isnan(k)
    below, above = k < jnp.maximum(n - black, 0), k >= jnp.minimum(n, white)
    wanted = valid & ~below & ~above
    lower = k + 0.5 <= n * (white / (white + black))
    k, white, black = (
        jnp.where(lower, *two) for two in ((k, n - k - 1), (white, black), (black, white))
    )

    def ratio(j: jax.Array) -> jax.Array:
        """The mass at j - 1 over that at j."""
        return j / (n - j + 1) * ((black - n + j) / (white - j + 1))

    slope = -jnp.log(ratio(k + 1))
    bend = jnp.sqrt(1 / (k + 1) + 1 / (n - k) + 1 / (white - k) + 1 / (black - n + k + 1))
    smooth = (slope < 0.01) & (bend < 0.003)  # else the sum below ends within 4,000 terms

    def add(state: tuple) -> tuple:
        step, term, total = state
        term *= ratio(k - step)
        return step + 1, term, total + term

    def unsettled(state: tuple) -> jax.Array:
        return wanted & ~smooth & (state[0] < 5000) & (state[1] > 1e-17)

    summed = jnp.log(lax.while_loop(unsettled, add, (0.0, 1.0, 1.0))[2])
    start = jnp.where(smooth, k + 0.5, k)
    first = _log_hyper(start, white, black, n)
    area = log_integral(
        lambda w: _log_hyper(start - w, white, black, n) - first, slope, bend, wanted & smooth
    )
    midpoint = area + jnp.log1p(-slope / 24 * jnp.exp(-area))  # Euler and Maclaurin's first term
    log = first + jnp.where(smooth, midpoint, summed)
    return Tail(log, lower).within(valid=valid, below=below, above=above)


@c_function
def phyper(
    x: Double, white: Double, black: Double, n: Double, lower_tail: Int, log_p: Int
) -> Double:
    return _hyper_tail(jnp.floor(x + 1e-7), *map(jnp.round, (white, black, n))).on(
        lower_tail, log_p
    )


@c_function
def qhyper(
    p: Double, white: Double, black: Double, n: Double, lower_tail: Int, log_p: Int
) -> Double:
    white, black, n = map(jnp.round, (white, black, n))
    target = given(p, lower_tail, log_p)
    value = search_counts(_hyper_tail, target, log_p, white, black, n)
    low, high = jnp.maximum(n - black, 0.0), jnp.minimum(n, white)
    return with_ends(target, value, valid=_is_urn(white, black, n), low=low, high=high)
