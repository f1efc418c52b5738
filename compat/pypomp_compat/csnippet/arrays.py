"""Running a long graph as operations on arrays, so that its trace is short.

It computes what the printed function does, with the same key for each draw.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import pypomp_core as pomp
from pypomp_compat import c99, rmath
from pypomp_compat.csnippet.batches import ANY, SUM, Batch, Schedule
from pypomp_compat.csnippet.graph import Node, Region
from pypomp_core.model.names import binding_name
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.packing import each, take, take_from
from pypomp_core.variates.keys import child_words, to_key

SCOPE = {"jnp": jnp, "pomp": pomp, "rmath": rmath, "c99": c99}  # the names that a form may use
_NARROWEST = 4  # a batch of fewer operations is cheaper as scalars
_LONGEST_SUM = 32  # terms that are added without a loop
# The native kernel can't run batches of these.
_SCALAR_ONLY = ("while", "scan", "cond", "gather", "scatter", "dynamic_")


def on_arrays(
    schedule: Schedule,
    top: Region,
    inputs: Mapping[tuple[str, str], Node],
    results: Mapping[str, Node],
    faults: Mapping[str, Node],
) -> Callable[..., dict[str, Any]]:
    """The snippet as a component. `inputs` are by their kinds and names."""

    def component(**given: Array) -> dict[str, Any]:
        run = _Run(schedule, {})
        for (_, name), node in inputs.items():
            run.values[node] = given[binding_name(name)], 0
        run.region(top, given.get("key"))
        for message, held in faults.items():
            pomp.stop_if(run.scalar(held), message)
        return dict(zip(results, run.scalars([*results.values()]), strict=True))

    return component


@functools.cache
def _formula(form: str, count: int) -> Callable[..., Any]:
    """A node's form as a function of a key and its operands. It holds none of a snippet's text."""
    names = [f"a{k}" for k in range(count)]
    text = f"lambda key, {', '.join(names)}: {form.format(*names, key='key')}"
    return eval(compile(text, "<a long snippet>", "eval"), dict(SCOPE))


def _held_as(node: Node) -> np.dtype:
    return np.dtype("float64" if node.type.real else node.type.dtype)


def _constant(node: Node) -> Any:
    return _held_as(node).type(node.value) if node.type.unsigned else node.value


def _row_sum(terms: Array) -> Array:
    """Add from left to right, as C does, where `jnp.sum` may choose another order."""
    if len(terms) <= _LONGEST_SUM:
        return functools.reduce(operator.add, jnp.unstack(terms))
    return lax.scan(lambda total, term: (total + term, None), terms[0], terms[1:])[0]


class _Run:
    """One evaluation of a region. Each value is an array or a scalar, and a position in it."""

    def __init__(self, schedule: Schedule, values: dict[Node, tuple[Any, int]]) -> None:
        self.schedule, self.values = schedule, values
        self._scalars: dict[Node, Any] = {}
        self._arrays: dict[tuple[Node, ...], Array] = {}
        self._keys: Mapping[Node, int] = {}
        self._words: Any = None

    def region(self, region: Region, key: Any) -> None:
        self._keys = self.schedule.draws[region]
        if self._keys:
            self._words = child_words(key, len(self._keys)) if len(self._keys) > 1 else key
        for batch in self.schedule.batches[region]:
            if not (self._chains(batch) if batch.form in (SUM, ANY) else self._together(batch)):
                for node, args in zip(batch.members, batch.operands, strict=True):
                    self._alone(batch.form, node, args)

    def scalar(self, node: Node) -> Any:
        node = self.schedule.same(node)
        if node.value is not None:
            return _constant(node)
        if node not in self._scalars:
            whole, at = self.values[node]
            self._scalars[node] = take([whole], np.array(at))
        return self._scalars[node]

    def scalars(self, nodes: Sequence[Node]) -> list[Any]:
        """As `scalar`, but with two operations for all those that one array holds."""
        wanted = defaultdict[int, list[Node]](list)
        for node in dict.fromkeys(map(self.schedule.same, nodes)):
            if node.value is None and self.values[node][0].ndim:
                wanted[id(self.values[node][0])].append(node)
        for own in wanted.values():
            self._scalars |= zip(own, jnp.unstack(self._array(own)), strict=True)
        return [self.scalar(node) for node in nodes]

    def _array(self, nodes: Sequence[Node], shape: tuple[int, ...] = ()) -> Array:
        if shape or (own := tuple(nodes)) not in self._arrays:
            known = dict.fromkeys(node for node in nodes if node.value is not None)
            table = np.array([node.value for node in known], _held_as(nodes[0]))
            places = {node: (table, at) for at, node in enumerate(known)}
            elements = [places.get(node) or self.values[node] for node in nodes]
            made = jnp.asarray(take_from(elements, shape or (len(nodes),)))
            if shape:
                return made
            self._arrays[own] = made
        return self._arrays[own]

    def _key(self, nodes: Sequence[Node], shape: tuple[int, ...]) -> Any:
        if nodes[0] not in self._keys or len(self._keys) == 1:
            return self._words if nodes[0] in self._keys else None
        return to_key(take([self._words], np.reshape([self._keys[n] for n in nodes], shape)))

    def _keep(self, nodes: Sequence[Node], made: Any) -> None:
        """Record what an operation gave for these nodes, or for their items."""
        if not nodes[0].items:
            made = jnp.asarray(made, _held_as(nodes[0]))
            self.values |= {node: (made, at) for at, node in enumerate(nodes)}
            return
        for at, node in enumerate(nodes):
            for item in self.schedule.items[node]:
                if isinstance(made, Mapping | list):
                    self.values[item] = jnp.asarray(made[item.index], _held_as(item)), at
                else:
                    self.values[item] = made, at * node.items + item.index

    def _alone(self, form: str, node: Node, args: Sequence[Node]) -> None:
        given, key = [self.scalar(arg) for arg in args], self._key([node], ())
        if node.body:
            made = self._loop(node.body, key, given)
        elif form == SUM:
            made = functools.reduce(operator.add, given)
        else:
            made = _formula(form, len(args))(key, *given)
        self._keep([node], made)

    def _chains(self, batch: Batch) -> bool:
        shape = len(batch.members), len(batch.operands[0])
        if batch.form == SUM and shape[0] == 1 and shape[1] <= _LONGEST_SUM:
            return False
        terms = self._array([term for row in batch.operands for term in row], shape)
        self._keep(batch.members, each(_row_sum if batch.form == SUM else jnp.any, terms))
        return True

    def _together(self, batch: Batch) -> bool:
        """Compute a batch on arrays, if it is wide enough and its form allows that."""
        width, columns = len(batch.members), list(zip(*batch.operands, strict=True))
        if width < _NARROWEST:
            return False
        shared = [len({*column}) == 1 for column in columns]
        known = [one and c[0].value is not None for one, c in zip(shared, columns, strict=True)]
        formula, draws = _formula(batch.form, len(columns)), batch.members[0] in self._keys

        def one(*args: Any) -> Any:
            rest = iter(args)
            key = next(rest) if draws else None
            pairs = zip(columns, known, strict=True)
            return formula(key, *(_constant(c[0]) if fixed else next(rest) for c, fixed in pairs))

        unknown = [k for k, fixed in enumerate(known) if not fixed]
        if batch.form.startswith(("rmath.", "c99.")):
            types = [jax.eval_shape(jax.random.key, 0)] if draws else []
            types += [jax.ShapeDtypeStruct((), _held_as(columns[k][0])) for k in unknown]
            equations = jaxprs.all_equations(jax.make_jaxpr(one)(*types))
            if any(eqn.primitive.name.startswith(_SCALAR_ONLY) for eqn in equations):
                return False
        args = [self._key(batch.members, (width,))] if draws else []
        args += (
            self.scalar(columns[k][0]) if shared[k] else self._array(columns[k]) for k in unknown
        )
        self._keep(batch.members, each(one, *args))
        return True

    def _loop(self, body: Region, key: Any, given: Sequence[Any]) -> dict[int, Any]:
        """The loop's results, by the numbers of their items."""
        assert body.active
        carried = self.schedule.carried(body)
        symbols = [body.active, *(body.symbols[k] for k in carried)]

        def one_pass(*args: Any) -> list[Any]:
            own = zip(symbols, args[-len(symbols) :], strict=True)
            run = _Run(self.schedule, self.values | {symbol: (x, 0) for symbol, x in own})
            run.region(body, None if key is None else args[0])
            return run.scalars(self.schedule.ends(body))

        made = c99.loop(one_pass, *given, key=key)
        return dict(zip([0, *(k + 1 for k in carried)], made, strict=True))
