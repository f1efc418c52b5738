"""pypomp's samplers by their names. They are approximate there, and exact here."""

from jax import Array as _Array
from jax.typing import ArrayLike as _ArrayLike

import pypomp_core as _pomp

__all__ = [
    "fast_approx_rbinom",
    "fast_approx_rgamma",
    "fast_approx_rmultinom",
    "fast_approx_rnbinom",
    "fast_approx_rpoisson",
    "fast_binomial",
    "fast_gamma",
    "fast_multinomial",
    "fast_nbinomial",
    "fast_poisson",
]


def fast_poisson(key: _Array, lam: _ArrayLike) -> _Array:
    """`rpois`."""
    return _pomp.rpois(key, lam)


def fast_binomial(key: _Array, n: _ArrayLike, p: _ArrayLike) -> _Array:
    """`rbinom`."""
    return _pomp.rbinom(key, n, p)


def fast_multinomial(key: _Array, n: _ArrayLike, p: _ArrayLike) -> _Array:
    """`rmultinom`, over the last axis of `p`."""
    return _pomp.rmultinom(key, n, p)


def fast_gamma(key: _Array, alpha: _ArrayLike) -> _Array:
    """`rgamma` with a scale of 1."""
    return _pomp.rgamma(key, alpha)


def fast_nbinomial(
    key: _Array, n: _ArrayLike, p: _ArrayLike | None = None, mu: _ArrayLike | None = None
) -> _Array:
    """`rnbinom`."""
    return _pomp.rnbinom(key, n, p, mu=mu)


fast_approx_rpoisson = fast_poisson
fast_approx_rbinom = fast_binomial
fast_approx_rmultinom = fast_multinomial
fast_approx_rgamma = fast_gamma
fast_approx_rnbinom = fast_nbinomial
