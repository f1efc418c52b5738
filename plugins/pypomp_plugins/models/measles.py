"""The SEIR model of measles of He, Ionides and King (2010), in the form of the R lesson.

Time is in years. The components use the public interface alone.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.models.measles_inputs import town_inputs

PARAMETERS = (
    "R0", "mu", "sigma", "gamma", "alpha", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude",
    "S_0", "E_0", "I_0", "R_0",
)  # fmt: skip
SCHOOL_TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))  # days of the year
IN_SCHOOL = 0.7589  # the share of the year that they cover
SCHOOL_ENTRY = 251 / 365
TOLERANCE = 1e-18


def rinit(S_0: Array, E_0: Array, I_0: Array, R_0: Array, pop: Array) -> dict[str, Array | float]:
    S, E, I, R = jnp.round(pop / (S_0 + E_0 + I_0 + R_0) * jnp.array([S_0, E_0, I_0, R_0]))
    return {"S": S, "E": E, "I": I, "R": R, "C": 0.0, "W": 0.0}


def _season(phase: Array, amplitude: Array) -> Array:
    """Transmission at this share of the year, relative to its mean."""
    day = 365.25 * phase
    in_term = jnp.array([(day >= first) & (day <= last) for first, last in SCHOOL_TERMS]).any()
    return jnp.where(in_term, 1 + amplitude * (1 - IN_SCHOOL) / IN_SCHOOL, 1 - amplitude)


def step(
    S: Array, E: Array, I: Array, C: Array, W: Array,
    R0: Array, mu: Array, sigma: Array, gamma: Array, alpha: Array, iota: Array,
    sigmaSE: Array, cohort: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array, dt: Array, key: Array,
) -> dict[str, Array]:  # fmt: skip
    k_noise, k_births, k_S, k_E, k_I = pomp.split(key, 5)
    phase = t - jnp.floor(t)
    season = _season(phase, amplitude)
    noise = pomp.rgammawn(k_noise, sigmaSE, dt)
    force = R0 * (gamma + mu) * season * (I + iota) ** alpha / pop * noise / dt

    # A share of each year's children turn susceptible together, on the day of school entry.
    pulse = jnp.where(jnp.abs(phase - SCHOOL_ENTRY) < dt / 2, cohort, 0.0)
    births = pomp.rpois(k_births, birthrate * ((1 - cohort) * dt + pulse))
    infected, dead_S = pomp.reulermultinom(k_S, S, [force, mu], dt)
    onset, dead_E = pomp.reulermultinom(k_E, E, [sigma, mu], dt)
    recovered, dead_I = pomp.reulermultinom(k_I, I, [gamma, mu], dt)

    S = S + births - infected - dead_S
    E = E + infected - onset - dead_E
    I = I + onset - recovered - dead_I
    W = W + (noise - dt) / jnp.where(sigmaSE == 0, 1.0, sigmaSE)
    return {"S": S, "E": E, "I": I, "R": pop - S - E - I, "C": C + recovered, "W": W}


def skeleton(
    S: Array, E: Array, I: Array, R: Array,
    R0: Array, mu: Array, sigma: Array, gamma: Array, alpha: Array, iota: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array,
) -> dict[str, Array | float]:  # fmt: skip
    """Equation A 3. Births enter at their smoothed rate, with no pulse at school entry."""
    season = _season(t - jnp.floor(t), amplitude)
    infections = R0 * (gamma + mu) * season * (I + iota) ** alpha / pop * S
    return {
        "S": birthrate - infections - mu * S,
        "E": infections - (sigma + mu) * E,
        "I": sigma * E - (gamma + mu) * I,
        "R": gamma * I - mu * R,
        "C": gamma * I,
        "W": 0.0,
    }


def step_001b(
    S: Array, E: Array, I: Array, C: Array, W: Array,
    R0: Array, sigma: Array, gamma: Array, iota: Array,
    sigmaSE: Array, cohort: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array, dt: Array, key: Array, mu: Any = 0.02,
) -> dict[str, Array]:  # fmt: skip
    R0 = R0 * -jnp.expm1(-(gamma + mu) * dt) / dt / (gamma + mu)
    rates = R0, mu, sigma, gamma, jnp.ones(()), iota, sigmaSE, cohort, amplitude
    return step(S, E, I, C, W, *rates, pop, birthrate, t, dt, key)


def _reports(C: Array, rho: Array, psi: Array) -> tuple[Array, Array]:
    """The mean and sd of the reports of C cases: binomial, with overdispersion psi."""
    mean = rho * C
    return mean, jnp.sqrt(mean * (1 - rho + psi**2 * mean)) + TOLERANCE


def dmeasure(cases: Array, C: Array, rho: Array, psi: Array) -> Array:
    mean, sd = _reports(C, rho, psi)
    below = jnp.where(cases > 0, pomp.pnorm(cases - 0.5, mean, sd), 0.0)
    mass = pomp.pnorm(cases + 0.5, mean, sd) - below
    # Far above the mean the difference is lost to rounding, and then it must have no slope either.
    likelihood = jnp.where(mass == 0, 0.0, mass) + TOLERANCE
    return jnp.where(jnp.isnan(cases), 0.0, jnp.log(likelihood))


def rmeasure(C: Array, rho: Array, psi: Array, key: Array) -> dict[str, Array]:
    return {"cases": jnp.maximum(jnp.round(pomp.rnorm(key, *_reports(C, rho, psi))), 0.0)}


def measles(
    town: str | None = None,
    delay: float = 4.0,
    clean: bool = True,
    towns: Sequence[str] | None = None,
    shared: Sequence[str] = (),
    form: str = "lesson",
) -> "pomp.Pomp | pomp.Panel":
    """Weekly reports from 1950 to 1963 in any unit of `UKMeasles`, by default London.

    The 20 towns of He et al. come with their estimates. Children turn susceptible `delay`
    years after birth. With `clean`, the suspect counts are missing values. `towns` gives a
    panel of several, which have the `shared` parameters in common.
    """
    if form not in ("lesson", "001b"):
        raise pomp.ArgumentError(f"form must be 'lesson' or '001b', not {form!r}.")
    if towns is not None:
        if town is not None:
            raise pomp.ArgumentError("Give `town` for one model or `towns` for a panel, not both.")
        from pypomp_plugins.models.measles_panel import measles_panel

        return measles_panel(lambda town: _one_town(town, delay, clean, form), towns, shared)
    if len(shared):
        raise pomp.ArgumentError("`shared` names the parameters of a panel, so it needs `towns`.")
    return _one_town("London" if town is None else town, delay, clean, form)


def _one_town(town: str, delay: float, clean: bool, form: str) -> pomp.Pomp:
    fixed = {"mu": 0.02, "alpha": 1.0} if form == "001b" else {}
    names = [name for name in PARAMETERS if name not in fixed]
    data, covariates, estimates = town_inputs(town, delay, clean)
    return pomp.pomp(
        data,
        times="time",
        t0=data["time"][0] - 7 / 365.25,
        rinit=rinit,
        rprocess=pomp.euler(step_001b if fixed else step, delta_t=1 / 365.25),
        skeleton=pomp.vectorfield(partial(skeleton, **fixed) if fixed else skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        covar=pomp.covariate_table(covariates, times="time"),
        accumvars=["C", "W"],
        partrans=pomp.parameter_trans(
            log=[
                n for n in ("R0", "sigma", "gamma", "alpha", "iota", "sigmaSE", "psi") if n in names
            ],
            logit=["rho", "cohort", "amplitude"],
            barycentric=["S_0", "E_0", "I_0", "R_0"],
        ),
        paramnames=names,
        params={name: estimates[name] for name in names if name in estimates},
    )
