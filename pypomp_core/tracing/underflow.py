"""Logarithms of numbers below 2.2e-308, such as ``log(dnorm(1, 39, 1))``.

R keeps such subnormal numbers down to 4.9e-324, but XLA and the native kernel take them for 0. So
where a `log` may be given one, the program is rewritten to carry a magnified copy beside each value
that leads to it: see `subnormals`. Results that didn't underflow keep their bits.
"""

import enum
import functools
import weakref
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pypomp_core.base.jax_internals import PLAIN_CALLS, callee, split_scan, split_while
from pypomp_core.tracing import jaxprs, subnormals
from pypomp_core.tracing.interpreter import Env, Interpreter, is_literal
from pypomp_core.tracing.subnormals import Tiny, as_tiny, plain
from pypomp_core.variates.draws import DRAW_PREFIX

_rewritten: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


class _Size(enum.IntEnum):
    """How small a value may be, as far as the program's text shows."""

    ORDINARY = 0
    FLOORED = 1  # held above a small tolerance, so that only a product of such can underflow
    SUBNORMAL = 2
    RESTORED = 3  # of any size, but made from subnormal numbers, as a ratio of densities is


def without_underflow(program: Any) -> Any:
    """The program itself, unless it may take the log of a subnormal number."""
    if program not in _rewritten:
        sizes = _Sizes()
        sizes.run(program, [_Size.ORDINARY] * len(program.in_avals))
        rewrite = jax.make_jaxpr(lambda *args: [*map(plain, _magnified(program, args))])
        # A value that was its own key would never be freed.
        _rewritten[program] = rewrite(*program.in_avals) if sizes.has_tiny_log else None
    return _rewritten[program] or program


def _size_of(value: Any) -> _Size:
    """The size of a constant."""
    if isinstance(value, jax.core.Tracer) or jnp.result_type(value) != np.float64:
        return _Size.ORDINARY
    size = np.abs(np.asarray(value))
    least = np.min(size, where=size > 0, initial=1.0)
    return _Size(int(least < 1e-9) + int(least < 1e-290))


class _Sizes(Interpreter):
    """Finds the `_Size` of each value, and whether a log may be given a subnormal number."""

    has_tiny_log = False

    def constant(self, atom: Any, value: Any) -> _Size:
        return _size_of(value)

    def apply(self, equation: Any, given: list[_Size]) -> list[_Size]:
        pairs = zip(equation.outvars, super().apply(equation, given), strict=True)
        return [
            size if getattr(var.aval, "dtype", None) == "float64" else _Size.ORDINARY
            for var, size in pairs
        ]

    def call(self, equation: Any, given: list[_Size]) -> Sequence[_Size]:
        is_draw = equation.params.get("name", "").startswith(DRAW_PREFIX)
        if equation.primitive.name in PLAIN_CALLS and not is_draw:
            return super().call(equation, given)
        return [_Size.ORDINARY] * len(equation.outvars)

    def operation(self, equation: Any, given: list[_Size]) -> list[_Size]:
        name, how = equation.primitive.name, equation.params
        if name == "cond":
            made = (self.run(branch, given[1:]) for branch in how["branches"])
            return [max(sizes) for sizes in zip(*made, strict=True)]
        if name == "scan":
            return self._loop(how["jaxpr"], *split_scan(equation, given))
        if name == "while" and not jaxprs.is_batched(equation):
            _, fixed, carry = split_while(equation, given)
            return self._loop(how["body_jaxpr"], fixed, carry, [])
        self.has_tiny_log |= name == "log" and given[0] >= _Size.SUBNORMAL
        return [_size_after(equation, given)] * len(equation.outvars)

    def _loop(
        self, body: Any, fixed: list[_Size], carry: list[_Size], rows: list[_Size]
    ) -> list[_Size]:
        """Follow the body until the sizes that it carries no longer change."""
        while True:
            made = self.run(body, [*fixed, *carry, *rows])
            before, carry = carry, [*map(max, carry, made)]
            if carry == before:
                return [*carry, *made[len(carry) :]]


def _size_after(equation: Any, given: list[_Size]) -> _Size:
    name, smallest = equation.primitive.name, max(given, default=_Size.ORDINARY)
    literals = {k: atom.val for k, atom in enumerate(equation.invars) if is_literal(atom)}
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


def _magnified(program: Any, args: Sequence[Any], sizes: Sequence[_Size] = ()) -> list[Any]:
    """The program's outputs, where each that may be subnormal is a `Tiny`."""
    sizes = sizes or [_Size.SUBNORMAL if isinstance(x, Tiny) else _Size.ORDINARY for x in args]
    return _Magnifier(_Sizes().environment(program, sizes)).run(program, args)


class _Magnifier(Interpreter):
    """Evaluates one program, whose variables have these sizes."""

    def __init__(self, sizes: Env) -> None:
        self._size = functools.partial(_Sizes().read, sizes)

    def read(self, env: Env, atom: Any) -> Any:
        value = super().read(env, atom)
        return as_tiny(value) if self._size(atom) >= _Size.SUBNORMAL else plain(value)

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        tiny = [self._size(var) >= _Size.SUBNORMAL for var in equation.outvars]
        if jaxprs.inner_programs(equation):
            inside, before = _Sizes(), [*map(self._size, equation.invars)]
            after = inside.apply(equation, before)
            if any(tiny) or inside.has_tiny_log:
                return _enter(equation, given, before, after)
        return subnormals.apply(equation, given, any(tiny))


def _enter(equation: Any, given: list[Any], before: list[_Size], after: list[_Size]) -> list[Any]:
    """Follow a call, a branch or a loop, whose operands and results have these sizes."""
    name, how = equation.primitive.name, equation.params

    def formed(values: Sequence[Any]) -> list[Any]:
        pairs = zip(values, after, strict=False)
        made = [as_tiny(x) if size >= _Size.SUBNORMAL else plain(x) for x, size in pairs]
        return jax.tree.map(jnp.asarray, made)

    def branch(program: Any) -> list[Any]:
        return formed(_magnified(program, given[1:], before[1:]))

    if name in PLAIN_CALLS:
        return _magnified(callee(equation), given, before)
    if name == "cond":
        return lax.switch(given[0], [functools.partial(branch, b) for b in how["branches"]])
    if name == "while":
        for_test, for_body, start = split_while(equation, given)
        sizes = [*split_while(equation, before)[1], *after]
        return lax.while_loop(
            lambda now: _magnified(how["cond_jaxpr"], [*for_test, *now])[0],
            lambda now: formed(_magnified(how["body_jaxpr"], [*for_body, *now], sizes)),
            formed(start),
        )
    if name != "scan":  # such as a scatter, which has a program for combining values
        return subnormals.apply(equation, given, True)
    fixed, start, rows = split_scan(equation, given)
    first, count = len(fixed), len(start)
    sizes = [*before[:first], *after[:count], *before[first + count :]]

    def turn(now: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        made = formed(_magnified(how["jaxpr"], [*fixed, *now, *row], sizes))
        return made[:count], made[count:]

    last, stacked = lax.scan(turn, formed(start), rows, how["length"], how["reverse"])
    return [*last, *stacked]
