"""The paper's four figures, and the panels that they share with the results' own plots."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

import pypomp_core as pomp
from pypomp_plugins.tsir.endemic import TsirAttractor
from pypomp_plugins.tsir.prediction import TsirPrediction
from pypomp_plugins.tsir.result import TsirResult, need_fit
from pypomp_plugins.tsir.series import season_of, step_of

_Z50, _Z95 = special.ndtri([0.75, 0.975])
_LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}
_MODES = {"one_step": "one step ahead, in sample", "free_run": "free run"}
_SECTIONS = (10 / 26, 15 / 26)  # the times of year in the phase plane
_EARLY = 6  # years in the last panel


def axes_for(ax: Any, panels: int) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        size = 9, 1 + 2.4 * panels
        ax = pyplot.subplots(panels, sharex=True, figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(ax)) < panels:
        raise pomp.ArgumentError(f"This plot has {panels} panels, and ax holds {len(axes)} axes.")
    return axes


def _band(ax: Any, x: Any, middle: Any, reach: Any, color: str, **style: Any) -> None:
    ax.fill_between(x, middle - reach, middle + reach, color=color, lw=0, **{"alpha": 0.2, **style})


def _headroom(ax: Any, columns: int) -> None:
    """A legend above the data."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.18 * (high - low))
    ax.legend(ncols=columns, loc="upper center", **_LEGEND)


def reporting(ax: Any, fit: TsirResult, others: bool = True) -> Any:
    data, every = fit.estimates, fit.to_dataset()["reporting"]
    time, prior = data["time"], data["reporting_prior"]
    _band(ax, time, prior, _Z95 * data["reporting_prior_sd"], "grey")
    ax.plot(time, prior, "--", color="grey", label="annual, with 95% band")
    _band(ax, time, data["reporting"], _Z95 * data["reporting_sd"], "C1", alpha=0.25)
    ax.plot(time, data["reporting"], "C1", lw=1, zorder=3, label="by period, with 95% band")
    rest = [k for k in range(len(every)) if others and k != fit.settings["optimum"]]
    for number, color in zip(rest, ("C0", "C2", "C4"), strict=False):
        ax.plot(time, every[number], color, lw=0.7, label=f"optimum {number}")
    ax.set(xlabel="year", ylabel="reporting rate", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)
    _headroom(ax, 5)
    return ax


def _predicted(ax: Any, data: xr.Dataset, color: str, scale: Any = 1, label: str = "") -> None:
    low, high = (data["quantiles"].sel(quantile=p) * scale for p in (0.025, 0.975))
    ax.fill_between(data["time"], low, high, color=color, alpha=0.3, lw=0)
    ax.plot(data["time"], data["mean"] * scale, color=color, lw=1, label=label)


def predicted_cases(ax: Any, prediction: TsirPrediction, mode: str) -> None:
    data, r2 = prediction.to_dataset(), prediction.summary()["R2"][mode]
    label = f"{_MODES[mode]}: mean and 95% band (R² {r2:.2f})"
    _predicted(ax, data.sel(mode=mode, variable="cases"), "C2", label=label)
    ax.plot(data["time"], data["cases"], "k.", ms=2, label="data")
    ax.set(ylabel="cases", xlabel="year" * (mode == "free_run"))
    _headroom(ax, 2)


def cycles(ax: Any, scan: TsirAttractor) -> Any:
    data = scan.to_dataset()
    seen = data["observed_births"].values
    ax.axvspan(seen.min(), seen.max(), color="grey", alpha=0.25, lw=0, label="births in the data")
    ax.plot(data["births"], data["I"].mean("season"), "C0.", ms=1.5)
    ax.set(xlabel="births per period", ylabel="a year's mean infections")
    ax.legend(loc="upper left", **_LEGEND)
    return ax


def figures(
    fit: TsirResult, prediction: TsirPrediction, scan: TsirAttractor, /
) -> dict[str, Figure]:
    """The paper's figures 1 to 4, named "data", "annual", "fit" and "inferences"."""
    need_fit("figures", fit)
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
    _band(totals, year, rate * expected, _Z95 * sd * expected, "grey", alpha=0.3)
    totals.plot(year, rate * expected, "k", label="rate times expected infections, with 95% band")
    totals.plot(year, data["annual_cases"] / 1000, "C0.-", label="data")
    totals.set(ylabel="cases a year (thousands)")
    for z in (_Z50, _Z95):
        _band(rates, year, rate, z * sd, "C4")
    rates.plot(year, rate, "C4", label="varying, with 50% and 95% bands")
    rates.axhline(data["constant_reporting"].item(), color="k", ls="--", label="constant")
    rates.set(xlabel="year", ylabel="reporting rate")
    rates.xaxis.get_major_locator().set_params(integer=True)
    for axis in (totals, rates):
        _headroom(axis, 2)
    return figure


def _fit(fit: TsirResult, prediction: TsirPrediction) -> Figure:
    figure, (cases, infected, susceptible, rates) = _figure("a;b;c;d", 9, sharex=True)
    ahead, (scale, unit) = prediction.to_dataset().sel(mode="one_step"), _per_head(fit.estimates)
    predicted_cases(cases, prediction, "one_step")
    _predicted(infected, ahead.sel(variable="I"), "C3", scale)
    _predicted(susceptible, ahead.sel(variable="S"), "C0", scale)
    infected.set(ylabel=f"infections{unit}")
    susceptible.set(ylabel=f"susceptibles{unit}")
    reporting(rates, fit)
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
    plane.legend(markerscale=6, **_LEGEND)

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
    _band(ax, season, S * data["beta"], _Z95 * S * data["beta_sd"], "C0")
    ax.plot(season, S * data["beta"], "C0", label="β times mean S, with 95% band")
    usable = (cases[:-1] > 0) & ~np.isnan(cases[1:])
    growth = cases[1:][usable] / cases[:-1][usable] ** data["alpha"].item()
    when = season_of(data["time"].values[:-1][usable], len(season)) + 1
    means = [growth[when == k].mean() if k in when else np.nan for k in season]
    ax.plot(season, means, "k.-", lw=0.7, ms=3, label="mean of $C_{t+1} / C_t^\\alpha$")
    ax.set(xlabel="period of the year", ylabel="transmission")
    _headroom(ax, 1)
