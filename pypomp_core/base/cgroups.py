"""The limits that Linux's control groups put on this process, as in a container or a SLURM job.

A limit may be set on any group above the process's own: SLURM sets the job's, and runs the process
three levels down. joblib, Dask and psutil each read one level at most, so this reads them all.
"""

import math
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    """The limit on memory of each group that has one, in bytes."""
    files = ("memory.max", "memory.limit_in_bytes")  # of versions 2 and 1
    return [limit for group in _groups("memory") for limit in _numbers(group, files)]


def core_limits() -> list[int]:
    """The quotas of processor time, rounded up to whole cores."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    pairs = (_numbers(group, files) for group in _groups("cpu"))
    return [math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2]


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all those above it."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _ROOT / controller if controllers else _ROOT  # version 2 has a single tree
            own = Path(name.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def _numbers(group: Path, files: tuple[str, ...]) -> list[int]:
    """The numbers in a group's files, without the "max" or -1 that stands for no limit."""
    return [int(word) for file in files for word in _text(group / file).split() if word.isdigit()]


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:  # another system, the other version, or a level that a container hides
        return ""
