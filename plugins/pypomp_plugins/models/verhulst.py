"""Logistic growth as a stochastic differential equation: dn = r n (1 - n/K) dt + sigma n dW."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models import measurement
from pypomp_plugins.models.simulated import on_simulated_data


def skeleton(n: Array, r: Array, K: Array) -> dict[str, Array]:
    return {"n": r * n * (1 - n / K)}


def step(n: Array, r: Array, K: Array, sigma: Array, dt: Array, key: Array) -> dict[str, Array]:
    return {"n": pomp.rnorm(key, n + skeleton(n, r, K)["n"] * dt, sigma * jnp.sqrt(dt) * n)}


def dmeasure(N: Array, n: Array, tau: Array) -> Array:
    return measurement.lognormal_density(N, n, tau)


def rmeasure(n: Array, tau: Array, key: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_draw(key, n, tau)}


def emeasure(n: Array, tau: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_mean(n, tau)}


def vmeasure(n: Array, tau: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_variance(n, tau)}


def verhulst(
    n_0: float = 10000.0, K: float = 10000.0, r: float = 0.9, sigma: float = 0.4,
    tau: float = 0.1, dt: float = 0.01, seed: int | None = 73658676,
) -> pomp.Pomp:  # fmt: skip
    """Build the logistic model of growth with noise, on data simulated at these options.

    The population follows dn = r n (1 - n/K) dt + sigma n dW. There are 1,000 observations N, at
    intervals of 0.1, each log-normal around n.

    Parameters
    ----------
    n_0 : float, default 10000
        The initial population.
    K : float, default 10000
        The carrying capacity.
    r : float, default 0.9
        The growth rate of a small population.
    sigma : float, default 0.4
        The intensity of the noise in the growth rate.
    tau : float, default 0.1
        The standard deviation of the error in log N.
    dt : float, default 0.01
        The size of Euler's steps.
    seed : int or None, optional
        The seed of the simulated data. None draws a new one. With every option at its default, the
        data are read from the dataset `simulated`, and so never change.

    Returns
    -------
    Pomp
        The model, with the state `n` and the observable `N`. It is R pomp's example of this name.

    Examples
    --------
    >>> model = pomp.load_model("verhulst")
    """
    return on_simulated_data(
        "verhulst",
        seed,
        times=0.1 + 0.1 * np.arange(1000),
        t0=0.0,
        rprocess=pomp.euler(step, delta_t=options.number("dt", dt, above=0)),
        skeleton=pomp.vectorfield(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=emeasure,
        vmeasure=vmeasure,
        params={"n_0": n_0, "K": K, "r": r, "sigma": sigma, "tau": tau},
    )
