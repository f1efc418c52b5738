"""The forecast of each observation from those before it."""

import numpy as np
import xarray as xr

from pypomp_core.arguments import Names
from pypomp_core.engine.job import settle
from pypomp_core.errors import ArgumentError
from pypomp_core.results.accessors import _only
from pypomp_core.results.result import OK, Result, dated
from pypomp_core.simulation.workhorses import emeasure


def forecast(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The mean of each observation given the earlier data, over `time` and `observable`.

    From `pfilter`, as in R, it is emeasure at `pred_mean`, and so only an approximation unless
    emeasure is linear in the states. To look beyond the data, use `project`.
    """
    if not (isinstance(result, Result) and {"forecast", "pred_mean"} & {*result._data}):
        raise ArgumentError(
            "forecast takes a result of enkf, eakf, kalmanFilter, or pfilter with pred_mean=True. "
            "To simulate beyond the data, use project."
        )
    array = result._array("forecast") if "forecast" in result._data else _at_means(result)
    return _only(array, "observable", vars)


def _at_means(result: Result) -> xr.DataArray:
    subject = settle(forecast, result, None, {}, ("emeasure",))
    model, means = subject.model, result._array("pred_mean")
    fine = (result.status.values == OK).reshape(len(subject.values), -1)
    coords = {"time": model.times, "state": means["state"].values}
    states = means.values.reshape(*fine.shape, *means.shape[-2:])[fine]
    sets = xr.DataArray(
        subject.values[np.nonzero(fine)[0]],
        {"parameter": list(model.paramnames)},
        ("set", "parameter"),
    )
    values = np.full((*fine.shape, len(model.times), len(model.obsnames)), np.nan)
    if fine.any():
        x = xr.DataArray(states, coords, ("set", *coords))
        values[fine] = emeasure(model, x, params=sets).transpose("set", "time", ...).values
    members = result.status
    array = xr.DataArray(
        values.reshape(members.shape + values.shape[2:]),
        {**members.coords, "time": model.times, "observable": list(model.obsnames)},
        (*members.dims, "time", "observable"),
        name="forecast",
    )
    return dated(array, model)
