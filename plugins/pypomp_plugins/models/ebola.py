"""The SEIR model of Ebola in West Africa of King et al. (2015), on the user's reports.

Time is in days. Incubation has the stages E1, E2 and so on. N_EI counts onsets and N_IR removals.
"""

import itertools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import nbinom_density

POPULATIONS = {"GIN": 10628972, "LBR": 4092310, "SLE": 6190280}  # in 2014
IMMUNE = 1e-8  # not 0, which has no place on the estimation scale

States = dict[str, Array | float]


def rinit(N: Array, S_0: Array, E_0: Array, I_0: Array, R_0: Array, nstageE: int) -> States:
    scale = N / (S_0 + E_0 + I_0 + R_0)
    return {
        "S": jnp.round(scale * S_0),
        "E": jnp.full(nstageE, jnp.round(scale * E_0 / nstageE)),
        "I": jnp.round(scale * I_0),
        "R": jnp.round(scale * R_0),
        "N_EI": 0.0,
        "N_IR": 0.0,
    }


def _exits(X_: dict[str, Array], theta_: dict[str, Array]) -> dict[str, Array]:
    """The rate at which one person leaves each compartment for the next."""
    stages = [name for name in X_ if name.startswith("E")]
    force = theta_["R0"] * theta_["gamma"] / theta_["N"] * X_["I"]
    return {
        "S": force,
        **dict.fromkeys(stages, len(stages) * theta_["alpha"]),
        "I": theta_["gamma"],
    }


def _changes(leaving: dict[str, Array]) -> dict[str, Array]:
    *_, onsets, removals = leaving.values()
    passing = {name: leaving[last] - leaving[name] for last, name in itertools.pairwise(leaving)}
    return {"S": -leaving["S"], **passing, "R": removals, "N_EI": onsets, "N_IR": removals}


def step(X_: dict[str, Array], theta_: dict[str, Array], dt: Array, key: Array) -> States:
    exits = _exits(X_, theta_)
    leaving = {
        name: pomp.reulermultinom(own, X_[name], [exits[name]], dt)[0]
        for name, own in zip(exits, pomp.split(key, len(exits)), strict=True)
    }
    return {name: X_[name] + change for name, change in _changes(leaving).items()}


def skeleton(X_: dict[str, Array], theta_: dict[str, Array]) -> dict[str, Array]:
    return _changes({name: rate * X_[name] for name, rate in _exits(X_, theta_).items()})


def _size(k: Array) -> Array:
    """Infinite, which is the Poisson law, without overdispersion."""
    return jnp.where(k == 0, jnp.inf, 1 / jnp.where(k == 0, 1.0, k))


def dmeasure(
    cases: Array, deaths: Array, N_EI: Array, N_IR: Array, rho: Array, cfr: Array, k: Array
) -> Array:
    of_cases = nbinom_density(jnp.round(cases), _size(k), rho * N_EI)
    return of_cases + nbinom_density(jnp.round(deaths), _size(k), rho * cfr * N_IR)


def rmeasure(N_EI: Array, N_IR: Array, rho: Array, cfr: Array, k: Array, key: Array) -> States:
    k_cases, k_deaths = pomp.split(key, 2)
    return {
        "cases": pomp.rnbinom(k_cases, _size(k), mu=rho * N_EI),
        "deaths": pomp.rnbinom(k_deaths, _size(k), mu=rho * cfr * N_IR),
    }


def _rate(name: str, period: float, timestep: float, stages: int = 1) -> float:
    """The rate at which a stay of whole steps lasts `period` on average."""
    least = stages * timestep
    return -math.log1p(-least / options.number(name, period, above=least)) / least


def ebola(
    country: str = "GIN", data: Any = None, timestep: float = 1 / 8, nstageE: int = 3,
    R0: float = 1.4, rho: float = 0.2, cfr: float = 0.7, k: float = 0.0, index_case: float = 10.0,
    incubation_period: float = 11.4, infectious_period: float = 7.0, gaps: str | None = None,
) -> pomp.Pomp:  # fmt: skip
    """Build the SEIR model of Ebola in West Africa, on your reports from one country.

    Time is in days, and the outbreak starts on day 0.

    Parameters
    ----------
    country : {"GIN", "LBR", "SLE"}, default "GIN"
        Guinea, Liberia or Sierra Leone. It sets the population `N`.
    data : DataFrame, dict or path
        A table with the columns `day`, and the new `cases` and `deaths`. It is required.
    timestep : float, default 1 / 8
        The step, in days.
    nstageE : int, default 3
        The number of stages of incubation.
    R0 : float, default 1.4
        The basic reproduction number.
    rho : float, default 0.2
        The share of cases and deaths that are reported.
    cfr : float, default 0.7
        The share of cases that die.
    k : float, default 0
        The overdispersion. Reports of mean m have the variance m + k m², so 0 makes them Poisson.
    index_case : float, default 10
        The number of people infected on day 0. Half of them are still incubating.
    incubation_period, infectious_period : float, default 11.4 and 7
        The mean periods, in days. They set the rates `alpha` and `gamma`.
    gaps : {"missing", "total"}, optional
        What an absent row of regular data means, as in `pomp.pomp`.

    Returns
    -------
    Pomp
        The model, with the observables `cases` and `deaths`.

    References
    ----------
    King, Domenech de Cellès, Magpantay and Rohani (2015). Avoidable errors in the modelling of
    outbreaks of emerging pathogens, with special reference to Ebola. Proceedings of the Royal
    Society B 282, 20150347.

    Examples
    --------
    >>> reports = {"day": [30, 60, 90], "cases": [4, 9, 15], "deaths": [2, 5, 9]}
    >>> model = pomp.load_model("ebola", data=reports, country="SLE", R0=1.6)
    """
    N = POPULATIONS[options.choice("country", country, *POPULATIONS)]
    timestep = options.number("timestep", timestep, above=0)
    nstageE = options.whole("nstageE", nstageE)
    infected = options.number("index_case", index_case, above=IMMUNE * N) / N
    if infected > 1:
        raise pomp.ArgumentError(f"index_case is {index_case}, in a population of {N}.")
    options.number("k", k, least=0)
    params = {
        "N": N, "R0": R0, "rho": rho, "cfr": cfr, "k": k,
        "alpha": _rate("incubation_period", incubation_period, timestep, nstageE),
        "gamma": _rate("infectious_period", infectious_period, timestep),
        "S_0": 1 - infected, "E_0": (infected - IMMUNE) / 2, "I_0": (infected - IMMUNE) / 2,
        "R_0": IMMUNE,
    }  # fmt: skip
    options.require_data("ebola", data, "day, cases and deaths")
    return pomp.pomp(
        data,
        times="day",
        t0=0,
        obsnames=["cases", "deaths"],
        rinit=rinit,
        rprocess=pomp.discrete_time(step, delta_t=timestep),
        skeleton=pomp.vectorfield(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        accumvars=["N_EI", "N_IR"],
        gaps=gaps,
        userdata={"nstageE": nstageE},
        partrans=pomp.parameter_trans(
            log=["N", "R0", "alpha", "gamma", "k"],
            logit=["rho", "cfr"],
            barycentric=["S_0", "E_0", "I_0", "R_0"],
        ),
        params=params,
    )
