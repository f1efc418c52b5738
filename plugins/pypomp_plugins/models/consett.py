"""The 1948 outbreak of measles in Consett, as in King and Ionides' short course.

Time is in weeks. A share `eta` of the town starts susceptible, and `H` counts recoveries.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import nbinom_density

States = dict[str, Array | float]


def _leaving(key: Array, size: Array, rate: Array, dt: Array) -> Array:
    return pomp.reulermultinom(key, size, [rate], dt)[0]


def sir_rinit(N: Array, eta: Array) -> States:
    return {"S": jnp.round(eta * N), "I": 1.0, "R": jnp.round((1 - eta) * N), "H": 0.0}


def sir_step(
    S: Array, I: Array, R: Array, H: Array,
    Beta: Array, mu_IR: Array, N: Array, dt: Array, key: Array,
) -> States:  # fmt: skip
    k_S, k_I = pomp.split(key, 2)
    infected, recovered = _leaving(k_S, S, Beta / N * I, dt), _leaving(k_I, I, mu_IR, dt)
    return {
        "S": S - infected,
        "I": I + infected - recovered,
        "R": R + recovered,
        "H": H + recovered,
    }


def seir_rinit(N: Array, eta: Array) -> States:
    start = sir_rinit(N, eta)
    return {"S": start["S"], "E": 0.0} | start


def seir_step(
    S: Array, E: Array, I: Array, R: Array, H: Array,
    Beta: Array, mu_EI: Array, mu_IR: Array, N: Array, dt: Array, key: Array,
) -> States:  # fmt: skip
    k_S, k_E, k_I = pomp.split(key, 3)
    infected = _leaving(k_S, S, Beta / N * I, dt)
    onset, recovered = _leaving(k_E, E, mu_EI, dt), _leaving(k_I, I, mu_IR, dt)
    return {
        "S": S - infected,
        "E": E + infected - onset,
        "I": I + onset - recovered,
        "R": R + recovered,
        "H": H + recovered,
    }


def dmeasure(reports: Array, H: Array, rho: Array, k: Array) -> Array:
    return nbinom_density(reports, k, rho * H)


def rmeasure(H: Array, rho: Array, k: Array, key: Array) -> States:
    return {"reports": pomp.rnbinom(key, k, mu=rho * H)}


def emeasure(H: Array, rho: Array) -> States:
    return {"reports": rho * H}


def _outbreak(rinit: Any, step: Any, params: dict[str, float], weeks: int) -> pomp.Pomp:
    year = pomp.load_dataset("UKMeasles")["cases"].sel(unit="Consett", date="1948").values
    weeks = options.whole("weeks", weeks, most=len(year))
    positive = [name for name in params if name not in ("rho", "eta", "N")]
    return pomp.pomp(
        {"week": np.arange(1, weeks + 1), "reports": year[:weeks]},
        times="week",
        t0=0,
        rinit=rinit,
        rprocess=pomp.euler(step, delta_t=1 / 7),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=emeasure,
        accumvars=["H"],
        partrans=pomp.parameter_trans(log=positive, logit=["rho", "eta"]),
        params=params,
    )


def consett_sir(
    Beta: float = 15.0, mu_IR: float = 0.5, rho: float = 0.5, k: float = 10.0, eta: float = 0.06,
    N: float = 38000.0, weeks: int = 42,
) -> pomp.Pomp:  # fmt: skip
    """Build the SIR model of the outbreak of measles in Consett in 1948.

    Time is in weeks, and the outbreak starts from one infection. The defaults are the course's
    guess.

    Parameters
    ----------
    Beta : float, default 15
        The transmission rate, per week.
    mu_IR : float, default 0.5
        The rate of recovery, per week.
    rho : float, default 0.5
        The share of recoveries that are reported.
    k : float, default 10
        The size of the negative binomial reports. A smaller one means more noise.
    eta : float, default 0.06
        The share of the town that starts susceptible.
    N : float, default 38000
        The population.
    weeks : int, default 42
        How many weeks of 1948 to keep, up to 53.

    Returns
    -------
    Pomp
        The model, with the states `S`, `I`, `R` and `H` (the week's recoveries), and the observable
        `reports`.

    References
    ----------
    King and Ionides. Simulation-based Inference for Epidemiological Dynamics, a short course.

    Examples
    --------
    >>> model = pomp.load_model("consett_sir", Beta=20)
    """
    params = {"Beta": Beta, "mu_IR": mu_IR, "rho": rho, "k": k, "eta": eta, "N": N}
    return _outbreak(sir_rinit, sir_step, params, weeks)


def consett_seir(
    Beta: float = 40.0, mu_EI: float = 0.8, mu_IR: float = 1.3, rho: float = 0.5, k: float = 10.0,
    eta: float = 0.06, N: float = 38000.0, weeks: int = 42,
) -> pomp.Pomp:  # fmt: skip
    """Build the SEIR model of the outbreak of measles in Consett in 1948.

    It is `consett_sir` with a latent stage. The defaults are the guess of the course's exercise.

    Parameters
    ----------
    Beta : float, default 40
        The transmission rate, per week.
    mu_EI : float, default 0.8
        The rate at which the infected become infectious, per week.
    mu_IR : float, default 1.3
        The rate of recovery, per week.
    rho : float, default 0.5
        The share of recoveries that are reported.
    k : float, default 10
        The size of the negative binomial reports. A smaller one means more noise.
    eta : float, default 0.06
        The share of the town that starts susceptible.
    N : float, default 38000
        The population.
    weeks : int, default 42
        How many weeks of 1948 to keep, up to 53.

    Returns
    -------
    Pomp
        The model, with the states `S`, `E`, `I`, `R` and `H` (the week's recoveries), and the
        observable `reports`.

    References
    ----------
    King and Ionides. Simulation-based Inference for Epidemiological Dynamics, a short course.

    Examples
    --------
    >>> model = pomp.load_model("consett_seir", weeks=53)
    """
    params = {"Beta": Beta, "mu_EI": mu_EI, "mu_IR": mu_IR, "rho": rho, "k": k, "eta": eta, "N": N}
    return _outbreak(seir_rinit, seir_step, params, weeks)
