"""Choosing between the CPU and a GPU for a batch of filters, and running them there."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax

from pypomp_core.engine import devices, together
from pypomp_core.engine.sweep import Sweep
from pypomp_core.engine.workers import Tick, run_tasks
from pypomp_core.errors import ArgumentError
from pypomp_core.model import jaxprs

Task = TypeVar("Task")
Device = str | jax.Device | None

# docs/compiling.md has the measurements behind these three. Most other cards are slow in float64.
_MEASURED_CARDS = ("9.0",)  # compute capabilities
_LEAST_PARTICLES = 2_000  # in one launch, for each core that the CPU would use
_LEAST_STEPS = 2e8  # of particles in the whole job, for each such core; they repay the compiling

_MOST_PARTICLES = 2**20  # in one launch; more gain nothing
_MOST_FILTERS = 128  # in one launch; each needs a thread


def checked(device: Any) -> Device:
    """The argument `device`. By default it is the one that `jax.default_device` names, if any."""
    if device is None:
        return jax.config.jax_default_device  # type: ignore[attr-defined]
    if not (isinstance(device, jax.Device) or device in ("cpu", "gpu")):
        raise ArgumentError(f'device must be "cpu", "gpu" or a JAX device, not {device!r}.')
    if device == "gpu" and not _gpus():
        raise ArgumentError('device is "gpu", and JAX sees no GPU. See docs/installing.md.')
    return device


def _gpus() -> list[jax.Device]:
    return [device for device in jax.local_devices() if device.platform == "gpu"]


def faster_device(sweeps: Sequence[Sweep], work: Sequence[int], threads: int) -> str:
    """The GPU for filters of a kind and size that were measured to be faster there, or the CPU.

    It looks at sizes and not at the clock, so the same call always takes the same device.
    """
    cards = _gpus()
    if not cards or getattr(cards[0], "compute_capability", None) not in _MEASURED_CARDS:
        return "cpu"
    # The units of a panel take turns on a GPU, since each has its own sweep.
    particles = sum(sweep.recursion.size for sweep in sweeps) / max(1, len(set(sweeps)))
    steps = sum(sweep.recursion.size * own for sweep, own in zip(sweeps, work, strict=True))
    if particles < _LEAST_PARTICLES * threads or steps < _LEAST_STEPS * threads:
        return "cpu"
    return "gpu" if all(_suits(sweep, cards[0]) for sweep in set(sweeps)) else "cpu"


def _suits(sweep: Sweep, card: jax.Device) -> bool:
    program = sweep.recursion.program
    calls_back = any(part and jaxprs.calls_back(part.program) for part in program.parts.values())
    return sweep.sampler._is_fused_on(card) and not (program.layout.event or calls_back)


def run_on(
    device: Device,
    function: Callable[[Task, Tick], None],
    tasks: Sequence[Task],
    particles: int,
    *,
    threads: int,
    **how: Any,
) -> None:
    """`run_tasks` on the device. On a GPU, the tasks make their passes together."""
    with jax.default_device(device) if device else contextlib.nullcontext():
        found = devices.usable()
        if not runs_together(found[0]) or not tasks:
            run_tasks(function, tasks, threads=threads, **how)
            return
        room = len(found) * max(1, min(_MOST_FILTERS, _MOST_PARTICLES // particles))
        threads = math.ceil(len(tasks) / math.ceil(len(tasks) / room))
        meeting = together.Meeting(len(tasks), threads)

        def attended(task: Task, tick: Tick) -> None:
            with meeting.attending():
                function(task, tick)

        run_tasks(attended, tasks, threads=threads, **how)


def runs_together(device: jax.Device) -> bool:
    return device.platform != "cpu"
