"""A measles epidemic whose truth is known, for dynamic_reporting.py to estimate.

Susceptibles are kept by year of birth, so the ages of cases and the effect of vaccination come
from the simulation, and owe nothing to the method's own bookkeeping.
"""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd

import pypomp_core as pomp

PERIODS, COHORTS, BIRTHS = 26, 30, 260_000
START, BURN_IN = 2000, 30  # the first year of the data, and the years simulated before it
DIP = 2004.0, 2004.5  # when reporting falls by a third
EFFICACY = 0.9
PARAMS = {"b": 1.1e-6, "amplitude": 0.2, "alpha": 0.97, "sigma_eps": 0.1}


def true_rate(time, years):
    trend = 0.45 - 0.15 * np.cos(np.pi * np.clip((time - START) / years, 0, 1))  # 0.3 to 0.6
    return trend * np.where((DIP[0] <= time) & (time < DIP[1]), 2 / 3, 1)


def vaccination(years):
    """Doses at the first birthday, rising to 60%, and two campaigns for ages 1 to 4."""
    year = START + np.arange(years)
    coverage = 0.6 * np.clip((year - START - years / 4) / (years / 2), 0, 1)
    routine = {"year": year, "age": 1, "coverage": coverage, "efficacy": EFFICACY}
    when = START + np.array([years // 2, years * 3 // 4])
    campaigns = {"time": when, "min_age": 1, "max_age": 5, "coverage": 0.4, "efficacy": EFFICACY}
    return {"routine": pd.DataFrame(routine), "campaigns": pd.DataFrame(campaigns)}


def rinit():
    return {"S": BIRTHS * 0.8 ** jnp.arange(COHORTS) * (jnp.arange(COHORTS) > 0), "I": 1e4}


def step(S, I, b, amplitude, alpha, sigma_eps, routine, campaign, vaccinate, t, key):
    """S[k] were born k years before this one."""
    season, k = jnp.round(t * PERIODS) % PERIODS, jnp.arange(COHORTS)
    beta = b * (1 + amplitude * jnp.cos(2 * jnp.pi * season / PERIODS))
    risk = jnp.minimum(beta * I**alpha * jnp.exp(pomp.rnorm(key, 0, sigma_eps)), 1)
    infected, S = risk * S.sum(), (1 - risk) * S + (k == 0) * BIRTHS / PERIODS
    # A 26th of last year's children have their first birthday in each period.
    dosed = vaccinate * routine / (PERIODS - season * routine)
    S = S * (1 - dosed * (k == 1)) * (1 - vaccinate * campaign * ((k >= 2) & (k <= 5)))
    older = jnp.append(0, S[:-1]).at[-1].add(S[-1])
    return {"S": jnp.where(season == PERIODS - 1, older, S), "I": infected}


def rmeasure(I, reporting, key):
    return {"cases": pomp.rbinom(key, jnp.round(I), reporting)}


def true_beta():
    season = np.arange(PERIODS)
    return PARAMS["b"] * (1 + PARAMS["amplitude"] * np.cos(2 * np.pi * season / PERIODS))


@functools.lru_cache(2)
def simulated(years, nsim, vaccinate, seed):
    index = np.arange((START - BURN_IN) * PERIODS, (START + years) * PERIODS)
    time, plan = index / PERIODS, vaccination(years)
    coverage = plan["routine"].set_index("year")["coverage"].reindex(index // PERIODS).fillna(0)
    held = np.isin(index, plan["campaigns"]["time"] * PERIODS)
    covar = {
        "time": time,
        "reporting": true_rate(time, years),
        "routine": EFFICACY * coverage.to_numpy(),
        "campaign": EFFICACY * plan["campaigns"]["coverage"][0] * held,
    }
    return pomp.simulate(
        times=time, t0=time[0], covar=covar, rinit=rinit, rmeasure=rmeasure,
        rprocess=pomp.discrete_time(step, 1 / PERIODS), params=PARAMS | {"vaccinate": vaccinate},
        nsim=nsim, seed=seed,
    )  # fmt: skip


def true_states(years, nsim, vaccinate, seed):
    """S and I of the same epidemics, each over (sim, time)."""
    states = pomp.states(simulated(years, nsim, vaccinate, seed)).transpose("sim", "time", "state")
    states = states.values[:, BURN_IN * PERIODS :]
    return states[..., :COHORTS].sum(-1), states[..., -1]


def epidemics(years, nsim, vaccinate, seed):
    """Cases over (sim, time), the true S0 of each, and the ages of cases before the data start."""
    paths = simulated(years, nsim, vaccinate, seed)
    states = pomp.states(paths).transpose("sim", "time", "state").values
    S, I, first = states[..., :COHORTS], states[..., -1], BURN_IN * PERIODS

    # Infection strikes susceptibles of all ages alike. Part of each cohort has had its birthday.
    before = np.arange(first - 10 * PERIODS, first)
    by_cohort = (S[:, before] * (I[:, before + 1] / S[:, before].sum(-1))[..., None]).sum(0)
    birthdays = np.where(np.arange(COHORTS), (before[:, None] % PERIODS + 0.5) / PERIODS, 1)
    ages = (by_cohort * birthdays).sum(0) + np.roll((by_cohort * (1 - birthdays)).sum(0), -1)
    cases = pomp.obs(paths).sel(observable="cases", drop=True).isel(time=slice(first, None))
    return cases, S[:, first].sum(-1), pd.DataFrame({"age": range(COHORTS), "cases": ages})
