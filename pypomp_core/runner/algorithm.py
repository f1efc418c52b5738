"""A batch as passes that can stop after any one, and go on anywhere."""

import abc
import time
from collections.abc import Callable
from typing import Any, ClassVar

from pypomp_core.base.errors import RunError
from pypomp_core.engine.time_loop import Tick
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Batch, Member


class Work(abc.ABC):
    """All that a member has done is in its batch: `Batch.state` gives it."""

    batch: Batch
    passes: int

    @abc.abstractmethod
    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        """The pass with this number, counting from 0. A failure raises `RunError`."""

    @abc.abstractmethod
    def builder(self) -> Callable[[Runner, Problem], "Work"]:
        """What a worker calls to make this work for one member. It can be pickled."""

    @property
    def effort(self) -> int:
        """What one pass adds to the progress bar."""
        return self.batch.loop.plan.work

    def left(self, member: Member) -> int:
        return self.passes - int(self.batch.done[member]) if self.batch.status[member] == OK else 0

    def advance(self, member: Member, tick: Tick, seconds: float) -> None:
        """Make one pass, and more until the time is up. The clock never alters a result."""
        end = time.monotonic() + seconds
        while self.left(member):
            try:
                self.make_pass(member, int(self.batch.done[member]), tick)
                self.batch.done[member] += 1
            except RunError as error:
                self.batch.fail(member, str(error))
            if time.monotonic() >= end:
                return


class Fit(Work):
    """Work that is a verb's whole job, and can keep a checkpoint."""

    problem: Problem
    components: ClassVar[tuple[str, ...]] = ()  # that it runs, beyond those of a filter

    @abc.abstractmethod
    def description(self) -> dict[str, Any]:
        """The settings, as a checkpoint compares them."""

    @abc.abstractmethod
    def report(self) -> None:
        """Raise or warn of what went wrong."""

    @abc.abstractmethod
    def result(self) -> Any:
        """What the verb returns."""
