"""Running many filters as one, since a single filter leaves most of a GPU idle.

Each set and replicate keeps its own thread and its own code. When all those threads have come to
the start of a pass, one of them makes the passes of all, under `vmap`.
"""

import collections
import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from pypomp_core.engine.recursion import Recursion, Swarm, Values
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.program import Program

GOES_ON = "goes on"  # the row that says which of the filters have not failed


@dataclass(frozen=True)
class Together:
    """A recursion whose inputs, swarm and rows have a leading axis over many runs."""

    one: Recursion

    @property
    def program(self) -> Program:
        return self.one.program

    @property
    def size(self) -> int:
        return self.one.size

    def start(self, timeline: Timeline, inputs: Any) -> Swarm:
        return jax.vmap(self.one.start, (None, 0))(timeline, inputs)

    def advance(
        self, timeline: Timeline, inputs: Any, swarm: Swarm, first: Array, last: Array
    ) -> Swarm:
        advance = jax.vmap(self.one.advance, (None, 0, 0, None, None))
        return advance(timeline, inputs, swarm, first, last)

    def step(
        self, timeline: Timeline, inputs: Any, swarm: Swarm, n: Array, first: Array
    ) -> tuple[Swarm, Values, Array]:
        step = jax.vmap(self.one.step, (None, 0, 0, None, None))
        swarm, row, ok = step(timeline, inputs, swarm, n, first)
        return swarm, row | {GOES_ON: ok}, ok.any()


class Meeting:
    """Where the threads of some tasks wait for one another."""

    def __init__(self, tasks: int, threads: int) -> None:
        self._unfinished, self._threads = tasks, threads
        self._waiting: list[tuple[Hashable, Any, Future[Any]]] = []
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def attending(self) -> Iterator[None]:
        """Surrounds one task, in its own thread."""
        token = meeting.set(self)
        try:
            yield
        except BaseException:
            self._threads = 0  # Some tasks will now never start, so nobody waits any more.
            raise
        finally:
            meeting.reset(token)
            with self._lock:
                self._unfinished -= 1
                self._begin_if_all_wait()

    def share(self, kind: Hashable, item: Any, make: Callable[[list[Any]], Sequence[Any]]) -> Any:
        """This item's result, where `make(items)` is called once for all the items of a kind."""
        turn = Future[Any]()
        with self._lock:
            self._waiting.append((kind, item, turn))
            self._begin_if_all_wait()
        results, place, items = turn.result()
        if not place:
            try:
                results.set_result(make(items))
            except BaseException as error:
                results.set_exception(error)
        return results.result()[place]

    def _begin_if_all_wait(self) -> None:
        if len(self._waiting) < min(self._unfinished, self._threads):
            return
        groups = collections.defaultdict(list)
        for kind, item, turn in self._waiting:
            groups[kind].append((item, turn))
        self._waiting.clear()
        for group in groups.values():
            results, items = Future[Any](), [item for item, _ in group]
            for place, (_, turn) in enumerate(group):
                turn.set_result((results, place, items))


meeting: ContextVar[Meeting | None] = ContextVar("meeting", default=None)
