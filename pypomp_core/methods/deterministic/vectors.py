"""Evaluating a component on vectors of states and parameters.

A traced component takes each state as a scalar. If it works on arrays, it stacks those scalars
first and takes its results apart last. Here both cancel against the solver's own vectors, so that
the size of the compiled code doesn't depend on their length.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.base.jax_internals import PLAIN_CALLS, bind
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs, packing, rearranging
from pypomp_core.tracing.interpreter import Interpreter

_FEW = 8  # slices that are joined one by one, or operands of a call that is left as it is


def evaluate(
    component: Traced,
    scalars: Mapping[str, Array],
    vectors: Sequence[tuple[tuple[str, ...], Array]],
) -> tuple[Array, Array]:
    """What `Traced.checked` gives, with the outputs as the rows of one array.

    Each of the `vectors` has a row for each of its names, and a later one overrides an earlier.
    Any scalar or vector may have a further, last axis of lanes, and then so have the results.
    """
    names, arrays = zip(*vectors, strict=True)
    function = _on_vectors(component, names)
    lanes = {jnp.shape(x) for x in scalars.values()} | {array.shape[1:] for array in arrays}
    if shape := max(lanes):
        by_name = {name: 0 if jnp.ndim(x) else None for name, x in scalars.items()}
        by_place = tuple(1 if array.ndim == 2 else None for array in arrays)
        function = jax.vmap(function, (by_name, by_place), -1)
    pieces, code = function(dict(scalars), arrays)
    return jnp.concatenate([piece.reshape(-1, *shape) for piece in pieces]), code


@functools.lru_cache(maxsize=64)
def _on_vectors(component: Traced, names: tuple[tuple[str, ...], ...]) -> Callable[..., Any]:
    """The component for one lane. It is traced once, however often it is called."""

    def flat(values: dict[str, Array]) -> list[Array]:
        made, code = component.checked(values)
        return [*made.values(), code]

    def function(scalars: dict[str, Array], arrays: Sequence[Array]) -> tuple[list[Array], Array]:
        given: dict[str, Any] = dict(scalars)
        for own, array in zip(names, arrays, strict=True):
            given |= {name: _Element(array, place) for place, name in enumerate(own)}
        given = {name: given[name] for name in sorted(component.reads)}
        types = {name: jax.ShapeDtypeStruct((), x.dtype) for name, x in given.items()}
        *made, code = _Regrouper().run(jax.make_jaxpr(flat)(types), [*given.values()])
        return _pieces(made), _whole(code)

    return jax.jit(function, inline=True)


@dataclass(eq=False)
class _Element:
    """One number of an array, which is cut out only if something needs it alone."""

    array: Any
    place: int  # in the flattened array
    shape: tuple[int, ...] = ()

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @functools.cached_property
    def value(self) -> Array:
        place = np.unravel_index(self.place, self.array.shape)
        corners = [int(i) for i in place], [int(i) + 1 for i in place]
        return (lax.slice(self.array, *corners) if place else self.array).reshape(self.shape)


def _whole(value: Any) -> Any:
    return value.value if isinstance(value, _Element) else value


def _element(value: Any) -> _Element:
    return value if isinstance(value, _Element) else _Element(jnp.asarray(value), 0)


def _pieces(values: Sequence[Any]) -> list[Array]:
    """Single numbers as the scalars and vectors that hold them in this order, and are few."""
    elements = [*map(_element, values)]
    runs = [
        [element for _, element in run]
        for _, run in itertools.groupby(
            enumerate(elements), lambda pair: (id(pair[1].array), pair[1].place - pair[0])
        )
    ]
    if len(runs) > max(_FEW, 2 * len({id(element.array) for element in elements})):
        return [packing.take_from([(one.array, one.place) for one in elements], (len(elements),))]
    return [
        lax.slice_in_dim(first.array.ravel(), first.place, first.place + 1 + len(rest))
        if rest
        else first.value.reshape(())
        for first, *rest in runs
    ]


def _taken(parts: Sequence[Any], places: np.ndarray) -> Array:
    """A `packing.take` that reads each element from the array in which it lies."""
    pool: list[tuple[Any, int]] = []
    for part in parts:
        single = isinstance(part, _Element)
        pool += [(part.array, part.place)] if single else [(part, i) for i in range(np.size(part))]
    return packing.take_from([pool[place] for place in places.flat], places.shape)


class _Regrouper(Interpreter):
    """A value is an array or an `_Element`."""

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        name, made = equation.primitive.name, [var.aval for var in equation.outvars]
        if name in PLAIN_CALLS and max(len(given), len(made)) > _FEW:
            return self.call(equation, given)
        if name == packing.TAKE:
            return [_taken(given, equation.params["places"].array)]
        if name in rearranging.MOVES and not jaxprs.is_key_typed(equation.invars[0]):
            taken = [atom.aval for atom in equation.invars]
            if name in rearranging.VIEWS and all(aval.size == 1 for aval in made):
                first = _element(given[0])
                places = first.place + np.arange(taken[0].size).reshape(taken[0].shape)
                parts = rearranging.moved(equation, [places])
                return [_Element(first.array, part.item(), part.shape) for part in parts]
            if name in ("stack", "concatenate") and all(aval.size == 1 for aval in taken):
                pieces = [piece.ravel() for piece in _pieces(given)]
                return [jnp.concatenate(pieces).reshape(made[0].shape)]
        return bind(equation, [*map(_whole, given)])
