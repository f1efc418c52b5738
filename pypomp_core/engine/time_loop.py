"""The time loop, which runs a recursion in compiled chunks, with progress and Ctrl-C between."""

import bisect
import functools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler, devices, workers
from pypomp_core.backend.choice import backend_type
from pypomp_core.backend.native.checking import CALL_ERRORS, is_failure
from pypomp_core.backend.workers import Tick
from pypomp_core.base.errors import RunError
from pypomp_core.engine.recursion import Particles, Recursion, Values
from pypomp_core.engine.timeline import Plan, Timeline
from pypomp_core.variates.sampler import Sampler

Sink = Callable[[str, slice, np.ndarray], None]  # takes a name, some times and their rows

_CHUNK_SECONDS = 0.2
_CHUNK_ROWS = 4096
_CHUNK_BYTES = 2**20
# An interval with more particle-steps than this is crossed in pieces. The rule looks
# at sizes and not at the clock, so a run always takes the same compiled code.
_LONG_INTERVAL = 2_000_000
_LONG_FUSED = 300_000_000  # the same times the states, for a back end that fuses the steps
_LEAST_FUSED = 8  # steps in a piece, since storing the particles costs about one step
# New code is checked on the last steps before this many observations, spread over the series.
_TRIAL_TIMES, _TRIAL_STEPS, _TRIAL_EVENTS = 12, 2, 8


class Pass(NamedTuple):
    """One run from t0 through the observations, or up to the one at which it failed."""

    particles: Particles
    rows: dict[str, np.ndarray]  # over the observations that were reached
    failed_at: int | None


def _start(recursion: Recursion, timeline: Timeline, inputs: Any) -> Particles:
    return recursion.start(timeline, inputs)


def _advance(
    recursion: Recursion, timeline: Timeline, inputs: Any, particles: Particles, span: Array
) -> Particles:
    return recursion.advance(timeline, inputs, particles, span[0], span[1])


@compiler.spending(2)
def _chunk(
    recursion: Recursion, timeline: Timeline, inputs: Any, particles: Particles, span: Array
) -> tuple[Particles, Values, Array, Array]:
    """Go through the observations from `span[0]` up to `span[1]`, or up to a failure.

    The steps before `span[2]` have been taken already.
    """
    State = tuple[Particles, Values, Array, Array]
    timeline, (first, last, taken) = recursion.prepared(timeline, inputs), span

    @functools.partial(jax.jit, inline=True)  # so that it is traced once for its two uses
    def step(particles: Particles, n: Array) -> tuple[Particles, Values, Array]:
        return recursion.step(
            timeline, inputs, particles, n, jnp.maximum(timeline.bounds[n], taken)
        )

    def body(state: State) -> State:
        particles, rows, n, _ = state
        particles, row, ok = step(particles, n)
        put = functools.partial(lax.dynamic_update_index_in_dim, index=n - first, axis=0)
        return particles, jax.tree.map(put, rows, row), n + 1, ok

    row = step.eval_shape(particles, first)[1]
    most = min(_CHUNK_ROWS, len(timeline.observations))
    room = int(np.clip(_CHUNK_BYTES // sum(8 * v.size for v in row.values()), 1, most))
    rows = {name: jnp.zeros((room, *value.shape), value.dtype) for name, value in row.items()}
    last = jnp.minimum(last, first + room)
    return lax.while_loop(
        lambda s: s[3] & (s[2] < last), body, (particles, rows, first, jnp.array(True))
    )


class TimeLoop:
    """Runs one recursion on one model's timeline. Any number of threads may run it at once."""

    def __init__(self, recursion: Recursion, plan: Plan, sampler: Sampler) -> None:
        self.recursion, self.plan, self.sampler = recursion, plan, sampler
        # Plain lists, since a chain makes many passes that take less than a millisecond each.
        bounds = plan.schedule.bounds
        self._bounds = bounds.tolist()
        self._work = (bounds + np.arange(len(bounds))).tolist()  # before each time
        width = max(recursion.size, 100)  # fewer particles than this take no less time
        most, self._least = _LONG_INTERVAL // width, 1
        if backend_type(sampler).fuses_steps:
            states = max(len(recursion.program.layout.state), 10)
            most = max(most, _LONG_FUSED // (states * max(width, 1500)), _LEAST_FUSED)
            self._least = _LEAST_FUSED
        self._long = np.flatnonzero(np.diff(bounds) > most).tolist() if recursion.divisible else []
        self._pace = max(1, 1_000_000 // width)  # steps in a chunk, which never alter a result
        if recursion.program.layout.event:  # a step is a whole interval, of unknown cost
            self._pace = 1
        self._timelines: dict[jax.Device, Timeline] = {}

    @property
    def timeline(self) -> Timeline:
        """The plan's timeline, on this thread's device."""
        if (device := devices.current()) not in self._timelines:
            own, alone = self.plan.timeline, jax.local_devices() == [device]
            self._timelines[device] = own if alone else jax.device_put(own, device)
        return self._timelines[device]

    def call(self, kernel: Callable[..., Any], inputs: Any, *args: Any) -> Any:
        """`kernel(recursion, timeline, inputs, *args)`, compiled."""
        given = self.timeline, inputs, *args
        return _awaited(compiler.compiled(kernel, self.recursion, self.sampler, *given), *given)

    def start(self, inputs: Any) -> Particles:
        return self.call(_start, inputs)

    def advance(
        self, inputs: Any, particles: Particles, first: int, last: int, tick: Tick
    ) -> Particles:
        """Take these steps, and neither weigh nor record."""
        while first < last:
            steps = min(max(self._pace, self._least), last - first)
            particles, seconds = self._timed(_advance, inputs, particles, [first, first + steps])
            self._set_pace(steps, seconds)
            first += steps
            tick(steps)
        return particles

    def run(
        self, inputs: Any, tick: Tick, stop: int | None = None, sinks: Mapping[str, Sink] = {}
    ) -> Pass:
        """From t0 through the first `stop` observations, or all of them.

        The rows that `sinks` names go there as they are made, and are not kept.
        """
        stop = len(self.plan.model.times) if stop is None else stop
        if self._work[stop] > self._pace:  # there are several chunks
            inputs = devices.put_if_large(inputs)
        particles, n, ok = self.start(inputs), 0, True
        rows: dict[str, np.ndarray] = {}
        while ok and n < stop:
            taken = first = self._bounds[n]
            later = bisect.bisect_right(self._long, n)
            if later and self._long[later - 1] == n:
                taken = self._bounds[n + 1]
                particles = self.advance(inputs, particles, first, taken, tick)
            affordable = bisect.bisect_right(self._work, self._work[n] + self._pace) - 1
            last = min(max(n + 1, affordable), stop, *self._long[later : later + 1])
            ended, seconds = self._timed(_chunk, inputs, particles, [n, last, taken])
            particles, made, reached, ok = ended
            reached, ok = int(np.asarray(reached)), bool(np.asarray(ok))
            for name, value in made.items():
                value = np.asarray(value)[: reached - n]
                if name in sinks:
                    sinks[name](name, slice(n, reached), value)
                    continue
                if name not in rows:
                    rows[name] = np.empty((stop, *value.shape[1:]), value.dtype)
                rows[name][n:reached] = value
            work = self._work[reached] - self._work[n] - (taken - first)
            self._set_pace(work, seconds)
            tick(work)
            n = reached
        return Pass(
            particles, {name: value[:n] for name, value in rows.items()}, None if ok else n - 1
        )

    def _timed(
        self, kernel: Callable[..., Any], inputs: Any, particles: Particles, span: list
    ) -> tuple[Any, float]:
        """What `_chunk` or `_advance` gives, and the seconds that it ran for."""
        timeline = self.timeline
        if (threads := workers.share()) > 1:
            timeline = timeline._replace(threads=np.int64(threads))
        args = timeline, inputs, particles, np.array(span, np.int64)
        trials = functools.partial(self._trials, kernel, inputs, particles)
        executable = compiler.compiled(kernel, self.recursion, self.sampler, *args, trials=trials)
        began = time.perf_counter()
        return _awaited(executable, *args), time.perf_counter() - began

    def _set_pace(self, work: int, seconds: float) -> None:
        ideal = work * _CHUNK_SECONDS / max(seconds, 1e-6)
        self._pace = int(min(max(ideal, 1), 4 * self._pace))

    def _trials(
        self,
        kernel: Callable[..., Any],
        inputs: Any,
        particles: Particles,
        code: Callable[..., Any],
    ) -> Iterator[Callable[[], Any]]:
        """Short calls of `_chunk` or `_advance` across the times, on copies of the particles."""
        timeline, times = self.timeline, len(self.plan.model.times)
        if timeline.events:
            most: Any = np.float64(_TRIAL_EVENTS)
            timeline = timeline._replace(events=timeline.events._replace(most=most))

        def trial(n: int) -> Any:
            end = self._bounds[n + 1]
            first = max(self._bounds[n], end - _TRIAL_STEPS)
            span = np.array([n, n + 1, first] if kernel is _chunk else [first, end], np.int64)
            return code(timeline, inputs, jax.tree.map(np.array, particles), span)

        spread = np.linspace(0, times - 1, min(times, _TRIAL_TIMES))
        return (functools.partial(trial, round(n)) for n in spread)


def _awaited(code: Callable[..., Any], *args: Any) -> Any:
    try:
        return jax.block_until_ready(code(*args))
    except CALL_ERRORS as error:
        if not is_failure(error):
            raise
        raise RunError(
            "The native kernel read outside a table. The fault is ours and not the model's, so "
            'please report it. Meanwhile, sampler="portable" runs without that kernel.'
        ) from error
