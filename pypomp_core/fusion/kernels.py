"""What the built-in native sampler offers beyond draws. No other sampler need have it."""

from collections.abc import Callable, Sequence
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

    def weigh(self, threads: Array, logs: Array) -> Sequence[Array]:
        """The weights over the largest; its log; and the sums of them and of their squares."""

    def resample(
        self, threads: Array, resampler: Callable[[Array, Array], Array], key: Array, weights: Array
    ) -> Array:
        """`resampler(key, weights)`, by a quicker way if it knows one."""
