"""Where a model explains the data better or worse than a benchmark does."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.analysis.benchmarks import Benchmark
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.results import plots
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import over_reps
from pypomp_core.results.result import Result


class Anomalies(Result):
    """A model's conditional log likelihoods less a benchmark's, and their Monte Carlo variance."""

    kind = "anomalies"

    @property
    def anomaly(self) -> xr.DataArray:
        """Over `time` and any `set`: negative where the benchmark predicts better."""
        return self._array("anomaly")

    @property
    def variance(self) -> xr.DataArray:
        """The variance of one filter's conditional log likelihood. NaN without replicates."""
        return self._array("variance")

    def summary(self) -> pd.DataFrame:
        """One row for each set: the sum of the anomalies, the lowest, and the largest variance."""
        times = self._data["time"].values
        anomaly = self.anomaly.values.reshape(-1, len(times))
        variance = self.variance.values.reshape(anomaly.shape)
        lowest, largest = anomaly.min(axis=1), variance.max(axis=1)
        columns = {
            "total": anomaly.sum(axis=1),
            "min_anomaly": lowest,
            "min_anomaly_time": np.where(np.isnan(lowest), np.nan, times[anomaly.argmin(axis=1)]),
            "total_variance": variance.sum(axis=1),
            "max_variance": largest,
            "max_variance_time": np.where(
                np.isnan(largest), np.nan, times[variance.argmax(axis=1)]
            ),
        }
        return self._table(**columns)[[*columns, "status"]]

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each set and time: the data, both likelihoods, `anomaly` and `variance`."""
        names = ("cond_loglik", "benchmark_cond_loglik", "anomaly", "variance")
        arrays = {name: self._data[name] for name in names}
        return long_frame((*self._members, "time"), self._observed(), **arrays)

    def plot(self, ax: Any = None) -> Any:
        """The data, the anomalies and any variances against time. Returns the axes."""
        data = self._observed()
        seen = data.notnull().any("observable").variable
        panels = plots.each_of(data, "observable")
        first = len(panels)
        panels["log lik. anomaly"] = self.anomaly.where(seen)
        if self.variance.notnull().any():
            panels["variance of\ncond. log lik."] = self.variance.where(seen)
        axes = plots.draw_panels(panels, "time", ax, columns=1)
        # Below 0 the benchmark is ahead, and above 1 the filter needs more particles.
        for axis, level in zip(axes[first : len(panels)], (0, 1), strict=False):
            axis.axhline(level, color="black", linestyle="--", linewidth=0.8)
        return axes

    def _observed(self) -> xr.DataArray:
        return self._array("obs")


def anomalies(result: PfilterResult, /, benchmark: Benchmark) -> Anomalies:
    """The conditional log likelihoods of `pfilter`'s result, less those of a benchmark.

    Replicates are averaged on the log scale, so the anomalies add up to the filters' mean log
    likelihood less the benchmark's. Sets of parameters stay apart.
    """
    if not isinstance(result, PfilterResult):
        raise ArgumentError(
            f"anomalies takes a result of pfilter first, not a {type(result).__name__}. "
            "Filter a model or an estimate with pfilter(..., reps=10)."
        )
    if not isinstance(benchmark, Benchmark):
        raise ArgumentError(
            "benchmark must come from arma_benchmark or nbinom_benchmark, "
            f"and this is a {type(benchmark).__name__}."
        )
    data = result._observed()
    _require_same(data, benchmark._observed())
    filters, coef = over_reps(result._data["cond_loglik"]), result._data["coef"]
    values = filters.transpose("rep", ..., "time").values
    mean = values.mean(axis=0)
    with np.errstate(invalid="ignore"):  # 0 / 0 for one replicate, and -inf less itself
        variance = ((values - mean) ** 2).sum(axis=0) / (len(values) - 1)
    variance[np.isinf(mean) & (len(values) > 1)] = np.inf
    reference = benchmark._data["cond_loglik"].values
    sets = coef.dims[:-1]
    variables: dict[str, Any] = {
        "anomaly": ((*sets, "time"), mean - reference),
        "variance": ((*sets, "time"), variance),
        "cond_loglik": ((*sets, "time"), mean),
        "benchmark_cond_loglik": ("time", reference),
        "obs": data,
        "coef": coef,
        "status": (sets, np.reshape(result._set_status(), coef.shape[:-1])),
    }
    settings = {"benchmark": benchmark.settings["name"], "Np": result.settings["Np"]}
    return Anomalies(
        xr.Dataset(variables),
        model=result._model,
        seed=result.seed,
        settings=settings | {"reps": len(values)},
    )


def _require_same(ours: xr.DataArray, theirs: xr.DataArray) -> None:
    """Likelihoods of different data can't be compared. Rows are matched by position."""
    advice = "Fit the benchmark to the model's data, as in arma_benchmark(model)."
    if ours.shape != theirs.shape:
        raise ArgumentError(
            f"The model's data have the shape {ours.shape} over (time, observable), and the "
            f"benchmark's {theirs.shape}. {advice}"
        )
    names = ours["observable"].values
    if set(names) == set(theirs["observable"].values):
        theirs = theirs.sel(observable=names)
    differ = ~np.isclose(ours.values, theirs.values, rtol=1e-12, atol=0, equal_nan=True)
    if differ.any():
        row, column = np.argwhere(differ)[0]
        raise ArgumentError(
            f"At time {number(ours['time'].values[row])}, '{names[column]}' is "
            f"{number(ours.values[row, column])} for the model and "
            f"{number(theirs.values[row, column])} for the benchmark. {advice}"
        )
