"""The Ricker map with environmental noise, observed through Poisson counts."""

import math

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.models.measurement import unless_missing
from pypomp_plugins.models.simulated import observations


def rinit(N_0: Array) -> dict[str, Array | float]:
    return {"N": N_0, "e": 0.0}


def dinit(N: Array, N_0: Array) -> Array:
    return jnp.where(N == N_0, 0.0, -jnp.inf)


def step(N: Array, r: Array, c: Array, sigma: Array, key: Array) -> dict[str, Array]:
    e = pomp.rnorm(key, 0, sigma)
    return {"N": r * N * jnp.exp(e - c * N), "e": e}


def skeleton(N: Array, r: Array, c: Array) -> dict[str, Array | float]:
    return {"N": r * N * jnp.exp(-c * N), "e": 0.0}


def dmeasure(y: Array, N: Array, phi: Array) -> Array:
    return unless_missing(y, lambda count: pomp.dpois(count, phi * N, log=True))


def rmeasure(N: Array, phi: Array, key: Array) -> dict[str, Array]:
    return {"y": pomp.rpois(key, phi * N)}


def mean_and_variance(N: Array, phi: Array) -> dict[str, Array]:
    return {"y": phi * N}


def ricker(
    r: float = math.exp(3.8), sigma: float = 0.3, phi: float = 10.0, c: float = 1.0,
    N_0: float = 7.0,
) -> pomp.Pomp:  # fmt: skip
    """Build the Ricker model of a population, on simulated counts at the times 0 to 50.

    In each step N becomes r N exp(e - c N), where e is normal noise. The count y is Poisson with
    the mean phi N. As in R pomp, the options change the parameters and leave the data as they are.

    Parameters
    ----------
    r : float, default exp(3.8)
        The factor by which a small population grows in a step.
    sigma : float, default 0.3
        The standard deviation of the noise e.
    phi : float, default 10
        The expected count for each unit of N.
    c : float, default 1
        The strength of density dependence.
    N_0 : float, default 7
        The initial population.

    Returns
    -------
    Pomp
        The model, with the states `N` and `e` and the observable `y`.

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov processes
    via the R package pomp. Journal of Statistical Software 69(12), 1-43.

    Examples
    --------
    >>> model = pomp.load_model("ricker", sigma=0.2)
    """
    shipped = pomp.load_dataset("simulated", model="ricker")
    params = {"r": r, "sigma": sigma, "phi": phi, "c": c, "N_0": N_0}
    return pomp.pomp(
        observations(shipped),
        times=shipped["time"].values,
        t0=0,
        rinit=rinit,
        dinit=dinit,
        rprocess=pomp.discrete_time(step),
        skeleton=pomp.map(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=mean_and_variance,
        vmeasure=mean_and_variance,
        partrans=pomp.parameter_trans(log=params),
        params=params | {"e_0": 0.0},  # nothing reads it, but R's estimates have the column
    )
