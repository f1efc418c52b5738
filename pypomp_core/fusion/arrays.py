"""A particle's small arrays, as NumPy arrays of nodes: rearranging and reducing them."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pypomp_core.fusion.graph import Graph, Unfusible
from pypomp_core.fusion.scalars import Rule, basic

Nodes = np.ndarray


def mapped(g: Graph, rule: Rule, *operands: Nodes | int) -> Nodes:
    if not any(np.ndim(operand) for operand in operands):
        return np.array(rule(g, *map(int, operands)))
    together = np.broadcast(*operands)
    return np.array([rule(g, *map(int, one)) for one in together], int).reshape(together.shape)


def box(*bounds: Any) -> Any:
    """An index from the axes' arguments of `slice`. It gives an array, even of no axes."""
    return (*map(slice, *bounds), ...)


def _broadcast(given: list[Nodes], how: Any) -> Nodes:
    shape = np.ones(len(how["shape"]), int)
    shape[list(how["broadcast_dimensions"])] = given[0].shape
    return np.broadcast_to(given[0].reshape(shape), how["shape"])


def _slice(given: list[Nodes], how: Any) -> Nodes:
    steps = how["strides"] or [1] * given[0].ndim
    return given[0][box(how["start_indices"], how["limit_indices"], steps)]


def _pad(given: list[Nodes], how: Any) -> Nodes:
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


def _reshape(given: list[Nodes], how: Any) -> Nodes:
    return given[0].transpose(how["dimensions"] or range(given[0].ndim)).reshape(how["new_sizes"])


# What a primitive does to the places of its operands' elements. Those of `VIEWS` copy nothing.
VIEWS: dict[str, Callable[[list[Nodes], Any], Any]] = {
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
}


def moved(equation: Any, given: list[Nodes]) -> list[Nodes]:
    """The outputs of one of the `MOVES`."""
    made = MOVES[equation.primitive.name](given, equation.params)
    return list(map(np.asarray, made if equation.primitive.multiple_results else [made]))


def _folded(g: Graph, rule: Rule, terms: Nodes, axes: Sequence[int]) -> Nodes:
    """From first to last."""
    rows = np.moveaxis(terms, axes, range(len(axes)))
    if not rows.size:
        raise Unfusible("It reduces an empty array.")
    return functools.reduce(
        functools.partial(mapped, g, rule), rows.reshape(-1, *rows.shape[len(axes) :])
    )


def _combining(equation: Any) -> Rule:
    name = equation.primitive.name.removeprefix("reduce_").removeprefix("cum")
    return basic({"sum": "add", "prod": "mul"}.get(name, name), equation.invars[0].aval.dtype)


def _reduce(g: Graph, equation: Any, terms: Nodes) -> Nodes:
    return _folded(g, _combining(equation), terms, equation.params["axes"])


def _accumulate(g: Graph, equation: Any, terms: Nodes) -> Nodes:
    axis, order = equation.params["axis"], -1 if equation.params["reverse"] else 1
    step = functools.partial(mapped, g, _combining(equation))
    made = list(itertools.accumulate(np.unstack(terms, axis=axis)[::order], step))
    return np.stack(made[::order], axis) if made else terms


def _extreme(g: Graph, equation: Any, terms: Nodes) -> Nodes:
    """The first of the best, or the first NaN."""
    dtype = equation.invars[0].aval.dtype
    keeps = basic("ge" if equation.primitive.name == "argmax" else "le", dtype)

    def place(row: Nodes) -> int:
        best, found = row[0], g.integer(0)
        for i, term in enumerate(row[1:], 1):
            kept = g("ior", keeps(g, best, term), basic("ne", dtype)(g, best, best))
            best, found = g("select", kept, best, term), g("select", kept, found, g.integer(i))
        return found

    return np.apply_along_axis(place, equation.params["axes"][0], terms)


def _dot(g: Graph, equation: Any, *operands: Nodes) -> Nodes:
    summed, batched = equation.params["dimension_numbers"]
    dtype, *others = {var.aval.dtype for var in (*equation.invars, *equation.outvars)}
    if others:
        raise Unfusible("It multiplies matrices of mixed types.")
    front = len(summed[0]) + len(batched[0])
    left, right = (
        np.moveaxis(operand, [*inner, *shared], range(front))
        for operand, inner, shared in zip(operands, summed, batched, strict=True)
    )
    left, right = (
        np.expand_dims(left, tuple(range(left.ndim, left.ndim + right.ndim - front))),
        np.expand_dims(right, tuple(range(front, left.ndim))),
    )
    products = mapped(g, basic("mul", dtype), left, right)
    return _folded(g, basic("add", dtype), products, range(len(summed[0])))


REDUCTIONS: dict[str, Callable[..., Nodes]] = {
    **{f"reduce_{name}": _reduce for name in ("sum", "prod", "max", "min", "and", "or", "xor")},
    **{f"cum{name}": _accumulate for name in ("sum", "prod", "max", "min")},
    "argmax": _extreme,
    "argmin": _extreme,
    "dot_general": _dot,
}
