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
    """Give `body(sampler, words, *args)` one word for each draw, as one named call."""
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
    """Uniform between `min` and `max`."""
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
    """Normal."""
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
    """Binomial. A fractional size gives NaN; it is never rounded."""
    return _rbinom(key, out_shape, sampler, size, prob)


@_law
def _rbinom(sampler: Sampler, words: jax.Array, size: jax.Array, prob: jax.Array) -> jax.Array:
    return draw("binomial", sampler, words, size, prob)[0]


def rpois(
    key: jax.Array, lambda_: ArrayLike, *, out_shape: Shape = (), sampler: str | None = None
) -> jax.Array:
    """Poisson, with mean `lambda_`."""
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
    """Gamma. Name `rate` or `scale`: by position, R means the one and C snippets the other."""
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
    """An increment of gamma white noise: mean `dt` and variance ``sigma**2 * dt``."""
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
    """Negative binomial, by `prob` or by its mean `mu`. The variance is ``mu + mu**2 / size``."""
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
    """Binomial, with a probability from the beta law of mean `prob` and concentration `theta`."""
    return _rbetabinom(key, out_shape, sampler, size, prob, theta)


@_law
def _rbetabinom(
    sampler: Sampler, words: jax.Array, size: jax.Array, prob: jax.Array, theta: jax.Array
) -> jax.Array:
    def log_gamma(part: int, shape: jax.Array) -> jax.Array:
        """As G(a + 1) U^(1/a), so that small shapes don't underflow to 0 / 0."""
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
    """How many of `size` take each exit within `dt`, at competing rates.

    The exits are the members of the list `rate`, or its last axis, and the result's last axis.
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
    """Multinomial, over the last axis. As in R, `prob` is scaled to sum to 1."""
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
