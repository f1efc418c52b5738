"""What the filter and the simulator share: particles that start, advance and meet the data."""

import abc
import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.choice import current_backend
from pypomp_core.backend.interface import FLAGS, Backend
from pypomp_core.backend.native.flatten import pomp_somewhere
from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.engine import rows
from pypomp_core.engine.events import Values, through_events
from pypomp_core.engine.rows import Rows, packed, packed_like, unpacked
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import GOLDEN, derive, mix

Carry = tuple[Array, Values]  # the next step, and the states
OfParticle = Callable[[Array, Values, Values], Any]  # a function of a lane, parameters and states
# XLA schedules a loop's body far more cheaply if no array in it is longer than this. So with few
# particles, the loop reads its table of steps through a window.
_SMALL = 64
_FEW_FOR_EVENTS = 8  # with fewer particles, XLA simulates events faster than a back end does


class Stream(enum.IntEnum):
    """What a key is for. With a particle's lane and a counter, this names the key."""

    RINIT = 0
    RPROCESS = 1
    RMEASURE = 2
    RESAMPLE = 3
    PERTURB = 4
    TRAJECTORY = 5
    # These are for a method's own draws, in the parts of a `FilterStep` that have these names.
    START = 6
    PROPAGATE = 7
    WEIGH = 8
    SELECT = 9
    COLLECT = 10


def words(lanes: Any, stream: Stream, counter: Any) -> Any:
    """Each particle's key for one purpose at one step or time."""
    return mix(lanes + derive(np.uint64(stream + 1), counter))


class Particles(NamedTuple):
    """A set of particles. Each value in its dictionaries is an array over the particles.

    Parameters
    ----------
    states : dict
        The model's states, by name.
    params : dict
        The parameters that differ between particles, on the estimation scale.
    extra : dict
        Whatever else a method has each particle carry, and hand on to its offspring.

    Examples
    --------
    >>> from pypomp_core.extend import Particles
    >>> particles = Particles({"X": jnp.ones(100)})
    >>> particles = particles._replace(extra={"log_weight": jnp.zeros(100)})
    """

    # Within the engine, the first two may be `Rows`. A method's own parts get dictionaries.
    states: Values  # and as `STOP` each particle's code, if rinit or rprocess calls `stop_if`
    params: Values = {}  # noqa: RUF012
    extra: Values = {}  # noqa: RUF012

    def _unpacked(self) -> "Particles":
        return Particles(*map(unpacked, self))


class Inputs(NamedTuple):
    """What differs between the passes of one compiled recursion."""

    word: Any  # the key of this set, replicate and iteration
    params: Any  # (parameter,), on the natural scale
    est: Any = None  # the same on the estimation scale, if the particles have a `swarm`
    swarm: Any = None  # (walker, particle): their own parameters, on the estimation scale
    extra: Any = None  # the first `Particles.extra`
    values: Any = None  # the method's own numbers


@dataclass(frozen=True)
class Recursion(abc.ABC):
    """A pass through time. New fields need a new compilation, and new `inputs` don't."""

    program: Program
    size: int  # the number of particles

    @abc.abstractmethod
    def step(
        self, timeline: Timeline, inputs: Any, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        """Go to observation n from step `first`. Gives a row to record, and whether to go on."""

    def start(self, timeline: Timeline, inputs: Any) -> Particles:
        """The particles at t0."""
        return Particles(self.reset(self.initial_states(timeline, inputs, {})))

    def lanes(self, inputs: Any) -> Array:
        """One word for each particle, from which all its keys come."""
        return inputs.word + jnp.arange(self.size, dtype=jnp.uint64) * GOLDEN

    def theta(self, inputs: Any, particles: Particles) -> Values:
        """All parameters on their natural scale."""
        return dict(zip(self.program.layout.parameter, jnp.unstack(inputs.params), strict=True))

    @property
    def backend(self) -> Backend:
        return current_backend()

    @property
    def packs(self) -> bool:
        """Whether the particles' states and parameters are carried as `Rows`."""
        return False

    @property
    def steps_by_tape(self) -> bool:
        """Whether the steps are given to a back end that runs tapes."""
        return isinstance(self.backend, TapeBackend) and not self._few_events

    @property
    def _few_events(self) -> bool:
        return bool(self.program.layout.event) and self.size < _FEW_FOR_EVENTS

    @property
    def divisible(self) -> bool:
        """Whether `advance` may take some of an interval's steps before `step` takes the rest."""
        return True

    def arrive(self, timeline: Timeline, inputs: Any, particles: Particles, n: Array) -> Particles:
        """The particles as `step` brings them to observation n."""
        return self.advance(timeline, inputs, particles, timeline.bounds[n], timeline.bounds[n + 1])

    def each(
        self, timeline: Timeline, inputs: Any, particles: Particles, function: OfParticle
    ) -> Any:
        """Apply `function`, which must take scalars and vectors alike, to every particle."""
        return self.mapped(timeline, *self._task(inputs, particles, function))

    def each_by_tape(
        self, timeline: Timeline, inputs: Any, particles: Particles, function: OfParticle
    ) -> Any:
        """What `each` gives, if the function takes steps and one tape can hold it. Or else None."""
        if self._few_events or not isinstance(backend := self.backend, TapeBackend):
            return None
        task = self._task(inputs, particles, function)
        return backend.map_as_tape(timeline.threads, self.size, *task)

    def _task(self, inputs: Any, particles: Particles, function: OfParticle) -> tuple[Any, ...]:
        """A function for the back end, and its arguments.

        The back end takes the parameters apart and transforms them, so it skips those not read.
        """

        def with_theta(lane: Array, params: Array | None, one: Particles) -> Any:
            own = inputs if params is None else inputs._replace(params=params)
            return function(lane, self.theta(own, one), unpacked(one.states))

        params = inputs.params if inputs.params.ndim > 1 else None
        return with_theta, self.lanes(inputs), params, particles._replace(extra={})

    def mapped(self, timeline: Timeline, function: Callable[..., Any], *args: Any) -> Any:
        """The back end's `map_particles`, with every result spread over the particles."""
        made = self.backend.map_particles(timeline.threads, self.size, function, *args)
        return jax.tree.map(lambda v: v if jnp.ndim(v) else jnp.broadcast_to(v, self.size), made)

    def initial_states(self, timeline: Timeline, inputs: Any, params: Values) -> Values:
        """The states from rinit. `params` are those that differ between particles."""

        def initial(lanes: Array, theta: Values, _: Values) -> Values:
            assert self.program.rinit
            key = words(lanes, Stream.RINIT, 0)
            given = {**timeline.at_start(self.program), **theta, "key": key}
            states, code = self.program.rinit.checked(given)
            return self.carried(states | ({STOP: code} if self.program.stops else {}), lanes.shape)

        return self.each(timeline, inputs, Particles({}, params), initial)

    def carried(self, states: Values, shape: tuple[int, ...]) -> Values:
        """The states in the form in which the time loop carries them."""
        names = self.program.layout.state + (STOP,) * bool(self.program.stops)
        return packed(states, names, shape) if self.packs else states

    def prepared(self, timeline: Timeline, inputs: Any) -> Timeline:
        """The timeline, with anything that is made once for a chunk of time."""
        return timeline

    def rprocess(self, timeline: Timeline, step: Array, given: Values) -> tuple[Values, Array]:
        """What the model's rprocess gives in this step, and the code of any stop."""
        assert self.program.rprocess
        return self.program.rprocess.checked(given)

    def take_step(
        self, timeline: Timeline, theta: Values, lanes: Array, step: Array, row: Array, now: Values
    ) -> Values:
        """The states after one step, which has this number and this `row` of the timeline."""
        key = words(lanes, Stream.RPROCESS, step)
        given = {**timeline.at_step(self.program, row), **theta, "key": key}
        if timeline.events:
            return through_events(self.program, timeline.events, given, now)
        moved, code = self.rprocess(timeline, step, given | now)
        if STOP in now:
            fresh = (now[STOP] == 0) & (code > 0)
            moved[STOP] = jnp.where(fresh, self.program.stop_code(code), now[STOP])
        return {name: rows.spread(value, lanes.shape) for name, value in moved.items()}

    def advance(
        self, timeline: Timeline, inputs: Any, particles: Particles, first: Array, last: Array
    ) -> Particles:
        """Take the steps from `first` up to `last`."""

        def steps(lanes: Array, theta: Values, states: Values) -> Values:
            moved = self.take_steps(timeline, first, last, lanes, theta, states)
            return packed_like(particles.states, moved, lanes.shape)

        if self._few_events:
            lanes, theta = self.lanes(inputs), self.theta(inputs, particles)
            return particles._replace(states=steps(lanes, theta, unpacked(particles.states)))
        return particles._replace(states=self.each(timeline, inputs, particles, steps))

    def take_steps(
        self,
        timeline: Timeline,
        first: Array,
        last: Array,
        lanes: Array,
        theta: Values,
        now: Values,
    ) -> Values:
        """The states after the steps from `first` up to `last`."""

        def go_on(end: Array) -> Callable[[Carry], Array]:
            if STOP not in now:
                return lambda carry: carry[0] < end
            return lambda carry: (carry[0] < end) & pomp_somewhere(carry[1][STOP] == 0)

        def through(table: Array, offset: Array | int, end: Array, carry: Carry) -> Carry:
            def body(carry: Carry) -> Carry:
                step, states = carry
                row = lax.dynamic_index_in_dim(
                    table, step - offset, 0, False, allow_negative_indices=False
                )
                return step + 1, self.take_step(timeline, theta, lanes, step, row, states)

            return lax.while_loop(go_on(end), body, carry)

        def window(carry: Carry) -> Carry:
            offset = jnp.minimum(carry[0], len(timeline.steps) - held)
            table = lax.dynamic_slice_in_dim(timeline.steps, offset, held)
            return through(table, offset, jnp.minimum(last, offset + held), carry)

        held = _SMALL // timeline.steps.shape[1]
        if lanes.ndim and self.size <= _SMALL and held > 1:
            return lax.while_loop(go_on(last), window, (first, now))[1]
        return through(timeline.steps, 0, last, (first, now))[1]

    def voided(self, states: Values, value: Array) -> Array:
        """The value, with NaN for the particles that `stop_if` has stopped."""
        return jnp.where(states[STOP] > 0, jnp.nan, value) if STOP in states else value

    def spread(self, values: Mapping[str, Array]) -> Values:
        return {name: jnp.broadcast_to(value, (self.size,)) for name, value in values.items()}

    def reset(self, states: Values) -> Values:
        """Empty the accumulators, ready for the next interval, in one particle or in all."""
        if not (names := self.program.accumvars):
            return states
        if isinstance(states, Rows) and states.table.ndim > 1:
            emptied = np.isin(states.names, names)[:, None]
            return Rows(states.names, jnp.where(emptied, 0.0, states.table))
        apart = unpacked(states)
        shape = jnp.shape(apart[names[0]])
        return packed_like(states, apart | dict.fromkeys(names, jnp.zeros(shape)), shape)

    def stacked(self, states: Values) -> Array:
        """The states over (state, particle), in the model's order."""
        return rows.stacked(states, self.program.layout.state)

    def nan_flags(self, states: Values) -> Array:
        """One bit for each state that is NaN in some particle."""
        if isinstance(states, Rows):  # `STOP` is last, so its flag moves no other
            return self.backend.nan_flags(states.table)
        return self.backend.nan_flags([states[name] for name in self.program.layout.state])


def unpack_flags(flags: np.ndarray, states: int) -> np.ndarray:
    """Rows of `nan_flags` as booleans over (time, state)."""
    places = np.arange(states)
    return (flags[:, places // FLAGS] >> (places % FLAGS)) & 1 == 1
