"""Many bootstrap filters with few particles each, side by side as the lanes of one pass.

Each particle has the keys that it has in its own filter, and each filter is weighed and resampled
by itself. So every filter gets the bits that it gets alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.engine.filter_context import FilterContext, takes_rows
from pypomp_core.engine.filter_step import Filter, Selection
from pypomp_core.engine.recursion import Inputs, Particles, Values
from pypomp_core.engine.time_loop import Pass
from pypomp_core.engine.timeline import Timeline


class NoTape(Exception):
    """A component is left to XLA, whose last bits may depend on the number of particles."""


@takes_rows
def _select_in_each(context: FilterContext, particles: Particles, logs: Array) -> Selection:
    """Weigh and resample filter by filter. The ancestors are positions among all the lanes."""
    member, inputs = context._filter.member, context._inputs

    def select(word: Array, own: Array) -> Any:
        alone = replace(context, _filter=member, _inputs=inputs._replace(word=word))
        return member.parts.select(alone, particles, own)[1:]

    weights, ancestors = jax.vmap(select)(inputs.word, logs.reshape(-1, member.size))
    firsts = np.arange(0, len(logs), member.size, dtype=np.int32)
    return particles, weights, (ancestors + firsts[:, None]).ravel()


@dataclass(frozen=True, kw_only=True)
class FilterGroup(Filter):
    """Copies of the filter `member`, which has the default parts and collects at most `HISTORY`.

    Its inputs have a word for each filter. Their parameters are shared, or over (parameter, lane).
    """

    member: Filter

    @classmethod
    def of(cls, member: Filter, width: int) -> Self:
        parts = replace(member.parts, select=_select_in_each)
        return cls(member.program, width * member.size, parts, member.resampler, member=member)

    @property
    def selects_its_own(self) -> bool:
        return False

    def lanes(self, inputs: Inputs) -> Array:
        return self.member.lanes(inputs._replace(word=inputs.word[:, None])).ravel()

    def mapped(self, timeline: Timeline, function: Callable[..., Any], *args: Any) -> Any:
        backend = self.backend
        assert isinstance(backend, TapeBackend)
        if (made := backend.map_as_tape(timeline.threads, self.size, function, *args)) is None:
            raise NoTape
        return made

    def nan_flags(self, states: Values) -> Array:
        rows = self.stacked(states).reshape(-1, self.size // self.member.size, self.member.size)
        return jax.vmap(Backend().nan_flags, 1)(rows)

    def joined(self, each: Sequence[Inputs], *, alike: bool) -> Inputs:
        """These filters' inputs, repeated to fill the lanes. `alike` ones share parameters."""
        Np = self.member.size
        filled = [each[place % len(each)] for place in range(self.size // Np)]
        words = np.array([one.word for one in filled], np.uint64)
        if alike:
            return Inputs(words, each[0].params)
        return Inputs(words, np.repeat(np.transpose([one.params for one in filled]), Np, axis=1))

    def parted(self, done: Pass, count: int) -> list[Pass]:
        """The passes of the first `count` filters, out of one in which none failed."""
        Np, states = self.member.size, jax.tree.map(np.asarray, done.particles._unpacked().states)
        passes = []
        for place in range(count):
            own = slice(place * Np, (place + 1) * Np)
            rows = {
                name: done.rows[name][:, place].copy() for name in ("cond_loglik", "ess", "nan")
            }
            if "history" in done.rows:
                rows["history"] = done.rows["history"][:, own]
                rows["ancestors"] = done.rows["ancestors"][:, own] - own.start
            particles = Particles({name: values[own] for name, values in states.items()})
            passes.append(Pass(particles, rows, None))
        return passes
