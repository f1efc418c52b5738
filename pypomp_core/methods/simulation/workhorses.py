"""R's workhorses: one component at a time, on labelled arrays.

States and data go in as DataArrays over `state` or `observable` (and any of `set`, `sim`,
`time` or other dimensions), as DataFrames with a row for each time, or as dictionaries.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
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
    """Draw initial states, over `state` and any of `set` and `sim`."""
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
    """Advance the states `x0` from `t0` through `times`. Each defaults to the model's own."""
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
    """Draw observations given the states `x`, which default to a simulation's own."""
    grid = _at_states(rmeasure, model, x, times, params)
    return grid.evaluate("rmeasure", "observable", seed, sampler)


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
    """The density of `y`, by default the data, given the states `x`. As in R, `log` is False."""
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


def emeasure(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """The mean of the observations given the states `x`, over `observable`."""
    return _at_states(emeasure, model, x, times, params).evaluate("emeasure", "observable")


def vmeasure(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """Their covariance matrix, over `observable` and `observable2`."""
    grid = _at_states(vmeasure, model, x, times, params)
    names, values = list(grid.problem.model.obsnames), grid.evaluate("vmeasure", "pair")
    matrices = grid.labelled(values.values, observable2=names, observable=names)
    return matrices.transpose(..., "observable", "observable2")


def skeleton(
    model: Pomp | Result, /, x: Any = None, times: Any = None, *, params: Params = None
) -> xr.DataArray:
    """The vector field or the map at the states `x`, over `state`."""
    return _at_states(skeleton, model, x, times, params).evaluate("skeleton", "state")


def dinit(
    model: Pomp | Result,
    /,
    x: Any,
    t0: float | None = None,
    *,
    params: Params = None,
    log: bool = False,
) -> xr.DataArray:
    """The density of the initial states `x`."""
    grid = _grid(dinit, model, params)
    grid.add("x", x, "state", rows="sim")
    _start_at(grid, t0)
    return _density(grid, "dinit", log)


def dprocess(
    model: Pomp | Result,
    /,
    x: Any = None,
    times: Any = None,
    *,
    params: Params = None,
    log: bool = False,
) -> xr.DataArray:
    """The density of each transition in the path `x`, labelled by the time at which it ends.

    As in R, the covariates are those at its start.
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


def dprior(model: Pomp | Result, /, params: Params = None, *, log: bool = False) -> xr.DataArray:
    """The prior density of the parameters. As in R, a model without `dprior` has a flat one."""
    problem = prepare(dprior, model, params, {}, (), uses=("dprior",))
    problem.program.require("dprior", "dprior")
    grid = Grid(problem)
    if problem.program.dprior:
        return _density(grid, "dprior", log)
    return grid.labelled(np.full(grid.size, 0.0 if log else 1.0))


def rprior(
    model: Pomp | Result,
    /,
    *,
    params: Params = None,
    nsim: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
) -> xr.DataArray:
    """Draw parameters from the prior. Those that it doesn't draw keep their values."""
    grid = _grid(rprior, model, params, nsim)
    drawn = grid.evaluate("rprior", "parameter", seed, sampler)
    names = list(grid.problem.model.paramnames)
    values = grid.labelled(grid.flat(names).T, parameter=names)
    values.loc[{"parameter": drawn["parameter"]}] = drawn.values
    return values


def partrans(model: Pomp | Result, /, params: Params = None, dir: str = "fromEst") -> xr.DataArray:
    """Move parameters "toEst", the estimation scale, or back "fromEst" (R's default).

    Going back, `params` must hold every transformed parameter, since the model's own values
    are on the other scale.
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
