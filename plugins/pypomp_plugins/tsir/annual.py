"""Constant and slowly changing reporting rates, from annual totals: the paper's equation 5."""

import numpy as np
import xarray as xr
from scipy import optimize, special

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import Floats, year_of

_SATURATED = 0.995


def annual_rates(data: xr.Dataset, smoothing: float) -> xr.Dataset:
    """Add the annual rates to the data, and their value in each period as the joint fit's prior."""
    cases, expected = data["annual_cases"].values, data["expected_infections"].values
    years = len(cases)
    constant = expected @ cases / (expected @ expected)
    if max(constant, cases.sum() / expected.sum()) >= 1:
        raise pomp.ArgumentError(
            f"There are {cases.sum():,.0f} cases, and the births can supply "
            f"only {expected.sum():,.0f} infections. Check that both are for the same place, and "
            "that the births are whole numbers of people and not rates or thousands."
        )
    if np.ptp(cases) == 0:
        raise pomp.ArgumentError("Every year has the same cases, so their noise can't be measured.")
    # In units of the cases' deviation, the penalty's weight is smoothing^4 / 8.
    y, x = cases / cases.std(ddof=1), expected / cases.std(ddof=1)
    rough = np.sqrt(smoothing**4 / 8) * _second_differences(years)

    def residuals(theta: Floats) -> Floats:
        return np.concatenate([special.expit(theta) * x - y, rough @ theta])

    def jacobian(theta: Floats) -> Floats:
        return np.vstack([np.diag(special.expit(theta) * special.expit(-theta) * x), rough])

    start, tight = np.full(years, special.logit(constant)), 1e-14
    theta = optimize.least_squares(residuals, start, jacobian, ftol=tight, xtol=tight, gtol=tight).x
    rate, misfit = special.expit(theta), residuals(theta)[:years]
    if rate.max() > _SATURATED or rate.min() < 1e-3 * constant:
        high = rate.max() > _SATURATED
        raise pomp.ArgumentError(
            f"Around {data['year'].values[rate.argmax() if high else rate.argmin()]:.0f} there are "
            + ("more cases than the births can supply" if high else "too few cases for a rate")
            + ". Fit other years, or raise annual_smoothing."
        )
    slope = rate * (1 - rate)
    curvature = jacobian(theta).T @ jacobian(theta) + np.diag(slope * x * (1 - 2 * rate) * misfit)
    covariance = np.mean(misfit**2) * np.linalg.inv(curvature) / 2  # half of Laplace's
    sd = slope * np.sqrt(np.diag(covariance))

    year = year_of(data["time"].values)
    every = np.arange(len(year))
    middles = np.floor(np.bincount(year, every) / np.bincount(year))[:years]
    spread = np.sqrt(np.mean((constant * expected - cases) ** 2) / (expected @ expected))
    return data.assign(
        constant_reporting=constant,
        constant_reporting_sd=spread,
        annual_reporting=("year", rate),
        annual_reporting_sd=("year", sd),
        reporting_prior=("time", np.interp(every, middles, rate)),
        reporting_prior_sd=("time", np.sqrt(np.interp(every, middles, sd**2))),
    )


def _second_differences(size: int) -> Floats:
    """The author's end rows penalise the slope, unlike those of the paper's appendix A."""
    rows = np.pad(np.diff(np.eye(size), 2, axis=0), ((1, 1), (0, 0)))
    rows[0, :3], rows[-1, -3:] = (-2, 1, 1), (1, 1, -2)
    return rows
