"""What the built-in native sampler offers beyond draws. No other sampler need have it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
from jax import Array


class Kernels(Protocol):
    """Each may use up to `threads` threads, which never alter its result."""

    @property
    def operations(self) -> Sequence[str]:
        """Those of a tape, in the order of their numbers."""

    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]: ...

    def watching(self, see: Callable[[list[np.ndarray]], None]) -> AbstractContextManager[None]:
        """In this block, each run of a tape lends `see` its code, tables and results, as bytes."""

    def weigh(self, threads: Array, logs: Array) -> Sequence[Array]:
        """The weights over the largest; its log; and the sums of them and of their squares."""

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        """`resampler(key, weights)`, by a quicker way if it knows one."""


def is_failure(error: Exception) -> bool:
    """Whether this error from XLA is a tape's read outside one of its tables."""
    return "the native kernel read outside" in str(error)
