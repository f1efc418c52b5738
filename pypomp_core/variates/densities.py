"""The densities that match the draws, with R's arguments and R's default of `log=False`.

A missing value or an invalid parameter gives NaN, and a value outside the support
gives 0. Counts use the saddle-point form of Loader (2000), "Fast and accurate computation
of binomial probabilities", which keeps its digits where differences of log gammas lose them.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.scipy import special
from jax.typing import ArrayLike

from pypomp_core.base.errors import ArgumentError
from pypomp_core.variates.draws import (
    Vector,
    are_weights,
    as_float,
    categories,
    gamma_scale,
    mean_or_prob,
)

_LOG_2PI = math.log(2 * math.pi)
PLAIN_DENSITY = "pomp_plain_density"


@jax.jit
def pomp_plain_density(log_density: jax.Array) -> jax.Array:
    """A named call, by which `density_scale` sees that `log=True` was left out."""
    return jnp.exp(log_density)


def _finish(value: jax.Array, log: bool) -> jax.Array:
    return value if log else pomp_plain_density(value)


def is_count(x: jax.Array) -> jax.Array:
    """Whether x is a whole number, 0 or more, up to rounding error."""
    return (jnp.abs(x - jnp.round(x)) <= jnp.maximum(1e-7, 2e-15 * x)) & (x > -0.5)


def _stirling_error(x: jax.Array) -> jax.Array:
    """log x! - log(sqrt(2 pi x) (x / e)^x), for x > 0."""
    low, r = jnp.where(x < 15, x, 15.0), 1 / jnp.where(x < 15, 15.0, x)  # max halves a slope at 15
    direct = special.gammaln(low + 1) - (low + 0.5) * jnp.log(low) + low - _LOG_2PI / 2
    rr = r * r
    series = r * (1 / 12 - rr * (1 / 360 - rr * (1 / 1260 - rr * (1 / 1680 - rr / 1188))))
    return jnp.where(x < 15, direct, series)


def _deviance(x: jax.Array, mean: jax.Array, gap: jax.Array) -> jax.Array:
    """x log(x / mean) - gap, for x > 0, where gap = x - mean."""
    return jnp.where(gap >= 0, x, -x) * jnp.log1p(jnp.abs(gap) / jnp.minimum(x, mean)) - gap


def _log_poisson(x: jax.Array, mean: jax.Array) -> jax.Array:
    """The log of the Poisson mass, for any real x >= 0 and a finite mean."""
    safe_x, safe_mean = jnp.where(x > 0, x, 1.0), jnp.where(x > 0, mean, 1.0)
    spread = _stirling_error(safe_x) + (_LOG_2PI + jnp.log(safe_x)) / 2
    return jnp.where(x > 0, -spread - _deviance(safe_x, safe_mean, safe_x - safe_mean), -mean)


def _log_binomial(x: jax.Array, y: jax.Array, p: jax.Array, q: jax.Array) -> jax.Array:
    """The log of the binomial mass of x successes and y failures, which need not be whole."""
    n = x + y
    return _log_poisson(x, n * p) + _log_poisson(y, n * q) - _log_poisson(n, n)


def _on_support(value: jax.Array, x: jax.Array, inside: jax.Array, valid: jax.Array) -> jax.Array:
    """The value, with -inf outside the support, and NaN for a missing x or invalid parameter."""
    return jnp.where(valid & ~jnp.isnan(x), jnp.where(inside, value, -jnp.inf), jnp.nan)


def dnorm(
    x: ArrayLike, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, *, log: bool = False
) -> jax.Array:
    """The density of the normal distribution.

    Parameters
    ----------
    x : array_like
        The value.
    mean : array_like, default 0
        The mean.
    sd : array_like, default 1
        The standard deviation, 0 or more.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The density, or its logarithm. A value that the distribution can't take has density 0. A
        missing value or an invalid parameter gives NaN.

    Examples
    --------
    >>> round(float(pomp.dnorm(1, mean=0, sd=1, log=True)), 4)
    -1.4189
    """
    gap, sd = as_float(x) - as_float(mean), as_float(sd)
    value = -0.5 * ((gap / sd) ** 2 + _LOG_2PI) - jnp.log(sd)
    point = jnp.where(gap == 0, jnp.inf, -jnp.inf)
    return _finish(jnp.where((sd == 0) & ~jnp.isnan(gap), point, value), log)


def pnorm(
    q: ArrayLike,
    mean: ArrayLike = 0.0,
    sd: ArrayLike = 1.0,
    *,
    lower_tail: bool = True,
    log_p: bool = False,
) -> jax.Array:
    """The distribution function of the normal distribution.

    Parameters
    ----------
    q : array_like
        The value.
    mean : array_like, default 0
        The mean.
    sd : array_like, default 1
        The standard deviation, 0 or more.
    lower_tail : bool, default True
        Whether to give the probability of `q` or less. Otherwise it is that of more than `q`.
    log_p : bool, default False
        Whether to return the logarithm, which stays accurate far into the tail.

    Returns
    -------
    jax.Array
        The probability, or its logarithm.

    Examples
    --------
    >>> round(float(pomp.pnorm(1.96)), 4)
    0.975
    """
    gap, sd = as_float(q) - as_float(mean), as_float(sd)
    z = jnp.where((sd == 0) & (gap == 0), jnp.inf, gap / jnp.where(sd >= 0, jnp.abs(sd), jnp.nan))
    z = z if lower_tail else -z
    if log_p:
        small = special.log_ndtr(-jnp.abs(z), series_order=8)
        return jnp.where(z >= 0, jnp.log1p(-jnp.exp(small)), small)
    return 0.5 * special.erfc(-z * math.sqrt(0.5))


def dpois(x: ArrayLike, lambda_: ArrayLike, *, log: bool = False) -> jax.Array:
    """The probability of a count under the Poisson distribution.

    Parameters
    ----------
    x : array_like
        The count.
    lambda_ : array_like
        The mean, 0 or more.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    References
    ----------
    Loader (2000), "Fast and accurate computation of binomial probabilities".

    Examples
    --------
    >>> round(float(pomp.dpois(2, 3.0)), 4)
    0.224
    """
    x, mean = as_float(x), as_float(lambda_)
    value = _log_poisson(jnp.round(x), mean)
    return _finish(_on_support(value, x, is_count(x) & (mean < jnp.inf), mean >= 0), log)


def dbinom(x: ArrayLike, size: ArrayLike, prob: ArrayLike, *, log: bool = False) -> jax.Array:
    """The probability of a count under the binomial distribution.

    Parameters
    ----------
    x : array_like
        The count.
    size : array_like
        The number of trials: a whole number, 0 or more.
    prob : array_like
        The probability of success in each trial.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    References
    ----------
    Loader (2000), "Fast and accurate computation of binomial probabilities".

    Examples
    --------
    >>> round(float(pomp.dbinom(1, size=4, prob=0.5)), 4)
    0.25
    """
    x, size, prob = as_float(x), as_float(size), as_float(prob)
    failures = jnp.round(size) - jnp.round(x)
    value = _log_binomial(jnp.round(x), failures, prob, 1 - prob)
    valid = is_count(size) & (prob >= 0) & (prob <= 1)
    return _finish(_on_support(value, x, is_count(x) & (failures >= 0), valid), log)


def dbetabinom(
    x: ArrayLike, size: ArrayLike, prob: ArrayLike, theta: ArrayLike, *, log: bool = False
) -> jax.Array:
    """The probability of a count under the beta-binomial distribution.

    Parameters
    ----------
    x : array_like
        The count.
    size : array_like
        The number of trials: a whole number, 0 or more.
    prob : array_like
        The mean probability of success.
    theta : array_like
        The concentration, above 0. The smaller it is, the greater the overdispersion, and infinity
        gives the binomial distribution.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    Examples
    --------
    >>> round(float(pomp.dbetabinom(1, size=4, prob=0.5, theta=2)), 4)
    0.2
    """
    x, size, prob, theta = map(as_float, (x, size, prob, theta))
    successes, failures = jnp.round(x), jnp.round(size) - jnp.round(x)
    mixed = (prob > 0) & (prob < 1) & (theta < jnp.inf)
    a, b = (jnp.where(mixed, share * theta, 1.0) for share in (prob, 1 - prob))
    # Bayes' rule at the posterior mean: the likelihood times the prior, over the posterior.
    A, B = a + jnp.maximum(successes, 0), b + jnp.maximum(failures, 0)
    p, q = jnp.where(mixed, A / (A + B), prob), jnp.where(mixed, B / (A + B), 1 - prob)
    ratio = _log_binomial(a, b, p, q) - _log_binomial(A, B, p, q)
    ratio += jnp.log(a / A) + jnp.log(b / B) + jnp.log((A + B) / (a + b))
    value = _log_binomial(successes, failures, p, q) + jnp.where(mixed, ratio, 0.0)
    valid = is_count(size) & (prob >= 0) & (prob <= 1) & (theta > 0)
    return _finish(_on_support(value, x, is_count(x) & (failures >= 0), valid), log)


def dnbinom(
    x: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    *,
    mu: ArrayLike | None = None,
    log: bool = False,
) -> jax.Array:
    """The probability of a count under the negative binomial distribution.

    Parameters
    ----------
    x : array_like
        The count.
    size : array_like
        The dispersion parameter, which need not be whole. The variance is ``mu + mu**2 / size``, so
        an infinite size gives the Poisson distribution.
    prob : array_like, optional
        The probability of success, ``size / (size + mu)``. Give this or `mu`.
    mu : array_like, optional
        The mean.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    Examples
    --------
    >>> round(float(pomp.dnbinom(0, size=1, mu=3)), 4)
    0.25
    """
    mean_or_prob("dnbinom", prob, mu)
    endless = as_float(size if mu is None else mu) == jnp.inf  # an infinite mean, unless q is 0
    x, size = as_float(x), jnp.minimum(as_float(size), 1e100)  # the Poisson limit, to the last bit
    if mu is None:
        p = as_float(prob)
        q, valid = 1 - p, (p > 0) & (p <= 1)
    else:
        mu = jnp.minimum(as_float(mu), 1e200)
        p, q, valid = size / (size + mu), mu / (size + mu), mu >= 0
    count = jnp.round(x)
    gap = size * q - count * p  # size - (size + count) * p, safe for a huge size
    value = (
        _log_poisson(count, (size + count) * q)
        - _deviance(size, (size + count) * p, gap)
        + _stirling_error(size + count)
        - _stirling_error(size)
        - jnp.log1p(count / size) / 2
    )
    value = jnp.where(endless & (q > 0), -jnp.inf, value)
    value = jnp.where(size == 0, jnp.where(count == 0, 0.0, -jnp.inf), value)
    return _finish(_on_support(value, x, is_count(x), valid & (size >= 0)), log)


def dgamma(
    x: ArrayLike,
    shape: ArrayLike,
    *,
    rate: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    log: bool = False,
) -> jax.Array:
    """The density of the gamma distribution.

    Parameters
    ----------
    x : array_like
        The value.
    shape : array_like
        The shape, 0 or more. The mean is ``shape * scale``.
    rate : array_like, optional
        The reciprocal of the scale. Give this or `scale`, by name.
    scale : array_like, optional
        The scale, by default 1.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The density, or its logarithm. A value that the distribution can't take has density 0. A
        missing value or an invalid parameter gives NaN.

    Examples
    --------
    >>> round(float(pomp.dgamma(1, shape=1, rate=2)), 4)
    0.2707
    """
    x, shape, scale = as_float(x), as_float(shape), gamma_scale("dgamma", rate, scale)
    at_zero = jnp.where(shape == 1, -jnp.log(scale), jnp.where(shape < 1, jnp.inf, -jnp.inf))
    value = jnp.where(x == 0, at_zero, _log_poisson(shape, x / scale) + jnp.log(shape / x))
    inside = (x >= 0) & (x < jnp.inf) & (shape < jnp.inf)
    return _finish(_on_support(value, x, inside, (shape >= 0) & (scale > 0)), log)


def _log_multinomial(counts: Sequence[jax.Array], prob: Sequence[jax.Array]) -> jax.Array:
    size = functools.reduce(jnp.add, map(jnp.round, counts))
    terms = (_log_poisson(jnp.round(x), size * p) for x, p in zip(counts, prob, strict=True))
    inside = functools.reduce(jnp.logical_and, map(is_count, counts))
    value = functools.reduce(jnp.add, terms) - _log_poisson(size, size)
    return _on_support(value, size, inside, jnp.asarray(True))


def _paired(x: Vector, name: str, other: Vector) -> tuple[list[jax.Array], list[jax.Array]]:
    counts, weights = categories("x", x), categories(name, other)
    if len(counts) != len(weights):
        raise ArgumentError(f"x has {len(counts)} categories, and {name} has {len(weights)}.")
    return counts, weights


def dmultinom(x: Vector, *, prob: Vector, log: bool = False) -> jax.Array:
    """The probability of some counts under the multinomial distribution.

    Parameters
    ----------
    x : list or array_like
        The count in each category, laid out as `prob` is. Their sum is the number of trials.
    prob : list or array_like
        The weight of each category, as the members of a list or the last axis of an array. As in R,
        they are scaled to sum to 1.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    Examples
    --------
    >>> round(float(pomp.dmultinom([1, 1], prob=[1, 3])), 4)
    0.375
    """
    counts, weights = _paired(x, "prob", prob)
    total = functools.reduce(jnp.add, weights)
    value = _log_multinomial(counts, [weight / total for weight in weights])
    return _finish(jnp.where(are_weights(weights), value, jnp.nan), log)


def _exits(rates: Sequence[jax.Array], dt: jax.Array) -> tuple[list[jax.Array], jax.Array]:
    """The probability of each exit, and of staying: NaN for invalid arguments."""
    total = functools.reduce(jnp.add, rates)
    valid = (functools.reduce(jnp.minimum, rates, dt) >= 0) & jnp.isfinite(total * dt)
    hazard = jnp.where(valid, total * dt, jnp.nan)
    leave = -jnp.expm1(-hazard) / jnp.where(total > 0, total, 1.0)
    return [leave * rate for rate in rates], jnp.exp(-hazard)


def deulermultinom(
    x: Vector, size: ArrayLike, rate: Vector, dt: ArrayLike, *, log: bool = False
) -> jax.Array:
    """The probability that `reulermultinom` gives these counts.

    Parameters
    ----------
    x : list or array_like
        The number who take each exit, laid out as `rate` is.
    size : array_like
        The number of individuals in the compartment: a whole number, 0 or more.
    rate : list or array_like
        The rate of each exit, for one individual and one unit of time. The exits are the members of
        a list, or the last axis of an array.
    dt : array_like
        The length of the time step.
    log : bool, default False
        Whether to return the logarithm, as `dmeasure` and `dprior` must.

    Returns
    -------
    jax.Array
        The probability, or its logarithm. A value that the distribution can't take has probability
        0. A missing value or an invalid parameter gives NaN.

    References
    ----------
    Bretó, He, Ionides and King (2009), "Time series analysis via mechanistic models", Annals of
    Applied Statistics 3.

    Examples
    --------
    >>> round(float(pomp.deulermultinom([0, 0], 10, [0.7, 0.3], dt=0.1, log=True)), 4)
    -1.0
    """
    counts, rates = _paired(x, "rate", rate)
    size = as_float(size)
    exits, stay = _exits(rates, as_float(dt))
    stayers = size - functools.reduce(jnp.add, counts)
    value = _log_multinomial([*counts, stayers], [*exits, stay])
    return _finish(jnp.where(is_count(size) & ~jnp.isnan(stay), value, jnp.nan), log)


def eeulermultinom(size: ArrayLike, rate: Vector, dt: ArrayLike) -> jax.Array:
    """The mean of `reulermultinom`, for the deterministic form of a model.

    Parameters
    ----------
    size : array_like
        The number of individuals in the compartment, which need not be whole.
    rate : list or array_like
        The rate of each exit, for one individual and one unit of time. The exits are the members of
        a list, or the last axis of an array.
    dt : array_like
        The length of the time step.

    Returns
    -------
    jax.Array
        The expected number who take each exit, along the last axis.

    Examples
    --------
    >>> np.round(np.asarray(pomp.eeulermultinom(1000, [3.0, 1.0], dt=0.1)), 1)
    array([247.3,  82.4])
    """
    size = as_float(size)
    size = jnp.where((size >= 0) & (size < jnp.inf), size, jnp.nan)
    exits, _ = _exits(categories("rate", rate), as_float(dt))
    return jnp.stack([size * exit for exit in exits], axis=-1)
