"""The one simulator: independent paths side by side, each with its own parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base.arguments import Floats
from pypomp_core.engine.recursion import Particles, Recursion, Stream, Values, words
from pypomp_core.engine.rows import Rows, packed_like, spread
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.stopping import STOP


class PathInputs(NamedTuple):
    lanes: Any  # (path,)
    params: Any  # (parameter, path), or in compiled code (parameter,) if all paths share them
    states: Any  # (state, path) at t0, or None to call rinit


class Paths(NamedTuple):
    states: Floats  # (path, time, state)
    obs: Floats  # (path, time, observable)
    status: np.ndarray  # (path,)


@dataclass(frozen=True)
class Simulator(Recursion):
    measures: bool

    @property
    def packs(self) -> bool:
        return self.steps_by_tape

    def lanes(self, inputs: PathInputs) -> Array:
        return inputs.lanes

    def start(self, timeline: Timeline, inputs: PathInputs) -> Particles:
        if inputs.states is None:
            states = self.initial_states(timeline, inputs, {})
        else:
            names, table = self.program.layout.state, inputs.states
            if self.program.stops:
                names, table = (*names, STOP), jnp.pad(table, [(0, 1), (0, 0)])
            if self.packs:
                return Particles(self.reset(cast(Values, Rows(names, table))))
            states = dict(zip(names, table, strict=True))
        return Particles(self.reset(states))

    def step(
        self, timeline: Timeline, inputs: PathInputs, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        def observed(lanes: Array, theta: Values, states: Values) -> tuple[Values, Values]:
            row = {"states": self.voided(states, self.stacked(states))}
            row |= {STOP: states[STOP]} if STOP in states else {}
            if self.measures:
                assert self.program.rmeasure
                given = timeline.at_observation(self.program, n) | theta | states
                drawn = self.program.rmeasure(given | {"key": words(lanes, Stream.RMEASURE, n)})
                obs = jnp.stack([spread(value, lanes.shape) for value in drawn.values()])
                row["obs"] = self.voided(states, obs)
            return packed_like(particles.states, self.reset(states), lanes.shape), row

        def whole(lanes: Array, theta: Values, states: Values) -> tuple[Values, Values]:
            last = timeline.bounds[n + 1]
            return observed(
                lanes, theta, self.take_steps(timeline, first, last, lanes, theta, states)
            )

        # In two parts, a measurement that no tape can hold doesn't take the steps off theirs.
        if (made := self.each_by_tape(timeline, inputs, particles, whole)) is None:
            moved = self.advance(timeline, inputs, particles, first, timeline.bounds[n + 1])
            made = self.each(timeline, inputs, moved, observed)
        return Particles(made[0]), made[1], jnp.array(True)
