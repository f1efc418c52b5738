"""The arguments that verbs share, and the `Runner` that holds them once they are checked."""

import contextlib
from collections.abc import Iterator, Mapping
from concurrent import futures
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypedDict

import numpy as np

from pypomp_core.backend import devices
from pypomp_core.backend.devices import Device
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.base.forks import check_not_forked
from pypomp_core.base.storage import PathLike
from pypomp_core.model.parameters import Params
from pypomp_core.runner.checkpoint import Checkpoint, opened
from pypomp_core.runner.prepare import inherited
from pypomp_core.variates.keys import Seed, resolve_seed, root_word
from pypomp_core.variates.sampler import Sampler, find_sampler


class DaskClient(Protocol):
    """What is needed of a `distributed.Client`, which may not be installed."""

    def get_executor(self, **options: Any) -> futures.Executor: ...


Executor: TypeAlias = futures.Executor | DaskClient | None


class ModelArgs(TypedDict, total=False):
    """The arguments of `pomp`. A verb takes them too, to change the model for one call."""

    times: Any
    t0: Any
    data: Any
    time_unit: Any
    time_origin: Any
    dates: Any
    decimal: Any
    rinit: Any
    rprocess: Any
    dmeasure: Any
    rmeasure: Any
    partrans: Any
    covar: Any
    accumvars: Any
    gaps: Any
    statenames: Any
    paramnames: Any
    obsnames: Any
    covarnames: Any
    globals: Any
    userdata: Any
    skeleton: Any
    rprior: Any
    dprior: Any
    dinit: Any
    dprocess: Any
    emeasure: Any
    vmeasure: Any


class RunOptions(ModelArgs, total=False):
    """How and where a verb runs."""

    seed: Seed
    sampler: str | None
    threads: int | None
    device: Device
    executor: Executor
    checkpoint: PathLike | None
    progress: bool | None


class Options(RunOptions, total=False):
    """The keyword arguments that all methods share, for ``**options: Unpack[Options]``.

    The arguments of `pomp` are among them.

    Attributes
    ----------
    params, reps, seed, sampler, threads, device, executor, checkpoint, progress
        As in `pfilter`. The decorator `verb` describes each one in a verb's help.

    Examples
    --------
    >>> from pypomp_core.extend import Options
    >>> options: Options = {"reps": 10, "seed": 1}
    """

    params: Params
    reps: int | None


def shared_names(options: Any = RunOptions) -> list[str]:
    """The names in one of these dictionaries' types, less those of `pomp`'s arguments."""
    return [name for name in options.__annotations__ if name not in ModelArgs.__annotations__]


def model_args(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not about running. They must be arguments of `pomp`."""
    shared = shared_names()
    return {name: value for name, value in options.items() if name not in shared}


@dataclass(frozen=True)
class Runner:
    """How one call of a verb runs: its random numbers, its workers and its checkpoint."""

    verb: str
    seed: int
    sampler_name: str
    sampler: Sampler
    threads: int
    progress: bool | None
    device: Device = None  # if None, it is the CPU or the one that `jax.default_device` names
    executor: Executor = None
    checkpoint: Checkpoint | None = None

    @property
    def root(self) -> np.uint64:
        """The key from which all others of this call are derived."""
        return root_word(self.seed, self.verb)


def start_runner(
    verb: str,
    seed: Seed,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    device: Device = None,
    executor: Executor = None,
    checkpoint: Checkpoint | None = None,
) -> Runner:
    """Check a verb's shared arguments, and fill in their defaults."""
    check_not_forked()
    device = devices.asked_for(device, executor)
    if progress not in (None, True, False):
        raise ArgumentError(f"progress must be True, False or None, not {progress!r}.")
    with devices.choosing(device):
        threads = devices.default_threads() if threads is None else threads
        name, found = find_sampler(sampler, devices.current())
    threads, seed = arguments.count("threads", threads), resolve_seed(seed)
    return Runner(verb, seed, name, found, threads, progress, device, executor, checkpoint)


@contextlib.contextmanager
def running(verb: str, source: Any, options: Mapping[str, Any]) -> Iterator[Runner]:
    """The runner for a verb's `options`, with any checkpoint locked until the block ends.

    A result in `source` hands on its sampler, and a checkpoint its seed.
    """
    given: dict[str, Any] = {name: options.get(name) for name in shared_names()}
    given |= inherited(source, sampler=given["sampler"])
    with opened(given["checkpoint"], given["seed"]) as (checkpoint, seed):
        given.update(seed=seed, checkpoint=checkpoint)
        yield start_runner(verb, **given)
