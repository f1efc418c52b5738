"""The times, covariates and data of one pass, as arguments for compiled code."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from pypomp_core.backend import devices
from pypomp_core.backend.compiler import padded
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.engine.covariate_curves import curves
from pypomp_core.engine.events import EventInputs
from pypomp_core.model.components.steppers import Schedule, schedule
from pypomp_core.model.data.covariates import interpolate
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program

MEASURES = ("dmeasure", "rmeasure", "emeasure", "vmeasure")


class Timeline(NamedTuple):
    """Covariates are looked up beforehand, so a step reads one row and searches nothing."""

    start: Array  # t0 and the covariates of rinit
    steps: Array  # for each step: t, dt and the covariates of rprocess
    bounds: Array  # as in `Schedule`
    observations: Array  # for each time: t, the covariates of the measures, and the data
    length: Array  # the number of observations, after which the arrays are padded
    threads: Any  # that this pass may use just now; it never alters a result
    events: EventInputs | None = None
    ahead: Any = None  # within a `SinglePath`'s kernel, the values that it made for every step

    def at_start(self, program: Program) -> dict[str, Array]:
        return self._named(("t", *program.covariates("rinit")), self.start)

    def at_step(self, program: Program, row: Array) -> dict[str, Array]:
        """From a row of `steps`."""
        return self._named(("t", "dt", *program.covariates("rprocess")), row)

    def at_observation(self, program: Program, n: Array) -> dict[str, Array]:
        names = ("t", *program.covariates(*MEASURES), *program.layout.observable)
        return self._named(names, self.observations[n])

    def _named(self, names: tuple[str, ...], row: Array) -> dict[str, Array]:
        return {"t0": self.start[0], **dict(zip(names, row, strict=True))}


@dataclass(frozen=True)
class Plan:
    """A timeline, and what the host needs to know about it."""

    model: Pomp
    schedule: Schedule
    timeline: Timeline

    @property
    def work(self) -> int:
        """Steps and observations in one pass: the unit of progress."""
        return len(self.schedule.t) + len(self.model.times)


def covariates_at(model: Pomp, times: Floats, names: tuple[str, ...]) -> Floats:
    return interpolate(model.covar, times, names) if model.covar else np.empty((len(times), 0))


def path_times(model: Pomp) -> Floats:
    """The times of a path of the states. It also has t0, if that is before the first time."""
    return np.append(model.t0, model.times) if model.t0 < model.times[0] else model.times


def plan(model: Pomp, program: Program, *, running_clock: bool) -> Plan:
    key = program, running_clock
    if key not in model._timelines:
        model._timelines[key] = _lay_out(model, program, running_clock)
    return Plan(model, *model._timelines[key])


def _lay_out(model: Pomp, program: Program, running_clock: bool) -> tuple[Schedule, Timeline]:
    steps = schedule(model.rprocess, model.t0, model.times, running_clock=running_clock)
    columns = 2 + len(program.covariates("rprocess"))
    limits.check_memory(40 * len(steps.t) * columns, f"A schedule of {len(steps.t):,} steps")

    def rows(times: Floats, *components: str) -> Floats:
        return covariates_at(model, times, program.covariates(*components))

    blank = np.full((len(model.times), len(program.layout.observable)), np.nan)
    data = model._data.values if model._data else blank
    arrays = (
        np.append(model.t0, rows(np.array([model.t0]), "rinit")),
        padded(np.column_stack([steps.t, steps.dt, rows(steps.t, "rprocess")]), least=1024),
        np.append(0, padded(steps.bounds[1:])),
        padded(np.column_stack([model.times, rows(model.times, *MEASURES), data])),
        np.int64(len(model.times)),
        np.int64(1),
    )
    events = None
    if model.rprocess and model.rprocess.events:
        sizes = devices.put(np.array([model.rprocess.delta_t or np.inf, limits.most_steps()]))
        events = EventInputs(
            sizes[0], sizes[1], curves(model.covar, program.covariates("rprocess"))
        )
    return steps, Timeline(*devices.put(arrays))._replace(events=events)
