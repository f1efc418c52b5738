"""A particle's small arrays, as NumPy arrays of nodes: mapping over and reducing them."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pypomp_core.backend.native.graph import Graph, Unfusible
from pypomp_core.backend.native.scalars import Rule, basic

Nodes = np.ndarray


def mapped(g: Graph, rule: Rule, *operands: Nodes | int) -> Nodes:
    if not any(np.ndim(operand) for operand in operands):
        return np.array(rule(g, *map(int, operands)))
    together = np.broadcast(*operands)
    return np.array([rule(g, *map(int, one)) for one in together], int).reshape(together.shape)


def _folded(g: Graph, rule: Rule, terms: Nodes, axes: Sequence[int]) -> Nodes:
    """Combine the terms along these axes, from first to last."""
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
    """The index of the first largest or smallest term, or of the first NaN."""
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
