"""The default fit: the rates, the infections, S0 and transmission, estimated together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, special

import pypomp_core as pomp
from pypomp_plugins.tsir.cohorts import Cohorts
from pypomp_plugins.tsir.periods import Floats, filled, whole_years, year_of
from pypomp_plugins.tsir.state_space import FLOOR, Round, Series, Unknowns
from pypomp_plugins.tsir.vaccination import Campaign, Routine

_FIRST_DEVIATIONS = 0.3, 0.05, 0.05, 0.15, 1  # of the rate's three terms and the noise's two
_ROUNDS = 100
_STRIDE = 0.7  # the longest step in any unknown or log variance
_SETTLED = 3e-3  # the longest step in any unknown, at the end. A log variance's may be 10 times it
_SATURATED = 0.995


def fit_together(data: xr.Dataset, settings: Mapping[str, Any]) -> xr.Dataset:
    """Add the default fit's estimates to the data. Their dimension `optimum` has a length of 1."""
    routine = [Routine(**dose) for dose in settings["routine"]]
    cohorts = Cohorts(data, routine, [Campaign(**one) for one in settings["campaigns"]])
    _check_supply(data, cohorts)
    noise = settings["sigma_eps"]
    at, last = _solve(Series(data, cohorts, settings), None if isinstance(noise, str) else noise)
    line, time = last.line, data["time"].values
    if line.rate.max() > _SATURATED or line.S.min() < FLOOR * cohorts.pool:
        when = line.rate.argmax() if line.rate.max() > _SATURATED else line.S.argmin()
        raise pomp.ArgumentError(
            f"Around {time[when]:.0f} there are more cases than the births can supply, after any "
            "vaccination. Check the births and the coverage, or fit other years."
        )
    slope = line.rate * (1 - line.rate)
    covariance = last.logit_covariance() * np.outer(slope, slope)
    log_S_sd, log_I_sd = last.state_deviations()
    levels = {"marginal": np.sqrt(last.noise.mean()), "joint": line.residuals[:-1].std()}
    fit = _transmission(at, last).assign(
        sigma_eps=levels.get(noise, noise),
        reporting=("time", line.rate),
        reporting_sd=("time", np.sqrt(np.diag(covariance))),
        infections=("time", line.I),
        infections_sd=("time", line.I * log_I_sd),
        susceptibles=("time", line.S),
        susceptibles_sd=("time", line.S * log_S_sd),
        objective=last.objective,
        gradient=_distance(at, last.next),
        starts=1,
    )
    shared = _slow_rates(data, last, covariance).assign(
        vaccinated=("time", line.removed.vaccinated),
        campaign=("time", line.removed.campaign),
        S0_prior=cohorts.pool,
        S0_prior_sd=cohorts.pool * np.sqrt(last.pool_variance() + np.log(line.S).var()),
    )
    return data.assign(shared.data_vars).assign(fit.expand_dims(optimum=[0]).data_vars)


def _check_supply(data: xr.Dataset, cohorts: Cohorts) -> None:
    cases = filled(data["cases"].values)
    supply = data["births"].values - cohorts.removed().vaccinated
    # Over any stretch, the cases can outrun the supply only by the susceptibles at its start.
    excess = np.cumsum([0, *(cases - supply)])
    end = np.argmax(excess - np.minimum.accumulate(excess))
    start = np.argmin(excess[: end + 1])
    if excess[end] - excess[start] > cohorts.pool:
        time, span = data["time"].values, slice(start, end)
        raise pomp.ArgumentError(
            f"From {time[start]:.1f} to {time[end - 1]:.1f} there are {cases[span].sum():,.0f} "
            f"cases, and the births, less any vaccination, add only {supply[span].sum():,.0f} "
            "susceptibles. That is more cases than the births can supply. Check that both are for "
            "the same place, and that the births are numbers of people and not rates or thousands."
        )


def _distance(one: Unknowns, other: Unknowns) -> float:
    return max(abs(a - b).max() for a, b in zip(one, other, strict=True))


def _solve(series: Series, held: float | None) -> tuple[Unknowns, Round]:
    """Iterate the linearised fit until it converges, with shorter steps while it oscillates."""
    at, variances = series.start, np.array(_FIRST_DEVIATIONS) ** 2
    free = np.array([True, True, True, held is None, True])
    variances[3] = variances[3] if held is None else held**2
    pace, before = 1.0, np.zeros(sum(map(len, at)))
    for _ in range(_ROUNDS):
        try:
            now = Round(series, at, variances)
        except linalg.LinAlgError:
            break
        size, step = _distance(at, now.next), now.variance_step(free)
        if max(size, abs(step).max() / 10) < _SETTLED:
            return at, now
        move = np.concatenate(now.next) - np.concatenate(at)
        reversal = move @ before < -0.5 * np.linalg.norm(move) * np.linalg.norm(before)
        pace, before = pace / 2 if reversal else min(1.5 * pace, 1), move
        share = min(pace, _STRIDE / size)
        at = Unknowns(*(a + share * (b - a) for a, b in zip(at, now.next, strict=True)))
        variances = variances * np.exp((pace * step).clip(-2 * _STRIDE, 2 * _STRIDE))
    raise pomp.RunError(
        "The estimates did not settle, so these data don't follow the model of an endemic "
        "infection. Check the births and any vaccination, or add up neighbouring places."
    )


def _transmission(at: Unknowns, last: Round) -> xr.Dataset:
    covariance, seasons = last.constants_covariance(), len(at.constants) - 2
    to_logs = np.eye(seasons + 2)
    to_logs[2:, 1] = -last.series.centre
    logs, sd = to_logs @ at.constants, np.sqrt(np.diag(to_logs @ covariance @ to_logs.T))
    S0, beta = np.exp(logs[0]), np.exp(logs[2:] + last.series.centre)
    variables = {
        "S0": S0,
        "S0_sd": S0 * sd[0],
        "alpha": logs[1],
        "alpha_sd": sd[1],
        "beta": ("season", beta),
        "beta_sd": ("season", beta * sd[2:]),
    }
    return xr.Dataset(variables, {"season": np.arange(1, seasons + 1)})


def _slow_rates(data: xr.Dataset, last: Round, covariance: Floats) -> xr.Dataset:
    """The trend, each whole year's mean rate, and the share of all the infections reported."""
    time, rate, I = data["time"].values, last.line.rate, last.line.I
    years = np.arange(whole_years(time))
    member = year_of(time) == years[:, None]
    means = member / member.sum(axis=1, keepdims=True)
    constant = rate @ I / I.sum()
    shares = constant * I / I.sum() / rate  # its derivative by each period's rate
    logit, variance = last.trend()
    trend = special.expit(logit)
    variables = {
        "annual_cases": ("year", member @ filled(data["cases"].values)),
        "expected_infections": ("year", member @ I),
        "annual_reporting": ("year", means @ rate),
        "annual_reporting_sd": ("year", np.sqrt(np.diag(means @ covariance @ means.T))),
        "constant_reporting": constant,
        "constant_reporting_sd": np.sqrt(shares @ covariance @ shares),
        "reporting_prior": ("time", trend),
        "reporting_prior_sd": ("time", trend * (1 - trend) * np.sqrt(variance)),
    }
    return xr.Dataset(variables, {"year": time[0] + years})
