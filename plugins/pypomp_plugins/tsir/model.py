"""The fitted TSIR as an ordinary model: the paper's equations 1 to 3, with vaccination."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.models.measurement import unless_missing
from pypomp_plugins.tsir.periods import SLACK, season_of, step_of
from pypomp_plugins.tsir.reading import Reader

COVARIATES = ("births", "vaccinated", "campaign", "reporting")
States = dict[str, Array]


def rinit(S_0: Array, I_0: Array) -> States:
    return {"S": S_0, "I": I_0}


def advance(S: Array, force: Array, recruits: Array, campaign: Array | float) -> States:
    pool = jnp.maximum(S + recruits, 0)
    infected = jnp.minimum(force * S, pool)
    return {"S": (pool - infected) * (1 - campaign), "I": infected}


def force_of(I: Array, beta: Array, alpha: Array, t: Array) -> Array:
    return beta[season_of(t, len(beta)).astype(int)] * I**alpha


def step(
    S: Array, I: Array, beta: Array, alpha: Array, sigma_eps: Array, births: Array,
    vaccinated: Array, campaign: Array, t: Array, key: Array,
) -> States:  # fmt: skip
    noise = jnp.exp(pomp.rnorm(key, 0, sigma_eps))
    return advance(S, force_of(I, beta, alpha, t) * noise, births - vaccinated, campaign)


def skeleton(
    S: Array, I: Array, beta: Array, alpha: Array, sigma_eps: Array, births: Array,
    vaccinated: Array, campaign: Array, t: Array,
) -> States:  # fmt: skip
    noise = jnp.exp(sigma_eps**2 / 2)  # its mean
    return advance(S, force_of(I, beta, alpha, t) * noise, births - vaccinated, campaign)


def _reports(I: Array, reporting: Array, rho: Array, psi: Array) -> tuple[Array, Array, Array]:
    """A beta-binomial whose rate varies by about `psi` of itself. At 0 it is equation 3."""
    rate = jnp.minimum(rho * reporting, 1)
    varies = (psi != 0) & (rate > 0) & (rate < 1)
    theta = (1 - rate) / jnp.where(varies, rate * psi**2, 1)
    return jnp.round(I), rate, jnp.where(varies, theta, jnp.inf)


def dmeasure(cases: Array, I: Array, reporting: Array, rho: Array, psi: Array) -> Array:
    law = _reports(I, reporting, rho, psi)
    return unless_missing(cases, lambda count: pomp.dbetabinom(count, *law, log=True))


def rmeasure(I: Array, reporting: Array, rho: Array, psi: Array, key: Array) -> States:
    return {"cases": pomp.rbetabinom(key, *_reports(I, reporting, rho, psi))}


def by_period(time: np.ndarray, columns: Mapping[str, Any]) -> Any:
    """Covariates that hold for a period each, from just before its start."""
    table = {name: np.pad(values, (0, 1), "edge") for name, values in columns.items()}
    edges = np.append(time, time[-1] + step_of(time)) - SLACK * step_of(time)
    return pomp.covariate_table(table, times=edges, order="constant")


def from_series(series: Any, params: Mapping[str, float] | None) -> pomp.Pomp:
    """The model on a table with the columns time, cases and `COVARIATES`."""
    table = Reader()("series", series)
    given = {name: table.frame[table.need(name)] for name in ("time", "cases", *COVARIATES)}
    try:
        columns = {name: column.to_numpy(float) for name, column in given.items()}
    except (TypeError, ValueError) as error:
        raise table.error(f"a column is not numeric: {error}.") from None
    time, params = columns["time"], dict(params or {})
    if len(time) < 2 or not np.allclose(np.diff(time), step_of(time), rtol=SLACK, atol=0):
        raise pomp.ArgumentError("The times of the model 'tsir' must be evenly spaced.")
    return pomp.pomp(
        {"time": time, "cases": columns["cases"]},
        times="time",
        t0=time[0],
        covar=by_period(time, {name: columns[name] for name in COVARIATES}),
        rinit=rinit,
        rprocess=pomp.discrete_time(step, step_of(time)),
        skeleton=pomp.map(skeleton, step_of(time)),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        partrans=pomp.parameter_trans(log=list(params)),
        params=params,
    )
