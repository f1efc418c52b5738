"""A plain filter forwards, and then its derivative backwards, both in compiled chunks.

Memory is held down at three levels. A step keeps little but its arguments. The steps of one
*piece*, which is an interval or part of a long one, are taken again from the swarm at its start,
which is on the tape. And a tape that would be large is recorded a stretch at a time, again on the
way back, so that memory grows as the square root of the series' length.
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

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.engine import collectors
from pypomp_core.engine.filter_step import Filter, FilterInputs, Weighed
from pypomp_core.engine.recursion import Particles, Values
from pypomp_core.engine.time_loop import Tick, TimeLoop
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.pullback import tally_name
from pypomp_core.methods.gradients.step import TILT, MopFilter, MopInputs, Moving, differentiable

BACKWARD_COST = 4  # for the progress bar, in forward passes
TAPE_BYTES = 2**26  # a tape up to this size is recorded once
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

    moving: Values  # as in `MopInputs`
    swarm: Values  # in the states and the log weights at that piece's start


def _sample(filter: Filter, seen: Weighed) -> Array:
    return jnp.stack([seen.filtered.states[name][0] for name in filter.program.layout.state])


def _piece(
    filter: Filter, observed: bool, timeline: Timeline, inputs: Any, swarm: Particles, piece: Array
) -> tuple[Particles, Values]:
    if not observed:
        return filter.advance(timeline, inputs, swarm, piece[1], piece[2]), {}
    swarm, row, ok = filter.step(timeline, inputs, swarm, piece[0], piece[1])
    return swarm, row | {"ok": ok}


def _record(
    static: tuple[Filter, bool], timeline: Timeline, inputs: Any, swarm: Particles, *chunk: Array
) -> tuple[Particles, dict[str, Any]]:
    pieces, length = chunk

    @functools.partial(jax.jit, inline=True)  # so that it is traced once for its two uses
    def one(swarm: Particles, piece: Array) -> tuple[Particles, dict[str, Any]]:
        moved, row = _piece(*static, timeline, inputs, swarm, piece)
        return moved, row | {"states": swarm.states}

    def body(i: Array, carry: Any) -> Any:
        swarm, row = one(carry[0], pieces[i])
        put = functools.partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return swarm, jax.tree.map(put, carry[1], row)

    row = one.eval_shape(swarm, pieces[0])[1]
    tape = jax.tree.map(lambda v: jnp.zeros((len(pieces), *v.shape), v.dtype), row)
    return lax.fori_loop(0, length, body, (swarm, tape))


def _rewind(
    static: tuple[MopFilter, bool], timeline: Timeline, inputs: Any, slopes: Slopes, *chunk: Any
) -> Slopes:
    tape, pieces, length = chunk
    filter = static[0]

    def body(back: Array, slopes: Slopes) -> Slopes:
        i = length - 1 - back
        row = jax.tree.map(lambda rows: rows[i], tape)

        def run(moving: Values, own: Values) -> tuple[Values, Array]:
            given = inputs.params._replace(moving=moving, ancestors=row.get("ancestors"))
            states = row["states"] | {name: own[name] for name in filter.states}
            swarm = Particles(states, {TILT: own[TILT]})
            swarm, made = _piece(*static, timeline, inputs._replace(params=given), swarm, pieces[i])
            after = {name: swarm.states[name] for name in filter.states} | swarm.params
            return after, made.get("cond_loglik", jnp.zeros(()))

        own = {name: row["states"][name] for name in filter.states} | {TILT: jnp.zeros(filter.size)}
        moving, swarm = jax.vjp(run, inputs.params.moving, own)[1]((slopes.swarm, jnp.ones(())))
        return Slopes(jax.tree.map(jnp.add, slopes.moving, moving), swarm)

    return lax.fori_loop(0, length, body, slopes)


def _rewind_start(filter: MopFilter, timeline: Timeline, inputs: Any, slopes: Slopes) -> Values:
    def run(moving: Values) -> Values:
        given = inputs._replace(params=inputs.params._replace(moving=moving))
        states = filter.start(timeline, given).states
        return {name: states[name] for name in filter.states}

    own = {name: slopes.swarm[name] for name in filter.states}
    return jax.tree.map(jnp.add, slopes.moving, *jax.vjp(run, inputs.params.moving)[1](own))


class Recorded(NamedTuple):
    rows: dict[str, np.ndarray]  # over the observations, up to any failure
    starts: list[Particles]  # of each stretch
    tapes: list[Any]  # of the last stretch's chunks


class Tape:
    """One plain filter's sweep, and its derivative in `pars`. Threads may share it."""

    def __init__(self, loop: TimeLoop, pars: tuple[str, ...]) -> None:
        plain, bounds = loop.recursion, loop.plan.schedule.bounds
        assert isinstance(plain, Filter)
        self.loop, self.pars, self.survey = loop, pars, check_differentiable(plain.program, pars)
        stride = int(np.clip(np.diff(bounds).max(), 1, _STRIDE))
        pieces = [
            (n, first, min(first + stride, last))
            for n, (start, last) in enumerate(itertools.pairwise(bounds.tolist()))
            for first in range(start, max(last, start + 1), stride)
        ]
        kept = ("ancestors", collectors.ancestors), ("sample", _sample)
        self._plain = replace(plain, collectors=kept)
        self._filter = MopFilter(
            differentiable(plain.program, pars), plain.size, plain.resampler, Moving(), (),
            self.survey.states, stride, any(last - first < stride for _, first, last in pieces),
        )  # fmt: skip

        swarm = 8 * plain.size * (len(plain.program.layout.state) + 1)
        room = min(_CHUNK_WORK // (plain.size * stride), TAPE_BYTES // 8 // swarm)
        room = int(np.clip(room, 1, _CHUNK_PIECES))
        chunks = _chunks(pieces, bounds, room)
        held = max(TAPE_BYTES // (room * swarm), math.ceil(math.sqrt(len(chunks) / room)))
        held = min(held, len(chunks))
        # The last stretch is not recorded twice, so it is a whole one.
        ends = range(len(chunks), 0, -held)[::-1]
        self._stretches = [chunks[max(end - held, 0) : end] for end in ends]
        self.memory = swarm * (held * room + len(ends) + 3 * stride + 10)

    def _run(self, kernel: Any, static: Any, *args: Any) -> Any:
        made = compiler.run(kernel, static, self.loop.sampler, self.loop.plan.timeline, *args)
        return jax.block_until_ready(made)

    def _record(
        self, inputs: FilterInputs, swarm: Particles, chunk: Chunk
    ) -> tuple[Particles, Any]:
        static = self._plain, chunk.observed
        return self._run(_record, static, inputs, swarm, chunk.pieces, chunk.length)

    def forward(self, inputs: FilterInputs, tick: Tick) -> Recorded:
        swarm, starts, rows = self.loop.start(inputs), [], []
        tapes: list[Any] = []
        for stretch in self._stretches:
            starts.append(swarm)
            for chunk in stretch:
                swarm, tape = self._record(inputs, swarm, chunk)
                tick(chunk.work)
                tapes += [tape] if stretch is self._stretches[-1] else []
                if chunk.observed:
                    rows.append({name: np.asarray(tape[name])[: chunk.length] for name in _ROWS})
                    if not rows[-1]["ok"].all():
                        return Recorded(_joined(rows), [], [])
        return Recorded(_joined(rows), starts, tapes)

    def backward(
        self, inputs: FilterInputs, recorded: Recorded, alpha: float, tick: Tick
    ) -> tuple[Floats, list[Floats]]:
        """The gradient on the natural scale, and each part's tally. This uses up the record."""
        filter, parts, tapes = self._filter, self.survey.parts, recorded.tapes
        values = dict(zip(filter.program.layout.parameter, inputs.params, strict=True))
        moving = {name: values[name] for name in self.pars}
        moving |= {tally_name(part): np.zeros((len(part.comparisons), 2)) for part in parts}
        given = inputs._replace(params=MopInputs(inputs.params, moving, np.float64(alpha), None))
        nothing: Any = {name: np.zeros(filter.size) for name in (*filter.states, TILT)}
        given, slopes = jax.device_put(
            (given, Slopes(jax.tree.map(np.zeros_like, moving), nothing))
        )
        for stretch in reversed(self._stretches):
            swarm = recorded.starts.pop()
            for chunk in stretch[len(tapes) :]:
                swarm, tape = self._record(inputs, swarm, chunk)
                tapes.append(tape)
                tick(0)
            for chunk in reversed(stretch):
                own = tapes.pop(), chunk.pieces, chunk.length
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
