"""Taking every member of some batches to its end."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.backend import devices
from pypomp_core.backend.workers import run_tasks
from pypomp_core.base.storage import PathLike
from pypomp_core.engine.time_loop import Tick
from pypomp_core.runner.algorithm import Fit, Work
from pypomp_core.runner.checkpoint import Checkpoint, opened
from pypomp_core.runner.problem import Runner, start_runner
from pypomp_core.runner.runs import Member
from pypomp_core.variates.keys import Seed

SAVE_SECONDS = 5.0


class Task(NamedTuple):
    work: Work
    member: Member
    name: str  # of its file in a checkpoint


def drive(
    runner: Runner,
    works: Sequence[Work],
    checkpoint: Checkpoint | None = None,
    executor: Any = None,
) -> None:
    tasks = [
        Task(work, (i, j), work.batch.identity((i, j)) if checkpoint else "")
        for work in works
        for i, j in np.ndindex(work.batch.status.shape)
        if work.left((i, j))
    ]
    for work, member, name in tasks:
        if checkpoint and (state := checkpoint.read(name, work.batch.state(member), work.passes)):
            work.batch.restore(member, state)
    tasks = [task for task in tasks if task.work.left(task.member)]

    def keep(task: Task) -> None:
        if checkpoint:
            checkpoint.write(task.name, task.work.batch.state(task.member))

    def here(task: Task, tick: Tick) -> None:
        while task.work.left(task.member):
            task.work.advance(task.member, tick, SAVE_SECONDS)
            keep(task)

    if executor is None:
        sizes = [work.left(member) * work.effort for work, member, _ in tasks]
        with devices.choosing(runner.device):
            run_tasks(
                here,
                tasks,
                work=sizes,
                threads=runner.threads,
                label=runner.verb,
                progress=runner.progress,
            )
    else:
        from pypomp_core.runner.executors import run_remotely

        run_remotely(runner, executor, tasks, keep, SAVE_SECONDS)


def run_fit(
    verb: str,
    make: Callable[[Runner], Fit],
    seed: Seed,
    how: tuple[str | None, int | None, bool | None],
    folder: PathLike | None,
    executor: Any,
    device: devices.Device = None,
) -> Any:
    """`how` holds the sampler, the threads and the progress bar."""
    with opened(folder, seed) as (checkpoint, seed):
        runner = start_runner(verb, seed, *how, device)
        fit = make(runner)
        if checkpoint:
            checkpoint.claim(runner, fit.description(), {"": fit.problem}, fit.components)
        drive(runner, [fit], checkpoint, executor)
    fit.report()
    return fit.result()
