"""JAX's primitives that only rearrange elements, on NumPy arrays that stand for those elements."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pypomp_core.tracing.packing import TAKE


def box(*bounds: Any) -> Any:
    """An index from the axes' arguments of `slice`. It gives an array, even of no axes."""
    return (*map(slice, *bounds), ...)


def _broadcast(given: list[np.ndarray], how: Any) -> np.ndarray:
    shape = np.ones(len(how["shape"]), int)
    shape[list(how["broadcast_dimensions"])] = given[0].shape
    return np.broadcast_to(given[0].reshape(shape), how["shape"])


def _slice(given: list[np.ndarray], how: Any) -> np.ndarray:
    steps = how["strides"] or [1] * given[0].ndim
    return given[0][box(how["start_indices"], how["limit_indices"], steps)]


def _pad(given: list[np.ndarray], how: Any) -> np.ndarray:
    made, filler = given
    for axis, (low, high, gap) in enumerate(how["padding_config"]):
        count = made.shape[axis]
        size = low + high + max(0, count + gap * (count - 1))
        places = low + np.arange(count) * (gap + 1)
        kept = (places >= 0) & (places < size)
        rows = np.moveaxis(made, axis, 0)
        padded = np.full((size, *rows.shape[1:]), filler)
        padded[places[kept]] = rows[kept]
        made = np.moveaxis(padded, 0, axis)
    return made


def _reshape(given: list[np.ndarray], how: Any) -> np.ndarray:
    return given[0].transpose(how["dimensions"] or range(given[0].ndim)).reshape(how["new_sizes"])


# What a primitive does to the places of its operands' elements. Those of `VIEWS` copy nothing.
VIEWS: dict[str, Callable[[list[np.ndarray], Any], Any]] = {
    "broadcast_in_dim": _broadcast,
    "squeeze": lambda given, how: given[0].squeeze(tuple(how["dimensions"])),
    "reshape": _reshape,
    "transpose": lambda given, how: given[0].transpose(how["permutation"]),
    "rev": lambda given, how: np.flip(given[0], how["dimensions"]),
    "slice": _slice,
    "split": lambda given, how: np.split(given[0], np.cumsum(how["sizes"])[:-1], how["axis"]),
    "unstack": lambda given, how: np.unstack(given[0], axis=how["axis"]),
}
MOVES = VIEWS | {
    "concatenate": lambda given, how: np.concatenate(given, how["dimension"]),
    "stack": lambda given, how: np.stack(given, how["axis"]),
    "tile": lambda given, how: np.tile(given[0], how["reps"]),
    "pad": _pad,
    TAKE: lambda given, how: how["places"].taken(given),
}


def moved(equation: Any, given: list[np.ndarray]) -> list[np.ndarray]:
    """The outputs of one of the `MOVES`."""
    made = MOVES[equation.primitive.name](given, equation.params)
    return list(map(np.asarray, made if equation.primitive.multiple_results else [made]))
