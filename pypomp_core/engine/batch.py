"""Many passes of one recursion as one pass under `jax.vmap`, which gives a GPU enough to do."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from pypomp_core.engine.recursion import Inputs, Particles, Recursion, Values
from pypomp_core.engine.rows import Rows
from pypomp_core.engine.time_loop import Pass
from pypomp_core.engine.timeline import Timeline


@dataclass(frozen=True)
class Batch(Recursion):
    """Copies of `member`. The inputs and the particles have a first axis over them."""

    member: Recursion
    shares_values: bool  # whether `Inputs.values` are the same for all, and have no such axis

    @property
    def divisible(self) -> bool:
        return self.member.divisible

    @property
    def _axes(self) -> Inputs:
        return Inputs(0, 0, 0, 0, 0, None if self.shares_values else 0)

    def start(self, timeline: Timeline, inputs: Inputs) -> Particles:
        return jax.vmap(self.member.start, (None, self._axes))(timeline, inputs)

    def advance(
        self, timeline: Timeline, inputs: Inputs, particles: Particles, first: Array, last: Array
    ) -> Particles:
        advance = jax.vmap(self.member.advance, (None, self._axes, 0, None, None))
        return advance(timeline, inputs, particles, first, last)

    def step(
        self, timeline: Timeline, inputs: Inputs, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        step = jax.vmap(self.member.step, (None, self._axes, 0, None, None))
        particles, row, sound = step(timeline, inputs, particles, n, first)
        return particles, row, sound.all()

    def joined(self, each: Sequence[Inputs]) -> Inputs:
        """These passes' inputs, repeated to fill the batch."""
        filled = [each[place % len(each)] for place in range(self.size // self.member.size)]
        if not self.shares_values:
            return jax.tree.map(_stacked, *filled)
        own = jax.tree.map(_stacked, *(one._replace(values=None) for one in filled))
        return own._replace(values=each[0].values)

    def parted(self, done: Pass, count: int) -> list[Pass]:
        """The first `count` passes, out of a batch in which none failed."""
        states, *others = done.particles
        others = jax.device_get(others)

        def part(place: int) -> Pass:
            own = jax.tree.map(operator.itemgetter(place), others)
            rows = {name: values[:, place] for name, values in done.rows.items()}
            return Pass(Particles(_states_of(states, place), *own), rows, None)

        return [*map(part, range(count))]


def _states_of(states: Mapping[str, Array], place: int) -> Any:
    """One member's last states. Most methods never read them, so a table stays on its device."""
    if isinstance(states, Rows):
        return Rows(states.names, _Part(states.table, place))
    return {name: np.asarray(values)[place] for name, values in states.items()}


@dataclass(frozen=True)
class _Part:
    """One member's part of an array that stays on its device until NumPy asks for it."""

    whole: Array
    place: int

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.whole)[self.place], dtype, copy=copy)


def _stacked(*arrays: Any) -> np.ndarray:
    return np.stack(arrays)
