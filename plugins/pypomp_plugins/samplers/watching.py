"""Showing the runs of tapes to the core, while it checks new code."""

import contextlib
from collections.abc import Callable, Iterator

import jax
import numpy as np

Watcher = Callable[[list[np.ndarray]], None]  # takes the bytes of a code, its tables and results
watchers: list[Watcher] = []


@contextlib.contextmanager
def watching(see: Watcher) -> Iterator[None]:
    watchers.append(see)
    try:
        yield
        jax.effects_barrier()
    finally:
        watchers.remove(see)


def show(buffers: list[np.ndarray]) -> None:
    for see in watchers[:]:
        see(buffers)
