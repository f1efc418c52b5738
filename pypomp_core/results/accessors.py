"""R's accessors. Each gives a read-only DataArray.

For a panel, one that is over `time` is over `unit` too, and NaN where a unit has no such time.
"""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.engine import scales
from pypomp_core.model.names import expand
from pypomp_core.model.panels.flat_names import names_among, split_name
from pypomp_core.model.panels.panel import Panel, panel_in
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.labelled import indexed_by_name
from pypomp_core.results.panel_rows import over_units
from pypomp_core.results.result import Result, covariates_of, dated, observed

Source = Pomp | Panel | Result


def _model_of(source: Any) -> Any:
    if not isinstance(source, Source):
        raise ArgumentError(f"Expected a model or a result, not a {type(source).__name__}.")
    return source._own_model() if isinstance(source, Result) else source


def _held(source: Any, name: str, advice: str) -> xr.DataArray:
    if not isinstance(source, Result):
        raise ArgumentError(f"A {type(source).__name__} holds no {name}. {advice}")
    return source._array(name, advice)


def select_labels(array: xr.DataArray, dim: str, names: Names) -> xr.DataArray:
    """Some labels of a dimension. One plain name drops the dimension."""
    if names is not None:
        labels = array[dim].values.tolist()
        picked = expand("The selection", arguments.names("the selection", names), dim, labels)
        array = array.sel(
            {dim: picked[0] if isinstance(names, str) and len(picked) == 1 else picked}
        )
    array.values.flags.writeable = False
    return indexed_by_name(array)


def _parameters(array: xr.DataArray, pars: Names) -> xr.DataArray:
    """In a panel, a bare name picks every unit's; one such name gives the dimension `unit`."""
    names = names_among(array["parameter"].values.tolist())
    if pars is None or names is None:
        return select_labels(array, "parameter", pars)
    wanted = arguments.names("the selection", pars)
    picked = [flat for name in wanted for flat in names.expand("The selection", name)]
    bases, owners = zip(*map(split_name, picked), strict=True) if picked else ((), ())
    if isinstance(pars, str) and pars != picked[0] and {*bases} == {bases[0]} and owners[0]:
        array = array.sel(parameter=picked).drop_vars("unit", errors="ignore")
        array = array.rename(parameter="unit").assign_coords(unit=[*owners], parameter=bases[0])
        return select_labels(array, "unit", None)
    alone = isinstance(pars, str) and len(picked) == 1
    return select_labels(array.sel(parameter=picked[0] if alone else picked), "parameter", None)


def _on_estimation_scale(source: Any, values: np.ndarray) -> np.ndarray:
    program = _model_of(source)._program("transform=True")
    return program.to_est(values) if panel_in(source) else scales.to_est(program, values)


def coef(source: Source, /, pars: Names = None, *, transform: bool = False) -> xr.DataArray:
    """Parameters or estimates, over `parameter`. `transform` gives the estimation scale."""
    if isinstance(source, Result):
        array = source._array("coef")
    else:
        model = _model_of(source)
        known = model.params
        values = [known.get(name, np.nan) for name in model.paramnames]
        array = xr.DataArray(
            values, {"parameter": list(model.paramnames)}, "parameter", name="coef"
        )
    if transform:
        array = array.copy(data=_on_estimation_scale(source, array.values))
    return _parameters(array, pars)


def traces(fit: Result, /, pars: Names = None, *, transform: bool = False) -> xr.DataArray:
    """`loglik` and the estimates, over `iteration` and `parameter`.

    As in R, row 0 is the start, row m the estimate after iteration m, and `loglik` in row m
    that of iteration m + 1, so that the last one is NaN.
    """
    if not hasattr(fit, "_traces"):
        raise ArgumentError(
            f"A {type(fit).__name__} holds no traces. "
            "They come from mif, ifad, polish, search, pmcmc or abc."
        )
    array = fit._traces()
    if transform:
        own = slice(array.sizes["parameter"] - len(_model_of(fit).paramnames), None)
        array.values[..., own] = _on_estimation_scale(fit, array.values[..., own])
    return _parameters(array, pars)


def logLik(result: Result, /, *, by_unit: bool = False) -> xr.DataArray:
    """Each member's log likelihood. From `mif`, that of the last perturbed filter.

    For a panel it is the total, or with `by_unit` each unit's own, over `unit`.
    """
    if by_unit:
        return _held(result, "unit_loglik", "It comes from filtering or fitting a panel.")
    return _held(result, "loglik", "It comes from pfilter and the verbs that fit.")


def cond_logLik(result: Result, /) -> xr.DataArray:
    """The log likelihood of each observation given those before it, over `time`."""
    return _held(result, "cond_loglik", "It comes from pfilter or mif.")


def eff_sample_size(result: Result, /) -> xr.DataArray:
    """The effective sample size before each resampling, over `time`."""
    return _held(result, "ess", "It comes from pfilter or mif.")


def gradient(result: Result, /, pars: Names = None, *, transform: bool = False) -> xr.DataArray:
    """The gradient of each log likelihood, over `parameter`.

    It is on the parameters' natural scale, or with `transform` on the estimation scale.
    """
    name = "gradient_est" if transform else "gradient"
    array = _held(result, name, "It comes from mop.").rename(wrt="parameter")
    return select_labels(array.rename("gradient"), "parameter", pars)


def _recorded(result: Result, name: str, vars: Names) -> xr.DataArray:
    return select_labels(_held(result, name, f"Run pfilter with {name}=True."), "state", vars)


def pred_mean(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The mean of the states given the earlier data, over `time` and `state`."""
    return _recorded(result, "pred_mean", vars)


def pred_var(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The variance of the states given the earlier data, over `time` and `state`."""
    return _recorded(result, "pred_var", vars)


def filter_mean(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The mean of the states given the data so far, over `time` and `state`."""
    return _recorded(result, "filter_mean", vars)


def filter_traj(result: Result, /, vars: Names = None) -> xr.DataArray:
    """One path from the smoothing distribution, over `time` (from t0) and `state`."""
    return dated(_recorded(result, "filter_traj", vars).rename(traj_time="time"), result._model)


def saved_states(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The particles over `time`, `particle` and `state`; predicted ones carry `log_weight`."""
    array = _held(result, "saved_states", 'Run pfilter with save_states="filter" or "prediction".')
    if "log_weight" in result._data:
        array = array.assign_coords(log_weight=result._array("log_weight").variable)
    return select_labels(array, "state", vars)


def states(simulation: Result, /, vars: Names = None) -> xr.DataArray:
    """Simulated states, over `time` and `state`."""
    return select_labels(_held(simulation, "states", "They come from simulate."), "state", vars)


def obs(source: Source, /, vars: Names = None) -> xr.DataArray:
    """The data, or a simulation's observations, over `time` and `observable`."""
    simulated = isinstance(source, Result) and "obs" in source._data
    if not simulated and (panel := panel_in(source)):
        return select_labels(over_units(panel, observed), "observable", vars)
    array = _held(source, "obs", "") if simulated else observed(_model_of(source))
    return select_labels(array, "observable", vars)


def covariates(source: Source, /, vars: Names = None) -> xr.DataArray:
    """The covariates at the observation times, over `time` and `covariate`."""
    if panel := panel_in(source):
        return select_labels(over_units(panel, covariates), "covariate", vars)
    return select_labels(covariates_of(_model_of(source)), "covariate", vars)


def time(source: Source, /, *, t0: bool = False) -> xr.DataArray:
    """The observation times, after the initial time if `t0`."""
    if panel := panel_in(source):
        return over_units(panel, lambda unit: time(unit, t0=t0))
    model = _model_of(source)
    times = model.times
    if isinstance(source, Result) and source.kind == "project":  # its model has the data's times
        times = source._data["time"].values
    times = arguments.frozen(np.append(model.t0, times) if t0 else times)
    return dated(xr.DataArray(times, {"time": times}, "time", name="time"), model)


def timezero(source: Source, /) -> Any:
    """The time of the initial state: a number, or for a panel an array over `unit`."""
    if panel := panel_in(source):
        starts = arguments.frozen([unit.t0 for unit in panel._units.values()])
        return xr.DataArray(starts, {"unit": list(panel._units)}, "unit", name="t0")
    return _model_of(source).t0
