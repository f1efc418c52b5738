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
    """Draw from a Poisson distribution, with the core's exact `rpois`.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    lam : array_like
        The mean.

    Returns
    -------
    jax.Array
        The count, as a float. An invalid argument gives NaN.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> draw = pp.random.fast_poisson(jax.random.key(1), 4.0)
    """
    return _pomp.rpois(key, lam)


def fast_binomial(key: _Array, n: _ArrayLike, p: _ArrayLike) -> _Array:
    """Draw from a binomial distribution, with the core's exact `rbinom`.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    n : array_like
        The number of trials, a whole number.
    p : array_like
        The probability of success in each.

    Returns
    -------
    jax.Array
        The number of successes, as a float. An invalid argument gives NaN.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> draw = pp.random.fast_binomial(jax.random.key(1), 10, 0.3)
    """
    return _pomp.rbinom(key, n, p)


def fast_multinomial(key: _Array, n: _ArrayLike, p: _ArrayLike) -> _Array:
    """Draw from a multinomial distribution, with the core's exact `rmultinom`.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    n : array_like
        The number of trials, a whole number.
    p : array_like
        The probability of each category, along the last axis.

    Returns
    -------
    jax.Array
        The count in each category, as floats. An invalid argument gives NaN.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> draw = pp.random.fast_multinomial(jax.random.key(1), 10, jnp.array([0.2, 0.3, 0.5]))
    """
    return _pomp.rmultinom(key, n, p)


def fast_gamma(key: _Array, alpha: _ArrayLike) -> _Array:
    """Draw from a gamma distribution of scale 1, with the core's exact `rgamma`.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    alpha : array_like
        The shape.

    Returns
    -------
    jax.Array
        The draw. An invalid argument gives NaN.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> draw = pp.random.fast_gamma(jax.random.key(1), 2.0)
    """
    return _pomp.rgamma(key, alpha)


def fast_nbinomial(
    key: _Array, n: _ArrayLike, p: _ArrayLike | None = None, mu: _ArrayLike | None = None
) -> _Array:
    """Draw from a negative binomial distribution, with the core's exact `rnbinom`.

    Parameters
    ----------
    key : JAX key
        The source of the random numbers.
    n : array_like
        The size: the number of successes to wait for, which need not be whole.
    p : array_like, optional
        The probability of success. Give either this or `mu`.
    mu : array_like, optional
        The mean.

    Returns
    -------
    jax.Array
        The number of failures, as a float. An invalid argument gives NaN.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> draw = pp.random.fast_nbinomial(jax.random.key(1), 5.0, mu=20.0)
    """
    return _pomp.rnbinom(key, n, p, mu=mu)


fast_approx_rpoisson = fast_poisson
fast_approx_rbinom = fast_binomial
fast_approx_rmultinom = fast_multinomial
fast_approx_rgamma = fast_gamma
fast_approx_rnbinom = fast_nbinomial
