"""Exact samplers in pure JAX, for any device.

The methods and the uniforms are those of `cpp/`, where the sources are cited, so the
tests can hold each implementation against the other, draw by draw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core import Sampler

_INVERSION_BELOW = 16.0
_LONGEST_SEARCH = 96
_GOLDEN, _CATEGORY = 0x9E3779B97F4A7C15, 0xA0761D6478BD642F  # as in cpp/stream.h
_SLOT = np.uint64(0xD1342543DE82EF95)
_SMALL_TAILS = np.array(
    [
        math.lgamma(k + 1) - math.log(2 * math.pi) / 2 - (k + 0.5) * math.log(k + 1) + k + 1
        for k in range(10)
    ]
)


def _hash(words: Array, attempt: Array | int, slot: int) -> Array:
    counter = jnp.asarray(4 * attempt + slot + 1, dtype=jnp.uint64)
    z = words * np.uint64(_GOLDEN) + counter * _SLOT
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _unit(z: Array) -> Array:
    return ((z >> 12).astype(jnp.int64) + 0.5) * 2.0**-52


def _uniform(words: Array, attempt: Array | int, slot: int) -> Array:
    return _unit(_hash(words, attempt, slot))


def _uniforms_of_count(words: Array, attempt: Array) -> tuple[Array, Array]:
    """Their leading 32 bits are the halves of one hash, and the others those of a second."""
    leading, trailing = _hash(words, attempt, 0), _hash(words, attempt, 1)
    return _unit(leading >> 32 << 32 | trailing >> 32), _unit(leading << 32 | trailing << 32 >> 32)


def _normal(words: Array, attempt: Array | int) -> Array:
    radius = jnp.sqrt(-2 * jnp.log(_uniform(words, attempt, 0)))
    return radius * jnp.sin(math.pi * (_uniform(words, attempt, 1) - 0.5))


def _until_accepted(wanted: Array, attempt: Callable[[Array], tuple[Array, Array]]) -> Array:
    """Each wanted lane's first accepted value, and 0 in the other lanes."""

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, pending, kept = state
        value, accepted = attempt(number)
        return number + 1, pending & ~accepted, jnp.where(pending, value, kept)

    start = jnp.asarray(0), wanted, jnp.zeros(wanted.shape)
    return lax.while_loop(lambda state: state[1].any(), again, start)[2]


def _invert(words: Array, wanted: Array, zero: Array, ratio: Callable[[Array], Array]) -> Array:
    """Sequential search from P(0) = `zero`, where P(k + 1) = P(k) * ratio(k)."""
    State = tuple[Array, Array, Array, Array]

    def attempt(number: Array) -> tuple[Array, Array]:
        u = jnp.where(wanted, _uniforms_of_count(words, number)[0], 0.0)

        def climb(state: State) -> State:
            k, mass, cumulative, count = state
            mass = mass * ratio(k)
            return k + 1, mass, cumulative + mass, count + (cumulative < u)

        def unfinished(state: State) -> Array:
            return (state[0] < _LONGEST_SEARCH) & (state[2] < u).any()

        start = jnp.asarray(0.0), zero, zero, jnp.zeros(u.shape)
        _, _, cumulative, count = lax.while_loop(unfinished, climb, start)
        return count, cumulative >= u

    return _until_accepted(wanted, attempt)


def _stirling_tail(k: Array) -> Array:
    r = 1 / (k + 1)
    terms = [-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]
    series = r * jnp.polyval(jnp.array(terms), r * r, unroll=len(terms))
    return jnp.where(k < 10, jnp.asarray(_SMALL_TAILS)[jnp.clip(k, 0, 9).astype(int)], series)


def _scaled_log_mass(k: Array, mean: Array, excess: Array | float) -> Array:
    """The log of sqrt(2 pi (k + 1)) times the Poisson mass at k. `excess` is k + 1 - mean."""
    return excess - k * jnp.log1p(excess / mean) - _stirling_tail(k)


@dataclass(frozen=True)
class Envelope:
    """Transformed rejection, for u in (-1/2, 1/2). Without `n`, the count is Poisson."""

    mean: Array
    n: Array | None = None
    p: Array | float = 0.0

    def log_mass(self, k: Array) -> Array:
        excess = k - self.mean + 1
        mass, scale, possible = _scaled_log_mass(k, self.mean, excess), k + 1, k >= 0
        if (n := self.n) is not None:
            mass += _scaled_log_mass(n - k, n - self.mean, 2 - excess) - _scaled_log_mass(n, n, 1)
            scale, possible = scale * ((n - k + 1) / (n + 1)), possible & (k <= n)
        return jnp.where(
            possible, mass - jnp.log(jnp.sqrt(2 * math.pi) * jnp.sqrt(scale)), -jnp.inf
        )

    def candidate(self, u: Array) -> tuple[Array, Array]:
        """The count, and the log of the chance that it is accepted."""
        b = 1.15 + 2.53 * jnp.sqrt(self.mean * (1 - self.p))
        a, edge = 0.0248 * b - 0.0873 + 0.01 * self.p, 1 / (0.5 - jnp.abs(u))
        k = jnp.floor((2 * a * edge + b) * u + (self.mean + 0.5))
        return k, self.log_mass(k) + jnp.log((a * edge * edge + b) / (1.13 + 2.1 / b))

    def sample(self, words: Array, wanted: Array) -> Array:
        def attempt(number: Array) -> tuple[Array, Array]:
            u, v = _uniforms_of_count(words, number)
            k, chance = self.candidate(u - 0.5)
            return k, jnp.log(v) <= chance

        return _until_accepted(wanted, attempt)


def _is_rate(words: Array, x: Array) -> Array:
    return jnp.broadcast_to((x >= 0) & (x < jnp.inf), words.shape)


@jax.jit
def _gamma(words: Array, shape: Array) -> Array:
    valid = _is_rate(words, shape)
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(number: Array) -> tuple[Array, Array]:
        x, u = _normal(words, number), _uniform(words, number, 2)
        w = x / (3 * jnp.sqrt(d))
        bound = x * x / 2 + d * (3 * (jnp.log1p(w) - w) - w * w * (3 + w))
        return d * (1 + w) ** 3, (w > -1) & (jnp.log(u) < bound)

    boost = jnp.where(shape < 1, jnp.exp(jnp.log(_uniform(words, 0, 3)) / jnp.abs(shape)), 1.0)
    otherwise = jnp.where(shape > 0, shape, jnp.nan)
    return jnp.where(valid, _until_accepted(valid, attempt) * boost, otherwise)


@jax.jit
def _poisson(words: Array, mean: Array) -> Array:
    valid = _is_rate(words, mean)
    small = mean < _INVERSION_BELOW
    searched = _invert(words, valid & small, jnp.exp(-mean), lambda k: mean / (k + 1))
    rejected = Envelope(mean).sample(words, valid & ~small)
    return jnp.where(valid, searched + rejected, jnp.nan)


@jax.jit
def _binomial(words: Array, n: Array, prob: Array) -> Array:
    valid = _is_rate(words, n) & (n == jnp.floor(n)) & (prob >= 0) & (prob <= 1)
    p = jnp.minimum(prob, 1 - prob)
    small, odds = n * p < _INVERSION_BELOW, p / (1 - p)
    zero = jnp.exp(n * jnp.log1p(-p))
    searched = _invert(words, valid & small, zero, lambda k: (n - k) * odds / (k + 1))
    rarer = searched + Envelope(n * p, n, p).sample(words, valid & ~small)
    return jnp.where(valid, jnp.where(prob > 0.5, n - rarer, rarer), jnp.nan)


class PortableSampler(Sampler):
    """Every lane waits for the slowest, so it is far slower than the native sampler."""

    def normal(self, words: Array) -> Array:
        return _normal(words, 0)

    def gamma(self, words: Array, shape: Array) -> Array:
        return _gamma(words, shape)

    def poisson(self, words: Array, mean: Array) -> Array:
        return _poisson(words, mean)

    def binomial(self, words: Array, size: Array, prob: Array) -> Array:
        return _binomial(words, size, prob)

    def _for_exit(self, words: Array, place: int) -> Array:
        return words + np.uint64((place + 1) * _CATEGORY * pow(_GOLDEN, -1, 2**64) % 2**64)
