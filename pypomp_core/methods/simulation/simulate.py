"""Simulating states and observations."""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import warn
from pypomp_core.engine.simulator import PathInputs, Paths
from pypomp_core.methods.simulation.faults import warn_of_nans
from pypomp_core.methods.simulation.paths import check_size, run_paths
from pypomp_core.methods.simulation.result import Simulation
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.posterior import Posterior
from pypomp_core.results.result import Result
from pypomp_core.runner.problem import (
    Problem,
    Runner,
    inherited,
    prepare,
    report_failures,
    start_runner,
)
from pypomp_core.runner.runs import member_coords, start_status
from pypomp_core.variates.keys import Seed, derive


def simulate(
    model: Any = None,
    /,
    nsim: int | None = None,
    *,
    params: Any = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> Simulation:
    """Simulate a model once, or `nsim` times over the dimension `sim`.

    `model` is a model, a panel or a result, and `model_args` are `pomp`'s arguments; with `times`,
    `t0` and the components, no model or data is needed. Many `params` add the dimension `set`.
    From a result of `pmcmc`, `abc` or `bsmc2`, each simulation has its own draw from the posterior.
    """
    nsim = None if nsim is None else arguments.count("nsim", nsim)
    if isinstance(model, Pomp | Panel | Result) and "times" in model_args:
        model_args.setdefault("data", None)
    needs = "rinit", "rprocess"
    runner = start_runner(
        "simulate", seed, inherited(model, sampler=sampler)["sampler"], threads, progress
    )
    if drawn := isinstance(model, Posterior) and not model._is_overridden(params):
        params = model._drawn(nsim or 1, derive(runner.root, -1), params)[0]
        params, nsim = params if nsim else params.iloc[0], None
        model = model._own_model()
    problem = prepare(simulate, model, params, model_args, needs, uses=("rmeasure",), panels=True)
    about: dict[str, Any] = {"seed": runner.seed, "settings": {"sampler": runner.sampler_name}}
    if isinstance(problem.model, Panel):
        from pypomp_core.results.panels import PanelSimulation
        from pypomp_core.runner.panel_runs import simulate_units

        return PanelSimulation(simulate_units(runner, problem, nsim), model=problem.model, **about)
    paths = draw_paths(runner, problem, nsim)
    report_failures(paths.status.tolist(), "simulations")
    warn_of_paths(problem, paths)
    data = labelled_paths(problem, nsim, paths)
    data = data.rename(set="sim") if drawn and "set" in data.dims else data
    return Simulation(data, model=problem.model, **about)


def draw_paths(runner: Runner, problem: Problem, nsim: int | None) -> Paths:
    model, program, count = problem.model, problem.program, nsim or 1
    check_size("simulate", model, len(problem.values) * count)
    sets, sims = np.indices((len(problem.values), count)).reshape(2, -1)
    lanes = derive(runner.root, sets if problem.ids is None else problem.ids[sets], sims)
    inputs = PathInputs(lanes, problem.values.T[:, sets], None)
    status = start_status(problem)[sets]
    return run_paths(runner, model, program, inputs, status, measures=program.rmeasure is not None)


def warn_of_paths(problem: Problem, paths: Paths) -> None:
    if problem.model.obsnames:
        warn_if_unmeasured(problem, "simulated")
    warn_of_nans(problem.model, paths, measures=problem.program.rmeasure is not None)


def warn_if_unmeasured(problem: Problem, made: str) -> None:
    if problem.program.rmeasure is None:
        reason = problem.program.unavailable.get("rmeasure", "")
        warn(f"The model has no rmeasure, so the {made} observations are NaN. {reason}".strip())


def labelled_paths(
    problem: Problem, nsim: int | None, paths: Paths, reps: np.ndarray | None = None
) -> xr.Dataset:
    model = problem.model
    members = member_coords(problem, reps) | ({} if nsim is None else {"sim": np.arange(nsim)})
    shape = tuple(len(labels) for labels in members.values())

    def over_members(array: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*members, *dims), array.reshape(shape + array.shape[1:])

    variables = {
        "states": over_members(paths.states, "time", "state"),
        "obs": over_members(paths.obs, "time", "observable"),
        "status": over_members(paths.status),
        "coef": problem.bare_coef,
    }
    names = {"state": list(model.statenames), "observable": list(model.obsnames)}
    coords = {**members, "time": model.times, **names, "parameter": list(model.paramnames)}
    return xr.Dataset(variables, coords)
