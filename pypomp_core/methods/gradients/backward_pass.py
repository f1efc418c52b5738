"""A plain filter forwards, and then its derivative backwards, both in compiled chunks.

Memory is held down at three levels. A step keeps little but its arguments. The steps of one
*piece*, which is an interval or part of a long one, are taken again from the particles at its
start, which the forward pass has recorded. And a record that would be large is made a stretch at a
time, again on the way back, so that memory grows as the square root of the series' length.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler, devices
from pypomp_core.backend.workers import Tick
from pypomp_core.base.arguments import Floats
from pypomp_core.engine import collectors
from pypomp_core.engine.filter_context import FilterContext
from pypomp_core.engine.filter_step import Filter, FilterStep, Weighed
from pypomp_core.engine.recursion import Inputs, Particles, Values
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.pullback import tally_name
from pypomp_core.methods.gradients.step import (
    TILT,
    DifferentiableFilter,
    MopValues,
    differentiable,
    select,
)

BACKWARD_COST = 4  # for the progress bar, in forward passes
RECORD_BYTES = 2**26  # a record up to this size is made only once
_STRIDE = 32
_CHUNK_PIECES = 64
_CHUNK_WORK = 1_000_000  # particle-steps
_ROWS = ("cond_loglik", "ess", "nan", "sample", "ok")


class Chunk(NamedTuple):
    observed: bool  # whether its pieces end at observations
    pieces: np.ndarray  # for each: the observation, and its first and last step. Padded.
    length: np.int64
    work: int


class Slopes(NamedTuple):
    """Of the log likelihood from some piece onward."""

    moving: Values  # as in `MopValues`
    particles: Values  # in the states and the log weights at that piece's start


def _sample(context: FilterContext, seen: Weighed) -> Array:
    return context.stacked(seen.filtered)[:, 0]


def _piece(
    filter: Filter,
    observed: bool,
    timeline: Timeline,
    inputs: Any,
    particles: Particles,
    piece: Array,
) -> tuple[Particles, Values]:
    if not observed:
        return filter.advance(timeline, inputs, particles, piece[1], piece[2]), {}
    particles, row, ok = filter.step(timeline, inputs, particles, piece[0], piece[1])
    return particles, row | {"ok": ok}


def _record(
    static: tuple[Filter, bool],
    timeline: Timeline,
    inputs: Any,
    particles: Particles,
    *chunk: Array,
) -> tuple[Particles, dict[str, Any]]:
    pieces, length = chunk

    @functools.partial(jax.jit, inline=True)  # so that it is traced once for its two uses
    def one(particles: Particles, piece: Array) -> tuple[Particles, dict[str, Any]]:
        moved, row = _piece(*static, timeline, inputs, particles, piece)
        return moved, row | {"states": particles.states}

    def body(i: Array, carry: Any) -> Any:
        particles, row = one(carry[0], pieces[i])
        put = functools.partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return particles, jax.tree.map(put, carry[1], row)

    row = one.eval_shape(particles, pieces[0])[1]
    record = jax.tree.map(lambda v: jnp.zeros((len(pieces), *v.shape), v.dtype), row)
    return lax.fori_loop(0, length, body, (particles, record))


def _rewind(
    static: tuple[DifferentiableFilter, bool],
    timeline: Timeline,
    inputs: Any,
    slopes: Slopes,
    *chunk: Any,
) -> Slopes:
    record, pieces, length = chunk
    filter = static[0]

    def body(back: Array, slopes: Slopes) -> Slopes:
        i = length - 1 - back
        row = jax.tree.map(lambda rows: rows[i], record)

        def run(moving: Values, own: Values) -> tuple[Values, Array]:
            given = inputs.values._replace(moving=moving, ancestors=row.get("ancestors"))
            states = row["states"] | {name: own[name] for name in filter.states}
            particles = Particles(states, {}, {TILT: own[TILT]})
            particles, made = _piece(
                *static, timeline, inputs._replace(values=given), particles, pieces[i]
            )
            after = {name: particles.states[name] for name in filter.states} | particles.extra
            return after, made.get("cond_loglik", jnp.zeros(()))

        own = {name: row["states"][name] for name in filter.states} | {TILT: jnp.zeros(filter.size)}
        moving, particles = jax.vjp(run, inputs.values.moving, own)[1](
            (slopes.particles, jnp.ones(()))
        )
        return Slopes(jax.tree.map(jnp.add, slopes.moving, moving), particles)

    return lax.fori_loop(0, length, body, slopes)


def _rewind_start(
    filter: DifferentiableFilter, timeline: Timeline, inputs: Any, slopes: Slopes
) -> Values:
    def run(moving: Values) -> Values:
        given = inputs._replace(values=inputs.values._replace(moving=moving))
        states = filter.start(timeline, given).states
        return {name: states[name] for name in filter.states}

    own = {name: slopes.particles[name] for name in filter.states}
    return jax.tree.map(jnp.add, slopes.moving, *jax.vjp(run, inputs.values.moving)[1](own))


class Recorded(NamedTuple):
    rows: dict[str, np.ndarray]  # over the observations, up to any failure
    starts: list[Particles]  # of each stretch
    records: list[Any]  # of the last stretch's chunks


class GradientPasses:
    """One plain filter's pass forwards, and its derivative in `pars`. Threads may share it."""

    def __init__(self, loop: TimeLoop, pars: tuple[str, ...]) -> None:
        plain, bounds = loop.recursion, loop.plan.schedule.bounds
        assert isinstance(plain, Filter)
        self.loop, self.pars, self.derivatives = (
            loop,
            pars,
            check_differentiable(plain.program, pars),
        )
        stride = int(np.clip(np.diff(bounds).max(), 1, _STRIDE))
        pieces = [
            (n, first, min(first + stride, last))
            for n, (start, last) in enumerate(itertools.pairwise(bounds.tolist()))
            for first in range(start, max(last, start + 1), stride)
        ]
        kept = {"ancestors": collectors.ancestors, "sample": _sample}
        self._plain = replace(plain, parts=FilterStep(collect=kept))
        self._filter = DifferentiableFilter(
            differentiable(plain.program, pars), plain.size, FilterStep(select=select),
            plain.resampler, (), self.derivatives.states, stride,
            any(last - first < stride for _, first, last in pieces),
        )  # fmt: skip

        particles = 8 * plain.size * (len(plain.program.layout.state) + 1)
        room = min(_CHUNK_WORK // (plain.size * stride), RECORD_BYTES // 8 // particles)
        room = int(np.clip(room, 1, _CHUNK_PIECES))
        chunks = _chunks(pieces, bounds, room)
        held = max(RECORD_BYTES // (room * particles), math.ceil(math.sqrt(len(chunks) / room)))
        held = min(held, len(chunks))
        # The last stretch is not recorded twice, so it is a whole one.
        ends = range(len(chunks), 0, -held)[::-1]
        self._stretches = [chunks[max(end - held, 0) : end] for end in ends]
        self.memory = particles * (held * room + len(ends) + 3 * stride + 10)

    def _run(self, kernel: Any, static: Any, *args: Any) -> Any:
        made = compiler.run(kernel, static, self.loop.sampler, self.loop.timeline, *args)
        return jax.block_until_ready(made)

    def _record(self, inputs: Inputs, particles: Particles, chunk: Chunk) -> tuple[Particles, Any]:
        static = self._plain, chunk.observed
        return self._run(_record, static, inputs, particles, chunk.pieces, chunk.length)

    def forward(self, inputs: Inputs, tick: Tick) -> Recorded:
        particles, starts, rows = self.loop.start(inputs), [], []
        records: list[Any] = []
        for stretch in self._stretches:
            starts.append(particles)
            for chunk in stretch:
                particles, record = self._record(inputs, particles, chunk)
                tick(chunk.work)
                records += [record] if stretch is self._stretches[-1] else []
                if chunk.observed:
                    rows.append({name: np.asarray(record[name])[: chunk.length] for name in _ROWS})
                    if not rows[-1]["ok"].all():
                        return Recorded(_joined(rows), [], [])
        return Recorded(_joined(rows), starts, records)

    def backward(
        self, inputs: Inputs, recorded: Recorded, alpha: float, tick: Tick
    ) -> tuple[Floats, list[Floats]]:
        """The gradient on the natural scale, and each part's tally. This uses up the record."""
        filter, parts, records = self._filter, self.derivatives.parts, recorded.records
        values = dict(zip(filter.program.layout.parameter, inputs.params, strict=True))
        moving = {name: values[name] for name in self.pars}
        moving |= {tally_name(part): np.zeros((len(part.comparisons), 2)) for part in parts}
        given = inputs._replace(values=MopValues(moving, np.float64(alpha), None))
        nothing: Any = {name: np.zeros(filter.size) for name in (*filter.states, TILT)}
        given, slopes = devices.put((given, Slopes(jax.tree.map(np.zeros_like, moving), nothing)))
        for stretch in reversed(self._stretches):
            particles = recorded.starts.pop()
            for chunk in stretch[len(records) :]:
                particles, record = self._record(inputs, particles, chunk)
                records.append(record)
                tick(0)
            for chunk in reversed(stretch):
                own = records.pop(), chunk.pieces, chunk.length
                slopes = self._run(_rewind, (filter, chunk.observed), given, slopes, *own)
                tick(BACKWARD_COST * chunk.work)
        found = jax.device_get(self._run(_rewind_start, filter, given, slopes))
        return np.array([found[name] for name in self.pars]), [found[tally_name(p)] for p in parts]


def _chunks(pieces: Sequence[tuple[int, int, int]], bounds: np.ndarray, room: int) -> list[Chunk]:
    chunks = []
    for observed, alike in itertools.groupby(pieces, lambda p: bool(p[2] == bounds[p[0] + 1])):
        table = np.array(list(alike), np.int64)
        for own in np.split(table, range(room, len(table), room)):
            work = int((own[:, 2] - own[:, 1] + observed).sum())
            padded = np.pad(own, [(0, room - len(own)), (0, 0)])
            chunks.append(Chunk(observed, padded, np.int64(len(own)), work))
    return chunks


def _joined(rows: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([row[name] for row in rows]) for name in _ROWS}
