"""The entries of `results_history`, and simulations as pypomp's tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.pypomp._settings import RWSigma


def relabelled(array: xr.DataArray) -> xr.DataArray:
    """A copy that can be written to, with pypomp's name for the sets."""
    return array.reset_coords(drop=True).rename(set="theta_idx").copy()


class Series(xr.DataArray):
    """An array over (theta_idx, rep, time), which earlier lessons index and later ones call."""

    __slots__ = ()

    def __call__(self, average: bool = False) -> pd.DataFrame:
        """A long table. `average` pools the replicates: likelihoods for CLL, else the values."""
        values = xr.DataArray(self)
        if average:
            values = pomp.logmeanexp(values) if self.name == "CLL" else values.mean("rep")
        return values.to_dataframe(self.name).reset_index()


@dataclass(eq=False, kw_only=True)
class Entry:
    """One call in `results_history`.

    `result` is what the core's verb returned. A pickle leaves it out, since a model's code may not
    be picklable.
    """

    method: str
    J: int
    thresh: float
    theta: list[dict[str, float]] = field(repr=False)  # where it started
    key: Any = field(repr=False)
    execution_time: float | None
    result: Any = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"result": None}

    def __deepcopy__(self, memo: Any) -> "Entry":
        return self

    def _table(self, logLik: Any, se: Any, theta: Any) -> pd.DataFrame:
        figures = pd.DataFrame({"theta_idx": range(len(theta)), "logLik": logLik, "se": se})
        return pd.concat([figures, pd.DataFrame(theta)], axis=1)


@dataclass(eq=False, kw_only=True)
class FilterEntry(Entry):
    reps: int
    logLiks: xr.DataArray = field(repr=False)
    CLL: Series = field(repr=False)
    ESS: Series = field(repr=False)
    filter_mean: xr.DataArray | None = field(repr=False)
    prediction_mean: xr.DataArray | None = field(repr=False)

    def to_dataframe(self) -> pd.DataFrame:
        """For each set: `logLik`, its `se`, and the parameters."""
        est, se = pomp.logmeanexp(self.logLiks, se=True)
        return self._table(est.values, se.values, self.theta)


@dataclass(eq=False, kw_only=True)
class SearchEntry(Entry):
    M: int
    a: float
    rw_sd: RWSigma = field(repr=False)
    traces_da: xr.DataArray = field(repr=False)

    def traces(self) -> pd.DataFrame:
        """One row for each set and iteration."""
        table = self.traces_da.to_dataset("variable").to_dataframe().reset_index()
        table.insert(2, "method", self.method)
        return table

    def to_dataframe(self) -> pd.DataFrame:
        """For each set: the last perturbed filter's `logLik`, and the estimates."""
        last = pd.DataFrame(self.traces_da.values[:, -1], columns=self.traces_da["variable"].values)
        return self._table(last.pop("logLik"), np.nan, last)


def traces_of(fit: pomp.MifResult) -> xr.DataArray:
    """The traces, with each `logLik` beside the estimate that its filter produced, as in pypomp."""
    traces = relabelled(pomp.traces(fit)).rename(parameter="variable")
    traces[..., 0] = np.roll(traces.values[..., 0], 1, axis=-1)
    return traces.assign_coords(variable=["logLik", *traces["variable"].values[1:]])


def long_table(values: np.ndarray, times: np.ndarray, prefix: str) -> pd.DataFrame:
    """Flatten (set, sim, time, column) to a table. The earlier lessons call the set `replicate`."""
    sets, sims, rows = np.indices(values.shape[:3]).reshape(3, -1)
    columns = {f"{prefix}_{k}": values[..., k].ravel() for k in range(values.shape[-1])}
    labels = {"theta_idx": sets, "sim": sims, "time": times[rows]}
    return pd.DataFrame(labels | columns | {"replicate": sets})
