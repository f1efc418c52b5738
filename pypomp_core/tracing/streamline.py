"""Evaluating a traced component without packing its scalars into small arrays.

`split` stacks keys and `reulermultinom` stacks counts, only for the model to take them apart
again. Over many particles XLA would copy each such array, so here they stay apart until
something needs them whole. The values are the same, bit for bit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base.jax_internals import bind, callee
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.rearranging import moved
from pypomp_core.variates import keys
from pypomp_core.variates.draws import DRAW_PREFIX

_MOST = 256  # the most elements of an array that is kept as scalars
_PACKING = (
    "broadcast_in_dim", "squeeze", "reshape", "slice", "concatenate", "stack", "split", "unstack",
)  # fmt: skip


class _Apart(NamedTuple):
    """An array as scalars, or an array of keys as their words."""

    scalars: Sequence[Array]
    places: np.ndarray  # each element's position in `scalars`
    are_keys: bool = False


def evaluate(program: Any, *args: Any) -> list[Array]:
    return [_whole(value) for value in _Streamliner().run(program, args)]


def _whole(value: Any) -> Any:
    if not isinstance(value, _Apart):
        return value
    picked = [value.scalars[place] for place in value.places.flat]
    array = jnp.stack(picked).reshape(value.places.shape) if value.places.ndim else picked[0]
    return keys.to_key(array) if value.are_keys else array


class _Streamliner(Interpreter):
    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        made = _kept_apart(equation, given)
        return bind(equation, [_whole(value) for value in given]) if made is None else made


def _kept_apart(equation: Any, given: list[Any]) -> list[Any] | None:
    """The outputs, if they can be had without making an array."""
    name, shapes = equation.primitive.name, [var.aval.shape for var in equation.outvars]
    if name == "jit":
        return _call(equation, given, shapes)
    if name not in _PACKING or not all(0 < np.prod(shape) <= _MOST for shape in shapes):
        return None
    parts, are_keys = [], jaxprs.is_key_typed(equation.invars[0])
    for value, atom in zip(given, equation.invars, strict=True):
        if not isinstance(value, _Apart) and atom.aval.shape:
            return None
        parts.append(value if isinstance(value, _Apart) else _Apart([value], np.zeros((), int)))
    if any(part.are_keys != are_keys for part in parts):
        return None
    if name == "broadcast_in_dim" and np.prod(shapes[0]) > parts[0].places.size:
        return None  # the compiler does better with a true broadcast
    starts = np.cumsum([0, *(len(part.scalars) for part in parts)])
    places = [part.places + start for part, start in zip(parts, starts, strict=False)]
    scalars = [scalar for part in parts for scalar in part.scalars]
    return [_Apart(scalars, own, are_keys) for own in moved(equation, places)]


def _call(equation: Any, given: list[Any], shapes: list[tuple[int, ...]]) -> list[Any] | None:
    name, first = equation.params["name"], given[0] if given else None
    if name == keys.to_key.__name__ and not shapes[0]:
        return [_Apart([_whole(first)], np.zeros((), int), are_keys=True)]
    if isinstance(first, _Apart) and first.are_keys:
        if name == keys.to_word.__name__:
            return [first._replace(are_keys=False)]
        if name == keys.children.__name__ and len(shapes[0]) == 1 and shapes[0][0] <= _MOST:
            word, places = first.scalars[first.places.item()], np.arange(shapes[0][0])
            return [_Apart([keys.derive(word, place) for place in places], places, are_keys=True)]
    apart = (value for value in given if isinstance(value, _Apart))
    if name.startswith(DRAW_PREFIX) or any(one.are_keys or one.places.ndim for one in apart):
        return _Streamliner().run(callee(equation), given)
    return None
