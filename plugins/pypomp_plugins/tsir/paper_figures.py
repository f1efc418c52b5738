"""The paper's four figures."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import pypomp_core as pomp
from pypomp_plugins.tsir.attractors import TsirAttractor
from pypomp_plugins.tsir.periods import season_of, step_of
from pypomp_plugins.tsir.plots import (
    LEGEND,
    Z50,
    Z95,
    band,
    legend_above,
    predicted,
    predicted_cases,
    reporting,
)
from pypomp_plugins.tsir.prediction import TsirPrediction
from pypomp_plugins.tsir.result import TsirResult, require_fit

_SECTIONS = (10 / 26, 15 / 26)  # the times of year in the phase plane
_EARLY = 6  # years in the last panel


def figures(
    fit: TsirResult, prediction: TsirPrediction, scan: TsirAttractor, /
) -> dict[str, Figure]:
    """Draw the four figures of Thakkar (2022) for a fit.

    Parameters
    ----------
    fit : TsirResult
        A result of `tsir.fit`.
    prediction : TsirPrediction
        The result of `tsir.predict` for that fit.
    scan : TsirAttractor
        The result of `tsir.attractor` for that fit.

    Returns
    -------
    dict of matplotlib Figure
        Figures 1 to 4, named "data", "annual", "fit" and "inferences".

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
    >>> prediction = tsir.predict(fit, nsim=100, seed=1)
    >>> scan = tsir.attractor(fit, births=[1500, 2500], years=40)
    >>> tsir.figures(fit, prediction, scan)["annual"].savefig("annual.png")
    """
    require_fit("figures", fit)
    data = fit.estimates
    if not (isinstance(prediction, TsirPrediction) and isinstance(scan, TsirAttractor)):
        raise pomp.ArgumentError("figures takes the results of fit, predict and attractor.")
    if not all(
        np.array_equal(one.to_dataset()["time"], data["time"]) for one in (prediction, scan)
    ):
        raise pomp.ArgumentError("The prediction and the scan must be of this fit.")
    return {
        "data": _data(data),
        "annual": _annual(data),
        "fit": _fit(fit, prediction),
        "inferences": _inferences(data, prediction, scan),
    }


def _figure(mosaic: str, height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, list(figure.subplot_mosaic(mosaic, **shared).values())


def _per_head(data: xr.Dataset) -> tuple[Any, str]:
    if "population" not in data:
        return xr.ones_like(data["time"]), ""
    return 100 / data["population"], " (% of people)"


def _data(data: xr.Dataset) -> Figure:
    figure, (cases, births, ages, *people) = _figure("aaa;bcd" if "pyramid" in data else "aa;bc", 5)
    time = data["time"].values
    cases.plot(time, data["cases"], "k", lw=0.8)
    cases.set(xlabel="year", ylabel="cases")
    births.plot(time, data["births"] / step_of(time) / 1000, "C2")
    births.set(xlabel="year", ylabel="births a year (thousands)")
    ages.bar(data["age"], data["ages"], color="C3")
    ages.set(xlabel="age", ylabel="share of cases")
    for axis in people:
        axis.bar(data["pyramid_age"], data["pyramid"] / data["pyramid"].sum(), 1, color="C0")
        axis.set(xlabel="age", ylabel="share of people")
    return figure


def _annual(data: xr.Dataset) -> Figure:
    figure, (totals, rates) = _figure("a;b", 5.5, sharex=True)
    year, rate, sd = (data[name] for name in ("year", "annual_reporting", "annual_reporting_sd"))
    expected = data["expected_infections"] / 1000
    band(totals, year, rate * expected, Z95 * sd * expected, "grey", alpha=0.3)
    totals.plot(year, rate * expected, "k", label="rate times expected infections, with 95% band")
    totals.plot(year, data["annual_cases"] / 1000, "C0.-", label="data")
    totals.set(ylabel="cases a year (thousands)")
    for z in (Z50, Z95):
        band(rates, year, rate, z * sd, "C4")
    rates.plot(year, rate, "C4", label="varying, with 50% and 95% bands")
    rates.axhline(data["constant_reporting"].item(), color="k", ls="--", label="constant")
    rates.set(xlabel="year", ylabel="reporting rate")
    rates.xaxis.get_major_locator().set_params(integer=True)
    for axis in (totals, rates):
        legend_above(axis, 2)
    return figure


def _fit(fit: TsirResult, prediction: TsirPrediction) -> Figure:
    figure, (cases, infected, susceptible, rates) = _figure("a;b;c;d", 9, sharex=True)
    ahead, (scale, unit) = prediction.to_dataset().sel(mode="one_step"), _per_head(fit.estimates)
    predicted_cases(cases, prediction.to_dataset(), prediction.summary(), "one_step")
    predicted(infected, ahead.sel(variable="I"), "C3", scale)
    predicted(susceptible, ahead.sel(variable="S"), "C0", scale)
    infected.set(ylabel=f"infections{unit}")
    susceptible.set(ylabel=f"susceptibles{unit}")
    reporting(rates, fit.to_dataset(), fit.settings)
    return figure


def _inferences(data: xr.Dataset, prediction: TsirPrediction, scan: TsirAttractor) -> Figure:
    figure, (seasons, plane, early) = _figure("ab;cc", 7)
    _seasons(seasons, data)
    runs, (scale, unit) = scan.to_dataset(), _per_head(data)
    scale = 1 / (1 / scale).mean().item()
    for share, color in zip(_SECTIONS, ("C1", "C4"), strict=True):
        section = runs.isel(
            season=min(round(share * runs.sizes["season"]), runs.sizes["season"] - 1)
        )
        S, I = (section[name].values.ravel() * scale for name in "SI")
        plane.plot(S, I, ".", color=color, ms=1.5, label=f"period {section['season'].item()}")
    plane.set(xlabel=f"susceptibles{unit}", ylabel=f"infections{unit}")
    plane.legend(markerscale=6, **LEGEND)

    span = {"time": slice(None, data["time"][0].item() + _EARLY)}
    infected = prediction.to_dataset()["mean"].sel(mode="one_step", variable="I").sel(span) * scale
    behind = early.twinx()
    behind.fill_between(infected["time"], infected, color="grey", alpha=0.3, lw=0)
    behind.set(ylabel=f"infections{unit}, in grey", ylim=(0, None))
    early.plot(infected["time"], data["reporting"].sel(span), "C3")
    for time in data.get("milestones", ()):
        early.axvline(time.item(), color="k", ls=":", lw=1)
    early.set(xlabel="year", ylabel="reporting rate", zorder=1, frame_on=False)
    return figure


def _seasons(ax: Any, data: xr.Dataset) -> None:
    season, cases, S = data["season"].values, data["cases"].values, data["susceptibles"].mean()
    for start, end in data.get("holidays", xr.DataArray([])).values * len(season) + 1:
        ax.axvspan(start, end, color="grey", alpha=0.25, lw=0)
    band(ax, season, S * data["beta"], Z95 * S * data["beta_sd"], "C0")
    ax.plot(season, S * data["beta"], "C0", label="β times mean S, with 95% band")
    usable = (cases[:-1] > 0) & ~np.isnan(cases[1:])
    growth = cases[1:][usable] / cases[:-1][usable] ** data["alpha"].item()
    when = season_of(data["time"].values[:-1][usable], len(season)) + 1
    means = [growth[when == k].mean() if k in when else np.nan for k in season]
    ax.plot(season, means, "k.-", lw=0.7, ms=3, label="mean of $C_{t+1} / C_t^\\alpha$")
    ax.set(xlabel="period of the year", ylabel="transmission")
    legend_above(ax, 1)
