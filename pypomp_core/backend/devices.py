"""Sharing tasks out between JAX's devices."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any, TypeAlias

import jax

from pypomp_core.base import jax_internals, limits
from pypomp_core.base.errors import ArgumentError

Device: TypeAlias = str | jax.Device | None  # None leaves the choice to `usable`


def asked_for(device: Any, executor: Any) -> Device:
    """A verb's argument `device`, checked."""
    if device is None:
        return None
    if not (
        isinstance(device, jax.Device) or (isinstance(device, str) and device in ("cpu", "gpu"))
    ):
        raise ArgumentError(f'device must be "cpu", "gpu" or a JAX device, not {device!r}.')
    if executor is not None and getattr(device, "platform", device) != "cpu":
        raise ArgumentError("An executor's workers use their CPUs, so device can't be a GPU.")
    if device == "gpu" and not any(one.platform == "gpu" for one in jax.local_devices()):
        raise ArgumentError('device is "gpu", but JAX sees no GPU. Install a jaxlib that has one.')
    return device


def choosing(device: Device) -> contextlib.AbstractContextManager[Any]:
    """In this block and thread, kernels run on the device that a verb was asked for."""
    return jax.default_device(device) if device else contextlib.nullcontext()


def current() -> jax.Device:
    """Where this thread's kernels run."""
    return usable()[0]


def usable() -> list[jax.Device]:
    """The devices that `jax.default_device` names, or else the CPU, even if JAX has a GPU.

    They are all of one kind, so that they give equal bits.
    """
    chosen = jax_internals.setting("jax_default_device")
    if isinstance(chosen, jax.Device):
        return [chosen]
    found = jax.local_devices(backend=chosen) if chosen else cpus()
    return [device for device in found if device.device_kind == found[0].device_kind]


def cpus() -> list[jax.Device]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise ArgumentError("The package needs JAX's CPU: add cpu to JAX_PLATFORMS.") from error


def using(device: jax.Device) -> contextlib.AbstractContextManager[Any]:
    """In this block and thread, JAX computes on the device."""
    # A new default device makes JAX trace again, so set none if there is no other device.
    alone = jax.local_devices() == [device] == usable()
    return contextlib.nullcontext() if alone else jax.default_device(device)


def on_the_cpu() -> contextlib.AbstractContextManager[Any]:
    """For work that is too small to send to a GPU."""
    return contextlib.nullcontext() if current().platform == "cpu" else using(cpus()[0])


def put(arrays: Any) -> Any:
    """`jax.device_put`, on the device where this thread's kernels run."""
    with using(current()):
        return jax.device_put(arrays)


def put_if_large(arrays: Any) -> Any:
    """`put`, unless the arrays take less time to pass with a few calls than to copy once."""
    return put(arrays) if sum(leaf.nbytes for leaf in jax.tree.leaves(arrays)) > 2**16 else arrays


def default_threads() -> int:
    """One thread for each core, or else enough to keep each GPU busy without filling its memory."""
    found = usable()
    return limits.cores() if found[0].platform == "cpu" else 4 * len(found)


class Pool:
    """Lends each task the least busy device. It uses no more devices than there are threads."""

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
            with using(device):
                yield
        finally:
            with self._lock:
                self._running[device] -= 1
