"""The monthly model of polio of Martinez-Bakker, King and Rohani (2015), as R's course has it.

Time is in years. SB1 to SB6 are susceptible babies by month of age, and IB infected babies.
SO and IO are older people, whose infections alone are reported.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models.measurement import rounded_normal_draw, rounded_normal_mass

COHORTS = 6
T0 = 1932 + 4 / 12
LAST_REPORT = 1953 + 1 / 12
GUESS = {
    "b1": 3.0, "b2": 0.0, "b3": 1.5, "b4": 6.0, "b5": 5.0, "b6": 3.0,
    "psi": 0.002, "rho": 0.01, "tau": 0.001, "sigma_dem": 0.04, "sigma_env": 0.5,
    "SO_0": 0.12, "IO_0": 0.001, "delta": 1 / 60,
}  # fmt: skip
LEAST_NOISE = 1e-6  # a smaller variance counts as none
TOLERANCE = 1e-25

States = dict[str, Array | float]


def rinit(
    SB1_0: Array, SB2_0: Array, SB3_0: Array, SB4_0: Array, SB5_0: Array, SB6_0: Array,
    SO_0: Array, IO_0: Array, P: Array,
) -> States:  # fmt: skip
    SB = jnp.array([SB1_0, SB2_0, SB3_0, SB4_0, SB5_0, SB6_0])
    return {"SB": SB, "IB": 0.0, "SO": SO_0 * P, "IO": IO_0 * P}


def _in_place(SB: Array, SO: Array, B: Array, stay: Array, infect: Array) -> States:
    """Each compartment reads those already updated, so this month's births fill every cohort."""
    cohorts = [B]
    for _ in range(COHORTS - 1):
        cohorts.append(cohorts[-1] * stay)
    SO = (SO + cohorts[-1]) * stay
    return {"SB": jnp.array(cohorts), "IB": sum(cohorts) * infect, "SO": SO, "IO": SO * infect}


def _monthly(SB: Array, SO: Array, B: Array, stay: Array, infect: Array) -> States:
    """Each compartment reads last month's, so a baby takes six months to pass the cohorts."""
    aged = jnp.append(B, SB[:-1] * stay)
    return {"SB": aged, "IB": sum(SB) * infect, "SO": (SO + SB[-1]) * stay, "IO": SO * infect}


AGEING = {"in_place": _in_place, "monthly": _monthly}


@functools.cache  # the same function again needs no new compilation
def _step(ageing: str) -> Callable[..., States]:
    def step(
        SB: Array, IB: Array, SO: Array, IO: Array,
        b: Array, psi: Array, sigma_dem: Array, sigma_env: Array, delta: Array,
        B: Array, P: Array, xi: Array, key: Array,
    ) -> States:  # fmt: skip
        force = jnp.exp(sum(b * xi)) * (IO + IB) / P + psi
        variance = sigma_env**2 + sigma_dem**2 / force
        # With no force the variance is infinite or NaN, and there is nothing to perturb.
        noisy = (variance >= LEAST_NOISE) & (force != 0)
        variance = jnp.where(noisy, variance, 1.0)
        force *= jnp.where(noisy, pomp.rgamma(key, 1 / variance, scale=variance), 1.0)
        stay = jnp.exp(-(delta + force) / 12)
        return AGEING[ageing](SB, SO, B, stay, (1 - stay) * force / (delta + force))

    return step


@functools.cache
def _measurement(extra_variance: float) -> tuple[Callable[..., Array], Callable[..., States]]:
    def moments(IO: Array, rho: Array, tau: Array) -> tuple[Array, Array]:
        return rho * IO, jnp.sqrt(rho * IO + (tau * IO) ** 2 + extra_variance)

    def dmeasure(cases: Array, IO: Array, rho: Array, tau: Array) -> Array:
        likelihood = rounded_normal_mass(cases, *moments(IO, rho, tau)) + TOLERANCE
        return jnp.where(jnp.isnan(cases), 0.0, jnp.log(likelihood))

    def rmeasure(IO: Array, rho: Array, tau: Array, key: Array) -> States:
        return {"cases": rounded_normal_draw(key, *moments(IO, rho, tau))}

    return dmeasure, rmeasure


def polio(ageing: str = "in_place", extra_variance: float = 0.0) -> pomp.Pomp:
    """Build the model of polio in Wisconsin, on monthly reports from May 1932 to January 1953.

    Time is in years. The parameters are at the lesson's guess, and the data are downloaded on first
    use. docs/polio.md gives the equations.

    Parameters
    ----------
    ageing : {"in_place", "monthly"}, default "in_place"
        How babies pass through the six monthly cohorts. With "in_place", as R's course codes it,
        one month's births fill them all at once. With "monthly", as its equations say, it takes six
        months.
    extra_variance : float, default 0
        A number that is added to the variance of the reports: 0 in R, and 1 in the Python lesson.

    Returns
    -------
    Pomp
        The model, with the observable `cases`.

    References
    ----------
    Martinez-Bakker, King and Rohani (2015). Unraveling the transmission ecology of polio.
    PLoS Biology 13, e1002172.

    Examples
    --------
    >>> model = pomp.load_model("polio", ageing="monthly")  # doctest: +SKIP
    """
    options.choice("ageing", ageing, *AGEING)
    dmeasure, rmeasure = _measurement(options.number("extra_variance", extra_variance, least=0))
    data = pomp.load_dataset("polio")
    margin = 1 / 24  # the file's times are rounded
    reports = data.sel(time=slice(T0 + margin, LAST_REPORT + margin))
    latest_births = data["births"].sel(time=slice(T0 + margin)).values[::-1]
    return pomp.pomp(
        {"time": reports["time"].values, "cases": reports["cases"].values},
        times="time",
        t0=T0,
        rinit=rinit,
        rprocess=pomp.euler(_step(ageing), delta_t=1 / 12),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        covar=pomp.covariate_table(
            times=data["time"].values,
            B=data["births"].values,
            xi=data["seasonality"].values,
            P=data["smooth_pop"].values,
        ),
        partrans=pomp.parameter_trans(
            log=["psi", "rho", "tau", "sigma_dem", "sigma_env"], logit=["SO_0", "IO_0"]
        ),
        params=GUESS | {f"SB{k + 1}_0": latest_births[k] for k in range(COHORTS)},
    )
