"""What this process may use: cores, memory, disk and steps."""

import functools
import os

import psutil

from pypomp_core.base import cgroups
from pypomp_core.base.errors import ArgumentError, LimitError

_core_quotas = functools.cache(cgroups.core_limits)


def cores() -> int:
    """The cores that this process may use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_core_quotas()])


def _setting(variable: str, default: float) -> float:
    text = os.environ.get(variable)
    try:
        if (value := float(text) if text else default) > 0:
            return value
    except ValueError:
        pass
    raise ArgumentError(f"The environment variable {variable} must be a positive number: {text!r}.")


@functools.cache
def _installed() -> float:
    """The bytes of memory that the machine, or this process's container or job, has."""
    return min([psutil.virtual_memory().total, *cgroups.memory_limits()])


def check_memory(needed: float, job: str) -> None:
    """Refuse a job whose estimate, in bytes, is over the limit."""
    limit = _setting("PYPOMP_MAX_MEMORY_GB", 0.8 * _installed() / 1e9)
    if needed / 1e9 > limit:
        raise LimitError(
            f"{job} would need about {needed / 1e9:.3g} GB of memory, and the limit is "
            f"{limit:.3g} GB. Ask for less, or set the environment variable PYPOMP_MAX_MEMORY_GB."
        )


def cache_bytes() -> float:
    """The most bytes that the cache of compiled code may take on disk."""
    return 1e9 * _setting("PYPOMP_MAX_CACHE_GB", 0.5)


def loop_passes() -> int:
    """The most passes that a snippet's loop may make in one call."""
    return int(min(_setting("PYPOMP_MAX_LOOP", 1e5), 2**62))


def most_steps() -> float:
    """The most steps from `t0` to the last time, and the most Gillespie events in one interval."""
    return _setting("PYPOMP_MAX_STEPS", 2e7)


def check_steps(steps: float, delta_t: float, name: str = "delta_t") -> None:
    """Refuse a step size that makes too many steps. `name` is the argument that gave it."""
    if steps > (limit := most_steps()):
        raise LimitError(
            f"{name}={delta_t:g} makes about {steps:.3g} steps from t0 to the last time, and the "
            f"limit is {limit:.3g}. Take longer steps, or set the environment variable "
            "PYPOMP_MAX_STEPS."
        )
