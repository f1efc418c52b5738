"""Taking every member of some batches to its end."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.engine import devices
from pypomp_core.engine.job import Job, start_job
from pypomp_core.engine.sweep import Tick
from pypomp_core.engine.workers import run_tasks
from pypomp_core.filtering.batch import Member
from pypomp_core.running.checkpoint import Checkpoint, opened
from pypomp_core.running.work import Fit, Work
from pypomp_core.storage import PathLike
from pypomp_core.variates.keys import Seed

SAVE_SECONDS = 5.0


class Task(NamedTuple):
    work: Work
    member: Member
    name: str  # of its file in a checkpoint


def drive(
    job: Job, works: Sequence[Work], checkpoint: Checkpoint | None = None, executor: Any = None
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
        with devices.choosing(job.device):
            run_tasks(
                here, tasks, work=sizes, threads=job.threads, label=job.verb, progress=job.progress
            )
    else:
        from pypomp_core.running.remote import run_remotely

        run_remotely(job, executor, tasks, keep, SAVE_SECONDS)


def run_fit(
    verb: str,
    make: Callable[[Job], Fit],
    seed: Seed,
    how: tuple[str | None, int | None, bool | None],
    folder: PathLike | None,
    executor: Any,
    device: devices.Device = None,
) -> Any:
    """`how` holds the sampler, the threads and the progress bar."""
    with opened(folder, seed) as (checkpoint, seed):
        job = start_job(verb, seed, *how, device)
        fit = make(job)
        if checkpoint:
            checkpoint.claim(job, fit.description(), {"": fit.subject}, fit.components)
        drive(job, [fit], checkpoint, executor)
    fit.report()
    return fit.result()
