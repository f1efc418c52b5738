"""Simulating states and observations."""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core import arguments
from pypomp_core.bayes.posterior import Posterior
from pypomp_core.engine.job import Job, Subject, inherited, report_failures, settle, start_job
from pypomp_core.errors import warn
from pypomp_core.filtering.batch import member_coords, start_status
from pypomp_core.model.pomp import Pomp
from pypomp_core.panels.panel import Panel
from pypomp_core.results.result import Result
from pypomp_core.simulation.faults import warn_of_nans
from pypomp_core.simulation.paths import check_size, run_paths
from pypomp_core.simulation.result import Simulation
from pypomp_core.simulation.simulator import PathInputs, Paths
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
    job = start_job(
        "simulate", seed, inherited(model, sampler=sampler)["sampler"], threads, progress
    )
    if drawn := isinstance(model, Posterior) and not model._is_overridden(params):
        params = model._drawn(nsim or 1, derive(job.root, -1), params)[0]
        params, nsim = params if nsim else params.iloc[0], None
        model = model._own_model()
    subject = settle(simulate, model, params, model_args, needs, uses=("rmeasure",), panels=True)
    about: dict[str, Any] = {"seed": job.seed, "settings": {"sampler": job.sampler_name}}
    if isinstance(subject.model, Panel):
        from pypomp_core.panels.passes import simulate_units
        from pypomp_core.panels.results import PanelSimulation

        return PanelSimulation(simulate_units(job, subject, nsim), model=subject.model, **about)
    paths = draw_paths(job, subject, nsim)
    report_failures(paths.status.tolist(), "simulations")
    warn_of_paths(subject, paths)
    data = labelled_paths(subject, nsim, paths)
    data = data.rename(set="sim") if drawn and "set" in data.dims else data
    return Simulation(data, model=subject.model, **about)


def draw_paths(job: Job, subject: Subject, nsim: int | None) -> Paths:
    model, program, count = subject.model, subject.program, nsim or 1
    check_size("simulate", model, len(subject.values) * count)
    sets, sims = np.indices((len(subject.values), count)).reshape(2, -1)
    lanes = derive(job.root, sets if subject.ids is None else subject.ids[sets], sims)
    inputs = PathInputs(lanes, subject.values.T[:, sets], None)
    status = start_status(subject)[sets]
    return run_paths(job, model, program, inputs, status, measures=program.rmeasure is not None)


def warn_of_paths(subject: Subject, paths: Paths) -> None:
    if subject.model.obsnames:
        warn_if_unmeasured(subject, "simulated")
    warn_of_nans(subject.model, paths, measures=subject.program.rmeasure is not None)


def warn_if_unmeasured(subject: Subject, made: str) -> None:
    if subject.program.rmeasure is None:
        reason = subject.program.unavailable.get("rmeasure", "")
        warn(f"The model has no rmeasure, so the {made} observations are NaN. {reason}".strip())


def labelled_paths(
    subject: Subject, nsim: int | None, paths: Paths, reps: np.ndarray | None = None
) -> xr.Dataset:
    model = subject.model
    members = member_coords(subject, reps) | ({} if nsim is None else {"sim": np.arange(nsim)})
    shape = tuple(len(labels) for labels in members.values())

    def over_members(array: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*members, *dims), array.reshape(shape + array.shape[1:])

    variables = {
        "states": over_members(paths.states, "time", "state"),
        "obs": over_members(paths.obs, "time", "observable"),
        "status": over_members(paths.status),
        "coef": subject.bare_coef,
    }
    names = {"state": list(model.statenames), "observable": list(model.obsnames)}
    coords = {**members, "time": model.times, **names, "parameter": list(model.paramnames)}
    return xr.Dataset(variables, coords)
