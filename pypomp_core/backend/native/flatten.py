"""Following a traced program, with its calls, branches and loops, to make a graph."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.native import arrays, hoisting, randomness, scalars
from pypomp_core.backend.native.arrays import Nodes, mapped
from pypomp_core.backend.native.graph import Graph, Unfusible
from pypomp_core.backend.native.indexing import (
    INDEXING,
    MOST_LOADS,
    Stored,
    Value,
    even_spacing,
    nodes,
)
from pypomp_core.base import jax_internals
from pypomp_core.base.jax_internals import split_scan, split_while
from pypomp_core.tracing import jaxprs, rearranging
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.variates import keys

_UNCHANGED = ("copy", "stop_gradient", "optimization_barrier")
_SMALL = 64  # the most elements of a constant that is written into the tape
_FEW_CELLS = 16  # of a table, which are loaded at once when they are joined
_UNROLLED = 16  # the most turns of a loop that is unrolled


@jax.jit
def pomp_somewhere(flags: Array) -> Array:
    """Whether a flag is set in any particle. A tape asks only those in its block."""
    return flags.any()


def _check(aval: Any) -> None:
    dtype = getattr(aval, "dtype", None)
    plain = isinstance(dtype, np.dtype) and (dtype.kind in "biu" or dtype == np.float64)
    if not plain and str(dtype) != jax_internals.KEY_TYPE:
        raise Unfusible(f"It has a value of the type {aval}.")


def _expansion(equation: Any) -> Any:
    try:
        return jax_internals.expansion(equation)
    except Exception as error:  # JAX has not settled how these are held
        raise Unfusible(f"It uses {equation.params}.") from error


def _joined(equation: Any, given: list[Value]) -> Stored | None:
    """Many evenly spaced cells of one table, such as a vector of parameters, stay in it."""
    parts = [value for value in given if isinstance(value, Stored)]
    if len(parts) < len(given) or len({part.table for part in parts}) > 1:
        return None
    (places,) = rearranging.moved(equation, [part.places for part in parts])
    stays = _FEW_CELLS < places.size <= MOST_LOADS and even_spacing(places) is not None
    return Stored(parts[0].table, places) if stays else None


class Flattener(Interpreter):
    """Builds the graph of a program. `tables` gathers the arrays that it reads, in 64 bits."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.tables: list[Array] = []
        self._active = self.graph.integer(1)  # whether a lane's results here will be used
        self._recipes = hoisting.Recipes(self.graph, self.tables)

    def argument(self, array: Array) -> Value:
        """An array with the lanes along its last axis, or a scalar that they share."""
        _check(array)
        if not array.ndim:
            return Stored(self._table(array), np.array(0))
        if array.dtype == np.int32:  # as ancestors are
            self.tables.append(array)
            op, table = "read32", len(self.tables) - 1
        else:
            op, table = "read", self._table(array)
        rows = np.arange(math.prod(array.shape[:-1])).reshape(array.shape[:-1])
        return mapped(self.graph, lambda g, row: g.add(op, detail=(table, row)), rows)

    def _table(self, array: Any) -> int:
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = keys.to_word(array)
        self.tables.append(array if array.dtype.itemsize == 8 else jnp.asarray(array, jnp.int64))
        return len(self.tables) - 1

    def shared(self, array: Any) -> Stored:
        """An array that all lanes share, as a new table."""
        _check(array)
        stored = Stored(self._table(array), np.arange(array.size).reshape(array.shape))
        self._recipes.note(stored, hoisting.Recipe(lambda: array, 0))
        return stored

    def _view(self, table: int, places: np.ndarray) -> Stored:
        """These cells of a table. They are copied to a new one if they aren't evenly spaced."""
        if even_spacing(places) is None:
            copy = self._table(self.tables[table].ravel()[places])
            return Stored(copy, np.arange(places.size).reshape(places.shape))
        return Stored(table, places)

    def constant(self, atom: Any, value: Any) -> Value:
        """A small array of known numbers is written into the tape, and any other is a table."""
        _check(aval := atom.aval)
        unknown = isinstance(value, jax.core.Tracer) or not isinstance(aval.dtype, np.dtype)
        if unknown or aval.size > _SMALL:
            return self.shared(value)
        make: Any = self.graph.real if aval.dtype.kind == "f" else self.graph.integer
        made = [make(item) for item in np.asarray(value, aval.dtype).flat]
        return np.array(made, int).reshape(aval.shape)

    def _nodes(self, values: Sequence[Value]) -> list[Nodes]:
        return [np.asarray(nodes(self.graph, value)) for value in values]

    def apply(self, equation: Any, given: list[Value]) -> Sequence[Value]:
        for var in equation.outvars:
            _check(var.aval)
        return super().apply(equation, given)

    def operation(self, equation: Any, given: list[Value]) -> Sequence[Value]:
        name, how = equation.primitive.name, equation.params
        if (inner := _expansion(equation)) is not None:
            return self.run(inner, given)
        if name in _UNCHANGED:
            return given
        if name == "cond":
            return self._cond(how, given)
        if name in ("scan", "while"):
            return (self._scan if name == "scan" else self._while)(equation, given)
        recipe = self._recipes.for_result(equation, given)
        if recipe and hoisting.is_large(equation):
            return [self.shared(recipe.make())]
        made = self._on_tape(equation, given)
        if recipe:
            self._recipes.note(made[0], recipe)
        return made

    def _on_tape(self, equation: Any, given: list[Value]) -> Sequence[Value]:
        g, name, how = self.graph, equation.primitive.name, equation.params
        if name in INDEXING:
            return [INDEXING[name](g, equation, given[0], *self._nodes(given[1:]))]
        if name in rearranging.VIEWS and isinstance(first := given[0], Stored):
            return [
                self._view(first.table, part)
                for part in rearranging.moved(equation, [first.places])
            ]
        if name in ("stack", "concatenate") and (joined := _joined(equation, given)):
            return [joined]
        if name == "dot_general" and (product := self._product(equation, given)) is not None:
            return [product]
        operands = self._nodes(given)
        if name in rearranging.MOVES:
            return rearranging.moved(equation, operands)
        if name == "pomp_draw":
            return randomness.draw(g, equation, *operands)
        if rule := arrays.REDUCTIONS.get(name) or randomness.KEYS.get(name):
            return [rule(g, equation, *operands)]
        if name == "iota":
            counts = np.indices(how["shape"])[how["dimension"]]
            return [mapped(g, Graph.real if how["dtype"].kind == "f" else Graph.integer, counts)]
        if not operands or len(equation.outvars) != 1:
            raise Unfusible(f"It uses {name}.")
        return [mapped(g, scalars.rule(equation), *operands)]

    def _product(self, equation: Any, given: list[Value]) -> Nodes | None:
        """A product with a large shared matrix, as one node for each vector. None for any other."""
        summed, batched = equation.params["dimension_numbers"]
        sizes = [value.places.size if isinstance(value, Stored) else 0 for value in given]
        side = int(np.argmax(sizes))
        types = {var.aval.dtype for var in (*equation.invars, *equation.outvars)}
        if batched[0] or sizes[side] <= _SMALL or types != {np.dtype(float)}:
            return None
        g, stored, last = self.graph, given[side], range(-len(summed[0]), 0)
        assert isinstance(stored, Stored)
        places = np.moveaxis(stored.places, summed[side], last)
        vectors = np.moveaxis(nodes(g, given[1 - side]), summed[1 - side], last)
        table, whole = stored.table, self.tables[stored.table]
        if not np.array_equal(places.ravel(), np.arange(whole.size)):
            table = self._table(whole.ravel()[places])
        down, across = (one.shape[: one.ndim - len(last)] for one in (places, vectors))
        rows = math.prod(down)
        made = np.zeros((math.prod(across), rows), int)
        for i, vector in enumerate(vectors.reshape(len(made), places.size // rows)):
            product = g.add("product", vector.tolist(), (table, rows))
            made[i] = [g.add("part", [product], row) for row in range(rows)]
        return made.reshape(across + down) if side else made.T.reshape(down + across)

    def call(self, equation: Any, given: list[Value]) -> Sequence[Value]:
        name = equation.params.get("name")
        if name in (keys.to_key.__name__, keys.to_word.__name__):
            return given
        if op := {keys.mixed.__name__: "mix", "pomp_somewhere": "any"}.get(name):
            return [mapped(self.graph, lambda g, x: g(op, x), *self._nodes(given))]
        return super().call(equation, given)

    def _only(self, lanes: int, program: Any, args: Sequence[Value]) -> list[Nodes]:
        """Run a program for these lanes. The others run it too, but prolong none of its loops."""
        outer, self._active = self._active, lanes
        made = self.run(program, args)
        self._active = outer
        return self._nodes(made)

    def _cond(self, how: Any, given: list[Value]) -> list[Nodes]:
        g, which = self.graph, int(self._nodes(given[:1])[0])
        cases = [
            self._only(g("iand", self._active, g("ieq", which, g.integer(i))), branch, given[1:])
            for i, branch in enumerate(how["branches"])
        ]
        return [mapped(g, scalars.choose, which, *each) for each in zip(*cases, strict=True)]

    def _loop(self, starts: Sequence[Value], go_on: Any, turn: Any) -> list[Nodes]:
        g, active, parts = self.graph, self._active, self._nodes(starts)
        cuts = np.cumsum([part.size for part in parts])[:-1]

        def shaped(flat: list[int]) -> list[Nodes]:
            pieces = np.split(np.array(flat, int), cuts)
            return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]

        def flat(values: Sequence[Nodes]) -> list[int]:
            return [int(node) for value in values for node in value.flat]

        def wanted(now: list[int]) -> int:
            own = int(go_on(shaped(now)))
            return own if g.known(active) else g("iand", own, active)

        # A lane leaves a loop when it is done, so all that are in its body are active.
        return shaped(
            g.loop(flat(parts), wanted, lambda now: flat(turn(shaped(now), g.integer(1))))
        )

    def _while(self, equation: Any, given: list[Value]) -> list[Nodes]:
        how, (for_test, for_body, start) = equation.params, split_while(equation, given)
        if jaxprs.is_batched(equation):
            raise Unfusible("It has a batch of loops.")
        return self._loop(
            start,
            lambda now: self._only(self._active, how["cond_jaxpr"], [*for_test, *now])[0],
            lambda now, lanes: self._only(lanes, how["body_jaxpr"], [*for_body, *now]),
        )

    def _scan(self, equation: Any, given: list[Value]) -> list[Nodes]:
        g, body, length = self.graph, equation.params["jaxpr"], equation.params["length"]
        consts, start, stacked = split_scan(equation, given)
        now, rows, count = self._nodes(start), self._nodes(stacked), len(start)
        if length > _UNROLLED and not rows and len(body.out_avals) == count:
            step = functools.partial(mapped, g, lambda g, i: g("iadd", i, g.integer(1)))
            return self._loop(
                [np.array(g.integer(0)), *now],
                lambda now: g("ilt", now[0], g.integer(length)),
                lambda now, lanes: [step(now[0]), *self._only(lanes, body, [*consts, *now[1:]])],
            )[1:]
        made = [np.zeros((length, *aval.shape), int) for aval in body.out_avals[count:]]
        for i in jaxprs.scan_order(equation):
            now = self._nodes(self.run(body, [*consts, *now, *(row[i, ...] for row in rows)]))
            for whole, part in zip(made, now[count:], strict=True):
                whole[i] = part
            now = now[:count]
        return [*now, *made]
