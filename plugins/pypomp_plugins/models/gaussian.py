"""Two linear Gaussian processes in the plane, each observed with independent normal errors."""

from typing import Any

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.models.measurement import normal_density
from pypomp_plugins.models.simulated import on_simulated_data

Pair = dict[str, Array]


# ou2 has no transforms, so a search may cross to a negative sd. It means what the positive does.
def dmeasure(y1: Array, y2: Array, x1: Array, x2: Array, tau: Array) -> Array:
    return normal_density(y1, x1, jnp.abs(tau)) + normal_density(y2, x2, jnp.abs(tau))


def rmeasure(x1: Array, x2: Array, tau: Array, key: Array) -> Pair:
    k1, k2 = pomp.split(key, 2)
    return {"y1": pomp.rnorm(k1, x1, jnp.abs(tau)), "y2": pomp.rnorm(k2, x2, jnp.abs(tau))}


def emeasure(x1: Array, x2: Array) -> Pair:
    return {"y1": x1, "y2": x2}


def vmeasure(tau: Array) -> Pair:
    return {"y1": tau**2, "y2": tau**2}


MEASURES = {"dmeasure": dmeasure, "rmeasure": rmeasure, "emeasure": emeasure, "vmeasure": vmeasure}


def ou2_skeleton(x1: Array, x2: Array, alpha_: Array) -> Pair:
    """`alpha_` is the matrix, down its columns."""
    return {"x1": alpha_[0] * x1 + alpha_[2] * x2, "x2": alpha_[1] * x1 + alpha_[3] * x2}


def ou2_step(
    x1: Array, x2: Array, alpha_: Array, sigma_1: Array, sigma_2: Array, sigma_3: Array, key: Array
) -> Pair:
    k1, k2 = pomp.split(key, 2)
    mean, z1, z2 = ou2_skeleton(x1, x2, alpha_), pomp.rnorm(k1), pomp.rnorm(k2)
    return {"x1": mean["x1"] + sigma_1 * z1, "x2": mean["x2"] + sigma_2 * z1 + sigma_3 * z2}


def ou2_dprocess(
    x1_1: Array, x2_1: Array, x1_2: Array, x2_2: Array, t_1: Array, t_2: Array,
    alpha_: Array, sigma_1: Array, sigma_2: Array, sigma_3: Array,
) -> Array:  # fmt: skip
    pomp.stop_if(jnp.abs(t_2 - t_1 - 1) > 1e-8, "The times of a transition must be 1 apart.")
    mean = ou2_skeleton(x1_1, x2_1, alpha_)
    given_first = mean["x2"] + sigma_2 / sigma_1 * (x1_2 - mean["x1"])
    first = pomp.dnorm(x1_2, mean["x1"], jnp.abs(sigma_1), log=True)
    return first + pomp.dnorm(x2_2, given_first, jnp.abs(sigma_3), log=True)


def ou2(
    alpha_1: float = 0.8, alpha_2: float = -0.5, alpha_3: float = 0.3, alpha_4: float = 0.9,
    sigma_1: float = 3.0, sigma_2: float = -0.5, sigma_3: float = 2.0, tau: float = 1.0,
    x1_0: float = -3.0, x2_0: float = 4.0,
    times: Any = range(1, 101), t0: float = 0.0, seed: int | None = 787832394,
) -> pomp.Pomp:  # fmt: skip
    """Build an autoregression in the plane, on data simulated at these options.

    In each unit of time the state x becomes alpha x + sigma z, where alpha and sigma are 2 by 2
    matrices and z is standard normal. Each coordinate is observed with normal error.

    Parameters
    ----------
    alpha_1, alpha_2, alpha_3, alpha_4 : float, default 0.8, -0.5, 0.3 and 0.9
        The matrix alpha, down its columns.
    sigma_1, sigma_2, sigma_3 : float, default 3, -0.5 and 2
        The lower triangle of the matrix sigma, down its columns.
    tau : float, default 1
        The standard deviation of the measurement errors.
    x1_0, x2_0 : float, default -3 and 4
        The initial state.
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
        The model, with the states `x1` and `x2` and the observables `y1` and `y2`. It is R pomp's
        example of this name.

    Examples
    --------
    >>> model = pomp.load_model("ou2")
    """
    params = {
        "alpha_1": alpha_1, "alpha_2": alpha_2, "alpha_3": alpha_3, "alpha_4": alpha_4,
        "sigma_1": sigma_1, "sigma_2": sigma_2, "sigma_3": sigma_3, "tau": tau,
        "x1_0": x1_0, "x2_0": x2_0,
    }  # fmt: skip
    return on_simulated_data(
        "ou2",
        seed,
        times,
        t0,
        rprocess=pomp.discrete_time(ou2_step),
        dprocess=ou2_dprocess,
        skeleton=pomp.map(ou2_skeleton),
        params=params,
        **MEASURES,
    )


def rw2_step(x1: Array, x2: Array, s1: Array, s2: Array, dt: Array, key: Array) -> Pair:
    k1, k2 = pomp.split(key, 2)
    root = jnp.sqrt(dt)
    return {"x1": pomp.rnorm(k1, x1, s1 * root), "x2": pomp.rnorm(k2, x2, s2 * root)}


def rw2_dprocess(
    x1_1: Array, x2_1: Array, x1_2: Array, x2_2: Array, t_1: Array, t_2: Array, s1: Array, s2: Array
) -> Array:
    root = jnp.sqrt(t_2 - t_1)
    return pomp.dnorm(x1_2, x1_1, s1 * root, log=True) + pomp.dnorm(x2_2, x2_1, s2 * root, log=True)


def rw2(
    x1_0: float = 0.0, x2_0: float = 0.0, s1: float = 1.0, s2: float = 3.0, tau: float = 1.0,
    times: Any = range(1, 101), t0: float = 0.0, seed: int | None = 1376784970,
) -> pomp.Pomp:  # fmt: skip
    """Build a Brownian motion in the plane, on data simulated at these options.

    Parameters
    ----------
    x1_0, x2_0 : float, default 0
        The initial state.
    s1, s2 : float, default 1 and 3
        The standard deviation of each coordinate's change in a unit of time.
    tau : float, default 1
        The standard deviation of the normal measurement errors.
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
        The model, with the states `x1` and `x2` and the observables `y1` and `y2`. It is R pomp's
        example of this name.

    Examples
    --------
    >>> model = pomp.load_model("rw2")
    """
    return on_simulated_data(
        "rw2",
        seed,
        times,
        t0,
        rprocess=pomp.onestep(rw2_step),
        dprocess=rw2_dprocess,
        params={"x1_0": x1_0, "x2_0": x2_0, "s1": s1, "s2": s2, "tau": tau},
        **MEASURES,
    )
