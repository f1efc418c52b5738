"""Pieces of measurement models that the built-in models share."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp


def unless_missing(observed: Array, log_density: Callable[[Array], Array]) -> Array:
    """0 for a missing observation. The density never sees the NaN, which would spoil gradients."""
    missing = jnp.isnan(observed)
    return jnp.where(missing, 0.0, log_density(jnp.where(missing, 1.0, observed)))


def normal_density(observed: Array, mean: Array, sd: Array) -> Array:
    return unless_missing(observed, lambda y: pomp.dnorm(y, mean, sd, log=True))


def nbinom_density(observed: Array, size: Array, mean: Array) -> Array:
    return unless_missing(observed, lambda y: pomp.dnbinom(y, size, mu=mean, log=True))


def rounded_normal_mass(count: Array, mean: Array, sd: Array) -> Array:
    """The chance that a normal draw rounds to `count`, where all below 0 count as 0."""
    below = jnp.where(count > 0, pomp.pnorm(count - 0.5, mean, sd), 0.0)
    return pomp.pnorm(count + 0.5, mean, sd) - below


def rounded_normal_draw(key: Array, mean: Array, sd: Array) -> Array:
    return jnp.maximum(jnp.round(pomp.rnorm(key, mean, sd)), 0.0)


def lognormal_density(observed: Array, median: Array, sd: Array) -> Array:
    def log_density(y: Array) -> Array:
        logged = jnp.log(y)
        value = pomp.dnorm(logged, jnp.log(median), sd, log=True) - logged
        return jnp.where(y > 0, value, -jnp.inf)

    return unless_missing(observed, log_density)


def lognormal_draw(key: Array, median: Array, sd: Array) -> Array:
    return jnp.where(median < 0, jnp.nan, median * jnp.exp(pomp.rnorm(key, 0, sd)))


def lognormal_mean(median: Array, sd: Array) -> Array:
    return median * jnp.exp(sd**2 / 2)


def lognormal_variance(median: Array, sd: Array) -> Array:
    return lognormal_mean(median, sd) ** 2 * jnp.expm1(sd**2)
