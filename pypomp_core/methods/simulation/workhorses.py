"""R's workhorses: one component at a time, on labelled arrays.

States and data go in as DataArrays over `state` or `observable` (and any of `set`, `sim`,
`time` or other dimensions), as DataFrames with a row for each time, or as dictionaries.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.engine import scales
from pypomp_core.engine.simulator import PathInputs
from pypomp_core.methods.simulation.faults import warn_of_nans
from pypomp_core.methods.simulation.grid import Grid
from pypomp_core.methods.simulation.paths import check_size, run_paths
from pypomp_core.model.components.steppers import warn_if_off_grid
from pypomp_core.model.data.covariates import check_coverage
from pypomp_core.model.parameters import Params, read_sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.timing import retimed
from pypomp_core.results import accessors
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.driver import report_failures
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.variates.keys import Seed, derive


@documented
def rinit(
    model: Pomp | Result,
    /,
    *,
    params: Params = None,
    t0: float | None = None,
    nsim: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Draw initial states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    t0 : float, optional
        The initial time, by default the model's.
    nsim : int, optional
        The number of draws for each set of parameters. It adds the dimension `sim`.

    Returns
    -------
    xarray.DataArray
        The states, over any `set` and `sim`, and `state`.

    Examples
    --------
    >>> pomp.rinit(pomp.load_model("gompertz"), nsim=3, seed=1).dims
    ('sim', 'state')
    """
    grid = _grid(rinit, model, params, nsim)
    _start_at(grid, t0)
    return grid.evaluate("rinit", "state", seed, sampler)


def _grid(verb: Callable[..., Any], model: Any, params: Params, nsim: int | None = None) -> Grid:
    """The grid for the component that has this verb's name."""
    grid = Grid(prepare(verb, model, params, {}, (verb.__name__,)))
    if nsim is not None:
        grid.add_dim("sim", range(arguments.count("nsim", nsim)))
    return grid


def _start_at(grid: Grid, t0: float | None) -> None:
    t0 = grid.problem.model.t0 if t0 is None else arguments.real("t0", t0)
    grid.add_times(xr.Variable((), t0))
    grid.columns["t0"] = grid.columns["t"]


@documented
def rprocess(
    model: Pomp | Result,
    /,
    x0: Any = None,
    t0: float | None = None,
    times: Any = None,
    *,
    params: Params = None,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Simulate the latent process from given states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    x0 : DataArray, DataFrame or dict, optional
        The states at `t0`: an array over `state`, whose other dimensions are kept, or a table
        with a row for each `sim`. By default rinit draws them.
    t0 : float, optional
        The initial time, by default the model's.
    times : array_like, optional
        The times at which to record the states, by default the model's.

    Returns
    -------
    xarray.DataArray
        The states, over any `set` and the dimensions of `x0`, then `time` and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.rprocess(model, {"X": [0.5, 2]}, t0=0, times=[1, 2, 3], seed=1).dims
    ('sim', 'time', 'state')
    """
    needs = ("rprocess",) if x0 is not None else ("rprocess", "rinit")
    problem = prepare(rprocess, model, params, {}, needs)
    old, runner = problem.model, start_runner("rprocess", seed, sampler)
    model = retimed(old, t0, times)
    t0, times = model.t0, model.times
    if model.rprocess and (t0 != old.t0 or times is not old.times):
        warn_if_off_grid(model.rprocess, t0, times)
        if model.covar:
            check_coverage(model.covar, np.array([t0, times[-1]]))

    grid = Grid(problem)
    if x0 is not None:
        grid.add_start(x0)
    check_size("rprocess", model, grid.size)
    states = None if x0 is None else grid.flat(model.statenames)
    keys = derive(runner.root, np.arange(grid.size))
    inputs = PathInputs(keys, grid.flat(model.paramnames), states)
    status = np.full(grid.size, OK, dtype=object)
    paths = run_paths(runner, model, problem.program, inputs, status, measures=False)
    report_failures(paths.status.tolist(), "paths")
    warn_of_nans(model, paths, measures=False)
    return grid.labelled(paths.states, time=times, state=list(model.statenames))


@documented
def rmeasure(
    model: Pomp | Result,
    /,
    x: Any = None,
    times: Any = None,
    *,
    params: Params = None,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Draw observations, given the states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.

    Returns
    -------
    xarray.DataArray
        The observations, over any `set`, the dimensions of `x`, and `observable`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.rmeasure(model, {"X": [0.5, 1, 2]}, times=[1, 2, 3], seed=1).dims
    ('time', 'observable')
    """
    grid = _at_states(rmeasure, model, x, times, params)
    return grid.evaluate("rmeasure", "observable", seed, sampler)


@documented
def dmeasure(
    model: Pomp | Result,
    /,
    y: Any = None,
    x: Any = None,
    times: Any = None,
    *,
    params: Params = None,
    log: bool = False,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Evaluate the density of observations, given the states.

    `seed` and `sampler` matter only if the model's dmeasure draws.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    y : DataArray, DataFrame or dict, optional
        The observations: an array over `observable`, or a table with a row for each time. By
        default they are the data, or the observations of the simulation in `model`.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.
    log : bool, default False
        Whether to give the log of the density.

    Returns
    -------
    xarray.DataArray
        The densities, over any `set` and the dimensions of `x` and `y`, which are matched by
        position.

    Examples
    --------
    >>> paths = pomp.simulate(pomp.load_model("gompertz"), nsim=3, seed=1)
    >>> pomp.dmeasure(paths, log=True).dims
    ('sim', 'time')
    """
    grid = _at_states(dmeasure, model, x, times, params, y)
    return _density(grid, "dmeasure", log, seed, sampler)


def _density(
    grid: Grid, component: str, log: bool, seed: Seed = 0, sampler: str | None = None
) -> xr.DataArray:
    value = grid.evaluate(component, "output", seed, sampler).isel(output=0, drop=True)
    return value if log else value.copy(data=np.exp(value.values))


def _at_states(verb: Any, model: Any, x: Any, times: Any, params: Params, y: Any = None) -> Grid:
    """The grid over the states `x` and their times, and for dmeasure the observations `y`."""
    grid = _grid(verb, model, params)
    grid.add("x", accessors.states(model) if x is None else x, "state", rows="time")
    if verb is dmeasure:
        grid.add("y", accessors.obs(model) if y is None else y, "observable", rows="time")
    grid.add_observation_times(times)
    return grid


@documented
def emeasure(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """Evaluate the mean of the observations, given the states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.

    Returns
    -------
    xarray.DataArray
        The means, over any `set`, the dimensions of `x`, and `observable`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.emeasure(model, {"X": 1}, times=1).round(3).values
    array([1.005])
    """
    return _at_states(emeasure, model, x, times, params).evaluate("emeasure", "observable")


@documented
def vmeasure(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """Evaluate the covariance matrix of the observations, given the states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.

    Returns
    -------
    xarray.DataArray
        The matrices, over any `set`, the dimensions of `x`, `observable` and `observable2`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.vmeasure(model, {"X": 1}, times=1).round(3).values
    array([[0.01]])
    """
    grid = _at_states(vmeasure, model, x, times, params)
    names, values = list(grid.problem.model.obsnames), grid.evaluate("vmeasure", "pair")
    matrices = grid.labelled(values.values, observable2=names, observable=names)
    return matrices.transpose(..., "observable", "observable2")


@documented
def skeleton(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """Evaluate the deterministic skeleton at given states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.

    Returns
    -------
    xarray.DataArray
        For a vector field the states' derivatives, and for a map their next values. They are
        over any `set`, the dimensions of `x`, and `state`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.skeleton(model, {"X": 1}, times=0).values  # K is a fixed point
    array([1.])
    """
    return _at_states(skeleton, model, x, times, params).evaluate("skeleton", "state")


@documented
def dinit(
    model: Pomp | Result,
    /,
    x: Any,
    t0: float | None = None,
    *,
    params: Params = None,
    log: bool = False,
) -> xr.DataArray:
    """Evaluate the density of initial states.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    x : DataArray, DataFrame or dict
        The states at `t0`: an array over `state`, whose other dimensions are kept, or a table
        with a row for each `sim`.
    t0 : float, optional
        The initial time, by default the model's.
    log : bool, default False
        Whether to give the log of the density.

    Returns
    -------
    xarray.DataArray
        The densities, over any `set` and the dimensions of `x` other than `state`.

    Examples
    --------
    >>> model = pomp.pomp(pomp.load_model("gompertz"), dinit=lambda X: -X)  # exponential
    >>> pomp.dinit(model, {"X": [1, 2]}, log=True).values
    array([-1., -2.])
    """
    grid = _grid(dinit, model, params)
    grid.add("x", x, "state", rows="sim")
    _start_at(grid, t0)
    return _density(grid, "dinit", log)


@documented
def dprocess(
    model: Pomp | Result,
    /,
    x: Any = None,
    times: Any = None,
    *,
    params: Params = None,
    log: bool = False,
) -> xr.DataArray:
    """Evaluate the density of each transition along a path of states.

    As in R, the covariates are those at the start of a transition.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    times : float or array_like, optional
        The time of each state. By default they are the times that label `x`, or else the
        model's.
    log : bool, default False
        Whether to give the log of the density.

    Returns
    -------
    xarray.DataArray
        The densities, over any `set` and the dimensions of `x` other than `state`. Each is
        labelled by the `time` at which its transition ends.

    Examples
    --------
    >>> def density(X_1, X_2, r, K, sigma):
    ...     mean = jnp.log(K) + jnp.exp(-r) * jnp.log(X_1 / K)
    ...     return pomp.dnorm(jnp.log(X_2), mean, sigma, log=True) - jnp.log(X_2)
    >>> model = pomp.pomp(pomp.load_model("gompertz"), dprocess=density)
    >>> pomp.dprocess(model, {"X": [1, 1.1, 0.9]}, times=[1, 2, 3])["time"].values
    array([2., 3.])
    """
    grid = _at_states(dprocess, model, x, times, params)
    if len(grid.coords.get("time", ())) < 2 or (np.diff(grid.coords["time"]) < 0).any():
        raise ArgumentError("dprocess needs the states at two times or more, in order.")
    whole = {
        name: column.set_dims({"time": len(grid.coords["time"]), **column.sizes})
        for name, column in grid.columns.items()
    }
    grid.coords["time"] = grid.coords["time"][1:]
    grid.columns = {name: column.isel(time=slice(-1)) for name, column in whole.items()}
    for name in ("t", *grid.problem.model.statenames):
        grid.columns[f"{name}_1"] = grid.columns[name]
        grid.columns[f"{name}_2"] = whole[name].isel(time=slice(1, None))
    return _density(grid, "dprocess", log)


@documented
def dprior(model: Pomp | Result, /, params: Params = None, *, log: bool = False) -> xr.DataArray:
    """Evaluate the prior density of the parameters.

    As in R, a model without a dprior has a flat prior, with the density 1.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    log : bool, default False
        Whether to give the log of the density.

    Returns
    -------
    xarray.DataArray
        The density, over any `set`.

    Examples
    --------
    >>> model = pomp.pomp(pomp.load_model("gompertz"), dprior=lambda K: -K)  # exponential
    >>> pomp.dprior(model, [{"K": 1}, {"K": 2}], log=True).values
    array([-1., -2.])
    """
    problem = prepare(dprior, model, params, {}, (), uses=("dprior",))
    problem.program.require("dprior", "dprior")
    grid = Grid(problem)
    if problem.program.dprior:
        return _density(grid, "dprior", log)
    return grid.labelled(np.full(grid.size, 0.0 if log else 1.0))


@documented
def rprior(
    model: Pomp | Result,
    /,
    *,
    params: Params = None,
    nsim: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Draw parameters from the prior.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    nsim : int, optional
        The number of draws for each set of parameters. It adds the dimension `sim`.

    Returns
    -------
    xarray.DataArray
        All the parameters, over any `set` and `sim`, and `parameter`. Those that the model's
        rprior doesn't draw keep their values.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> model = pomp.pomp(model, rprior=lambda key: {"K": pomp.rgamma(key, 2)})
    >>> pomp.rprior(model, nsim=3, seed=1).dims
    ('sim', 'parameter')
    """
    grid = _grid(rprior, model, params, nsim)
    drawn = grid.evaluate("rprior", "parameter", seed, sampler)
    names = list(grid.problem.model.paramnames)
    values = grid.labelled(grid.flat(names).T, parameter=names)
    values.loc[{"parameter": drawn["parameter"]}] = drawn.values
    return values


@documented
def partrans(model: Pomp | Result, /, params: Params = None, dir: str = "fromEst") -> xr.DataArray:
    """Move parameters to the estimation scale, or back to the natural scale.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    params : dict, Series, DataArray or DataFrame, optional
        One set of parameters, or many. For "toEst" they default to the model's. For "fromEst"
        they must include every parameter that has a transform.
    dir : {"fromEst", "toEst"}, default "fromEst"
        The direction. The default is R's.

    Returns
    -------
    xarray.DataArray
        All the parameters on the other scale, over any `set`, and `parameter`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> est = pomp.partrans(model, dir="toEst")
    >>> float(est.sel(parameter="K"))  # the log of 1
    0.0
    >>> natural = pomp.partrans(model, est, dir="fromEst")
    """
    forward = arguments.choice("dir", dir, ("fromEst", "toEst")) == "toEst"
    problem = prepare(partrans, model, params, {}, ())
    if not forward:
        given = () if params is None else read_sets(params, problem.model.paramnames).rows
        absent = [n for n in problem.program.transform.scales if not all(n in row for row in given)]
        if absent or not given:
            raise ArgumentError(
                'dir="fromEst" needs params on the estimation scale, and lacks '
                f'{listing(absent) or "them"}. To go the other way, write dir="toEst".'
            )
    coef = problem._coef
    transform = scales.to_est if forward else scales.from_est
    return coef.copy(data=transform(problem.program, coef.values))
