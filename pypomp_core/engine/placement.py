"""Choosing between the CPU and a GPU for a batch of filters, and running them there."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax

from pypomp_core.engine import devices, together
from pypomp_core.engine.sweep import Sweep
from pypomp_core.engine.workers import Tick, run_tasks
from pypomp_core.errors import ArgumentError
from pypomp_core.forks import check_not_forked
from pypomp_core.model import jaxprs

Task = TypeVar("Task")
Device: TypeAlias = "str | jax.Device | None"
_KINDS, _FASTER = ("cpu", "gpu"), "the faster"

# docs/gpu.md has the measurements behind these three. Most other cards are slow in float64.
_MEASURED_CARDS = ("9.0",)  # compute capabilities
_LEAST_PARTICLES = 2_000  # in one launch, for each core that the CPU would use
_LEAST_STEPS = 2e8  # of particles in the whole job, for each such core; they repay the compiling

_MOST_PARTICLES = 2**20  # in one launch; more gain nothing
_MOST_FILTERS = 128  # in one launch; each needs a thread
_MOST_NUMBERS = 2**28  # that the filters of one launch hold between them


def asked_for(device: Any, executor: Any) -> Device:
    """A verb's argument `device`, checked. By default it is left to `is_faster_on_a_gpu`."""
    check_not_forked()
    if device is None:
        return jax.config.jax_default_device or _FASTER  # type: ignore[attr-defined]
    if not (isinstance(device, jax.Device) or (isinstance(device, str) and device in _KINDS)):
        raise ArgumentError(f'device must be "cpu", "gpu" or a JAX device, not {device!r}.')
    if executor is not None and getattr(device, "platform", device) != "cpu":
        raise ArgumentError("An executor's workers use their CPUs, so device can't be a GPU.")
    if device == "gpu" and not _gpus():
        raise ArgumentError('device is "gpu", but JAX sees no GPU. Install the extra "cuda".')
    return device


def _gpus() -> list[jax.Device]:
    return [device for device in jax.local_devices() if device.platform == "gpu"]


class Load(NamedTuple):
    """What one task asks of a device."""

    sweep: Sweep
    work: int  # steps and observations that each particle has yet to go through
    scratch: float  # numbers that the task holds while it runs


def _room(loads: Sequence[Load]) -> int:
    """How many of these tasks one GPU takes at a time."""
    particles = max(load.sweep.recursion.size for load in loads)
    scratch = max(load.scratch for load in loads)
    return max(
        1, min(_MOST_FILTERS, _MOST_PARTICLES // particles, int(_MOST_NUMBERS // (scratch + 1)))
    )


def is_faster_on_a_gpu(loads: Sequence[Load], threads: int) -> bool:
    """Whether these filters are of a kind and size that was measured to be faster there.

    It looks at sizes and not at the clock, so the same call always takes the same device.
    """
    cards, sweeps = _gpus(), {load.sweep for load in loads}
    if not cards or getattr(cards[0], "compute_capability", None) not in _MEASURED_CARDS:
        return False
    # The units of a panel take turns on a GPU, since each has its own sweep.
    width = min(len(loads) / len(sweeps), _room(loads))
    particles = width * min(sweep.recursion.size for sweep in sweeps)
    steps = sum(load.sweep.recursion.size * load.work for load in loads)
    large = particles >= _LEAST_PARTICLES * threads and steps >= _LEAST_STEPS * threads
    return large and all(_suits(sweep, cards[0]) for sweep in sweeps)


def _suits(sweep: Sweep, card: jax.Device) -> bool:
    program = sweep.recursion.program
    calls_back = any(part and jaxprs.calls_back(part.program) for part in program.parts.values())
    return sweep.sampler._is_fused_on(card) and not (program.layout.event or calls_back)


def run_on(
    device: Device,
    function: Callable[[Task, Tick], None],
    tasks: Sequence[Task],
    loads: Sequence[Load],
    *,
    threads: int,
    **how: Any,
) -> None:
    """`run_tasks` on the device. On a GPU, the tasks make their passes together."""
    how["work"] = [load.work for load in loads]
    if device == _FASTER:
        device = "gpu" if tasks and is_faster_on_a_gpu(loads, threads) else None
    with jax.default_device(device) if device else contextlib.nullcontext():
        if not (device and tasks and runs_together(devices.current())):
            run_tasks(function, tasks, threads=threads, **how)
            return
        waves = math.ceil(len(tasks) / (len(devices.usable()) * _room(loads)))
        threads = math.ceil(len(tasks) / waves)
        meeting = together.Meeting(len(tasks), threads)

        def attended(task: Task, tick: Tick) -> None:
            with meeting.attending():
                function(task, tick)

        run_tasks(attended, tasks, threads=threads, **how)


def runs_together(device: jax.Device) -> bool:
    return device.platform != "cpu"
