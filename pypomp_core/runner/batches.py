"""Making the filters of many runs in batches, since one filter is too little work for a GPU.

Each run takes its step on a thread of its own. A step that asks for a filter waits until the others
have asked too, and then one thread makes them all. So a method needs no code for this.
"""

import collections
import functools
import math
import threading
from collections.abc import Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from pypomp_core.backend import devices
from pypomp_core.backend.choice import backend_type
from pypomp_core.backend.workers import Tick, run_tasks
from pypomp_core.base.errors import RunError
from pypomp_core.engine.batch import Batch
from pypomp_core.engine.recursion import Inputs
from pypomp_core.engine.time_loop import Pass, TimeLoop
from pypomp_core.runner.filtering import filter_size, history_size
from pypomp_core.runner.runs import Position, Runs

_MOST_RUNS = 128  # that step together
_MOST_PARTICLES, _MOST_NUMBERS = 2**20, 2**26  # in a batch
_PATIENCE = 10.0  # seconds, after which a filter is made without those that are late


def wanted(runs: Runs) -> bool:
    return bool(runs.filters) and backend_type(runs.runner.sampler)._batches_passes


def width(runs: Runs, count: int) -> int:
    """How many of these runs are to step together."""
    algorithm: Any = runs.algorithm
    for_each_device = math.ceil(count / len(devices.usable()))
    room = int(_MOST_NUMBERS // max(algorithm.scratch(runs.problem), 1))
    return _evenly(count, min(_MOST_RUNS, _MOST_PARTICLES // algorithm.Np, room, for_each_device))


def _evenly(count: int, most: int) -> int:
    """The size of the fewest equal parts that have at most `most` each."""
    return math.ceil(count / math.ceil(count / most)) if count and most else 1


def step_together(runs: Runs, positions: list[Position], width: int, tick: Tick) -> None:
    """Make one step of each run. Batches keep their `width` as runs end, so none compiles anew."""
    meeting = _Meeting(runs, len(positions), width, tick)

    def step(position: Position, _: Tick) -> None:
        try:
            runs.advance(position, tick, 0, meeting.ask)
        finally:
            meeting.leave()

    work = [0] * len(positions)
    run_tasks(step, positions, work=work, threads=len(positions), label="", progress=False)


@dataclass(eq=False)
class _Request:
    loop: TimeLoop
    inputs: Inputs
    taken: bool = False
    answer: Future[Pass | None] = field(default_factory=Future)

    def kind(self) -> Hashable:
        leaves, tree = jax.tree.flatten(self.inputs)
        return self.loop, tree, *((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


class _Meeting:
    def __init__(self, runs: Runs, stepping: int, width: int, tick: Tick) -> None:
        self._runs, self._stepping, self._width, self._tick = runs, stepping, width, tick
        self._asked: list[_Request] = []
        self._change = threading.Condition()

    def _all_have_asked(self) -> bool:
        return len(self._asked) >= self._stepping

    def leave(self) -> None:
        with self._change:
            self._stepping -= 1
            if self._all_have_asked():
                self._change.notify()

    def ask(self, loop: TimeLoop, inputs: Inputs) -> Pass | None:
        """The pass, or None if it must be made alone, as it must to explain a failure."""
        own, taken = _Request(loop, inputs), list[_Request]()
        with self._change:
            self._asked.append(own)
            self._change.wait_for(lambda: own.taken or self._all_have_asked(), _PATIENCE)
            if not own.taken:
                taken, self._asked = self._asked, []
                for request in taken:
                    request.taken = True
                self._change.notify_all()
        try:
            self._answer(taken)
        except BaseException as error:
            for request in taken:
                if not request.answer.done():
                    request.answer.set_exception(error)
        return own.answer.result()

    def _answer(self, requests: list[_Request]) -> None:
        kinds = collections.defaultdict(list)
        for request in requests:
            kinds[request.kind()].append(request)
        for alike in kinds.values():
            width = _evenly(self._width, _room(alike[0].loop))
            for first in range(0, len(alike), width):
                batch = alike[first : first + width]
                passes = self._passes(batch, width) if len(batch) > 1 else []
                for place, request in enumerate(batch):
                    request.answer.set_result(passes[place] if passes else None)

    def _passes(self, requests: list[_Request], width: int) -> list[Pass]:
        """Each request's pass, or none if one of them fails."""
        alone, each = requests[0].loop, [request.inputs for request in requests]
        values = {tuple(x.tobytes() for x in jax.tree.leaves(one.values)) for one in each}
        member = alone.recursion
        batch = Batch(member.program, width * member.size, member, len(values) == 1)
        make = functools.partial(TimeLoop, batch, alone.plan, alone.sampler)
        loop = self._runs.once((alone, batch), make)
        try:
            done = loop.run(batch.joined(each), lambda work: self._tick(work * len(each)))
        except RunError:
            return []
        return batch.parted(done, len(each)) if done.failed_at is None else []


def _room(loop: TimeLoop) -> int:
    """How many of this loop's filters a batch can hold."""
    filter: Any = loop.recursion
    model, paths = loop.plan.model, "history" in filter.parts.collect
    numbers = filter_size(model, filter.size) + paths * history_size(model, filter.size)
    return min(_MOST_PARTICLES // filter.size, int(_MOST_NUMBERS // numbers))
