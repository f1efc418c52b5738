"""The forecast of each observation from those before it."""

import numpy as np
import xarray as xr

from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.forecasting.last_particles import filter_keys
from pypomp_core.methods.simulation.workhorses import emeasure
from pypomp_core.results.accessors import select_labels
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.result import OK, Result, dated
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.driver import execute, lay_out, report_failures
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import Problem


def forecast(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Give the mean of each observation, given the data before it.

    For `pfilter` it is the mean of emeasure over the predicted particles, for which the filters
    are run again from their seed. To look beyond the data, use `project`.

    Parameters
    ----------
    result : Result
        A result of `enkf`, `eakf` or `kalmanFilter`, or of `pfilter` with ``pred_mean=True``.
    vars : str or list of str, optional
        The observables, by default all. A single name drops the dimension `observable`.

    Returns
    -------
    xarray.DataArray
        The forecasts, over any `set` and `rep`, then `time` and `observable`.

    Examples
    --------
    >>> filtered = pomp.pfilter(pomp.load_model("gompertz"), Np=100, pred_mean=True, seed=1)
    >>> errors = pomp.obs(filtered) - pomp.forecast(filtered)
    >>> errors.dims
    ('time', 'observable')
    """
    if not (isinstance(result, Result) and {"forecast", "pred_mean"} & {*result._data}):
        raise ArgumentError(
            "forecast takes a result of enkf, eakf, kalmanFilter, or pfilter with pred_mean=True. "
            "To simulate beyond the data, use project."
        )
    array = result._array("forecast") if "forecast" in result._data else _of_particles(result)
    return select_labels(array, "observable", vars)


def _filtered_again(result: PfilterResult, problem: Problem, ok: np.ndarray) -> Floats:
    """Rerun the filters that are `ok`, for their forecasts over (filter, time, observable)."""
    runner = start_runner("forecast", 0, result.sampler)
    sizes = {name: result.settings[name] for name in ("Np", "resampler")}
    algorithm = BootstrapFilter(**sizes, _records=("forecast",))
    runs = lay_out(algorithm, problem, runner, np.arange(ok.shape[1]))
    runs.words, runs.status[...] = filter_keys(result).ravel(), result.status.values.ravel()
    execute(runner, runs)
    report_failures(runs.status[ok.ravel()].tolist(), "runs")
    return runs.over_grid("forecast")[ok]


def _at_means(result: Result, problem: Problem, ok: np.ndarray) -> Floats:
    """R's forecast, for a filter that R ran: emeasure at the predicted mean."""
    model, means = problem.model, result._array("pred_mean")
    coords = {"time": model.times, "state": means["state"].values}
    states = means.values.reshape(*ok.shape, *means.shape[-2:])[ok]
    names = {"parameter": list(model.paramnames)}
    sets = xr.DataArray(problem.values[np.nonzero(ok)[0]], names, ("set", "parameter"))
    x = xr.DataArray(states, coords, ("set", *coords))
    return emeasure(model, x, params=sets).transpose("set", "time", ...).values


def _of_particles(result: Result) -> xr.DataArray:
    has_seed = result.seed is not None or bool(result.settings.get("seeds"))
    problem = prepare(forecast, result, None, {}, ("emeasure", *FILTER_NEEDS * has_seed))
    model, ok = problem.model, (result.status.values == OK).reshape(len(problem.values), -1)
    values = np.full((*ok.shape, len(model.times), len(model.obsnames)), np.nan)
    if ok.any() and has_seed and isinstance(result, PfilterResult):
        values[ok] = _filtered_again(result, problem, ok)
    elif ok.any():
        values[ok] = _at_means(result, problem, ok)
    status, own = result.status, {"time": model.times, "observable": list(model.obsnames)}
    values = values.reshape(status.shape + values.shape[2:])
    array = xr.DataArray(values, {**status.coords, **own}, (*status.dims, *own), "forecast")
    return dated(array, model)
