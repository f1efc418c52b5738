"""The one simulator: independent paths side by side, each with its own parameters."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core import limits
from pypomp_core.arguments import Floats
from pypomp_core.engine.diagnosis import Diagnosis, stopped, warn_of_nan_states
from pypomp_core.engine.job import Job
from pypomp_core.engine.recursion import Recursion, Stream, Swarm, Values, words
from pypomp_core.engine.sweep import Sweep, Tick
from pypomp_core.engine.timeline import Timeline, plan
from pypomp_core.errors import listing, number, warn
from pypomp_core.model.checks import STOP
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK

_WIDTHS = (1, 16, 128, 512, 1024)  # of a block of paths; few, so that few are compiled
_INQUIRIES = 8  # failed paths in a block that are traced to their cause


class PathInputs(NamedTuple):
    lanes: Any  # (path,)
    params: Any  # (parameter, path), or in compiled code (parameter,) if all paths share them
    states: Any  # (state, path) at t0, or None to call rinit


@dataclass(frozen=True)
class Simulator(Recursion):
    measures: bool

    def lanes(self, inputs: PathInputs) -> Array:
        return inputs.lanes

    def theta(self, inputs: PathInputs, swarm: Swarm) -> Values:
        return dict(zip(self.program.layout.parameter, inputs.params, strict=True))

    def start(self, timeline: Timeline, inputs: PathInputs) -> Swarm:
        if inputs.states is None:
            states = self.initial_states(timeline, inputs, {})
        else:
            states = dict(zip(self.program.layout.state, inputs.states, strict=True))
            states |= {STOP: jnp.zeros(self.size)} if self.program.stops else {}
        return Swarm(self.reset(states), {})

    def step(
        self, timeline: Timeline, inputs: PathInputs, swarm: Swarm, n: Array, first: Array
    ) -> tuple[Swarm, Values, Array]:
        states = self.advance(timeline, inputs, swarm, first, timeline.bounds[n + 1]).states
        row = {"states": self.voided(states, self.stacked(states))}
        row |= {STOP: states[STOP]} if STOP in states else {}

        def measure(lanes: Array, theta: Values, states: Values) -> list[Array]:
            assert self.program.rmeasure
            given = timeline.at_observation(self.program, n) | theta | states
            drawn = self.program.rmeasure(given | {"key": words(lanes, Stream.RMEASURE, n)})
            return [self.voided(states, value) for value in drawn.values()]

        if self.measures:
            row["obs"] = jnp.stack(self.each(timeline, inputs, Swarm(states, {}), measure))
        return Swarm(self.reset(states), {}), row, jnp.array(True)


class Paths(NamedTuple):
    states: Floats  # (path, time, state)
    obs: Floats  # (path, time, observable)
    status: np.ndarray  # (path,)


def check_size(verb: str, model: Pomp, paths: int) -> None:
    columns = len(model.statenames) + len(model.obsnames)
    needed = 10 * paths * (len(model.times) * columns + len(model.paramnames) + 8)
    limits.check_memory(needed, f"{verb} with {paths:,} paths of {len(model.times):,} times")


def run_paths(
    job: Job,
    model: Pomp,
    program: Program,
    inputs: PathInputs,
    status: np.ndarray,
    *,
    measures: bool,
    t0: float | None = None,
) -> Paths:
    """Simulate each path whose status is OK. A path fails if a fault makes an observation NaN.

    For paths that carry on from an earlier start, `t0` is what the components see as that start.
    """
    live = np.flatnonzero(status == OK)
    width = next((width for width in _WIDTHS if width >= len(live)), _WIDTHS[-1])
    if program.layout.event:  # such paths run in turn, so a block's spare lanes cost in full
        width = max(width for width in _WIDTHS if width <= max(1, len(live) // 8))
    laid = plan(model, program, running_clock=True)
    if t0 is not None:
        start = jax.device_put(np.append(t0, np.asarray(laid.timeline.start)[1:]))
        laid = replace(laid, timeline=laid.timeline._replace(start=start))
    sweep = Sweep(Simulator(program, width, measures), laid, job.sampler)
    # In the kernel's order, since to transpose them takes longer than to simulate a small model.
    kept = {
        name: np.empty((len(model.times), len(program.layout.of(kind)), len(status)))
        for name, kind in (("states", "state"), ("obs", "observable"))
    }
    for name, array in kept.items():
        array[..., status != OK if measures or name == "states" else slice(None)] = np.nan
    paths = Paths(kept["states"].transpose(2, 0, 1), kept["obs"].transpose(2, 0, 1), status.copy())
    bits = np.asarray(inputs.params, np.float64)[:, live].view(np.int64)
    alike = bool((bits == bits[:, :1]).all())

    def task(block: np.ndarray, tick: Tick) -> None:
        filled = np.resize(block, width)
        given = PathInputs(*(None if array is None else array[..., filled] for array in inputs))
        given = given._replace(params=given.params[:, 0]) if alike else given
        unbroken = block[-1] - block[0] < len(block)
        places = slice(block[0], block[-1] + 1) if unbroken else block

        def keep(name: str, times: slice, values: np.ndarray) -> None:
            kept[name][times, :, places] = values[..., : len(block)]

        rows = sweep.run(given, tick, sinks=dict.fromkeys(kept, keep)).rows
        for lane, codes in enumerate(rows[STOP].T[: len(block)] if STOP in rows else ()):
            if codes.any():
                n = np.argmax(codes > 0)
                paths.status[block[lane]] = stopped(program, codes[n], model.times[n])
        if measures and _has_nan(kept["obs"][..., places]):
            _judge(sweep, given, block, paths, tick)

    job.run(
        task, [live[first : first + width] for first in range(0, len(live), width)], sweep.plan.work
    )
    return paths


def _has_nan(values: Floats) -> bool:
    return bool(np.isnan(values.min(initial=0)))


def _judge(sweep: Sweep, given: PathInputs, block: np.ndarray, paths: Paths, tick: Tick) -> None:
    """Fail the paths whose NaN observations have a cause. Others may be meant as missing."""
    model = sweep.plan.model
    causes: list[str | None] = []
    open_cases = np.isnan(paths.obs[block]).any(axis=(1, 2)) & (paths.status[block] == OK)
    for lane in np.flatnonzero(open_cases):
        path = block[lane]
        blank = np.isnan(paths.obs[path])
        nans = np.isnan(paths.states[path])
        n = int(np.argmax(blank.any(axis=1)))
        names = [name for name, held in zip(model.obsnames, blank[n], strict=True) if held]
        event = f"rmeasure gave NaN for {listing(names)} at time {number(model.times[n])}."
        if len(causes) < _INQUIRIES:
            diagnosis = Diagnosis(sweep, given, nans, tick, only=int(lane))
            cause, scene = diagnosis.explain(
                "rmeasure", names, n, diagnosis.arriving(n)[1], int(lane)
            )
            causes.append(cause)
            if cause:
                paths.status[path] = f"{event} {cause} {scene}" if scene else cause
        elif any(causes):
            paths.status[path] = event


def warn_of_nans(model: Pomp, paths: Paths, *, measures: bool) -> None:
    """About the paths that did not fail."""
    if not (_has_nan(paths.states) or (measures and _has_nan(paths.obs))):
        return
    fine = paths.status == OK
    outcome = "That did not spoil rmeasure." if measures else ""
    warn_of_nan_states(model, np.asarray(np.isnan(paths.states)[fine].any(axis=0)), outcome)
    blank = np.isnan(paths.obs)[fine].any(axis=(0, 2))
    if measures and blank.any():
        warn(f"rmeasure gave NaN, first at time {number(model.times[np.argmax(blank)])}.")
