"""Nicholson's blowflies as a stochastic delay equation (Wood 2010), on the user's counts.

Time is in days. N1 is the adults now, N2 those a step ago, and so on back over the delay.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import nbinom_density

DELAY = 14
PARAMETERS = ("P", "delta", "N0", "sigma.P", "sigma.d", "sigma.y")
ESTIMATES = {  # of Ionides (2011), for each step
    1: (3.2838, 0.16073, 679.94, 1.3512, 0.74677, 0.026649),
    2: (2.7319, 0.17377, 800.31, 1.442, 0.76033, 0.010846),
}

States = dict[str, Array | float]


def rinit(y_init: Array) -> States:
    # The adults now are a binomial's size, so an interpolated count won't do.
    history = jnp.append(jnp.round(y_init[-1]), y_init[-2::-1])
    return {"N": history, "R": 0.0, "S": 0.0, "e": 0.0, "eps": 0.0}


def step(
    X_: dict[str, Array], P: Array, delta: Array, N0: Array, sigma_P: Array, sigma_d: Array,
    dt: Array, key: Array,
) -> States:  # fmt: skip
    k_e, k_eps, k_R, k_S = pomp.split(key, 4)
    *recent, parents = (value for name, value in X_.items() if name.startswith("N"))
    e, eps = pomp.rgammawn(k_e, sigma_P, dt) / dt, pomp.rgammawn(k_eps, sigma_d, dt) / dt
    R = pomp.rpois(k_R, P * dt * parents * jnp.exp(-parents / N0) * e)
    S = pomp.rbinom(k_S, recent[0], jnp.exp(-delta * dt * eps))
    history = {f"N{lag}": value for lag, value in enumerate([R + S, *recent], 1)}
    return {**history, "R": R, "S": S, "e": e, "eps": eps}


def dmeasure(y: Array, N1: Array, sigma_y: Array) -> Array:
    return nbinom_density(y, 1 / sigma_y**2, N1)


def rmeasure(N1: Array, sigma_y: Array, key: Array) -> States:
    return {"y": pomp.rnbinom(key, 1 / sigma_y**2, mu=N1)}


def blowflies(
    data: Any = None, delta_t: int = 1,
    P: float | None = None, delta: float | None = None, N0: float | None = None,
    sigma_P: float | None = None, sigma_d: float | None = None, sigma_y: float | None = None,
) -> pomp.Pomp:  # fmt: skip
    """Build the model of Nicholson's blowflies, on your counts of adults.

    Time is in days. Eggs take 14 days to become adults, and both recruitment and survival have
    gamma noise. Each parameter's default is R pomp's estimate for the chosen `delta_t`.

    Parameters
    ----------
    data : DataFrame, dict or path
        A table with the columns `day` and `y`, the count of adults. It is required. Its first 14
        days give the initial state, and the rest are the observations.
    delta_t : {1, 2}, default 1
        The step, in days. These give R's blowflies1 and blowflies2.
    P : float, optional
        The daily recruits for each adult, in a small population.
    delta : float, optional
        The adults' daily death rate.
    N0 : float, optional
        The number of adults at which the total recruitment is highest.
    sigma_P, sigma_d : float, optional
        The intensities of the noise in recruitment and in the death rate.
    sigma_y : float, optional
        The overdispersion of the counts, which are negative binomial of size 1 / sigma_y².

    Returns
    -------
    Pomp
        The model, with the observable `y`. The state `N1` is the adults now, `N2` those a step ago,
        and so on.

    References
    ----------
    Wood (2010). Statistical inference for noisy nonlinear ecological dynamic systems.
    Nature 466, 1102-1104.

    Examples
    --------
    >>> counts = {"day": range(0, 20, 2), "y": [950, 940, 910, 860, 800, 680, 500, 400, 250, 150]}
    >>> model = pomp.load_model("blowflies", data=counts, delta_t=2)
    """
    delta_t = options.whole("delta_t", delta_t, most=2)
    options.require_data("blowflies", data, "day and y")
    # The real t0 depends on the table, so it is read with a t0 that precedes any time.
    table = pomp.pomp(data, times="day", t0=np.finfo(float).min, obsnames=["y"])
    days, counts = table.times, pomp.obs(table).values.ravel()
    t0, known = days[0] + DELAY, ~np.isnan(counts)
    if not (known & (days <= t0)).any() or days[-1] <= t0:
        raise pomp.ArgumentError(
            f"blowflies starts from the counts of the first {DELAY} days, {days[0]:g} to {t0:g}. "
            "The data must have some in that time, and go on after it."
        )
    history = np.interp(days[0] + np.arange(0, DELAY + 1, delta_t), days[known], counts[known])
    given = zip(
        PARAMETERS, (P, delta, N0, sigma_P, sigma_d, sigma_y), ESTIMATES[delta_t], strict=True
    )
    return pomp.pomp(
        {"day": days[days > t0], "y": counts[days > t0]},
        times="day",
        t0=t0,
        rinit=rinit,
        rprocess=pomp.discrete_time(step, delta_t=delta_t),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        userdata={"y.init": history},
        partrans=pomp.parameter_trans(log=PARAMETERS),
        params={name: estimate if value is None else value for name, value, estimate in given},
    )
