"""Running independent tasks on threads and devices, under one progress bar."""

import contextvars
import functools
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from tqdm import tqdm

from pypomp_core.backend import devices

Tick = Callable[[int], None]
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_BAR = "{desc} {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
_own = threading.local()
# Idle threads are kept for the next call. There is no limit, since a task may start others.
_new_pool = functools.partial(ThreadPoolExecutor, sys.maxsize, thread_name_prefix="pypomp")
_pool = _new_pool()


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


def _start(work: Callable[[], None]) -> Future[None]:
    global _pool
    try:
        return _pool.submit(contextvars.Context().run, work)
    except KeyboardInterrupt:
        # The pool may have started a thread without recording it. Python would wait for that
        # thread at its exit, unless the pool is shut down.
        spent, _pool = _pool, _new_pool()
        spent.shutdown(wait=False)
        raise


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
    outcomes: dict[int, Outcome] = {}
    places, lender = iter(range(len(tasks))), devices.Pool(threads)
    turn = threading.Lock()

    def run(place: int) -> None:
        def tick(amount: int) -> None:
            if stop.is_set():
                raise _Stopped
            done[place] = min(work[place], done[place] + amount)

        _own.share = lambda: max(1, threads // (len(tasks) - len(outcomes)))
        with lender.lend():
            outcomes[place] = function(tasks[place], tick)
        done[place] = work[place]

    def serve() -> None:
        while not stop.is_set():
            with turn:
                place = next(places, None)
            if place is None:
                return
            run(place)

    # Most calls end before a bar would be shown, and one takes long to make.
    bar = progress_bar(sum(work), label, progress) if progress else None
    pending: set[Future[None]] = set()
    try:
        for _ in range(min(threads, len(tasks))):
            pending.add(_start(serve))
        while pending:
            finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if pending:
                bar = progress_bar(sum(work), label, progress) if bar is None else bar
                bar.update(sum(done) - bar.n)
        return [outcomes[place] for place in range(len(tasks))]
    finally:
        stop.set()
        if pending:
            wait(pending)
        if bar is not None:
            bar.close()
