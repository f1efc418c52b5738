"""Logarithms of numbers below 2.2e-308, such as ``log(dnorm(1, 39, 1))``.

R keeps such subnormal numbers down to 4.9e-324, but XLA and the native kernel take them for 0. So
where a `log` may be given one, the program is rewritten to carry a magnified copy beside each value
that leads to it: see `subnormals`. Results that didn't underflow keep their bits.
"""

import enum
import functools
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pypomp_core.tracing import jaxprs, subnormals
from pypomp_core.tracing.subnormals import Tiny, as_tiny, plain
from pypomp_core.variates.draws import DRAW_PREFIX

_CALLS = ("jit", "pjit", "closed_call")
_rewritten: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


class _Size(enum.IntEnum):
    """How small a value may be, as far as the program's text shows."""

    ORDINARY = 0
    FLOORED = 1  # held above a small tolerance, so that only a product of such can underflow
    SUBNORMAL = 2
    RESTORED = 3  # of any size, but made from subnormal numbers, as a ratio of densities is


class _Survey(NamedTuple):
    sizes: dict[Any, _Size]
    outputs: list[_Size]
    needed: bool  # whether a log may be given a subnormal number


def without_underflow(program: Any) -> Any:
    """The program itself, unless it may take the log of a subnormal number."""
    if program not in _rewritten:
        avals, made = program.in_avals, None
        if _survey(program, [_Size.ORDINARY] * len(avals)).needed:
            shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in avals]
            made = jax.make_jaxpr(lambda *args: [*map(plain, _follow(program, args))])(*shapes)
        _rewritten[program] = made
    return _rewritten[program] or program


def _size_of(value: Any) -> _Size:
    """Of a constant."""
    if isinstance(value, jax.core.Tracer) or jnp.result_type(value) != np.float64:
        return _Size.ORDINARY
    size = np.abs(np.asarray(value))
    least = np.min(size, where=size > 0, initial=1.0)
    return _Size(int(least < 1e-9) + int(least < 1e-290))


def _survey(program: Any, inputs: Sequence[_Size]) -> _Survey:
    jaxpr, needed = jaxprs.opened(program), False
    sizes = dict(zip(jaxpr.constvars, map(_size_of, getattr(program, "consts", ())), strict=False))
    sizes |= zip(jaxpr.invars, inputs, strict=True)

    def read(atom: Any) -> _Size:
        return _size_of(atom.val) if jaxprs.is_literal(atom) else sizes[atom]

    for equation in jaxpr.eqns:
        made, here = _surveyed(equation, [read(atom) for atom in equation.invars])
        needed |= here
        for var, size in zip(equation.outvars, made, strict=True):
            sizes[var] = size if getattr(var.aval, "dtype", None) == "float64" else _Size.ORDINARY
    return _Survey(sizes, [read(atom) for atom in jaxpr.outvars], needed)


def _surveyed(equation: Any, given: list[_Size]) -> tuple[list[_Size], bool]:
    """The sizes of an equation's results, and whether it holds a log that needs care."""
    name, how, count = equation.primitive.name, equation.params, len(equation.outvars)
    if name in _CALLS and not how.get("name", "").startswith(DRAW_PREFIX):
        return _survey(jaxprs.inner_programs(equation)[0], given)[1:]
    if name == "cond":
        _, made, needed = zip(*(_survey(b, given[1:]) for b in how["branches"]), strict=True)
        return [max(sizes) for sizes in zip(*made, strict=True)], any(needed)
    if name == "scan":
        return _loop_survey(how["jaxpr"], given, *jaxprs.scan_counts(equation))
    if name == "while" and not how["cond_jaxpr"].out_avals[0].shape:
        given = given[how["cond_nconsts"] :]
        return _loop_survey(how["body_jaxpr"], given, how["body_nconsts"], count)
    needed = name == "log" and given[0] >= _Size.SUBNORMAL
    return [_size_after(equation, given)] * count, needed


def _loop_survey(body: Any, given: list[_Size], first: int, count: int) -> tuple[list[_Size], bool]:
    while True:
        _, made, needed = _survey(body, given)
        carried = [*map(max, given[first : first + count], made)]
        if carried == given[first : first + count]:
            return [*carried, *made[count:]], needed
        given = [*given[:first], *carried, *given[first + count :]]


def _size_after(equation: Any, given: list[_Size]) -> _Size:
    name, smallest = equation.primitive.name, max(given, default=_Size.ORDINARY)
    literals = {k: atom.val for k, atom in enumerate(equation.invars) if jaxprs.is_literal(atom)}
    if name in subnormals.DECAYING:
        return _Size.SUBNORMAL
    if name in subnormals.POWERS:
        exponent = equation.params.get("y", literals.get(1, np.inf if name == "pow" else 2))
        steep = np.max(np.abs(exponent)) > 3
        return max(smallest, _Size.SUBNORMAL) if smallest or steep else _Size.ORDINARY
    if name in subnormals.PRODUCTS and smallest:
        large = any(np.max(np.abs(factor)) > 1e100 for factor in literals.values())
        restores = large or (given[1] if name == "div" else min(given)) >= _Size.SUBNORMAL
        return _Size.RESTORED if restores else max(smallest, _Size.SUBNORMAL)
    if name in ("add", "sub", "max") and smallest < _Size.RESTORED:
        for floor in literals.values():
            if np.all((floor if name == "max" else np.abs(floor)) > 1e-290):
                return _size_of(floor)
    return smallest if name in subnormals.LINEAR else _Size.ORDINARY


def _sizes(values: Sequence[Any]) -> list[_Size]:
    return [_Size.SUBNORMAL if isinstance(x, Tiny) else _Size.ORDINARY for x in values]


def _follow(program: Any, args: Sequence[Any], inputs: Sequence[_Size] | None = None) -> list[Any]:
    jaxpr = jaxprs.opened(program)
    sizes = _survey(program, inputs or _sizes(args)).sizes
    known = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=False))
    known |= zip(jaxpr.invars, args, strict=True)

    def size(atom: Any) -> _Size:
        return _size_of(atom.val) if jaxprs.is_literal(atom) else sizes[atom]

    def read(atom: Any) -> Any:
        value = atom.val if jaxprs.is_literal(atom) else known[atom]
        return as_tiny(value) if size(atom) >= _Size.SUBNORMAL else plain(value)

    for equation in jaxpr.eqns:
        given, own = [*map(read, equation.invars)], [*map(size, equation.invars)]
        tiny = [sizes[var] >= _Size.SUBNORMAL for var in equation.outvars]
        if jaxprs.inner_programs(equation) and (any(tiny) or _surveyed(equation, own)[1]):
            made = _enter(equation, given, own, tiny)
        else:
            made = subnormals.apply(equation, given, any(tiny))
        known |= zip(equation.outvars, made, strict=True)
    return [read(atom) for atom in jaxpr.outvars]


def _enter(equation: Any, given: list[Any], sizes: list[_Size], tiny: list[bool]) -> Sequence[Any]:
    """Follow a call, a branch or a loop. `tiny` says which results have magnified copies."""
    name, how = equation.primitive.name, equation.params

    def formed(values: Sequence[Any]) -> list[Any]:
        pairs = zip(values, tiny, strict=False)
        return jax.tree.map(jnp.asarray, [as_tiny(x) if own else plain(x) for x, own in pairs])

    def branch(program: Any) -> list[Any]:
        return formed(_follow(program, given[1:], sizes[1:]))

    if name in _CALLS:
        return _follow(jaxprs.inner_programs(equation)[0], given, sizes)
    if name == "cond":
        return lax.switch(given[0], [functools.partial(branch, b) for b in how["branches"]])
    carried = _surveyed(equation, sizes)[0]
    if name == "while":
        tests, first = how["cond_nconsts"], how["cond_nconsts"] + how["body_nconsts"]
        inputs = [*sizes[tests:first], *carried]
        return lax.while_loop(
            lambda now: _follow(how["cond_jaxpr"], [*given[:tests], *now])[0],
            lambda now: formed(_follow(how["body_jaxpr"], [*given[tests:first], *now], inputs)),
            formed(given[first:]),
        )
    if name != "scan":  # such as a scatter, which has a program for combining values
        return subnormals.apply(equation, given, True)
    first, count = jaxprs.scan_counts(equation)
    inputs = [*sizes[:first], *carried[:count], *sizes[first + count :]]

    def turn(now: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        made = formed(_follow(how["jaxpr"], [*given[:first], *now, *rows], inputs))
        return made[:count], made[count:]

    start, rows = formed(given[first : first + count]), given[first + count :]
    last, stacked = lax.scan(turn, start, rows, how["length"], how["reverse"])
    return [*last, *stacked]
