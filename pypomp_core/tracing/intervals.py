"""The least and the most that a traced program can give, while its inputs vary within ranges.

This is interval arithmetic (Moore 1966, "Interval Analysis"). The bounds may be too wide, but
they close in on the value as the ranges shrink. `interval_rules` has the arithmetic, and this
file follows the program through its calls, branches and loops.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from pypomp_core.base import jax_internals
from pypomp_core.base.jax_internals import CALLS, bind, callee, split_scan, split_while
from pypomp_core.tracing import interval_rules, jaxprs
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.interval_rules import Bounds, Range, as_range


def bounds(program: Any, args: Sequence[Range | Array]) -> tuple[list[Any], Any]:
    """Each output, as a `Range` if it can vary; and whether the ranges were too wide to tell."""
    interpreter = _Intervals()
    return interpreter.run(program, args), interpreter.lost


class _Intervals(Interpreter):
    """A value is a `Range` if it can vary, and otherwise an array."""

    lost: Any = False  # whether some range was too wide to give bounds

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        if not any(isinstance(value, Range) for value in given):
            return bind(equation, given)
        made, unsure = _bounded(equation, given)
        self.lost = self.lost if unsure is False else self.lost | unsure
        return made


def _bounded(equation: Any, given: list[Any]) -> Bounds:
    name, how = equation.primitive.name, equation.params
    if jax_internals.is_searchsorted(equation) and not isinstance(given[0], Range):
        return interval_rules.rising(equation, given)
    if name in CALLS:
        return bounds(callee(equation), given)
    if name == "cond":
        made, lost = zip(*(bounds(branch, given[1:]) for branch in how["branches"]), strict=True)
        chosen = [interval_rules.choice(given[0], *cases) for cases in zip(*made, strict=True)]
        return chosen, functools.reduce(jnp.logical_or, lost)
    if name == "scan":
        return _scan(equation, given)
    if name == "while" and not jaxprs.is_batched(equation):
        return _while(equation, given)
    return interval_rules.apply(equation, given)


def _carried(values: Sequence[Any]) -> list[Range]:
    """Make each value a `Range` of arrays, since a loop's carry must keep one form."""
    return [jax.tree.map(jnp.asarray, as_range(value)) for value in values]


def _scan(equation: Any, given: list[Any]) -> Bounds:
    how, (fixed, start, rows) = equation.params, split_scan(equation, given)

    def turn(carry: Any, row: list[Any]) -> Any:
        made, lost = bounds(how["jaxpr"], [*fixed, *carry[0], *row])
        return (_carried(made[: len(start)]), carry[1] | lost), made[len(start) :]

    first = _carried(start), jnp.asarray(False)
    (last, lost), stacked = lax.scan(turn, first, rows, how["length"], how["reverse"])
    return [*last, *stacked], lost


def turns_taken(loop: Any, args: Sequence[Any]) -> Array:
    """How many turns the equation of a while loop takes on these arguments."""
    how, (for_test, for_body, start) = loop.params, split_while(loop, args)
    return lax.while_loop(
        lambda now: jaxpr_as_fun(how["cond_jaxpr"])(*for_test, *now[1])[0],
        lambda now: (now[0] + 1, jaxpr_as_fun(how["body_jaxpr"])(*for_body, *now[1])),
        (jnp.int64(0), start),
    )[0]


def _while(equation: Any, given: list[Any]) -> Bounds:
    """A while loop has bounds only if its number of turns is the same throughout the ranges."""
    how, (for_test, for_body, initial) = equation.params, split_while(equation, given)

    def tested(now: list[Range], lost: Any) -> tuple[list[Range], Array, Array]:
        (go_on,), unsure = bounds(how["cond_jaxpr"], [*for_test, *now])
        surely, maybe = as_range(go_on)
        return now, jnp.asarray(surely), jnp.not_equal(surely, maybe) | lost | unsure

    def turn(carry: Any) -> Any:
        made, lost = bounds(how["body_jaxpr"], [*for_body, *carry[0]])
        return tested(_carried(made), lost)

    start = tested(_carried(initial), False)
    last, _, lost = lax.while_loop(lambda carry: carry[1] & ~carry[2], turn, start)

    def estimated() -> Bounds:
        """Estimate from the ranges' ends, as ranges can't show that a series has converged."""
        ends = zip(*map(as_range, given), strict=True)
        at_low, at_high = (turns_taken(equation, end) for end in ends)
        made, unsure = interval_rules.sampled(equation, given)
        return _carried(made), (at_low != at_high) | unsure

    return lax.cond(lost, estimated, lambda: (last, lost))
