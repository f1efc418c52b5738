"""A seasonal SIR model with births and deaths, in Euler steps (`sir`) or event by event (`sir2`).

Time is in years. `cases` counts recoveries, and the reports are negative binomial around a share.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import nbinom_density
from pypomp_plugins.models.simulated import on_simulated_data

States = dict[str, Array | float]

EVENTS = {
    "birth": {"S": 1, "N": 1},
    "susc.death": {"S": -1, "N": -1},
    "infection": {"S": -1, "I": 1},
    "inf.death": {"I": -1, "N": -1},
    "recovery": {"I": -1, "R": 1, "cases": 1},
    "recov.death": {"R": -1, "N": -1},
}


def dmeasure(reports: Array, cases: Array, rho: Array, k: Array) -> Array:
    return nbinom_density(jnp.round(reports), 1 / k, rho * cases)


def rmeasure(cases: Array, rho: Array, k: Array, key: Array) -> States:
    return {"reports": pomp.rnbinom(key, 1 / k, mu=rho * cases)}


def emeasure(cases: Array, rho: Array) -> States:
    return {"reports": rho * cases}


def vmeasure(cases: Array, rho: Array, k: Array) -> States:
    return {"reports": rho * cases + k * (rho * cases) ** 2}


def _start(S_0: Array, I_0: Array, R_0: Array, pop: Array) -> States:
    shares = {"S": S_0, "I": I_0, "R": R_0}
    return {name: jnp.round(pop / (S_0 + I_0 + R_0) * share) for name, share in shares.items()}


def sir_rinit(S_0: Array, I_0: Array, R_0: Array, pop: Array) -> States:
    return {**_start(S_0, I_0, R_0, pop), "cases": 0.0, "W": 0.0}


def sir2_rinit(S_0: Array, I_0: Array, R_0: Array, pop: Array) -> States:
    return {**_start(S_0, I_0, R_0, pop), "N": jnp.round(pop), "cases": 0.0}


def _contact_rate(theta: dict[str, Array], covariates: dict[str, Array]) -> Array:
    first, second, third = (theta[f"beta{j}"] * covariates[f"seas_{j}"] for j in (1, 2, 3))
    return first + second + third


def step(
    S: Array, I: Array, R: Array, cases: Array, W: Array,
    gamma: Array, mu: Array, iota: Array, beta_sd: Array, pop: Array,
    theta_: dict[str, Array], covars: dict[str, Array], dt: Array, key: Array,
) -> States:  # fmt: skip
    k_noise, k_births, k_S, k_I, k_R = pomp.split(key, 5)
    noise = pomp.rgammawn(k_noise, beta_sd, dt)
    force = (_contact_rate(theta_, covars) / dt * I * noise + iota) / pop
    births = pomp.rpois(k_births, mu * pop * dt)
    infected, dead_S = pomp.reulermultinom(k_S, S, [force, mu], dt)
    recovered, dead_I = pomp.reulermultinom(k_I, I, [gamma, mu], dt)
    (dead_R,) = pomp.reulermultinom(k_R, R, [mu], dt)
    return {
        "S": S + births - infected - dead_S,
        "I": I + infected - recovered - dead_I,
        "R": R + recovered - dead_R,
        "cases": cases + recovered,
        "W": W + (noise - dt) / jnp.where(beta_sd > 0, beta_sd, jnp.inf),
    }


def rates(X_: dict[str, Array], theta_: dict[str, Array], covars: dict[str, Array]) -> States:
    S, I, R = X_["S"], X_["I"], X_["R"]
    mu, pop = theta_["mu"], theta_["pop"]
    return {
        "birth": mu * pop,
        "susc.death": mu * S,
        "infection": (_contact_rate(theta_, covars) * I + theta_["iota"]) * S / pop,
        "inf.death": mu * I,
        "recovery": theta_["gamma"] * I,
        "recov.death": mu * R,
    }


def skeleton(X_: dict[str, Array], theta_: dict[str, Array], covars: dict[str, Array]) -> States:
    """Each event's change at its rate, for the states of either model."""
    flows = rates(X_, theta_, covars)
    return {
        state: sum(
            change[state] * flows[name] for name, change in EVENTS.items() if state in change
        )
        for state in X_
    }


def _seasonal(
    name: str, seed: Any, times: Any, t0: float, params: dict[str, Any], **parts: Any
) -> pomp.Pomp:
    if params["R_0"] is None:
        params["R_0"] = (
            1 - options.number("S_0", params["S_0"]) - options.number("I_0", params["I_0"])
        )
    last = pomp.pomp(times=times, t0=t0).times[-1]
    knots = t0 + 0.01 * np.arange(int((last + 0.2 - t0) / 0.01 + 1e-10) + 1)
    seasons = pomp.periodic_bspline_basis(knots, nbasis=3, names="seas_%d")
    shares = ["S_0", "I_0", "R_0"]
    positive = [own for own in params if own not in ("rho", "pop", *shares)]
    return on_simulated_data(
        name,
        seed,
        times,
        t0,
        skeleton=pomp.vectorfield(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=emeasure,
        vmeasure=vmeasure,
        covar=pomp.covariate_table(seasons, times=knots),
        accumvars=["cases"],
        partrans=pomp.parameter_trans(log=positive, logit=["rho"], barycentric=shares),
        params=params,
        **parts,
    )


def _regular(t0: float, years: int, per_year: int) -> np.ndarray:
    return options.number("t0", t0) + np.arange(1, years * per_year + 1) / per_year


def sir(
    gamma: float = 26.0, mu: float = 0.02, iota: float = 0.01,
    beta1: float = 400.0, beta2: float = 480.0, beta3: float = 320.0, beta_sd: float = 1e-3,
    rho: float = 0.6, k: float = 0.1, pop: float = 2.1e6,
    S_0: float = 26 / 400, I_0: float = 0.001, R_0: float | None = None,
    t0: float = 0.0, times: Any = None, seed: int | None = 329343545, delta_t: float = 1 / 52 / 20,
) -> pomp.Pomp:  # fmt: skip
    """Build a seasonal SIR model in Euler steps, on data simulated at these options.

    Time is in years. People are born and die, and transmission has gamma noise. The reports are
    negative binomial around a share of the recoveries.

    Parameters
    ----------
    gamma : float, default 26
        The rate of recovery, per year.
    mu : float, default 0.02
        The rate of birth and of death, per year.
    iota : float, default 0.01
        The number of infectious visitors, who add to `I` in the force of infection.
    beta1, beta2, beta3 : float, default 400, 480 and 320
        The transmission rate per year, as coefficients of three periodic B-splines.
    beta_sd : float, default 0.001
        The intensity of the gamma noise in transmission.
    rho : float, default 0.6
        The share of recoveries that are reported.
    k : float, default 0.1
        The overdispersion. Reports of mean m have the variance m + k m².
    pop : float, default 2.1e6
        The population.
    S_0, I_0 : float, default 0.065 and 0.001
        The initial shares of susceptible and infectious people.
    R_0 : float, optional
        The initial share of recovered people, by default 1 - `S_0` - `I_0`.
    t0 : float, default 0
        The time of the initial state, in years.
    times : array_like, optional
        The observation times, by default weekly for four years.
    seed : int or None, optional
        The seed of the simulated data. None draws a new one. With every option at its default, the
        data are read from the dataset `simulated`, and so never change.
    delta_t : float, default 1 / 52 / 20
        The size of Euler's steps, in years.

    Returns
    -------
    Pomp
        The model, with the states `S`, `I`, `R`, `cases` and `W` (the summed noise), and the
        observable `reports`.

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov processes
    via the R package pomp. Journal of Statistical Software 69(12), 1-43.

    Examples
    --------
    >>> model = pomp.load_model("sir")
    """
    params = {
        "gamma": gamma, "mu": mu, "iota": iota, "beta1": beta1, "beta2": beta2, "beta3": beta3,
        "beta_sd": beta_sd, "rho": rho, "k": k, "pop": pop, "S_0": S_0, "I_0": I_0, "R_0": R_0,
    }  # fmt: skip
    times = _regular(t0, 4, 52) if times is None else times
    stepper = pomp.euler(step, delta_t)
    return _seasonal("sir", seed, times, t0, params, rinit=sir_rinit, rprocess=stepper)


def sir2(
    gamma: float = 24.0, mu: float = 1 / 70, iota: float = 0.1,
    beta1: float = 330.0, beta2: float = 410.0, beta3: float = 490.0,
    rho: float = 0.1, k: float = 0.1, pop: float = 1e6,
    S_0: float = 0.05, I_0: float = 1e-4, R_0: float | None = None,
    t0: float = 0.0, times: Any = None, seed: int | None = 1772464524,
) -> pomp.Pomp:  # fmt: skip
    """Build a seasonal SIR model in continuous time, on data simulated at these options.

    Time is in years. Births, deaths, infections and recoveries are simulated one by one, by
    Gillespie's algorithm. The reports are negative binomial around a share of the recoveries.

    Parameters
    ----------
    gamma : float, default 24
        The rate of recovery, per year.
    mu : float, default 1 / 70
        The rate of birth and of death, per year.
    iota : float, default 0.1
        The number of infectious visitors, who add to `I` in the force of infection.
    beta1, beta2, beta3 : float, default 330, 410 and 490
        The transmission rate per year, as coefficients of three periodic B-splines.
    rho : float, default 0.1
        The share of recoveries that are reported.
    k : float, default 0.1
        The overdispersion. Reports of mean m have the variance m + k m².
    pop : float, default 1e6
        The population.
    S_0, I_0 : float, default 0.05 and 0.0001
        The initial shares of susceptible and infectious people.
    R_0 : float, optional
        The initial share of recovered people, by default 1 - `S_0` - `I_0`.
    t0 : float, default 0
        The time of the initial state, in years.
    times : array_like, optional
        The observation times, by default monthly for ten years.
    seed : int or None, optional
        The seed of the simulated data. None draws a new one. With every option at its default, the
        data are read from the dataset `simulated`, and so never change.

    Returns
    -------
    Pomp
        The model, with the states `S`, `I`, `R`, `N` and `cases`, and the observable `reports`.

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov processes
    via the R package pomp. Journal of Statistical Software 69(12), 1-43.

    Examples
    --------
    >>> model = pomp.load_model("sir2")
    """
    params = {
        "gamma": gamma, "mu": mu, "iota": iota, "rho": rho, "k": k, "beta1": beta1,
        "beta2": beta2, "beta3": beta3, "S_0": S_0, "I_0": I_0, "R_0": R_0, "pop": pop,
    }  # fmt: skip
    times = _regular(t0, 10, 12) if times is None else times
    chain = pomp.gillespie(rates, EVENTS, hmax=0.05)
    return _seasonal("sir2", seed, times, t0, params, rinit=sir2_rinit, rprocess=chain)
