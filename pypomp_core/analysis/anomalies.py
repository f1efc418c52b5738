"""Where a model explains the data better or worse than a benchmark does."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.analysis.benchmarks import Benchmark
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import over_reps
from pypomp_core.results.result import Result


class Anomalies(Result):
    """A model's conditional log likelihoods less a benchmark's, as `anomalies` returns them.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> filters = pomp.pfilter(model, Np=100, reps=4, seed=1)
    >>> found = pomp.anomalies(filters, pomp.arma_benchmark(model, order=(1, 0)))
    >>> found.anomaly.dims
    ('time',)
    """

    kind = "anomalies"

    @property
    def anomaly(self) -> xr.DataArray:
        """The anomalies, over any `set` and `time`: negative where the benchmark is better."""
        return self._array("anomaly")

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the conditional log likelihood over replicates, or NaN with only one.

        It is over any `set` and `time`. Where it is above 1, the filter needs more particles.
        """
        return self._array("variance")

    def summary(self) -> pd.DataFrame:
        """Tabulate the totals, and the worst times, for each set of parameters.

        Returns
        -------
        pandas.DataFrame
            One row for each set. `total` is the sum of the anomalies, and `min_anomaly` the
            lowest, at `min_anomaly_time`. `total_variance`, `max_variance` and
            `max_variance_time` describe the variances likewise. The last column is `status`.
        """
        times = self._data["time"].values
        anomaly = self.anomaly.values.reshape(-1, len(times))
        variance = self.variance.values.reshape(anomaly.shape)
        lowest, lowest_at = anomaly.min(axis=1), times[anomaly.argmin(axis=1)]
        largest, largest_at = variance.max(axis=1), times[variance.argmax(axis=1)]
        columns = {
            "total": anomaly.sum(axis=1),
            "min_anomaly": lowest,
            "min_anomaly_time": np.where(np.isnan(lowest), np.nan, lowest_at),
            "total_variance": variance.sum(axis=1),
            "max_variance": largest,
            "max_variance_time": np.where(np.isnan(largest), np.nan, largest_at),
        }
        return self._table(**columns)[[*columns, "status"]]

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the anomalies beside the data.

        Returns
        -------
        pandas.DataFrame
            One row for each set and time, with the observables, `cond_loglik`,
            `benchmark_cond_loglik`, `anomaly` and `variance`.
        """
        names = ("cond_loglik", "benchmark_cond_loglik", "anomaly", "variance")
        arrays = {name: self._data[name] for name in names}
        return long_frame((*self._run_dims, "time"), self._observed(), **arrays)

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the data, the anomalies and, if there were replicates, the variances against time.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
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
    """Find the times at which a model explains the data better or worse than a benchmark.

    An anomaly is the model's conditional log likelihood of an observation less the benchmark's,
    and is read like a residual. Replicates are averaged on the log scale, so the anomalies add up
    to the filters' mean log likelihood less the benchmark's. Each set of parameters has its own.

    Parameters
    ----------
    result : PfilterResult
        A result of `pfilter` for one model. With replicates, the Monte Carlo variance at each time
        is found too.
    benchmark : Benchmark
        A result of `arma_benchmark` or `nbinom_benchmark` for the same data.

    Returns
    -------
    Anomalies
        Its `anomaly` and `variance` are over any `set` and `time`.

    References
    ----------
    Wheeler, Rosengart, Jiang, Tan, Treutle and Ionides (2024). Informing policy via dynamic
    models: cholera in Haiti. PLOS Computational Biology 20(4), e1012032.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> filters = pomp.pfilter(model, Np=100, reps=4, seed=1)
    >>> found = pomp.anomalies(filters, pomp.arma_benchmark(model, order=(1, 0)))
    >>> worst_time = float(found.anomaly.idxmin("time"))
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
    """Refuse a benchmark of other data than the model's. Rows are matched by position."""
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
