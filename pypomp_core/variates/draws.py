"""Random draws, with R's parameterisations and a key in place of R's `n`.

Arguments broadcast, and `out_shape` asks for several draws from one key. Counts come
back as float64. An invalid argument gives NaN, as in R. Outside a model, `sampler`
names the plugin that draws; inside one, leave that to the verb.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from pypomp_core.base.errors import ArgumentError
from pypomp_core.variates.keys import checked_key, derive, to_word, unit
from pypomp_core.variates.primitive import draw
from pypomp_core.variates.sampler import Sampler, conditional_shares, find_sampler

Shape = int | Sequence[int]
Vector = ArrayLike | Sequence[ArrayLike]

# Holds a fresh token while a model is traced. JAX keys its caches on it, so that a
# user's own `jit` or `scan` can't hand back a trace made with older global values.
model_trace = jax.make_user_context(default_value=None)

DRAW_PREFIX = "pomp_draw_"


def as_float(value: Any) -> jax.Array:
    return jnp.asarray(value, dtype=jnp.float64)


def categories(name: str, values: Vector) -> list[jax.Array]:
    """A list's members, or an array's slices along its last axis."""
    if isinstance(values, list | tuple):
        parts = [as_float(value) for value in values]
    else:
        parts = list(jnp.unstack(jnp.atleast_1d(as_float(values)), axis=-1))
    if not parts:
        raise ArgumentError(f"{name} is empty.")
    return parts


def mean_or_prob(owner: str, prob: Any, mu: Any) -> None:
    if (prob is None) == (mu is None):
        raise ArgumentError(f"{owner} takes either prob or mu.")


def _law(body: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Make `body(sampler, words, *args)` a named call that gets one word for each draw."""
    name = body.__name__.lstrip("_")

    def traced(
        key: jax.Array, shape: tuple[int, ...], sampler: Sampler | None, *args: jax.Array
    ) -> jax.Array:
        words = to_word(key)
        shape = jnp.broadcast_shapes(shape, words.shape, *(arg.shape for arg in args))
        if words.shape != shape:
            words = derive(words, -2, jnp.arange(math.prod(shape)).reshape(shape))
        return body(sampler, words, *args)

    traced.__name__ = DRAW_PREFIX + name
    compiled = jax.jit(traced, static_argnums=(1, 2))

    def call(key: jax.Array, shape: Shape, sampler: str | None, *args: Any) -> jax.Array:
        key = checked_key(name, key)
        deferred = sampler is None and (model_trace.value is not None or name == "runif")
        chosen = None if deferred else find_sampler(sampler)[1]
        dims = tuple(shape) if isinstance(shape, Sequence) else (shape,)
        return compiled(key, dims, chosen, *map(as_float, args))

    return call


def runif(
    key: jax.Array, min: ArrayLike = 0.0, max: ArrayLike = 1.0, *, out_shape: Shape = ()
) -> jax.Array:
    """Draw from the uniform distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    min : array_like, default 0
        The lower end.
    max : array_like, default 1
        The upper end.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.

    Returns
    -------
    jax.Array
        The draws. An invalid argument gives NaN.

    Examples
    --------
    >>> u = pomp.runif(jax.random.key(1), 2, 3, out_shape=5)
    >>> bool(((2 < u) & (u < 3)).all())
    True
    """
    return _runif(key, out_shape, None, min, max)


@_law
def _runif(sampler: Sampler, words: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    width = jnp.where((low <= high) & jnp.isfinite(high - low), high - low, jnp.nan)
    return low + width * _unit(words)


def _unit(words: jax.Array) -> jax.Array:
    """Uniform, strictly between 0 and 1."""
    return unit(derive(words, -3))


def rnorm(
    key: jax.Array,
    mean: ArrayLike = 0.0,
    sd: ArrayLike = 1.0,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the normal distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    mean : array_like, default 0
        The mean.
    sd : array_like, default 1
        The standard deviation, 0 or more.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The draws. An invalid argument gives NaN.

    Examples
    --------
    >>> pomp.rnorm(jax.random.key(1), mean=10, sd=2, out_shape=5).shape
    (5,)
    """
    return _rnorm(key, out_shape, sampler, mean, sd)


@_law
def _rnorm(sampler: Sampler, words: jax.Array, mean: jax.Array, sd: jax.Array) -> jax.Array:
    (z,) = draw("normal", sampler, words)
    return mean + jnp.where((sd >= 0) & (sd < jnp.inf), sd, jnp.nan) * z


def rbinom(
    key: jax.Array,
    size: ArrayLike,
    prob: ArrayLike,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the binomial distribution.

    A fractional size is never rounded, and gives NaN.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    size : array_like
        The number of trials: a whole number, 0 or more.
    prob : array_like
        The probability of success in each trial.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64. An invalid argument gives NaN.

    Examples
    --------
    >>> reported = pomp.rbinom(jax.random.key(1), size=200, prob=0.5)
    >>> float(pomp.rbinom(jax.random.key(1), size=2.5, prob=0.5))
    nan
    """
    return _rbinom(key, out_shape, sampler, size, prob)


@_law
def _rbinom(sampler: Sampler, words: jax.Array, size: jax.Array, prob: jax.Array) -> jax.Array:
    return draw("binomial", sampler, words, size, prob)[0]


def rpois(
    key: jax.Array, lambda_: ArrayLike, *, out_shape: Shape = (), sampler: str | None = None
) -> jax.Array:
    """Draw from the Poisson distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    lambda_ : array_like
        The mean, 0 or more.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64. An invalid argument gives NaN.

    Examples
    --------
    >>> pomp.rpois(jax.random.key(1), jnp.array([0.5, 20, 1e9])).shape
    (3,)
    """
    return _rpois(key, out_shape, sampler, lambda_)


@_law
def _rpois(sampler: Sampler, words: jax.Array, mean: jax.Array) -> jax.Array:
    return draw("poisson", sampler, words, mean)[0]


def gamma_scale(owner: str, rate: ArrayLike | None, scale: ArrayLike | None) -> jax.Array:
    if rate is not None and scale is not None:
        raise ArgumentError(f"{owner} takes rate or scale, not both.")
    return 1 / as_float(rate) if rate is not None else as_float(1.0 if scale is None else scale)


def rgamma(
    key: jax.Array,
    shape: ArrayLike,
    *,
    rate: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the gamma distribution.

    `rate` and `scale` must be named, because the second argument is the rate in R and the scale in
    a C snippet.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    shape : array_like
        The shape, 0 or more. The mean is ``shape * scale``.
    rate : array_like, optional
        The reciprocal of the scale. Give this or `scale`, by name.
    scale : array_like, optional
        The scale, by default 1.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The draws. An invalid argument gives NaN.

    Examples
    --------
    >>> waiting_time = pomp.rgamma(jax.random.key(1), shape=2, scale=3.5)
    """
    return _rgamma(key, out_shape, sampler, shape, gamma_scale("rgamma", rate, scale))


@_law
def _rgamma(sampler: Sampler, words: jax.Array, shape: jax.Array, scale: jax.Array) -> jax.Array:
    return draw("gamma", sampler, words, shape)[0] * jnp.where(scale >= 0, scale, jnp.nan)


def rgammawn(
    key: jax.Array,
    sigma: ArrayLike,
    dt: ArrayLike,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw an increment of gamma white noise, with mean `dt` and variance ``sigma**2 * dt``.

    Multiply a rate by the increment divided by `dt`, to give it environmental noise.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    sigma : array_like
        The intensity of the noise, in units of the square root of time. If it is 0, the result is
        `dt`.
    dt : array_like
        The length of the time step.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The increments. An invalid argument gives NaN.

    References
    ----------
    Bretó, He, Ionides and King (2009), "Time series analysis via mechanistic models", Annals of
    Applied Statistics 3.

    Examples
    --------
    >>> dw = pomp.rgammawn(jax.random.key(1), sigma=0.1, dt=1 / 365)
    >>> noisy_rate = 400 * dw * 365
    """
    return _rgammawn(key, out_shape, sampler, sigma, dt)


@_law
def _rgammawn(sampler: Sampler, words: jax.Array, sigma: jax.Array, dt: jax.Array) -> jax.Array:
    # Below this, the noise is far under the last bit of dt, and the shape may overflow.
    still = sigma * sigma <= 1e-60 * dt
    variance = jnp.where(still, 1.0, sigma * sigma)
    return jnp.where(still, dt, draw("gamma", sampler, words, dt / variance)[0] * variance)


def rnbinom(
    key: jax.Array,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    *,
    mu: ArrayLike | None = None,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the negative binomial distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    size : array_like
        The dispersion parameter, which need not be whole. The variance is ``mu + mu**2 / size``, so
        an infinite size gives the Poisson distribution.
    prob : array_like, optional
        The probability of success, ``size / (size + mu)``. Give this or `mu`.
    mu : array_like, optional
        The mean.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64. An invalid argument gives NaN.

    Examples
    --------
    >>> cases = pomp.rnbinom(jax.random.key(1), size=10, mu=150)
    """
    mean_or_prob("rnbinom", prob, mu)
    if mu is None:
        mu = as_float(size) * (1 - as_float(prob)) / as_float(prob)
    return _rnbinom(key, out_shape, sampler, size, mu)


@_law
def _rnbinom(sampler: Sampler, words: jax.Array, size: jax.Array, mu: jax.Array) -> jax.Array:
    (mixing,) = draw("gamma", sampler, words, size)
    mean = mu * jnp.where(size == jnp.inf, 1.0, mixing / size)
    return draw("poisson", sampler, derive(words, -4), jnp.where(mu >= 0, mean, jnp.nan))[0]


def rbetabinom(
    key: jax.Array,
    size: ArrayLike,
    prob: ArrayLike,
    theta: ArrayLike,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the beta-binomial distribution.

    This is a binomial draw whose probability is itself drawn from a beta distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    size : array_like
        The number of trials: a whole number, 0 or more.
    prob : array_like
        The mean probability of success.
    theta : array_like
        The concentration, above 0. The smaller it is, the greater the overdispersion, and infinity
        gives the binomial distribution.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64. An invalid argument gives NaN.

    Examples
    --------
    >>> reported = pomp.rbetabinom(jax.random.key(1), size=200, prob=0.5, theta=20)
    """
    return _rbetabinom(key, out_shape, sampler, size, prob, theta)


@_law
def _rbetabinom(
    sampler: Sampler, words: jax.Array, size: jax.Array, prob: jax.Array, theta: jax.Array
) -> jax.Array:
    def log_gamma(part: int, shape: jax.Array) -> jax.Array:
        """The log of a gamma draw, as G(a + 1) U^(1/a), so that small shapes don't underflow."""
        own = derive(words, -5, part)
        return jnp.log(draw("gamma", sampler, own, shape + 1)[0]) + jnp.log(_unit(own)) / shape

    odds = log_gamma(0, prob * theta) - log_gamma(1, (1 - prob) * theta)
    share = jnp.where(theta == jnp.inf, prob, 1 / (1 + jnp.exp(-odds)))
    valid = (prob >= 0) & (prob <= 1) & (theta > 0)
    return draw("binomial", sampler, words, size, jnp.where(valid, share, jnp.nan))[0]


def reulermultinom(
    key: jax.Array,
    size: ArrayLike,
    rate: Vector,
    dt: ArrayLike,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw how many individuals leave a compartment by each exit in one time step.

    The exits compete, so their counts never add up to more than `size`.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    size : array_like
        The number of individuals in the compartment: a whole number, 0 or more.
    rate : list or array_like
        The rate of each exit, for one individual and one unit of time. The exits are the members of
        a list, or the last axis of an array.
    dt : array_like
        The length of the time step.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64, with the exits along the last axis. An invalid argument gives NaN.

    References
    ----------
    Bretó, He, Ionides and King (2009), "Time series analysis via mechanistic models", Annals of
    Applied Statistics 3.

    Examples
    --------
    >>> infected, died = pomp.reulermultinom(jax.random.key(1), 1000, [2.0, 0.02], dt=0.1)
    >>> bool(infected + died <= 1000)
    True
    """
    return _reulermultinom(key, out_shape, sampler, size, dt, *categories("rate", rate))


@_law
def _reulermultinom(sampler: Sampler, words: jax.Array, *args: jax.Array) -> jax.Array:
    return jnp.stack(draw("eulermultinom", sampler, words, *args), axis=-1)


def rmultinom(
    key: jax.Array,
    size: ArrayLike,
    prob: Vector,
    *,
    out_shape: Shape = (),
    sampler: str | None = None,
) -> jax.Array:
    """Draw from the multinomial distribution.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part of it from `split`, or ``jax.random.key(seed)``. Each draw needs
        a key of its own.
    size : array_like
        The number of trials: a whole number, 0 or more.
    prob : list or array_like
        The weight of each category, as the members of a list or the last axis of an array. As in R,
        they are scaled to sum to 1.
    out_shape : int or tuple of int, optional
        The shape of an array of independent draws. By default it is the arguments' broadcast shape.
    sampler : {"native", "portable"}, optional
        The code that draws, outside a model. Inside one, leave that choice to the verb.

    Returns
    -------
    jax.Array
        The counts, as float64, with the categories along the last axis. An invalid argument gives
        NaN.

    Examples
    --------
    >>> float(pomp.rmultinom(jax.random.key(1), size=100, prob=[1, 2, 7]).sum())
    100.0
    """
    return _rmultinom(key, out_shape, sampler, size, *categories("prob", prob))


def are_weights(weights: Sequence[jax.Array]) -> jax.Array:
    total = functools.reduce(jnp.add, weights)
    return (functools.reduce(jnp.minimum, weights) >= 0) & (total > 0) & (total < jnp.inf)


@_law
def _rmultinom(sampler: Sampler, words: jax.Array, size: jax.Array, *prob: jax.Array) -> jax.Array:
    valid = are_weights(prob) & (size >= 0) & (size % 1 == 0)
    left = jnp.broadcast_to(jnp.where(valid, size, jnp.nan), words.shape)
    taken = []
    for k, share in enumerate(conditional_shares(prob)):
        taken += draw("binomial", sampler, derive(words, -1, k), left, share)
        left = left - taken[-1]
    return jnp.stack([*taken, left], axis=-1)
