"""Cholera in Dacca: the SIRS model with a seasonal reservoir of King et al. (2008).

Time is in years. I holds the severe infections and Y the inapparent ones. Immunity after a
severe one passes through R1, R2 and R3.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import unless_missing

COMPARTMENTS = ("S", "I", "Y", "R1", "R2", "R3")
LOG_RESERVOIR = tuple(map(math.log, (0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124)))
TOLERANCE = 1e-18
# In turn: the state that went negative, those that are emptied, and the mark added to `count`.
REPAIRS = (
    ("S", ("S", "I", "Y"), 1.0),
    ("I", ("I", "S"), 1e3),
    ("Y", ("Y", "S"), 1e6),
    ("deaths", ("deaths",), 1e9),
    ("R1", ("R1", "R2"), 1e12),
    ("R2", ("R2", "R3"), 1e12),
    ("R3", ("R3", "S"), 1e12),
)

States = dict[str, Array]


def rinit(theta_: dict[str, Array], pop: Array) -> dict[str, Array | float]:
    shares = {name: theta_[f"{name}_0"] for name in COMPARTMENTS}
    total = sum(shares.values())
    sizes = {name: jnp.round(pop * share / total) for name, share in shares.items()}
    return {**sizes, "deaths": 0.0, "W": 0.0, "count": 0.0}


def _power(share: Array, alpha: Array) -> Array:
    return jnp.exp(jnp.where(alpha == 0, 0.0, alpha * jnp.log(share)))  # faster than **


@jax.custom_jvp
def _mixed(share: Array, alpha: Array) -> Array:
    """`share ** alpha`, which would be half of the step's time, and is skipped where it can be."""
    return jax.lax.cond(alpha == 1, lambda share, _: share, _power, share, alpha)


# The shortcut at alpha = 1 would give no derivative in alpha, so differentiate the power itself.
_mixed.defjvp(lambda at, slopes: jax.jvp(jnp.power, at, slopes))


def step(
    X_: States, gamma: Array, eps: Array, rho: Array, delta: Array, deltaI: Array, clin: Array,
    alpha: Array, beta_trend: Array, logbeta: Array, logomega: Array, sd_beta: Array,
    trend: Array, dpopdt: Array, pop: Array, seas_: Array, dt: Array, key: Array,
) -> States:  # fmt: skip
    S, I, Y, R1, R2, R3 = (X_[name] for name in COMPARTMENTS)
    beta = jnp.exp(sum(logbeta * seas_) + beta_trend * trend)
    omega = jnp.exp(sum(logomega * seas_))
    dW = pomp.rnorm(key, 0, jnp.sqrt(dt))
    infections = (omega + (beta + sd_beta / dt * dW) * _mixed(I / pop, alpha)) * S
    onward = 3 * eps
    slopes = {
        "S": dpopdt + delta * (pop - S) - infections + onward * R3 + rho * Y,
        "I": clin * infections - (deltaI + delta + gamma) * I,
        "Y": (1 - clin) * infections - (delta + rho) * Y,
        "R1": gamma * I - (onward + delta) * R1,
        "R2": onward * R1 - (onward + delta) * R2,
        "R3": onward * R2 - (onward + delta) * R3,
        "deaths": deltaI * I,
    }
    moved = {name: X_[name] + slope * dt for name, slope in slopes.items()}
    moved = _repaired(moved) | {"W": X_["W"] + dW}
    # A particle that has gone negative stands still until the month ends.
    return {name: jnp.where(X_["count"] == 0, moved[name], X_[name]) for name in X_}


def _repaired(states: States) -> States:
    marks = jnp.zeros(())
    for name, emptied, mark in REPAIRS:
        negative = states[name] < 0
        states = states | {own: jnp.where(negative, 0.0, states[own]) for own in emptied}
        marks += jnp.where(negative, mark, 0.0)
    return states | {"count": marks}


def _failed(deaths: Array, count: Array) -> Array:
    return (count > 0) | ~jnp.isfinite(deaths)


def dmeasure(cholera_deaths: Array, deaths: Array, count: Array, tau: Array) -> Array:
    def log_density(reported: Array) -> Array:
        density = pomp.dnorm(reported, deaths, tau * deaths + TOLERANCE)
        return jnp.log(jnp.where(_failed(deaths, count), 0.0, density) + TOLERANCE)

    return unless_missing(cholera_deaths, log_density)


def rmeasure(deaths: Array, count: Array, tau: Array, key: Array) -> States:
    reported = pomp.rnorm(key, deaths, tau * deaths + TOLERANCE)
    return {"cholera.deaths": jnp.where(_failed(deaths, count), jnp.nan, reported)}


def _coefficients(name: str, values: Any) -> dict[str, float]:
    if np.ndim(np.asarray(values, dtype=object)) != 1 or len(values) < 3:
        raise pomp.ArgumentError(f"{name} must be three or more numbers, not {values!r}.")
    return {f"{name}{j}": options.number(f"{name}{j}", value) for j, value in enumerate(values, 1)}


def dacca(
    gamma: float = 20.8, eps: float = 19.1, rho: float = 0.0, delta: float = 0.02,
    deltaI: float = 0.06, clin: float = 1.0, alpha: float = 1.0, beta_trend: float = -0.00498,
    logbeta: Sequence[float] = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55),
    logomega: Sequence[float] = LOG_RESERVOIR, sd_beta: float = 3.13, tau: float = 0.23,
    S_0: float = 0.621, I_0: float = 0.378, Y_0: float = 0.0,
    R1_0: float = 0.000843, R2_0: float = 0.000972, R3_0: float = 1.16e-7,
) -> pomp.Pomp:  # fmt: skip
    """Build the model of cholera in Dacca, on the monthly deaths from 1891 to 1940.

    It is an SIRS model with inapparent infections and a seasonal reservoir in the environment. Time
    is in years, rates are per year, and the defaults are the published estimates.

    Parameters
    ----------
    gamma : float, default 20.8
        The rate of recovery from a severe infection.
    eps : float, default 19.1
        The rate at which immunity wanes after a severe infection.
    rho : float, default 0
        The rate at which immunity wanes after an inapparent infection.
    delta : float, default 0.02
        The rate of death from other causes.
    deltaI : float, default 0.06
        The rate of death from cholera, during a severe infection.
    clin : float, default 1
        The share of infections that are severe.
    alpha : float, default 1
        The power of I / pop in the force of infection.
    beta_trend : float, default -0.00498
        The yearly change in the log of the transmission rate.
    logbeta : sequence of float, optional
        The log of the transmission rate, as coefficients of three or more periodic B-splines. By
        default there are six.
    logomega : sequence of float, optional
        The log of the force of infection from the reservoir, on the same splines as `logbeta`.
    sd_beta : float, default 3.13
        The intensity of the white noise in the transmission rate.
    tau : float, default 0.23
        The coefficient of variation of the reported deaths.
    S_0, I_0, Y_0, R1_0, R2_0, R3_0 : float, optional
        The initial shares of the population: susceptible, severely infected, inapparently infected,
        and in the three stages of immunity. They are scaled to sum to 1.

    Returns
    -------
    Pomp
        The model, with the observable `cholera.deaths`.

    References
    ----------
    King, Ionides, Pascual and Bouma (2008). Inapparent infections and cholera dynamics.
    Nature 454, 877-880.

    Examples
    --------
    >>> model = pomp.load_model("dacca")
    """
    seasonal = _coefficients("logbeta", logbeta) | _coefficients("logomega", logomega)
    if len(logbeta) != len(logomega):
        raise pomp.ArgumentError(
            f"logbeta has {len(logbeta)} values and logomega {len(logomega)}. They share the "
            "seasonal splines, so they must be equally long."
        )
    shares = {"S_0": S_0, "I_0": I_0, "Y_0": Y_0, "R1_0": R1_0, "R2_0": R2_0, "R3_0": R3_0}
    params = {
        "gamma": gamma, "eps": eps, "rho": rho, "delta": delta, "deltaI": deltaI, "clin": clin,
        "alpha": alpha, "beta_trend": beta_trend, **seasonal, "sd_beta": sd_beta, "tau": tau,
        **shares,
    }  # fmt: skip
    data = pomp.load_dataset("dacca")
    knots = data["covar_time"].values
    return pomp.pomp(
        {"time": data["time"].values, "cholera.deaths": data["deaths"].values},
        times="time",
        t0=knots[0],
        rinit=rinit,
        rprocess=pomp.euler(step, delta_t=1 / 240),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        covar=pomp.covariate_table(
            times=knots,
            trend=knots - knots.mean(),
            dpopdt=data["smooth_dpopdt"].values,
            pop=data["smooth_pop"].values,
            seas_=pomp.periodic_bspline_basis(knots - 1 / 12, nbasis=len(logbeta)),
        ),
        accumvars=["deaths", "count"],
        partrans=pomp.parameter_trans(
            log=["gamma", "eps", "rho", "delta", "deltaI", "alpha", "sd_beta", "tau"],
            logit=["clin"],
            barycentric=list(shares),
        ),
        params=params,
    )
