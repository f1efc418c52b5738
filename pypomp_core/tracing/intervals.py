"""The least and the most that a traced program can give, while its inputs vary within ranges.

This is interval arithmetic (Moore 1966, "Interval Analysis"). The bounds may be too wide, but
they close in on the value as the ranges shrink. `range_rules` has the arithmetic, and this file
follows the program through its calls, branches and loops.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from pypomp_core.tracing import interval_rules, jaxprs
from pypomp_core.tracing.interval_rules import Bounds, Range, as_range


def bounds(program: Any, args: Sequence[Range | Array]) -> tuple[list[Any], Any]:
    """Each output, as a `Range` if it can vary; and whether the ranges were too wide to tell."""
    jaxpr, lost = jaxprs.opened(program), False
    known = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=False))
    known |= zip(jaxpr.invars, args, strict=True)

    def read(atom: Any) -> Any:
        return atom.val if jaxprs.is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        given = [read(atom) for atom in equation.invars]
        if any(isinstance(value, Range) for value in given):
            made, unsure = _bounded(equation, given)
            lost = lost if unsure is False else lost | unsure
        else:
            made = jaxprs.apply(equation, given)
        known |= zip(equation.outvars, made, strict=True)
    return [read(atom) for atom in jaxpr.outvars], lost


def _bounded(equation: Any, given: list[Any]) -> Bounds:
    name, how = equation.primitive.name, equation.params
    if "searchsorted" in str(how.get("name")) and not isinstance(given[0], Range):
        return interval_rules.rising(equation, given)
    if name in jaxprs.CALLS:
        return bounds(jaxprs.inner_programs(equation)[0], given)
    if name == "cond":
        made, lost = zip(*(bounds(branch, given[1:]) for branch in how["branches"]), strict=True)
        chosen = [interval_rules.choice(given[0], *cases) for cases in zip(*made, strict=True)]
        return chosen, functools.reduce(jnp.logical_or, lost)
    if name == "scan":
        return _scan(equation, given)
    if name == "while" and not how["cond_jaxpr"].out_avals[0].shape:
        return _while(equation, given)
    return interval_rules.apply(equation, given)


def _carried(values: Sequence[Any]) -> list[Range]:
    """In one form on every turn of a loop."""
    return [jax.tree.map(jnp.asarray, as_range(value)) for value in values]


def _scan(equation: Any, given: list[Any]) -> Bounds:
    how, (first, count) = equation.params, jaxprs.scan_counts(equation)

    def turn(carry: Any, rows: list[Any]) -> Any:
        made, lost = bounds(how["jaxpr"], [*given[:first], *carry[0], *rows])
        return (_carried(made[:count]), carry[1] | lost), made[count:]

    start = _carried(given[first : first + count]), jnp.asarray(False)
    (last, lost), rows = lax.scan(
        turn, start, given[first + count :], how["length"], how["reverse"]
    )
    return [*last, *rows], lost


def turns_taken(loop: Any, args: Sequence[Any]) -> Array:
    """How many turns the equation of a while loop takes on these arguments."""
    how = loop.params
    tests, first = how["cond_nconsts"], how["cond_nconsts"] + how["body_nconsts"]
    return lax.while_loop(
        lambda now: jaxpr_as_fun(how["cond_jaxpr"])(*args[:tests], *now[1])[0],
        lambda now: (now[0] + 1, jaxpr_as_fun(how["body_jaxpr"])(*args[tests:first], *now[1])),
        (jnp.int64(0), list(args[first:])),
    )[0]


def _while(equation: Any, given: list[Any]) -> Bounds:
    """It has bounds only if it takes the same number of turns throughout the ranges."""
    how = equation.params
    tests, first = how["cond_nconsts"], how["cond_nconsts"] + how["body_nconsts"]

    def tested(now: list[Range], lost: Any) -> tuple[list[Range], Array, Array]:
        (go_on,), unsure = bounds(how["cond_jaxpr"], [*given[:tests], *now])
        surely, maybe = as_range(go_on)
        return now, jnp.asarray(surely), jnp.not_equal(surely, maybe) | lost | unsure

    def turn(carry: Any) -> Any:
        made, lost = bounds(how["body_jaxpr"], [*given[tests:first], *carry[0]])
        return tested(_carried(made), lost)

    start = tested(_carried(given[first:]), False)
    last, _, lost = lax.while_loop(lambda carry: carry[1] & ~carry[2], turn, start)

    def estimated() -> Bounds:
        """Ranges can't show that a series has converged, so there the two ends must do."""
        ends = zip(*map(as_range, given), strict=True)
        at_low, at_high = (turns_taken(equation, end) for end in ends)
        made, unsure = interval_rules.sampled(equation, given)
        return _carried(made), (at_low != at_high) | unsure

    return lax.cond(lost, estimated, lambda: (last, lost))
