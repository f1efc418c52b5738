"""A component as one list of operations, in which every branch and comparison can be seen."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from pypomp_core.base.jax_internals import PLAIN_CALLS, bind, random_function, split_scan
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs, streamline
from pypomp_core.tracing.interpreter import Interpreter, is_literal

ORDERS = ("lt", "le", "gt", "ge", "sign")
ROUNDINGS = ("floor", "ceil", "round", "rem")
MOST_PASSES = 100  # the most passes of a loop that is unrolled
_JAX_DISCRETE = ("bernoulli", "categorical", "geometric")


def discrete_law(equation: Any) -> str | None:
    """The name of the law, if this is a discrete draw: ours, or one of `jax.random`."""
    if equation.primitive.name == "pomp_draw":
        law = equation.params["law"]
        return None if law in ("normal", "gamma") else law
    name = random_function(equation)
    return f"jax.random.{name}" if name in _JAX_DISCRETE else None


def within(equation: Any) -> list[Any]:
    """The equations inside a call, a branch or a loop."""
    inner = jaxprs.inner_programs(equation)
    return [own for program in inner for own in jaxprs.all_equations(program)]


def may_step(equation: Any) -> bool:
    """Whether its outputs can be a step function of its inputs."""
    name, reads_floats = equation.primitive.name, any(map(jaxprs.is_float, equation.invars))
    if name == "while" or discrete_law(equation):
        return True
    if jaxprs.inner_programs(equation) or name == "is_finite":
        return False
    return reads_floats and (
        name in (*ORDERS, *ROUNDINGS) or not any(map(jaxprs.is_float, equation.outvars))
    )


def flattened(traced: Traced) -> Any:
    """The component with its calls inlined, both sides of each branch taken, and no repeats."""
    program, shapes = traced.program, traced.program.in_avals
    laws = map(discrete_law, jaxprs.all_equations(program))
    if not any(str(law).startswith("jax") for law in laws):  # streamlining would lose its name
        program = jax.make_jaxpr(functools.partial(streamline.evaluate, program))(*shapes)
    return jax.make_jaxpr(lambda *args: _Inliner().run(program, args))(*shapes)


class _Inliner(Interpreter):
    def __init__(self) -> None:
        self._seen: dict[Any, Any] = {}

    def call(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        if equation.primitive.name in PLAIN_CALLS and not discrete_law(equation):
            return super().call(equation, given)
        return bind(equation, given)

    def operation(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        name, inner = equation.primitive.name, jaxprs.inner_programs(equation)
        if name == "cond":
            sides = zip(*(self.run(branch, given[1:]) for branch in inner), strict=True)
            return [lax.select_n(given[0], *side) for side in sides]
        short = name == "scan" and 0 < equation.params["length"] <= MOST_PASSES
        if short and any(map(may_step, within(equation))):
            return self._unrolled(equation, given)
        converts = name in ("copy", "convert_element_type")
        if converts and equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype:
            return given
        if inner:
            return bind(equation, given)
        names = [id(v) if isinstance(v, jax.core.Tracer) else jaxprs.fingerprint(v) for v in given]
        key = name, jaxprs.fingerprint(equation.params), *names
        if key not in self._seen:
            self._seen[key] = given, bind(equation, given)  # held, so that no id is used again
        return self._seen[key][1]

    def _unrolled(self, scan: Any, given: list[Any]) -> list[Any]:
        (fixed, carry, stacked), rows = split_scan(scan, given), {}
        for i in jaxprs.scan_order(scan):
            made = self.run(scan.params["jaxpr"], [*fixed, *carry, *(x[i] for x in stacked)])
            carry, rows[i] = made[: len(carry)], made[len(carry) :]
        return [*carry, *map(jnp.stack, zip(*(rows[i] for i in sorted(rows)), strict=True))]


class _KeepingCalls(Interpreter):
    def call(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        return bind(equation, given)


# Evaluates the equations of a flattened component. A call that is left has its own derivative.
evaluator = _KeepingCalls()


def variables(atoms: Iterable[Any]) -> list[Any]:
    return [atom for atom in atoms if not is_literal(atom)]


def needed(equations: Sequence[Any], outputs: Iterable[Any], short_of: str = "") -> list[Any]:
    """The equations behind these outputs, looking no further than the primitive `short_of`."""
    wanted, kept = set(variables(outputs)), []
    for equation in reversed(equations):
        if equation.primitive.name != short_of and not wanted.isdisjoint(equation.outvars):
            wanted.update(variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def descendants(equations: Sequence[Any], roots: Iterable[Any]) -> set[Any]:
    found = set(roots)
    for equation in equations:
        if not found.isdisjoint(variables(equation.invars)):
            found.update(equation.outvars)
    return found
