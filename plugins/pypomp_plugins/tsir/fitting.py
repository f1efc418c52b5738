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
from pypomp_plugins.tsir.posterior import fit_together
from pypomp_plugins.tsir.reading import Reader
from pypomp_plugins.tsir.result import TsirResult, at_optimum
from pypomp_plugins.tsir.transmission import RegressionData, transmission
from pypomp_plugins.tsir.vaccination import read_campaigns, read_routine

_MOST_PERIODS = 8000  # the fit's matrices have a row and a column for each period
_FEW_CASES = 20  # with fewer cases than this in an average period, `paper` warns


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

    By default they are fitted together, and their deviations give 95% bands that allow for all of
    them being unknown. The tables are paths, DataFrames or dictionaries of columns, and
    docs/tsir.md gives the columns.

    Parameters
    ----------
    cases : table or xarray.Dataset
        The reports in each period. A dataset may hold the next four tables too, as
        `load_dataset("UKCities")` does.
    births : table or float
        Each year's births, unless each period's stand beside the cases.
    ages : table
        The cases at each age, without vaccination.
    pyramid, population : table, optional
        The people at each age at the start, and in all. `population` may be a number.
    routine, campaigns : table, optional
        All the vaccination that there was. Any that is left out makes the rates too low.
    periods : int, optional
        The number of periods in a year, if the table doesn't show it.
    annual_smoothing : float, default 5
        The time scale of the rate's slow trend, in years.
    seasonal_smoothing : float, optional
        The time scale of transmission within a year, in periods. The default is six weeks' worth.
    sigma_eps : {"marginal", "joint"} or float, optional
        How the noise in transmission is found. "marginal", the default, integrates the rates out.
        "joint", the default with `paper`, takes it at their estimates. A number holds it.
    starts : int, default 6
        The number of searches for the optima of the paper's objective. Only `paper` uses it.
    paper : bool, default False
        Whether to follow the code of Thakkar (2022), whose bands are too narrow.
    decimal, dates : str, optional
        The decimal mark and the order of a date's parts, for files that read two ways.

    Returns
    -------
    TsirResult
        Its `estimates` hold the arrays, each with its standard deviation.

    References
    ----------
    Thakkar (2022). A modeling approach for estimating dynamic measles case detection rates.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> rates = fit.annual()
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
    data, chosen = estimate(data, settings)
    if paper:
        _warn_of_the_paper_s_limits(data.isel(optimum=chosen))
    return at_optimum(data, settings, chosen)


def _warn_of_the_paper_s_limits(data: xr.Dataset) -> None:
    if (mean := data["cases"].mean().item()) < _FEW_CASES:
        pomp.warn(
            f"There are only {mean:.2g} cases a period. The paper adds 1 to each count, which "
            f"overstates the infections by {1 / mean:.0%}. Leave out paper=True to avoid that."
        )
    elif (zeros := (data["cases"] == 0).sum().item() / data["cases"].count().item()) > 0.25:
        pomp.warn(
            f"{zeros:.0%} of the periods have no cases. The paper assumes that infection never "
            "dies out, so it will say little about transmission here."
        )
    if capped := int((data["reporting"] > HIGHEST - 1e-9).sum()):
        pomp.warn(
            f"The rate is at its limit of 1 in {capped} of the periods. Are the births too few?"
        )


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
    """Make the estimates that depend on the smoothing. Also gives the `optimum` to report."""
    with threadpool_limits(1, "blas"):  # the matrices are small, and the bits stay the same
        if not settings["paper"]:
            return fit_together(data, settings), 0
        data = annual_rates(expected_burden(data), settings["annual_smoothing"])
        regression = RegressionData.of(
            data, settings["periods"], settings["seasonal_smoothing"], paper=True
        )
        optima, held = find_optima(data, regression, settings["starts"], settings["sigma_eps"])
        each = [
            transmission(regression, one.S0, one.reporting, held).assign(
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
    return data.assign(fits.data_vars), first
