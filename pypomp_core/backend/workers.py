"""Running independent tasks on threads and devices, under one progress bar."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from tqdm import tqdm

from pypomp_core.backend import devices

Tick = Callable[[int], None]
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_BAR = "{desc} {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
_own = threading.local()


class _Stopped(Exception):
    """Ends a task whose result is no longer wanted."""


def share() -> int:
    """The threads that this task may use just now. It grows as the last other tasks end."""
    return _own.share() if hasattr(_own, "share") else 1


def progress_bar(total: int, label: str, progress: bool | None) -> tqdm:
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        desc=label,
        bar_format=_BAR,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else 1,
        smoothing=0.05,
        leave=False,
    )


def run_tasks(
    function: Callable[[Task, Tick], Outcome],
    tasks: Sequence[Task],
    *,
    work: Sequence[int],
    threads: int,
    label: str,
    progress: bool | None,
) -> list[Outcome]:
    """Call `function(task, tick)` for each task. It reports each part of its `work` to `tick`.

    The calling thread only waits, so Ctrl-C reaches it at once, and each task stops at
    its next tick.
    """
    stop = threading.Event()
    done = [0] * len(tasks)
    ended: list[int] = []
    lender = devices.Pool(threads)

    def run(place: int) -> Outcome:
        def tick(amount: int) -> None:
            if stop.is_set():
                raise _Stopped
            done[place] = min(work[place], done[place] + amount)

        _own.share = lambda: max(1, threads // (len(tasks) - len(ended)))
        with lender.lend():
            outcome = function(tasks[place], tick)
        done[place] = work[place]
        ended.append(place)
        return outcome

    bar = progress_bar(sum(work), label, progress)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="pypomp")
    try:
        futures = [pool.submit(run, place) for place in range(len(tasks))]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            bar.update(sum(done) - bar.n)
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        bar.close()
