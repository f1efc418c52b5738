"""Trajectories of the deterministic skeleton."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.methods.deterministic.control import read_control
from pypomp_core.methods.deterministic.paths import follow
from pypomp_core.methods.deterministic.result import Trajectory
from pypomp_core.methods.simulation.grid import Grid
from pypomp_core.model.data.covariates import check_coverage
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.timing import retimed
from pypomp_core.results.datasets import dataset
from pypomp_core.results.result import ModelLike, Result, dated
from pypomp_core.runner.options import Runner, RunOptions, model_args, running, start_runner
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.verbs import with_options


@with_options
def trajectory(
    model: ModelLike | None = None,
    /,
    *,
    params: Params = None,
    ode_control: Mapping[str, Any] | None = None,
    **options: Unpack[RunOptions],
) -> Trajectory:
    """Follow the model's deterministic skeleton from rinit's states through its times.

    The `seed` matters only if rinit draws.

    Returns
    -------
    Trajectory
        `states` gives its array, over `time` and `state`.

    Examples
    --------
    >>> path = pomp.trajectory(pomp.load_model("gompertz"), params={"X_0": 0.2})
    >>> x = pomp.states(path, "X")
    """
    changes = model_args(options)
    if isinstance(model, Pomp | Result) and "times" in changes:
        changes.setdefault("data", None)
    problem = prepare(trajectory, model, params, changes, ("rinit", "skeleton"))
    control = read_control(inherited(model, ode_control=ode_control)["ode_control"])
    with running("trajectory", model, options) as runner:
        return as_result(runner, problem, control, *follow(runner, problem, control))


def as_result(
    runner: Runner, problem: Problem, control: Any, states: Floats, status: np.ndarray, **more: Any
) -> Trajectory:
    """Label the states over (set, time, state). `more` has further arrays, with their dims."""
    model = problem.model
    many = problem.labels is not None
    columns = {
        "states": (("set", "time", "state"), states),
        "status": (("set",), status),
        "coef": (("set", "parameter"), problem.values),
        **more,
    }
    arrays = {
        name: (dims if many else dims[1:], a if many else a[0, ...])
        for name, (dims, a) in columns.items()
    }
    names = {"state": list(model.statenames), "parameter": list(model.paramnames)}
    data = dataset(arrays, {"time": model.times, **names, **problem._set_coords})
    settings = {"ode_control": control, "sampler": runner.sampler_name}
    return Trajectory(data, model=model, seed=runner.seed, settings=settings)


@documented
def flow(
    model: Pomp | Result,
    /,
    x0: Any,
    t0: float | None = None,
    times: Any = None,
    *,
    params: Params = None,
    ode_control: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """Follow the model's deterministic skeleton from given states.

    To start from rinit's states and get a result with a plot, use `trajectory`.

    Parameters
    ----------
    model : Pomp or Result
        The model. A result hands on its model and its estimates.
    x0 : DataArray, DataFrame or dict
        The states at `t0`: an array over `state`, whose other dimensions are kept, or a table
        with a row for each `sim`.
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
    >>> pomp.flow(model, {"X": [0.1, 3]}, times=[1, 10, 100]).dims
    ('sim', 'time', 'state')
    """
    problem = prepare(flow, model, params, {}, ("skeleton",))
    control = read_control(inherited(model, ode_control=ode_control)["ode_control"])
    old, runner = problem.model, start_runner("flow", 0, threads=threads, progress=progress)
    model = retimed(old, t0, times)
    t0, times = model.t0, model.times
    if model.covar and (t0 < old.t0 or times[-1] > old.times[-1]):
        check_coverage(model.covar, np.array([t0, times[-1]]))

    grid = Grid(problem)
    grid.add_start(x0)
    values, starts = grid.flat(model.paramnames).T, grid.flat(model.statenames).T
    states, _ = follow(runner, Problem(model, problem.program, values), control, starts)
    return dated(grid.labelled(states, time=times, state=list(model.statenames)), model)
