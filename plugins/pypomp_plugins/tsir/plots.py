"""The panels of the results' plots, which the paper's figures use too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import pypomp_core as pomp

Z50, Z95 = special.ndtri([0.75, 0.975])
LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}
_MODES = {"one_step": "one step ahead, in sample", "free_run": "free run"}


def axes_for(ax: Any, panels: int) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        size = 9, 1 + 2.4 * panels
        ax = pyplot.subplots(panels, sharex=True, figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(ax)) < panels:
        raise pomp.ArgumentError(f"This plot has {panels} panels, and ax holds {len(axes)} axes.")
    return axes


def band(ax: Any, x: Any, middle: Any, reach: Any, color: str, **style: Any) -> None:
    ax.fill_between(x, middle - reach, middle + reach, color=color, lw=0, **{"alpha": 0.2, **style})


def legend_above(ax: Any, columns: int) -> None:
    """Raise the axis's upper limit, and put a legend in the room that this makes."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.18 * (high - low))
    ax.legend(ncols=columns, loc="upper center", **LEGEND)


def reporting(ax: Any, optima: xr.Dataset, settings: Mapping[str, Any]) -> Any:
    """The reporting rates of a fit, from its dataset and its settings."""
    data, every = optima.isel(optimum=settings["optimum"]), optima["reporting"]
    time, prior = data["time"], data["reporting_prior"]
    band(ax, time, prior, Z95 * data["reporting_prior_sd"], "grey")
    slow = "annual" if settings["paper"] else "trend"
    ax.plot(time, prior, "--", color="grey", label=f"{slow}, with 95% band")
    band(ax, time, data["reporting"], Z95 * data["reporting_sd"], "C1", alpha=0.25)
    ax.plot(time, data["reporting"], "C1", lw=1, zorder=3, label="by period, with 95% band")
    rest = [k for k in range(len(every)) if k != settings["optimum"]]
    for number, color in zip(rest, ("C0", "C2", "C4"), strict=False):
        ax.plot(time, every[number], color, lw=0.7, label=f"optimum {number}")
    ax.set(xlabel="year", ylabel="reporting rate", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)
    legend_above(ax, 5)
    return ax


def predicted(ax: Any, data: xr.Dataset, color: str, scale: Any = 1, label: str = "") -> None:
    low, high = (data["quantiles"].sel(quantile=p) * scale for p in (0.025, 0.975))
    ax.fill_between(data["time"], low, high, color=color, alpha=0.3, lw=0)
    ax.plot(data["time"], data["mean"] * scale, color=color, lw=1, label=label)


def predicted_cases(ax: Any, data: xr.Dataset, scores: pd.DataFrame, mode: str) -> None:
    """The cases and their prediction in one mode, from a prediction's dataset and summary."""
    r2 = scores["R2"][mode]
    label = f"{_MODES[mode]}: mean and 95% band (R² {r2:.2f})"
    predicted(ax, data.sel(mode=mode, variable="cases"), "C2", label=label)
    ax.plot(data["time"], data["cases"], "k.", ms=2, label="data")
    ax.set(ylabel="cases", xlabel="year" * (mode == "free_run"))
    legend_above(ax, 2)


def cycles(ax: Any, data: xr.Dataset) -> Any:
    """Each year's mean infections against births, from the dataset of `attractor`."""
    seen = data["observed_births"].values
    ax.axvspan(seen.min(), seen.max(), color="grey", alpha=0.25, lw=0, label="births in the data")
    ax.plot(data["births"], data["I"].mean("season"), "C0.", ms=1.5)
    ax.set(xlabel="births per period", ylabel="a year's mean infections")
    ax.legend(loc="upper left", **LEGEND)
    return ax


def rates_by_smoothing(ax: Any, table: pd.DataFrame) -> Any:
    for place, (_, rows) in enumerate(table.groupby("set")):
        first = rows.iloc[0]
        label = f"{first.annual_smoothing:.3g} years, {first.seasonal_smoothing:.3g} periods"
        style = {"lw": 0.7} if place else {"color": "k", "lw": 1.2, "zorder": 3}
        ax.plot(rows["time"], rows["reporting"], label=label, **style)
    ax.set(xlabel="year", ylabel="reporting rate", ylim=(0, 1))
    ax.legend(ncols=3, **LEGEND)
    return ax
