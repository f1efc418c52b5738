"""R pomp's accessors, which read labelled, read-only arrays from models and results.

For a panel, an array over `time` is over `unit` too, and is NaN where a unit has no such time.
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


def _array_of(source: Any, name: str, advice: str) -> xr.DataArray:
    """The result's array `name`. `advice` tells the user how to get a result that has one."""
    if not isinstance(source, Result):
        raise ArgumentError(f"A {type(source).__name__} holds no {name}. {advice}")
    return source._array(name, advice)


def select_labels(array: xr.DataArray, dim: str, names: Names) -> xr.DataArray:
    """A read-only array with only these labels along `dim`. A single name drops the dimension."""
    if names is not None:
        labels = array[dim].values.tolist()
        picked = expand("The selection", arguments.names("the selection", names), dim, labels)
        array = array.sel(
            {dim: picked[0] if isinstance(names, str) and len(picked) == 1 else picked}
        )
    array.values.flags.writeable = False
    return indexed_by_name(array)


def _parameters(array: xr.DataArray, pars: Names) -> xr.DataArray:
    """Select parameters. In a panel, a name without a unit selects that parameter in every unit.

    If it is the only name, the dimension `unit` takes the place of `parameter`.
    """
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
    return scales.to_est(program, values)


def coef(source: Source, /, pars: Names = None, *, transform: bool = False) -> xr.DataArray:
    """Get a model's parameters, or a fit's estimates.

    Parameters
    ----------
    source : Pomp, Panel or Result
        A model or a result. A result that estimates nothing has the parameters it ran at.
    pars : str or list of str, optional
        The parameters to keep, by default all. A single name drops the dimension `parameter`.
        In a panel, "K[London]" is one unit's value, and "K" alone gives an array over `unit`.
    transform : bool, default False
        Whether to give the values on the estimation scale, which the model's `partrans` defines.

    Returns
    -------
    xarray.DataArray
        Over `parameter`, after `set` and `rep` if the values differ along them. It can be indexed
        by name, and given to a verb as `params`. A parameter that has no value is NaN.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> float(pomp.coef(model)["r"])
    0.1
    >>> pomp.coef(model, ["K", "X_0"], transform=True).values  # their logarithms
    array([0., 0.])
    """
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
    """Get the log likelihood and the parameters at each iteration of a fit or a chain.

    Iteration 0 is the start, and iteration m holds the parameters after m iterations. As in R,
    the `loglik` of `mif` in row m is that of the filter that starts from row m, so the last one
    is NaN. That of `pmcmc` belongs to the parameters in its own row.

    Parameters
    ----------
    fit : Result
        A result of `mif`, `ifad`, `polish`, `search`, `profile`, `pmcmc` or `abc`.
    pars : str or list of str, optional
        The labels to keep, by default all. A single name drops the dimension `parameter`.
    transform : bool, default False
        Whether to give the parameters on the estimation scale.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `iteration` and `parameter`. The first label of `parameter`
        is "loglik", except for `abc`. For `pmcmc` the second is "log_prior".

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> walk = pomp.rw_sd(r=0.02)
    >>> fit = pomp.mif(model, Np=100, Nmif=3, rw_sd=walk, cooling_fraction_50=0.5, seed=1)
    >>> pomp.traces(fit, ["loglik", "r"]).shape
    (4, 2)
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
    """Get the log likelihood of each set of parameters and each replicate.

    Replicates are not averaged here: `logmeanexp` does that. From `mif` it is the log likelihood
    of the last filter, whose parameters were perturbed, so run `pfilter` on the fit for a figure
    to report. From `probe` it is the synthetic log likelihood, and from `bsmc2` the log evidence.

    Parameters
    ----------
    result : Result
        A result of a filter, a fit or a benchmark.
    by_unit : bool, default False
        For a panel, whether to give each unit's log likelihood in place of their sum.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, and `unit` if `by_unit`. With no dimension, ``float()`` makes it
        a number. A run that failed is NaN, and the result's `status` says why.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> loglik = pomp.logLik(pomp.pfilter(model, Np=100, reps=4, seed=1))
    >>> loglik.dims
    ('rep',)
    >>> estimate = pomp.logmeanexp(loglik)
    """
    if by_unit:
        return _array_of(result, "unit_loglik", "It comes from filtering or fitting a panel.")
    return _array_of(result, "loglik", "It comes from pfilter and the verbs that fit.")


def cond_logLik(result: Result, /) -> xr.DataArray:
    """Get the log likelihood of each observation, given the observations before it.

    These terms add up to `logLik`. A very low one marks an observation that the model can hardly
    explain. A time at which all the data are missing has 0.

    Parameters
    ----------
    result : Result
        A result of a filter or a benchmark. That of `mif` has the terms of its last filter.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> terms = pomp.cond_logLik(pomp.pfilter(model, Np=100, seed=1))
    >>> terms.dims
    ('time',)
    >>> hardest_time = float(terms.idxmin("time"))
    """
    return _array_of(result, "cond_loglik", "It comes from pfilter or mif.")


def eff_sample_size(result: Result, /) -> xr.DataArray:
    """Get a particle filter's effective sample size at each observation.

    It is ``sum(w) ** 2 / sum(w ** 2)`` for the particles' weights `w` before resampling, so it is
    at most `Np`. Where it is small, a few particles have nearly all the weight, and the log
    likelihood is noisy.

    Parameters
    ----------
    result : Result
        A result of a particle filter. That of `mif` has the sizes of its last filter.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> ess = pomp.eff_sample_size(pomp.pfilter(model, Np=100, seed=1))
    >>> bool(ess.max() <= 100)
    True
    """
    return _array_of(result, "ess", "It comes from pfilter or mif.")


def gradient(result: Result, /, pars: Names = None, *, transform: bool = False) -> xr.DataArray:
    """Get the gradient of the log likelihood that `mop` estimated.

    Parameters
    ----------
    result : MopResult
        A result of `mop`.
    pars : str or list of str, optional
        The parameters to keep, by default all for which `mop` found a derivative. A single name
        drops the dimension `parameter`.
    transform : bool, default False
        Whether to give the derivatives with respect to the estimation scale, and not the natural.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `parameter`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> slopes = pomp.gradient(pomp.mop(model, Np=100, pars=["r", "tau"], seed=1))
    >>> slopes["parameter"].values.tolist()
    ['r', 'tau']
    """
    name = "gradient_est" if transform else "gradient"
    array = _array_of(result, name, "It comes from mop.").rename(wrt="parameter")
    return select_labels(array.rename("gradient"), "parameter", pars)


def _recorded(result: Result, name: str, vars: Names) -> xr.DataArray:
    return select_labels(_array_of(result, name, f"Run pfilter with {name}=True."), "state", vars)


def pred_mean(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Get the mean of the states at each time, given the data before that time.

    Parameters
    ----------
    result : Result
        A result of a Kalman filter, or of a particle filter that ran with ``pred_mean=True``.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time` and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.pred_mean(pomp.pfilter(model, Np=100, pred_mean=True, seed=1)).dims
    ('time', 'state')
    """
    return _recorded(result, "pred_mean", vars)


def pred_var(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Get the variance of each state at each time, given the data before that time.

    Parameters
    ----------
    result : Result
        A result of a Kalman filter, or of a particle filter that ran with ``pred_var=True``.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time` and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> sd = pomp.pred_var(pomp.pfilter(model, Np=100, pred_var=True, seed=1), "X") ** 0.5
    >>> sd.dims
    ('time',)
    """
    return _recorded(result, "pred_var", vars)


def filter_mean(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Get the mean of the states at each time, given the data up to and including that time.

    Parameters
    ----------
    result : Result
        A result of a Kalman filter, or of a particle filter that ran with ``filter_mean=True``.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time` and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.filter_mean(pomp.pfilter(model, Np=100, filter_mean=True, seed=1)).dims
    ('time', 'state')
    """
    return _recorded(result, "filter_mean", vars)


def filter_traj(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Get one path of the states from each filter, drawn given all the data.

    The path follows the ancestors of one of the last particles, so it is approximately a draw from
    the smoothing distribution. For many paths, run many replicates.

    Parameters
    ----------
    result : Result
        A result of `pfilter` or `pmcmc` that ran with ``filter_traj=True``.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, and `iteration` for `pmcmc`, then `time` and `state`. The times
        start at `t0`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> filters = pomp.pfilter(model, Np=100, reps=3, filter_traj=True, seed=1)
    >>> dict(pomp.filter_traj(filters, "X").sizes)
    {'rep': 3, 'time': 101}
    """
    return dated(_recorded(result, "filter_traj", vars).rename(traj_time="time"), result._model)


def saved_states(result: Result, /, vars: Names = None) -> xr.DataArray:
    """Get the states of all of a filter's particles at each time.

    Parameters
    ----------
    result : Result
        A result of `pfilter`. With ``save_states="filter"`` it has the particles after resampling,
        which count equally. With ``save_states="prediction"`` it has those before resampling.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set` and `rep`, then `time`, `particle` and `state`. Particles from before
        resampling have the coordinate `log_weight`, the log density of the observation given each.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> filtered = pomp.pfilter(model, Np=100, save_states="filter", seed=1)
    >>> band = pomp.saved_states(filtered, "X").quantile([0.05, 0.95], "particle")
    >>> band.dims
    ('quantile', 'time')
    """
    array = _array_of(
        result, "saved_states", 'Run pfilter with save_states="filter" or "prediction".'
    )
    if "log_weight" in result._data:
        array = array.assign_coords(log_weight=result._array("log_weight").variable)
    return select_labels(array, "state", vars)


def states(simulation: Result, /, vars: Names = None) -> xr.DataArray:
    """Get the latent states of a simulation.

    Parameters
    ----------
    simulation : Result
        A result of `simulate`, `trajectory` or `project`.
    vars : str or list of str, optional
        The states to keep, by default all. A single name drops the dimension `state`.

    Returns
    -------
    xarray.DataArray
        Over any `set`, `rep` and `sim`, then `time` and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.states(pomp.simulate(model, nsim=5, seed=1)).dims
    ('sim', 'time', 'state')
    """
    return select_labels(_array_of(simulation, "states", "They come from simulate."), "state", vars)


def obs(source: Source, /, vars: Names = None) -> xr.DataArray:
    """Get the data, or the observations that were simulated.

    Parameters
    ----------
    source : Pomp, Panel or Result
        A result of `simulate` or `project` gives its simulated observations. Any other result
        gives the data that it was computed from.
    vars : str or list of str, optional
        The observables to keep, by default all. A single name drops the dimension `observable`.

    Returns
    -------
    xarray.DataArray
        Over any `set`, `rep` and `sim` of simulations, and `unit` for a panel, then `time` and
        `observable`. A missing value is NaN.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> dict(pomp.obs(model).sizes)
    {'time': 100, 'observable': 1}
    >>> series = pomp.obs(model, "Y").to_series()
    """
    simulated = isinstance(source, Result) and "obs" in source._data
    if not simulated and (panel := panel_in(source)):
        return select_labels(over_units(panel, observed), "observable", vars)
    array = _array_of(source, "obs", "") if simulated else observed(_model_of(source))
    return select_labels(array, "observable", vars)


def covariates(source: Source, /, vars: Names = None) -> xr.DataArray:
    """Get the covariates, interpolated at the observation times.

    Parameters
    ----------
    source : Pomp, Panel or Result
        A model, or a result for its model's covariates.
    vars : str or list of str, optional
        The covariates to keep, by default all. A single name drops the dimension `covariate`.

    Returns
    -------
    xarray.DataArray
        Over `time` and `covariate`, after `unit` for a panel.

    Examples
    --------
    >>> table = pomp.covariate_table({"time": [0, 100], "rain": [0.0, 50.0]}, times="time")
    >>> model = pomp.pomp(pomp.load_model("gompertz"), covar=table)
    >>> pomp.covariates(model, "rain").values[:3]
    array([0.5, 1. , 1.5])
    """
    if panel := panel_in(source):
        return select_labels(over_units(panel, covariates), "covariate", vars)
    return select_labels(covariates_of(_model_of(source)), "covariate", vars)


def time(source: Source, /, *, t0: bool = False) -> xr.DataArray:
    """Get the observation times.

    Parameters
    ----------
    source : Pomp, Panel or Result
        A model, or a result for its model's times. A result of `project` gives its future times.
    t0 : bool, default False
        Whether to put the time of the initial state first.

    Returns
    -------
    xarray.DataArray
        The times as numbers, over `time`. If the model has dates, they are the coordinate `date`.
        For a panel it is over `unit` too, and NaN where a unit has no such time.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.time(model, t0=True).values[:3]
    array([0., 1., 2.])
    """
    if panel := panel_in(source):
        return over_units(panel, lambda unit: time(unit, t0=t0))
    model = _model_of(source)
    times = model.times
    if isinstance(source, Result) and source.kind == "project":  # its model has the data's times
        times = source._data["time"].values
    times = arguments.frozen(np.append(model.t0, times) if t0 else times)
    return dated(xr.DataArray(times, {"time": times}, "time", name="time"), model)


def timezero(source: Source, /) -> float | xr.DataArray:
    """Get `t0`, the time of the initial state.

    Parameters
    ----------
    source : Pomp, Panel or Result
        A model, or a result for its model's `t0`.

    Returns
    -------
    float or xarray.DataArray
        A number, or for a panel an array over `unit`.

    Examples
    --------
    >>> pomp.timezero(pomp.load_model("gompertz"))
    0.0
    """
    if panel := panel_in(source):
        starts = arguments.frozen([unit.t0 for unit in panel._units.values()])
        return xr.DataArray(starts, {"unit": list(panel._units)}, "unit", name="t0")
    return _model_of(source).t0
