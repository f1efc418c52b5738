"""The one simulator: independent paths side by side, each with its own parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base.arguments import Floats
from pypomp_core.engine.recursion import Particles, Recursion, Stream, Values, words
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

    def lanes(self, inputs: PathInputs) -> Array:
        return inputs.lanes

    def start(self, timeline: Timeline, inputs: PathInputs) -> Particles:
        if inputs.states is None:
            states = self.initial_states(timeline, inputs, {})
        else:
            states = dict(zip(self.program.layout.state, inputs.states, strict=True))
            states |= {STOP: jnp.zeros(self.size)} if self.program.stops else {}
        return Particles(self.reset(states))

    def step(
        self, timeline: Timeline, inputs: PathInputs, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        states = self.advance(timeline, inputs, particles, first, timeline.bounds[n + 1]).states
        row = {"states": self.voided(states, self.stacked(states))}
        row |= {STOP: states[STOP]} if STOP in states else {}

        def measure(lanes: Array, theta: Values, states: Values) -> list[Array]:
            assert self.program.rmeasure
            given = timeline.at_observation(self.program, n) | theta | states
            drawn = self.program.rmeasure(given | {"key": words(lanes, Stream.RMEASURE, n)})
            return [self.voided(states, value) for value in drawn.values()]

        if self.measures:
            row["obs"] = jnp.stack(self.each(timeline, inputs, Particles(states), measure))
        return Particles(self.reset(states)), row, jnp.array(True)
