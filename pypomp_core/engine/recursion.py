"""What the filter and the simulator share: particles that start, advance and meet the data."""

import abc
import enum
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.choice import current_backend
from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.flatten import pomp_somewhere
from pypomp_core.backend.reductions import fold
from pypomp_core.engine.events import Values, through_events
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import derive, mix

Carry = tuple[Array, Values]  # the next step, and the states
OfParticle = Callable[[Array, Values, Values], Any]  # of its lane, parameters and states
# XLA schedules a loop's body far more cheaply if no array in it is longer than this. So a narrow
# swarm reads its steps through a window.
_SMALL = 64
_FEW_JUMPERS = 32  # particles whose events are quicker one particle at a time
_FLAGS = 32  # states in one word of NaN flags


class Stream(enum.IntEnum):
    """What a key is for. With a particle's lane and a counter, this names the key."""

    RINIT = 0
    RPROCESS = 1
    RMEASURE = 2
    RESAMPLE = 3
    PERTURB = 4
    TRAJECTORY = 5


def words(lanes: Any, stream: Stream, counter: Any) -> Any:
    """Each particle's key for one purpose at one step or time."""
    return mix(lanes + derive(np.uint64(stream + 1), counter))


class Particles(NamedTuple):
    """Vectors over the particles. `params` are those that differ between particles.

    If rinit or rprocess calls `stop_if`, `states` also holds each particle's code, as `STOP`.
    """

    states: Values
    params: Values


@dataclass(frozen=True)
class Recursion(abc.ABC):
    """A pass through time. The fields are static; all that varies between runs is in `inputs`."""

    program: Program
    size: int

    fusible: ClassVar[bool] = True  # a native kernel has no derivative

    @abc.abstractmethod
    def lanes(self, inputs: Any) -> Array:
        """One word for each particle, from which all its keys come."""

    @abc.abstractmethod
    def theta(self, inputs: Any, swarm: Particles) -> Values:
        """All parameters on their natural scale."""

    @abc.abstractmethod
    def start(self, timeline: Timeline, inputs: Any) -> Particles:
        """The particles at t0."""

    @abc.abstractmethod
    def step(
        self, timeline: Timeline, inputs: Any, swarm: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        """Go to observation n from step `first`. Gives a row to record, and whether to go on."""

    @property
    def backend(self) -> Backend:
        return current_backend() if self.fusible else Backend()

    def fused(self, timeline: Timeline, function: Callable[..., Any], *args: Any) -> Any:
        return self.backend.map_particles(timeline.threads, self.size, function, *args)

    def fused_on(
        self, timeline: Timeline, inputs: Any, swarm: Particles, function: OfParticle
    ) -> Any:
        args = self.lanes(inputs), self.theta(inputs, swarm), swarm.states
        return self.fused(timeline, function, *args)

    def each(self, timeline: Timeline, inputs: Any, swarm: Particles, function: OfParticle) -> Any:
        """`function` must take scalars and vectors alike. Its results are over the particles."""
        made = self.fused_on(timeline, inputs, swarm, function)
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (self.size,)), made)

    def initial_states(self, timeline: Timeline, inputs: Any, params: Values) -> Values:
        """`params` are those that differ between particles."""

        def initial(lanes: Array, theta: Values, _: Values) -> Values:
            assert self.program.rinit
            key = words(lanes, Stream.RINIT, 0)
            given = {**timeline.at_start(self.program), **theta, "key": key}
            states, code = self.program.rinit.checked(given)
            return states | ({STOP: code} if self.program.stops else {})

        return self.each(timeline, inputs, Particles({}, params), initial)

    def take_step(
        self, timeline: Timeline, theta: Values, lanes: Array, step: Array, row: Array, now: Values
    ) -> Values:
        """The states after one step, which has this number and this `row` of the timeline."""
        rprocess = self.program.rprocess
        assert rprocess
        key = words(lanes, Stream.RPROCESS, step)
        given = {**timeline.at_step(self.program, row), **theta, "key": key}
        if timeline.jumps:
            return through_events(self.program, timeline.jumps, given, now)
        moved, code = rprocess.checked(given | now)
        if STOP in now:
            fresh = (now[STOP] == 0) & (code > 0)
            moved[STOP] = jnp.where(fresh, self.program.stop_code(code), now[STOP])
        return {name: jnp.broadcast_to(value, lanes.shape) for name, value in moved.items()}

    def advance(
        self, timeline: Timeline, inputs: Any, swarm: Particles, first: Array, last: Array
    ) -> Particles:
        """Take the steps from `first` up to `last`."""
        steps = functools.partial(self._take_steps, timeline, first, last)
        if timeline.jumps and self.size < _FEW_JUMPERS:
            return swarm._replace(
                states=steps(self.lanes(inputs), self.theta(inputs, swarm), swarm.states)
            )
        return swarm._replace(states=self.each(timeline, inputs, swarm, steps))

    def _take_steps(
        self,
        timeline: Timeline,
        first: Array,
        last: Array,
        lanes: Array,
        theta: Values,
        now: Values,
    ) -> Values:
        def go_on(end: Array) -> Callable[[Carry], Array]:
            if STOP not in now:
                return lambda carry: carry[0] < end
            return lambda carry: (carry[0] < end) & pomp_somewhere(carry[1][STOP] == 0)

        def through(rows: Array, offset: Array | int, end: Array, carry: Carry) -> Carry:
            def body(carry: Carry) -> Carry:
                step, states = carry
                row = lax.dynamic_index_in_dim(
                    rows, step - offset, 0, False, allow_negative_indices=False
                )
                return step + 1, self.take_step(timeline, theta, lanes, step, row, states)

            return lax.while_loop(go_on(end), body, carry)

        def window(carry: Carry) -> Carry:
            offset = jnp.minimum(carry[0], len(timeline.steps) - held)
            rows = lax.dynamic_slice_in_dim(timeline.steps, offset, held)
            return through(rows, offset, jnp.minimum(last, offset + held), carry)

        held = _SMALL // timeline.steps.shape[1]
        if lanes.ndim and self.size <= _SMALL and held > 1:
            return lax.while_loop(go_on(last), window, (first, now))[1]
        return through(timeline.steps, 0, last, (first, now))[1]

    def voided(self, states: Values, value: Array) -> Array:
        """NaN for the particles that have stopped."""
        return jnp.where(states[STOP] > 0, jnp.nan, value) if STOP in states else value

    def spread(self, values: Mapping[str, Array]) -> Values:
        return {name: jnp.broadcast_to(value, (self.size,)) for name, value in values.items()}

    def reset(self, states: Values) -> Values:
        """Empty the accumulators, ready for the next interval."""
        return states | {name: jnp.zeros(self.size) for name in self.program.accumvars}

    def stacked(self, states: Values) -> Array:
        """As (state, particle), in the model's order."""
        return jnp.stack([states[name] for name in self.program.layout.state])

    def nan_flags(self, states: Values) -> Array:
        """One bit for each state that is NaN in some particle."""
        bits = [
            jnp.where(jnp.isnan(states[name]), np.uint32(1 << place % _FLAGS), np.uint32(0))
            for place, name in enumerate(self.program.layout.state)
        ]
        groups = (bits[first : first + _FLAGS] for first in range(0, len(bits), _FLAGS))
        packed = jnp.stack([functools.reduce(jnp.bitwise_or, group) for group in groups])
        return fold(jnp.bitwise_or, packed, 0)


def unpack_flags(flags: np.ndarray, states: int) -> np.ndarray:
    """Rows of `nan_flags` as booleans over (time, state)."""
    places = np.arange(states)
    return (flags[:, places // _FLAGS] >> (places % _FLAGS)) & 1 == 1
