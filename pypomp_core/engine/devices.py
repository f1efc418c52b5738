"""Sharing tasks out between JAX's devices."""

import contextlib
import threading
from collections.abc import Iterator

import jax

from pypomp_core import limits


def current() -> jax.Device:
    """Where this thread's kernels run."""
    return usable()[0]


def usable() -> list[jax.Device]:
    """The device that `jax.default_device` names, or else all of one kind: they give equal bits."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(chosen, jax.Device):
        return [chosen]
    found = jax.local_devices(backend=chosen)
    return [device for device in found if device.device_kind == found[0].device_kind]


def default_threads() -> int:
    """One for each core, and enough to keep each accelerator busy."""
    found = usable()
    return max(limits.cores(), 1 if found[0].platform == "cpu" else len(found))


class Pool:
    """Lends each task the least busy device. Each device compiles, so one with no thread rests."""

    def __init__(self, threads: int) -> None:
        self._devices = usable()[:threads]
        self._running = dict.fromkeys(self._devices, 0)
        self._begun = dict.fromkeys(self._devices, 0)
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def lend(self) -> Iterator[None]:
        with self._lock:
            device = min(self._devices, key=lambda d: (self._running[d], self._begun[d]))
            self._running[device] += 1
            self._begun[device] += 1
        try:
            # JAX traces again under a new default, so leave it unset where that will do.
            alone = usable() == [device]
            with contextlib.nullcontext() if alone else jax.default_device(device):
                yield
        finally:
            with self._lock:
                self._running[device] -= 1
