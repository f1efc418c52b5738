"""Making runs on an executor's workers, a few seconds at a time.

A worker gets a run's state and returns the next. So workers need no shared disk, a lost worker
costs a few seconds, and only the caller writes checkpoints.
"""

import functools
import pickle
import queue
import sys
from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from pypomp_core.backend.workers import progress_bar
from pypomp_core.base.errors import ArgumentError, ModelError, PompError, RunError, listing
from pypomp_core.base.forks import check_not_forked
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import current_versions
from pypomp_core.runner.algorithm import State
from pypomp_core.runner.options import Runner, start_runner
from pypomp_core.runner.problem import PanelProblem, Problem
from pypomp_core.runner.runs import Position, Runs

_IN_FLIGHT = 2000
_SPAWNING = 'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))'


class Task(NamedTuple):
    """One run, or one block of runs that go side by side."""

    runs: Runs
    position: Position


def run_remotely(
    runner: Runner, tasks: Sequence[Task], keep: Callable[[Task], None], seconds: float
) -> None:
    """Finish the tasks on the runner's executor, and `keep` each one whenever it comes back."""
    executor, parcel = _as_executor(runner.executor), functools.cache(_parcel)
    waiting, running = list(tasks)[::-1], dict[futures.Future[State], Task]()
    finished = queue.SimpleQueue[futures.Future[State]]()
    bar = progress_bar(sum(runs.left(one) for runs, one in tasks), runner.verb, runner.progress)
    try:
        while waiting or running:
            while waiting and len(running) < _IN_FLIGHT:
                runs, position = task = waiting.pop()
                own = (
                    runs.problem.values[runs.sets[position]],
                    runs.words[position],
                    runs.state(position),
                )
                future = executor.submit(_advance, parcel(runs), *own, seconds)
                running[future] = task
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=0.2)
            except queue.Empty:
                continue
            runs, position = task = running.pop(future)
            before = runs.left(position)
            runs.restore(position, future.result())
            keep(task)
            bar.update(before - runs.left(position))
            waiting += [task] if runs.left(position) else []
    except PompError:
        raise
    except (Exception, futures.CancelledError) as error:
        raise RunError(
            f"The executor failed: {type(error).__name__}: {error} With checkpoint=, finished "
            "work is kept, and the same call carries on."
        ) from error
    finally:
        for future in running:
            future.cancel()
        bar.close()


def _as_executor(given: Any) -> futures.Executor:
    if hasattr(given, "get_executor"):  # a Dask client
        if given.asynchronous:  # waiting for it here would block its own event loop
            raise ArgumentError("executor must be a Dask client with asynchronous=False.")
        return given.get_executor(pure=False)
    if not isinstance(given, futures.Executor):
        raise ArgumentError(
            "executor must be a Dask distributed client or a concurrent.futures executor, "
            f"not {given!r}. For processes, write {_SPAWNING}."
        )
    context = getattr(given, "_mp_context", None)
    if context and context.get_start_method() == "fork":
        raise ArgumentError(f"JAX hangs in a forked process. Make the pool with {_SPAWNING}.")
    return given


def _parcel(runs: Runs) -> bytes:
    """What a worker needs of every run. Functions from a script or a notebook travel by value."""
    problem, call = runs.problem, (runs.runner.verb, runs.runner.sampler_name)
    model, how = _as_traced(problem.model), (runs.algorithm, runs.before, runs.width)
    try:
        held = cloudpickle.dumps((model, problem.program.fingerprints, call, how))
    except Exception as error:
        raise ModelError(f"The model can't be sent to a worker: {error}") from error
    return pickle.dumps((_versions(), held))


def _versions() -> str:
    """What a worker must share with the caller, to unpickle a parcel and to make the same trace."""
    ours = current_versions()
    python = sys.implementation.cache_tag
    return f"pypomp-core {ours['pypomp-core']}, JAX {ours['jax']} and {python}"


def _as_traced(model: Pomp | Panel) -> Any:
    """At the values that its snippets were told of, so that a worker makes the same trace."""
    if isinstance(model, Panel):
        return model._mapped(lambda _, unit: _as_traced(unit))
    return replace(model, _values=model._program("A worker").traced_at)


@functools.lru_cache(maxsize=32)
def _unpacked(parcel: bytes) -> tuple[Any, Runner, Any]:
    check_not_forked()  # a fork server that has run the caller's script has started JAX
    versions, held = pickle.loads(parcel)
    if versions != _versions():
        raise ModelError(f"A worker has {_versions()}, and the caller has {versions}.")
    model, prints, (verb, sampler), how = pickle.loads(held)
    here = model._program("A worker").fingerprints
    if other := [name for name, made in prints.items() if here.get(name) != made]:
        raise ModelError(
            f"On a worker, {listing(other)} is other code. Either a global that it reads has "
            "changed since the model was built, or the worker has other versions of packages."
        )
    return model, start_runner(verb, 0, sampler, 1, False), how


def _advance(parcel: bytes, values: np.ndarray, words: Any, state: State, seconds: float) -> State:
    """On a worker, carry a task on for some seconds."""
    model, runner, (algorithm, before, width) = _unpacked(parcel)
    kind = PanelProblem if isinstance(model, Panel) else Problem
    problem = kind(model, model._program("A worker"), np.atleast_2d(values))
    runs = Runs(algorithm, problem, runner, None, before, width)
    position = slice(None) if width else 0
    runs.words[position] = words
    runs.restore(position, state)
    runs.advance(position, lambda work: None, seconds)
    return runs.state(position)
