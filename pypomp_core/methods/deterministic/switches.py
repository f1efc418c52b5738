"""Finding where a vector field changes abruptly with time, as on the first day of term.

An adaptive solver sees a field only at its stages, and may stride over a short holiday. So the
field's program is read for comparisons and roundings of the time, and a step ends where one of
them changes. A step also ends at the peak of a smooth pulse, and halfway up a smooth step, which
may be just as narrow. Thresholds of a state are left to the solver's control of its error.
"""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base.jax_internals import bind, split_scan
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs, rearranging
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.intervals import turns_taken
from pypomp_core.tracing.packing import TAKE

_SIGMOIDS = ("exp", "exp2", "tanh", "logistic", "erf", "erfc", "atan", "cosh")  # or parts of one
_MOST_TURNS = 100  # of a loop that is read turn by turn


class Switch(NamedTuple):
    """A quantity that marks the times at which the vector field changes abruptly."""

    level: Array  # constant between two switching times
    margin: Array  # a smooth function of the time, which is at a threshold when the level changes


class _Known(NamedTuple):
    """A value that depends on no state, or an array of which some elements don't."""

    value: Any
    timed: bool
    turns: tuple[Switch, ...] = ()  # where it may turn back, and so cross a threshold twice
    # A long snippet's arrays may hold states too. This marks the other elements, if so.
    free: np.ndarray | None = None


def switches(field: Traced, values: Mapping[str, Array], timed: Collection[str]) -> Switch | None:
    """All the field's switches as vectors. `values` has no states, and `timed` vary with time."""
    given = [_Known(values[n], n in timed) if n in values else None for n in field.inputs]
    finder = _SwitchFinder()
    finder.run(field.program, given)
    distinct = {id(switch): switch for switch in finder.found}.values()
    if not distinct:
        return None
    columns = zip(*distinct, strict=True)
    return Switch(*(jnp.concatenate([jnp.ravel(a).astype(float) for a in c]) for c in columns))


class _SwitchFinder(Interpreter):
    """A value is a `_Known`, or None if it depends on a state."""

    def __init__(self) -> None:
        self.found: list[Switch] = []

    def constant(self, atom: Any, value: Any) -> _Known:
        return _Known(value, False)

    def operation(self, equation: Any, given: list[Any]) -> list[_Known | None]:
        if timed := any(own and own.timed for own in given):
            self._look_inside(equation, given)
        free: Sequence[Any] = [None] * len(equation.outvars)
        if equation.primitive.name == TAKE or any(own and own.free is not None for own in given):
            free = _free_elements(equation, given)
            if not any(mask.any() for mask in free):
                return [None] * len(free)
            given = [
                own or _stand_in(x.aval) for own, x in zip(given, equation.invars, strict=True)
            ]
        if not all(given) or equation.effects:
            return [None] * len(equation.outvars)
        args = [own.value for own in given]
        outs = bind(equation, args)
        turns = tuple({id(turn): turn for own in given for turn in own.turns}.values())
        if timed:
            if new := _switches_of(equation, args, outs):
                self.found += [*new, *turns]
            elif _sharpens(equation, given):
                self.found += turns
            turns += _turns_of(equation.primitive.name, given)
        return [
            _Known(out, timed, turns)
            if mask is None or mask.all()
            else (_Known(out, timed, turns, mask) if mask.any() else None)
            for out, mask in zip(outs, free, strict=True)
        ]

    def _look_inside(self, equation: Any, given: list[Any]) -> None:
        """Add the switches within a branch or a loop."""
        name, how = equation.primitive.name, equation.params
        if not any(var.aval.dtype == float for var in equation.outvars):
            return  # whole numbers are switches themselves
        given = [own if own and own.free is None else None for own in given]
        if name == "cond":
            for branch in how["branches"]:
                self.run(branch, given[1:])
        elif name == "scan" and how["length"] <= _MOST_TURNS:
            fixed, now, rows = split_scan(equation, given)
            for i in jaxprs.scan_order(equation):
                row = [own and own._replace(value=own.value[i]) for own in rows]
                now = self.run(how["jaxpr"], [*fixed, *now, *row])[: len(now)]
        elif name == "while" and all(given) and not jaxprs.is_batched(equation):
            turns = turns_taken(equation, [own.value for own in given])
            self.found.append(Switch(turns, jnp.zeros(())))


def _stand_in(aval: Any) -> _Known:
    """What takes the place of states in an array that has other elements. A NaN never switches."""
    return _Known(np.full(aval.shape, np.nan if aval.dtype == float else 0, aval.dtype), False)


def _free_elements(equation: Any, given: list[_Known | None]) -> Sequence[np.ndarray]:
    """For each result, the elements that depend on no state."""
    masks = [
        np.full(atom.aval.shape, bool(own)) if not own or own.free is None else own.free
        for own, atom in zip(given, equation.invars, strict=True)
    ]
    if equation.primitive.name in rearranging.MOVES:
        return rearranging.moved(equation, masks)
    inner = map(jaxprs.all_equations, jaxprs.inner_programs(equation))
    # A while loop might never end on a stand-in.
    endless = any(own.primitive.name == "while" for own in itertools.chain([equation], *inner))

    def along(mask: np.ndarray, shape: tuple[int, ...]) -> Any:
        """Operations work element by element, and a scan also runs down the first axis."""
        return (
            mask.reshape(-1, *shape).all(axis=0)
            if shape in (mask.shape, mask.shape[1:])
            else mask.all()
        )

    return [
        functools.reduce(
            np.logical_and, (along(m, shape) for m in masks), np.full(shape, not endless)
        )
        for shape in (var.aval.shape for var in equation.outvars)
    ]


def _sharpens(equation: Any, given: list[_Known]) -> bool:
    """Whether it can make a narrow peak of a broad one, as in 1 / (1 + x^2) or cos(t)^100."""
    name = equation.primitive.name
    if name == "integer_pow":
        return equation.params["y"] not in (1, 2)
    return name in ("pow", "rsqrt") or (name == "div" and given[1].timed)


def _switches_of(equation: Any, args: list[Any], outs: list[Array]) -> list[Switch]:
    whole = [out for out in outs if out.dtype.kind in "biu"]
    if jaxprs.inner_programs(equation):  # a loop, such as the search of a table
        return [Switch(out, jnp.zeros(out.shape)) for out in whole]
    if not jnp.issubdtype(jnp.result_type(args[0]), jnp.floating):
        return []
    match equation.primitive.name:
        case "lt" | "le" | "gt" | "ge":
            return [Switch(outs[0], args[0] - args[1])]
        case "max" | "min":
            return [Switch(args[0] > args[1], args[0] - args[1])]
        case "floor" | "ceil" | "round" | "sign":
            return [Switch(outs[0], args[0])]
        case "convert_element_type" if whole:
            return [Switch(outs[0], args[0])]
        case name if name == "abs" or name in _SIGMOIDS:
            return [Switch(args[0] > 0, args[0])]
        case "rem":
            return [Switch(jnp.round((args[0] - outs[0]) / args[1]), args[0] / args[1])]
    return []


def _turns_of(name: str, given: list[_Known]) -> tuple[Switch, ...]:
    x = given[0].value
    if name in ("sin", "cos"):
        return (Switch(jnp.floor(x / math.pi + (name == "sin") / 2), x),)
    if name == "mul" and all(own.timed for own in given):
        return tuple(Switch(own.value > 0, own.value) for own in given)
    return (Switch(x > 0, x),) if name in ("integer_pow", "square", "pow") else ()
