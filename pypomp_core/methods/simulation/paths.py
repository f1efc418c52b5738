"""Simulating many paths, as an algorithm that takes a block of them side by side."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.base import limits
from pypomp_core.base.errors import warn
from pypomp_core.engine.simulator import PathInputs, Paths, Simulator
from pypomp_core.engine.single_path import SinglePath
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import plan
from pypomp_core.extend import Algorithm, Dims, Problem, Run, State
from pypomp_core.methods.simulation import faults
from pypomp_core.methods.simulation.result import Simulation
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK
from pypomp_core.runner.driver import execute, finished, lay_out
from pypomp_core.runner.options import Runner
from pypomp_core.runner.runs import Runs

_WIDTHS = (1, 16, 128, 512, 1024)  # of a block of paths; few, so that few are compiled
# Paths of events use their lanes to the full, so their blocks come in more widths and pad less.
_EVENT_WIDTHS = (*range(8, 64, 8), *range(64, 257, 32))


@dataclass(frozen=True, kw_only=True)
class Simulate(Algorithm):
    """One path for each set and replicate. A path fails if a fault makes an observation NaN."""

    _measures: bool = True  # whether to call rmeasure, if the model has it
    _from_states: bool = False  # whether the paths start from the array `start`, and not rinit
    _t0: float | None = None  # what the components see as t0, for paths that carry others on
    _alike: bool = False  # whether all paths have the same parameters

    result, needs, uses, needs_data = Simulation, ("rinit", "rprocess"), ("rmeasure",), False
    _noun, _repeats, _running_clock = "simulations", "sim", True

    def checked(self, problem: Problem) -> Self:
        bits = np.asarray(problem.values[problem._status == OK], np.float64).view(np.int64)
        measures = self._measures and problem.program.rmeasure is not None
        return replace(self, _measures=measures, _alike=bool((bits == bits[:1]).all()))

    def arrays(self, problem: Problem) -> Dims:
        start: Dims = {"start": ("state",)} if self._from_states else {}
        return {"states": ("time", "state"), "obs": ("time", "observable")} | start

    def _width(self, problem: Problem, count: int, threads: int) -> int:
        if problem.program.layout.event:
            if count < _EVENT_WIDTHS[0]:
                return 1
            each = count / math.ceil(count / _EVENT_WIDTHS[-1])
            return next(width for width in _EVENT_WIDTHS if width >= each)
        return next((width for width in _WIDTHS if width >= count), _WIDTHS[-1])

    def _loop(self, run: Run) -> TimeLoop:
        laid = plan(run.problem.model, run.problem.program, running_clock=True)
        if self._t0 is not None:
            start = devices.put(np.append(self._t0, np.asarray(laid.timeline.start)[1:]))
            laid = replace(laid, timeline=laid.timeline._replace(start=start))
        kind = SinglePath if run._runs.width == 1 else Simulator
        simulator = kind(run.problem.program, run._runs.width, self._measures)
        return TimeLoop(simulator, laid, run._runner.sampler)

    def step(self, run: Run, state: State) -> None:
        loop, live = run.once(self._loop), np.flatnonzero(run._status == OK)
        lanes = np.resize(live, loop.recursion.size)
        params = run.problem.values[run._set[live[0] if self._alike else lanes]].T
        starts = state["start"][lanes].T if self._from_states else None
        given = PathInputs(run.key()[lanes], params, starts)
        places = slice(None) if len(live) == len(run._status) else live

        def keep(name: str, times: slice, values: np.ndarray) -> None:
            state[name].transpose(1, 2, 0)[times, :, places] = values[..., : len(live)]

        rows = loop.run(given, run._tick, sinks={"states": keep, "obs": keep}).rows
        paths = Paths(state["states"], state["obs"], run._status)
        if STOP in rows:
            faults.fail_stopped_paths(loop, rows[STOP], live, paths)
        if not self._measures:
            paths.obs[...] = np.nan
        elif faults.has_nan(paths.obs[places]):
            faults.fail_faulty_paths(loop, given, live, paths, run._tick)

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        if problem.model.obsnames:
            warn_if_unmeasured(problem, "simulated")
        states, obs, status = (data.variables[n].values for n in ("states", "obs", "status"))
        flat: Any = (a.reshape(status.size, *a.shape[status.ndim :]) for a in (states, obs, status))
        faults.warn_of_nans(problem.model, Paths(*flat), measures=self._measures)
        return data


def check_size(verb: str, model: Pomp, paths: int) -> None:
    """Refuse so many paths that even their keys and labels might not fit in memory."""
    columns = len(model.statenames) + len(model.obsnames)
    needed = 10 * paths * (len(model.times) * columns + len(model.paramnames) + 8)
    limits.check_memory(needed, f"{verb} with {paths:,} paths of {len(model.times):,} times")


def warn_if_unmeasured(problem: Problem, made: str) -> None:
    if problem.program.rmeasure is None:
        reason = problem.program.unavailable.get("rmeasure", "")
        warn(f"The model has no rmeasure, so the {made} observations are NaN. {reason}".strip())


def draw_paths(runner: Runner, problem: Problem, nsim: int | None) -> Paths:
    """`nsim` paths for each set in turn, with neither labels nor warnings."""
    check_size(runner.verb, problem.model, len(problem.values) * (nsim or 1))
    return _paths_of(finished(Simulate(), problem, runner, np.arange(nsim or 1)))


def run_paths(
    runner: Runner,
    model: Pomp,
    program: Program,
    inputs: PathInputs,
    status: np.ndarray,
    *,
    measures: bool,
    t0: float | None = None,
) -> Paths:
    """In this process, simulate each path whose status is OK, with its own key and any states."""
    failures = tuple(np.where(status == OK, "", status))
    problem = Problem(model, program, np.asarray(inputs.params, float).T, failures=failures)
    algorithm = Simulate(_measures=measures, _from_states=inputs.states is not None, _t0=t0)
    runs = lay_out(algorithm, problem, replace(runner, executor=None, checkpoint=None))
    runs.words = inputs.lanes
    if inputs.states is not None:
        runs.arrays["start"][...] = inputs.states.T
    execute(runs.runner, runs)
    return _paths_of(runs)


def _paths_of(runs: Runs) -> Paths:
    return Paths(runs.arrays["states"], runs.arrays["obs"], runs.status)
