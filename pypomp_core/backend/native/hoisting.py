"""Leaving to XLA the arithmetic on large arrays that all particles share.

A model may build its matrix of couplings from parameters, as in ``(beta * distance**-power) @ I``.
On a tape that would take several nodes for each cell. So XLA makes the matrix before the tape runs,
and the tape reads it as a table.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.native.graph import Graph
from pypomp_core.backend.native.indexing import INDEXING, Stored, Value
from pypomp_core.base.jax_internals import bind
from pypomp_core.tracing.interpreter import is_literal
from pypomp_core.tracing.rearranging import MOVES

_LARGE = 2048  # elements of an array
_MOST_OPERATIONS = 100  # that XLA is given for one array, since it compiles each of them slowly


class Recipe(NamedTuple):
    """How XLA can make a value. Nothing is traced until `make` is called."""

    make: Callable[[], Any]
    operations: int = 1


def is_large(equation: Any) -> bool:
    """Whether this equation computes with every element of a large array."""
    name, atoms = equation.primitive.name, (*equation.invars, *equation.outvars)
    return name not in MOVES and name not in INDEXING and any(v.aval.size > _LARGE for v in atoms)


class Recipes:
    """The recipes of those values of a graph that depend on nothing but tables and constants."""

    def __init__(self, graph: Graph, tables: Sequence[Array]) -> None:
        self._graph, self._tables = graph, tables
        self._known: dict[int, tuple[Value, Recipe]] = {}  # holding a value keeps its id its own

    def note(self, value: Value, recipe: Recipe) -> None:
        self._known[id(value)] = value, recipe

    def for_result(self, equation: Any, given: Sequence[Value]) -> Recipe | None:
        """The recipe of an equation's one result, if all its operands have recipes."""
        if len(equation.outvars) != 1 or equation.effects or equation.primitive.name == "pomp_draw":
            return None
        parts, operations = [], 1
        for atom, value in zip(equation.invars, given, strict=True):
            if (part := self._of(atom, value)) is None:
                return None
            parts.append(part)
            if (operations := operations + part.operations) > _MOST_OPERATIONS:
                return None
        return Recipe(lambda: bind(equation, [part.make() for part in parts])[0], operations)

    def _of(self, atom: Any, value: Value) -> Recipe | None:
        if is_literal(atom):
            return Recipe(lambda: atom.val, 0)
        if id(value) in self._known:
            return self._known[id(value)][1]
        if atom.aval.dtype != np.float64:
            return None
        if isinstance(value, Stored):
            return Recipe(functools.partial(_cells, self._tables[value.table], value.places))
        if any(self._graph.known(node) is None for node in value.flat):
            return None
        bits = np.array([*map(self._graph.known, value.flat)], np.uint64)
        return Recipe(lambda: bits.view(float).reshape(value.shape), 0)


def _cells(table: Array, places: np.ndarray) -> Array:
    return jnp.ravel(table)[places]
