"""Making the filters of several runs in one pass, where each has too few particles to be quick.

The passes are made just before the steps that ask for them, and a step can't tell. So runs that
are grouped differently, or not at all, give the same bits.
"""

import functools
import math
import time
from collections.abc import Hashable
from typing import Any, NamedTuple

from pypomp_core.backend.choice import backend_type
from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.backend.workers import Tick
from pypomp_core.base.errors import RunError
from pypomp_core.engine.filter_group import FilterGroup, NoTape
from pypomp_core.engine.filter_step import FilterStep
from pypomp_core.engine.recursion import Inputs
from pypomp_core.engine.time_loop import Pass, TimeLoop
from pypomp_core.runner import batches
from pypomp_core.runner.filtering import history_size, pass_name
from pypomp_core.runner.runs import Position, Runs

_WIDTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # filters in a group; few, so that few compile
_MOST_PARTICLES, _MOST_LANES = 256, 1280  # in one filter, and in a group
_MOST_HISTORY = 2**23  # numbers in the paths of a group's particles
_IDLE_LANES = 100  # a pass takes about as long as if it had this many more particles
_LEAST_GAIN = 1.2
_LEAST_WORK = 20_000  # steps and observations in all the passes, which repay a compilation

_untaped: set[Hashable] = set()  # the programs that `NoTape` has been raised for


class Group(NamedTuple):
    """Runs that one thread makes together, or a single run or block."""

    runs: Runs
    positions: list[Position]
    width: int  # the filters that go side by side

    def unfinished(self) -> list[Position]:
        return [position for position in self.positions if self.runs.left(position)]

    def advance(self, tick: Tick, seconds: float) -> None:
        """Make one step of each run, and more until the time is up."""
        if self.width == 1:
            return self.runs.advance(self.positions[0], tick, seconds)
        end = time.monotonic() + seconds
        while live := self.unfinished():
            if batches.wanted(self.runs):
                batches.step_together(self.runs, live, self.width, tick)
            else:
                made = functools.partial(_look_up, self._passes(live, tick))
                for position in live:
                    self.runs.advance(position, tick, 0, made)
            if time.monotonic() >= end:
                return

    def _passes(self, live: list[Position], tick: Tick) -> dict[Hashable, Pass]:
        """What the next steps will ask for. A filter that is left out is then made alone."""
        runs, foreseen = self.runs, self.runs.algorithm._foresight()
        loop, alike = runs.once(Group, self._loop)
        group, code = loop.recursion, (runs.problem.program.fingerprint, alike)
        assert foreseen and isinstance(group, FilterGroup)
        if code in _untaped:
            return {}
        wanted = [
            inputs
            for position in live
            for inputs in foreseen.passes(runs.run_at(position, tick), runs.views(position))
        ]
        made: dict[Hashable, Pass] = {}
        for first in range(0, len(wanted), self.width):
            each = wanted[first : first + self.width]
            try:
                passes = _side_by_side(loop, group, each, alike, tick)
            except NoTape:
                _untaped.add(code)
                break
            made.update(zip((pass_name(group.member, one) for one in each), passes, strict=False))
        return made

    def _loop(self) -> tuple[TimeLoop, bool]:
        """The loop of a group, and whether all its filters have the same parameters."""
        algorithm: Any = self.runs.algorithm
        alone = self.runs.filters[""].loop(
            FilterStep(), algorithm.Np, (), algorithm._foresight().paths
        )
        member: Any = alone.recursion
        values = self.runs.problem.values
        alike = not algorithm.length and len({row.tobytes() for row in values}) == 1
        return TimeLoop(FilterGroup.of(member, self.width), alone.plan, alone.sampler), alike


def _look_up(made: dict[Hashable, Pass], loop: TimeLoop, inputs: Inputs) -> Pass | None:
    return made.get(pass_name(loop.recursion, inputs))


def _side_by_side(
    loop: TimeLoop, group: FilterGroup, each: list[Inputs], alike: bool, tick: Tick
) -> list[Pass]:
    """Each filter's pass, or none if one of them fails. That one is explained when it is alone."""
    try:
        done = loop.run(group.joined(each, alike=alike), lambda work: tick(work * len(each)))
    except RunError:
        return []
    return group.parted(done, len(each)) if done.failed_at is None else []


def grouped(runs: Runs, threads: int) -> list[Group]:
    """The unfinished runs, in the groups in which this many threads will finish them soonest."""
    positions = runs.unfinished()
    if batches.wanted(runs):
        width = batches.width(runs, len(positions))
    else:
        width = _width(runs, len(positions), threads) if _can_group(runs, positions) else 1
    count = math.ceil(len(positions) / width)
    return [Group(runs, positions[first::count], width) for first in range(count)]


def _can_group(runs: Runs, positions: list[Position]) -> bool:
    algorithm: Any = runs.algorithm
    if len(positions) < 2 or not algorithm._foresight() or algorithm.Np > _MOST_PARTICLES:
        return False
    backend = backend_type(runs.runner.sampler)
    return (
        issubclass(backend, TapeBackend)
        and backend._weighs_rows
        and algorithm.resampler == "systematic"
        and not runs.problem.program.layout.event  # few particles of events don't run as a tape
        and sum(map(runs.left, positions)) * algorithm._effort(runs.problem) >= _LEAST_WORK
    )


def _width(runs: Runs, count: int, threads: int) -> int:
    algorithm: Any = runs.algorithm
    Np = algorithm.Np
    history = algorithm._foresight().paths * history_size(runs.problem.model, Np)

    def cost(width: int) -> float:
        turns = math.ceil(count / (width * threads))
        return turns * (width * Np + _IDLE_LANES) * (_LEAST_GAIN if width > 1 else 1)

    allowed = (w for w in _WIDTHS if w * Np <= _MOST_LANES and w * history <= _MOST_HISTORY)
    return min((1, *allowed), key=cost)
