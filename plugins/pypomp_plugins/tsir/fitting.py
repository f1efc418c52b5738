"""`fit`: from the user's tables to a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import pypomp_core as pomp
from pypomp_plugins.options import number, switch, whole
from pypomp_plugins.tsir.annual import annual_rates
from pypomp_plugins.tsir.burden import expected_burden
from pypomp_plugins.tsir.inputs import read_inputs
from pypomp_plugins.tsir.joint import HIGHEST, find_optima
from pypomp_plugins.tsir.reading import Reader
from pypomp_plugins.tsir.result import TsirResult, at_optimum
from pypomp_plugins.tsir.transmission import Course, transmission
from pypomp_plugins.tsir.vaccination import read_campaigns, read_routine

_MOST_PERIODS = 8000  # the Hessian has this many squared


def fit(
    cases: Any,
    /,
    *,
    births: Any = None,
    ages: Any = None,
    pyramid: Any = None,
    population: Any = None,
    routine: Any = None,
    campaigns: Any = None,
    periods: int | None = None,
    annual_smoothing: float = 5,
    seasonal_smoothing: float | None = None,
    sigma_eps: float | str | None = None,
    starts: int = 6,
    paper: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
) -> TsirResult:
    """Estimate each period's reporting rate, the initial susceptibles and transmission.

    The tables are paths, DataFrames or dictionaries of columns; docs/tsir.md gives the columns.
    `cases` may be a dataset that holds the others too, as `load_dataset("UKCities")` does.

    `annual_smoothing` is the time scale of the annual rates in years, and `seasonal_smoothing`
    that of transmission in periods (by default six weeks' worth). `sigma_eps` is how the noise
    is found: "marginal" integrates the rates out, "joint" takes it at their mode as the paper
    does, and a number holds it. `paper` follows the author's code throughout, and gives the
    optimum that the prior's mean leads to in place of the lowest.
    """
    paper, read = switch("paper", paper), Reader(decimal, dates)
    tables = {"births": births, "ages": ages, "pyramid": pyramid, "population": population}
    periods = None if periods is None else whole("periods", periods, most=366)
    data, periods = read_inputs(cases, tables, read, periods, paper)
    if data.sizes["time"] > _MOST_PERIODS:
        raise pomp.LimitError(
            f"There are {data.sizes['time']} periods, and the limit is {_MOST_PERIODS}. Sum the "
            "cases over about one generation of infection, which is two weeks for measles."
        )
    doses = read_routine(routine, read, data["time"].values)
    rounds = read_campaigns(campaigns, read)
    seasonal = 3 * periods / 26 if seasonal_smoothing is None else seasonal_smoothing
    settings = {
        "periods": periods,
        "paper": paper,
        "annual_smoothing": number("annual_smoothing", annual_smoothing, above=0),
        "seasonal_smoothing": number("seasonal_smoothing", seasonal, above=0),
        "sigma_eps": _noise(sigma_eps, paper),
        "starts": whole("starts", starts, most=100),
        "routine": [dose._asdict() for dose in doses],
        "campaigns": [campaign._asdict() for campaign in rounds],
    }
    if paper and (doses or rounds):
        raise pomp.ArgumentError("The paper's setting has no vaccination. Leave out paper.")
    data, chosen = estimate(expected_burden(data, doses, rounds, paper), settings)
    if capped := int((data["reporting"][chosen] > HIGHEST - 1e-9).sum()):
        pomp.warn(
            f"The rate is at its limit of 1 in {capped} of the periods. Are the births too few?"
        )
    return at_optimum(data, settings, chosen)


def _noise(sigma_eps: Any, paper: bool) -> float | str:
    if sigma_eps is None:
        return "joint" if paper else "marginal"
    if not isinstance(sigma_eps, str):
        return number("sigma_eps", sigma_eps, above=0)
    if sigma_eps not in ("joint", "marginal"):
        raise pomp.ArgumentError(
            f"sigma_eps must be 'marginal', 'joint' or a number, not {sigma_eps!r}."
        )
    return sigma_eps


def estimate(data: xr.Dataset, settings: Mapping[str, Any]) -> tuple[xr.Dataset, int]:
    """All that depends on the smoothing, over `optimum`, and the optimum to report."""
    paper = settings["paper"]
    with threadpool_limits(1, "blas"):  # the matrices are small, and the bits stay the same
        data = annual_rates(data, settings["annual_smoothing"], paper)
        course = Course.of(data, settings["periods"], settings["seasonal_smoothing"], paper)
        optima, held = find_optima(data, course, settings["starts"], settings["sigma_eps"])
        each = [
            transmission(course, one.S0, one.reporting, held).assign(
                objective=one.objective,
                gradient=one.gradient,
                starts=len(one.starts),
                S0_sd=one.S0 * one.log_S0_sd,
                reporting_sd=("time", one.reporting_sd),
            )
            for one in optima
        ]
    fits = xr.concat(each, xr.DataArray(np.arange(len(each)), dims="optimum"), data_vars="all")
    first = int(np.argmin([one.starts[0] for one in optima]))
    return data.assign(fits.data_vars), first if paper else 0
