"""Gompertz population growth in discrete time. On the log scale it is linear and Gaussian."""

from typing import Any

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.models import measurement
from pypomp_plugins.models.simulated import on_simulated_data


def _expected_log(X: Array, K: Array, r: Array, span: Array | float) -> Array:
    memory = jnp.exp(-r * span)
    return (1 - memory) * jnp.log(K) + memory * jnp.log(X)


def step(X: Array, K: Array, r: Array, sigma: Array, dt: Array, key: Array) -> dict[str, Array]:
    return {"X": jnp.exp(pomp.rnorm(key, _expected_log(X, K, r, dt), sigma))}


def skeleton(X: Array, K: Array, r: Array) -> dict[str, Array]:
    return {"X": jnp.exp(_expected_log(X, K, r, 1.0))}


def dmeasure(Y: Array, X: Array, tau: Array) -> Array:
    return measurement.lognormal_density(Y, X, tau)


def rmeasure(X: Array, tau: Array, key: Array) -> dict[str, Array]:
    return {"Y": measurement.lognormal_draw(key, X, tau)}


def emeasure(X: Array, tau: Array) -> dict[str, Array]:
    return {"Y": measurement.lognormal_mean(X, tau)}


def vmeasure(X: Array, tau: Array) -> dict[str, Array]:
    return {"Y": measurement.lognormal_variance(X, tau)}


def gompertz(
    K: float = 1.0, r: float = 0.1, sigma: float = 0.1, tau: float = 0.1, X_0: float = 1.0,
    times: Any = range(1, 101), t0: float = 0.0, seed: int | None = 299438676,
) -> pomp.Pomp:  # fmt: skip
    """Build the Gompertz model of population growth, on data simulated at these options.

    In each unit of time, log X moves the share 1 - exp(-r) of the way to log K, and gains normal
    noise. The observation Y is log-normal around X. On the log scale the model is linear and
    Gaussian, so its exact likelihood is known.

    Parameters
    ----------
    K : float, default 1
        The carrying capacity.
    r : float, default 0.1
        The rate at which the population nears `K`.
    sigma : float, default 0.1
        The standard deviation of the noise in log X, in each step.
    tau : float, default 0.1
        The standard deviation of the error in log Y.
    X_0 : float, default 1
        The initial population.
    times : array_like, optional
        The observation times, by default 1 to 100.
    t0 : float, default 0
        The time of the initial state.
    seed : int or None, optional
        The seed of the simulated data. None draws a new one. With every option at its default, the
        data are read from the dataset `simulated`, and so never change.

    Returns
    -------
    Pomp
        The model, with the state `X` and the observable `Y`.

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov processes
    via the R package pomp. Journal of Statistical Software 69(12), 1-43.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> larger = pomp.load_model("gompertz", K=2, times=range(1, 51))
    """
    params = {"K": K, "r": r, "sigma": sigma, "tau": tau, "X_0": X_0}
    return on_simulated_data(
        "gompertz",
        seed,
        times,
        t0,
        rprocess=pomp.discrete_time(step),
        skeleton=pomp.map(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=emeasure,
        vmeasure=vmeasure,
        partrans=pomp.parameter_trans(log=params),
        params=params,
    )
