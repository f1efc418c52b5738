"""Finding out why a pass gave NaN.

The hot loop records only when it failed and which states held a NaN. Keys are counters,
so the pass can be run again, up to the very step at which things went wrong.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from pypomp_core.backend.workers import Tick
from pypomp_core.base.errors import assignments, listing, number, warn
from pypomp_core.engine.invalid_draws import invalid_draw, stop_message
from pypomp_core.engine.recursion import Particles, Recursion, Stream, Values, words
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import Timeline, covariates_at
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.data.covariates import empty_cells
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program

Scalars = dict[str, float]


def _params_and_lanes(
    recursion: Recursion, timeline: Timeline, inputs: Any, particles: Particles
) -> tuple[Values, Array]:
    return recursion.spread(recursion.theta(inputs, particles)), recursion.lanes(inputs)


def _arrive(recursion: Recursion, *args: Any) -> Particles:
    return recursion.arrive(*args)


@dataclass(frozen=True)
class Diagnosis:
    """Runs parts of a failed pass again, to find the cause."""

    loop: TimeLoop
    inputs: Any
    nans: np.ndarray  # (time, state): whether a particle that matters held a NaN
    tick: Tick
    advice: Callable[[Scalars], str] = lambda values: ""
    only: int | None = None  # the particle that matters, where particles don't interact

    def arriving(self, n: int) -> tuple[Particles, Particles]:
        """The particles at the start and the end of interval n."""
        before = self.loop.run(self.inputs, self._idle, stop=n).particles
        if not self.loop.recursion.divisible:
            return before, self.loop.call(_arrive, self.inputs, before, np.int64(n))
        return before, self._advance(before, *self.loop.plan.schedule.bounds[n : n + 2])

    def explain(
        self, component: str, outputs: Iterable[str], n: int, particles: Particles, particle: int
    ) -> tuple[str | None, str]:
        """The cause of a component's NaN at observation n, if one is found, and its inputs."""
        model, program = self.loop.plan.model, self.loop.recursion.program
        time = float(model.times[n])
        values, lane = self._particle(particles, particle, time)
        if model._data and component == "dmeasure":
            values |= zip(model._data.names, model._data.values[n].tolist(), strict=True)
        if values.get(STOP):
            return f"{stopped(program, values[STOP], time)} {self._inputs_text(values)}", ""
        traced = getattr(program, component)
        key = words(lane, Stream.RMEASURE, n)
        if message := stop_message(traced, self.loop.sampler, values, key):
            event = f"{component} stopped at time {number(time)}."
            return f"{event} {message} {self._inputs_text(values)}", ""
        reads = frozenset().union(*(traced.depends[name] for name in outputs))
        if spoilt := self._nan(values, reads, "state"):
            origin = self._origin(spoilt, n)
            return f"{origin} The NaN reached {component} at time {number(time)}.", ""
        cause = self._direct_cause(component, reads, values, key)
        return cause, self._inputs_text(values)

    def _origin(self, spoilt: list[str], n: int) -> str:
        """The first step that made a NaN which could spread to these states."""
        plan, program = self.loop.plan, self.loop.recursion.program
        assert program.rprocess
        states, upstream = program.layout.state, set(spoilt)
        for _ in states:
            upstream |= {
                s for name in upstream for s in program.rprocess.depends[name] if s in states
            }
        n = int(np.argmax(self.nans[: n + 1, [name in upstream for name in states]].any(axis=1)))
        before, after = self.arriving(n)
        held = np.isnan([after.states[name] for name in states if name in upstream]).any(axis=0)
        particle = int(np.argmax(held)) if self.only is None else self.only

        def nan_states(particles: Particles) -> list[str]:
            return [
                s
                for s in states
                if s in upstream and np.isnan(np.asarray(particles.states[s])[particle])
            ]

        watched = set(nan_states(after))
        if unset := [name for name in nan_states(before) if name in watched]:
            values, lane = self._particle(before, particle, plan.model.t0)
            if getattr(self.inputs, "states", None) is not None:  # rinit was not called
                event = f"The state {listing(unset)} began as NaN at t={number(plan.model.t0)}."
                return f"{event} {self._inputs_text(values)}"
            event = f"rinit left the state {listing(unset)} NaN at t0={number(plan.model.t0)}."
            return self._message(event, "rinit", unset, values, words(lane, Stream.RINIT, 0))

        if not self.loop.recursion.divisible:  # the method has its own way to propagate
            time = number(plan.model.times[n])
            return f"The state {listing(sorted(watched))} became NaN on the way to time {time}."
        good, bad = plan.schedule.bounds[n : n + 2]
        while bad - good > 1:
            middle = (good + bad) // 2
            particles = self._advance(before, good, middle)
            if watched.intersection(nan_states(particles)):
                bad, after = middle, particles
            else:
                good, before = middle, particles
        values, lane = self._particle(before, particle, float(plan.schedule.t[good]))
        values["dt"] = float(plan.schedule.dt[good])
        made = [name for name in nan_states(after) if name in watched]
        event = (
            f"rprocess made the state {listing(made)} NaN in the step from "
            f"t={number(values['t'])}, on the way to time {number(plan.model.times[n])}."
        )
        return self._message(event, "rprocess", made, values, words(lane, Stream.RPROCESS, good))

    def _message(
        self, event: str, component: str, made: list[str], values: Scalars, key: Any
    ) -> str:
        traced = getattr(self.loop.recursion.program, component)
        reads = (
            frozenset().union(*(traced.depends[name] for name in made)) if traced else frozenset()
        )
        cause = self._direct_cause(component, reads, values, key) if traced else None
        return " ".join(filter(None, [event, cause, self._inputs_text(values)]))

    def _direct_cause(
        self, component: str, reads: frozenset[str], values: Scalars, key: Any
    ) -> str | None:
        if columns := self._nan(values, reads, "covariate"):
            table, time = self.loop.plan.model.covar, values["t"]
            assert table
            cause = empty_cells(table, columns, time)
            return f"The covariate {listing(columns)} is NaN at time {number(time)}. {cause}"
        if missing := self._nan(values, reads, "observable"):
            return (
                f"The observation {listing(missing)} is missing, and dmeasure must handle that: "
                f"return jnp.where(jnp.isnan({missing[0]}), 0.0, log_density), or in a C snippet "
                f"test ISNA({missing[0]})."
            )
        traced = getattr(self.loop.recursion.program, component)
        return invalid_draw(traced, self.loop.sampler, values, key)

    def _nan(self, values: Scalars, reads: frozenset[str], kind: str) -> list[str]:
        names = self.loop.recursion.program.layout.of(kind)
        return [name for name in names if name in reads and np.isnan(values[name])]

    def _inputs_text(self, values: Scalars) -> str:
        layout = self.loop.recursion.program.layout
        titles = {
            "observable": "Data",
            "state": "States",
            "parameter": "Parameters",
            "covariate": "Covariates",
        }
        shown = {
            title: {name: values[name] for name in layout.of(kind) if name in values}
            for kind, title in titles.items()
        }
        parts = [f"{title}: {assignments(some)}." for title, some in shown.items() if some]
        return " ".join(filter(None, [self.advice(values), *parts]))

    def _particle(
        self, particles: Particles, particle: int, time: float
    ) -> tuple[Scalars, np.ndarray]:
        """What a component saw in one particle, and that particle's lane."""
        model = self.loop.plan.model
        theta, lanes = self.loop.call(_params_and_lanes, self.inputs, particles)
        values = {
            name: float(np.asarray(v)[particle]) for name, v in (theta | particles.states).items()
        }
        covariates = covariates_at(model, np.array([time]), model.covarnames)[0].tolist()
        values |= zip(model.covarnames, covariates, strict=True)
        t0 = float(np.asarray(self.loop.plan.timeline.start)[0])
        return values | {"t": time, "t0": t0}, np.asarray(lanes)[particle : particle + 1]

    def _advance(self, particles: Particles, first: int, last: int) -> Particles:
        return self.loop.advance(self.inputs, particles, first, last, self._idle)

    def _idle(self, work: int) -> None:
        """A tick that lets Ctrl-C stop the run, and adds nothing to the progress bar."""
        self.tick(0)


def stopped(program: Program, code: float, time: float) -> str:
    """The message for a particle that arrives at `time` with this code from `stop_if`."""
    component, message = program.stops[int(code) - 1]
    when = "" if component == "rinit" else f" on the way to time {number(time)}"
    return f"{component} stopped{when}. {message}"


def warn_of_nan_states(model: Pomp, nans: np.ndarray, outcome: str) -> None:
    """`nans` is over (time, state), for passes that finished."""
    if nans.any():
        names = [model.statenames[place] for place in np.flatnonzero(nans.any(axis=0))]
        first = model.times[np.argmax(nans.any(axis=1))]
        warn(
            f"The state {listing(names)} was NaN, first at time {number(first)}. {outcome}".strip()
        )
