"""Monte Carlo adjusted profile intervals (Ionides, Bretó, Park, Smith and King 2017)."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.analysis import loess
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing, number, warn
from pypomp_core.base.limits import check_memory
from pypomp_core.model.data.tables import numbers
from pypomp_core.results.axes import AxesLike, axes_for
from pypomp_core.results.plots import mark_impossible
from pypomp_core.results.result import Result


class Mcap(Result):
    """A smoothed profile likelihood with its confidence interval, as `mcap` returns it.

    A figure that the profile does not determine is NaN, and `mcap` warns of it.

    Examples
    --------
    >>> R0 = np.linspace(20, 40, 30)
    >>> noise = np.random.default_rng(1).normal(0, 0.3, 30)
    >>> interval = pomp.mcap(-((R0 - 30) ** 2) / 18 + noise, R0)
    >>> lower, upper = interval.ci
    >>> lower < interval.mle < upper
    True
    """

    kind = "mcap"

    @property
    def mle(self) -> float:
        """The estimate: the value of the parameter at which the smoothed profile is highest."""
        return float(self._data["mle"])

    @property
    def ci(self) -> tuple[float, float]:
        """The lower and upper ends of the confidence interval."""
        return float(self._data["lower"]), float(self._data["upper"])

    @property
    def delta(self) -> float:
        """The cutoff that defines the interval, in log units below the smoothed maximum."""
        return float(self._data["delta"])

    @property
    def se_stat(self) -> float:
        """The statistical standard error of the estimate."""
        return float(self._data["se_stat"])

    @property
    def se_mc(self) -> float:
        """The Monte Carlo standard error of the estimate."""
        return float(self._data["se_mc"])

    @property
    def se(self) -> float:
        """The total standard error: the root of the sum of the squares of `se_stat` and `se_mc`."""
        return float(np.hypot(self.se_stat, self.se_mc))

    @property
    def quadratic_max(self) -> float:
        """The value of the parameter at which the quadratic fitted near the maximum is highest."""
        return float(self._data["quadratic_max"])

    @property
    def level(self) -> float:
        """The confidence level of the interval."""
        return float(self._settings["level"])

    @property
    def fit(self) -> pd.DataFrame:
        """A table of both curves on the grid: `parameter`, `smoothed` and `quadratic`."""
        names = {"parameter": "grid", "smoothed": "smoothed", "quadratic": "quadratic"}
        return pd.DataFrame({column: self._data[name].values for column, name in names.items()})

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimate, the interval and the standard errors.

        Returns
        -------
        pandas.DataFrame
            One row, with `mle`, `lower`, `upper`, `delta`, `se_stat`, `se_mc` and `se`.
        """
        row = {"mle": self.mle, "lower": self.ci[0], "upper": self.ci[1]}
        row |= {name: getattr(self, name) for name in ("delta", "se_stat", "se_mc", "se")}
        return pd.DataFrame(row, index=[self._settings["parameter"]])

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the fitted curves, as `fit` does.

        Returns
        -------
        pandas.DataFrame
            One row for each point of the grid, with `parameter`, `smoothed` and `quadratic`.
        """
        return self.fit

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the profile's points, both fitted curves, the cutoff and the interval.

        Returns
        -------
        numpy.ndarray
            An array that holds the one matplotlib Axes.
        """
        (axis,) = axes = axes_for(ax, 1, 1, (6.4, 4.8))
        x, y, fit = self._data["value"].values, self._data["loglik"].values, self.fit
        finite = np.isfinite(y)
        axis.plot(x[finite], y[finite], "o", color="black", markersize=4, alpha=0.6)
        axis.plot(fit["parameter"], fit["smoothed"], color="C0", label="smoothed")
        if np.isfinite(self.delta):
            cutoff = fit["smoothed"].max() - self.delta
            axis.axhline(cutoff, color="C3", linewidth=0.9, linestyle=":", label="cutoff")
        ends = [f"{end:.4g}" if np.isfinite(end) else "?" for end in self.ci]
        label = f"{100 * self.level:g}% interval: {ends[0]} to {ends[1]}"
        for end in filter(np.isfinite, self.ci):
            axis.axvline(end, color="C3", linewidth=0.9, label=label)
            label = ""
        mark_impossible(axis, x, y[:, None])
        axis.set_ylim(axis.get_ylim())  # far from the maximum, the quadratic would set the scale
        axis.plot(fit["parameter"], fit["quadratic"], "--", color="C1", label="quadratic")
        axis.set(xlabel=self._settings["parameter"], ylabel="profile log likelihood")
        axis.ticklabel_format(axis="y", useOffset=False)
        axis.legend(fontsize="small")
        return axes


def mcap(
    logLik: ArrayLike,
    parameter: ArrayLike,
    level: float = 0.95,
    span: float = 0.75,
    Ngrid: int = 1000,
) -> Mcap:
    """Find a confidence interval from a noisy profile likelihood (Monte Carlo adjusted profile).

    The profile is smoothed by loess. A quadratic fitted near its maximum gives the statistical
    and the Monte Carlo error of the estimate, and the chi-squared cutoff is widened to allow for
    the second. An end of the interval that the profile does not determine is NaN, with a warning.

    Parameters
    ----------
    logLik : array_like
        The profile log likelihood at each point. Points at which it is -inf or NaN are left out,
        with a warning. Ten or more points, evenly spread, are advisable.
    parameter : array_like
        The value of the profiled parameter at each point. Values may repeat. The name of a Series
        or a DataArray labels the result.
    level : float, default 0.95
        The confidence level.
    span : float, default 0.75
        The share of the points in each of loess's local fits, at most 1. A larger one smooths more.
    Ngrid : int, default 1000
        The number of evenly spaced values at which the curves are computed. The estimate and the
        interval's ends are among them.

    Returns
    -------
    Mcap
        Its `mle` is the estimate and its `ci` the interval.

    References
    ----------
    Ionides, Bretó, Park, Smith and King (2017). Monte Carlo profile confidence intervals for
    dynamic systems. Journal of the Royal Society Interface 14, 20170126.

    Examples
    --------
    >>> R0 = np.linspace(20, 40, 30)
    >>> noise = np.random.default_rng(1).normal(0, 0.3, 30)
    >>> interval = pomp.mcap(-((R0 - 30) ** 2) / 18 + noise, R0)
    >>> [round(end) for end in interval.ci]
    [24, 36]
    """
    level, span = level_and_span(level, span)
    if (Ngrid := arguments.count("Ngrid", Ngrid)) < 3:
        raise ArgumentError(f"Ngrid must be 3 or more, not {Ngrid}.")
    check_memory(100.0 * Ngrid, f"A grid with Ngrid={Ngrid}")
    name = label if isinstance(label := getattr(parameter, "name", None), str) else "parameter"
    values, logliks = _points(parameter, logLik, name)
    x, y = values[np.isfinite(logliks)], logliks[np.isfinite(logliks)]
    top = y.max(initial=-np.inf)
    grid, smoothed = loess.smoothed(x, y - top, span, Ngrid)
    mle = grid[np.argmax(smoothed)]
    local = loess.local_quadratic(x, y - top, span, mle, grid)
    chi2 = NormalDist().inv_cdf((1 - level) / 2) ** 2
    delta = chi2 * (1 + (local.se_mc / local.se_stat) ** 2) / 2
    lower, upper = _interval(grid, smoothed, delta, name)

    data = xr.Dataset(
        {
            "value": ("point", values),
            "loglik": ("point", logliks),
            "smoothed": ("grid", smoothed + top),
            "quadratic": ("grid", local.curve + top),
            "mle": mle,
            "lower": lower,
            "upper": upper,
            "delta": delta,
            "se_stat": local.se_stat,
            "se_mc": local.se_mc,
            "quadratic_max": local.peak,
        },
        {"grid": grid},
    )
    return Mcap(data, settings={"parameter": name, "level": level, "span": span, "Ngrid": Ngrid})


def level_and_span(level: Any, span: Any) -> tuple[float, float]:
    """The arguments `level` and `span`, checked."""
    if not 0 < (level := arguments.real("level", level)) < 1:
        raise ArgumentError(f"level must be between 0 and 1, such as 0.95, not {number(level)}.")
    if (span := arguments.positive("span", span)) > 1:
        raise ArgumentError(f"span is a share of the points, at most 1, not {number(span)}.")
    return level, span


def _points(parameter: Any, logLik: Any, name: str) -> tuple[Floats, Floats]:
    x, y = numbers("parameter", parameter), numbers("logLik", logLik)
    if x.ndim != 1 or x.shape != y.shape:
        raise ArgumentError(
            "logLik and parameter must be vectors of one length, and their shapes are "
            f"{y.shape} and {x.shape}."
        )
    if (bad := ~np.isfinite(x) | (y == np.inf)).any():
        row = int(np.argmax(bad))
        raise ArgumentError(
            f"Row {row} (counting from 0) of the profile can't be used: {name} is "
            f"{number(x[row])} and logLik is {number(y[row])}."
        )
    for what, rows in (("-inf", y == -np.inf), ("NaN", np.isnan(y))):
        if rows.any():
            warn(
                f"logLik is {what} in {rows.sum()} of {len(y)} rows, at {name} = "
                f"{listing(np.unique(x[rows]).tolist())}. mcap leaves those rows out."
            )
    return x, y


def _interval(grid: Floats, smoothed: Floats, delta: float, name: str) -> tuple[float, float]:
    """Where the smoothed profile crosses the cutoff. An end that is not determined is NaN."""
    best = int(np.argmax(smoothed))
    edges = {0: "lower", len(grid) - 1: "upper"}
    if best in edges and np.ptp(smoothed):
        shape = ", and the profile is not concave there" if np.isnan(delta) else ""
        warn(
            f"The profile's maximum is at the {edges[best]} edge of its range, {name} = "
            f"{grid[best]:.6g}{shape}. It may rise further, so there is no interval. "
            "Extend the range."
        )
        return np.nan, np.nan
    if np.isnan(delta):
        warn(
            f"The profile is not concave around its maximum at {name} = {grid[best]:.6g}, so "
            "there is no interval. It may be flat, or too noisy: widen the range, or use "
            "more particles and starts."
        )
        return np.nan, np.nan
    inside = np.flatnonzero(smoothed[best] - smoothed < delta)
    if len(inside) < 3:
        warn(
            f"The interval around {name} = {grid[best]:.6g} is too narrow for the grid to "
            "place its ends, which are NaN. Narrow the range, or raise Ngrid."
        )
        return np.nan, np.nan
    if (np.diff(inside) > 1).any():
        warn(
            f"The profile is not concave: it falls below the cutoff after {name} = "
            f"{grid[inside[np.argmax(np.diff(inside) > 1)]]:.6g} and rises above it again. "
            "The interval spans the gap."
        )
    ends = int(inside[0]), int(inside[-1])
    if reached := [f"{edges[end]} edge ({name} = {grid[end]:.6g})" for end in ends if end in edges]:
        warn(
            f"The interval reaches the {' and the '.join(reached)} of the profile's range, "
            "where its end is not determined and is NaN. Extend the range."
        )
    lower, upper = (np.nan if end in edges else float(grid[end]) for end in ends)
    return lower, upper
