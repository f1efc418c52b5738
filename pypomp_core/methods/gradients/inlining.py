"""A component as one list of operations, in which every branch and comparison can be seen."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs, streamline

Env = dict[Any, Any]  # values by variable

ORDERS = ("lt", "le", "gt", "ge", "sign")
ROUNDINGS = ("floor", "ceil", "round", "rem")
MOST_PASSES = 100  # of a loop that is written out
_CALLS = ("jit", "pjit", "closed_call", "core_call", "checkpoint", "remat2")
_JAX_DISCRETE = ("bernoulli", "categorical", "geometric")


def discrete_law(equation: Any) -> str | None:
    """The name of the law, if this is a discrete draw: ours, or one of `jax.random`."""
    if equation.primitive.name == "pomp_draw":
        law = equation.params["law"]
        return None if law in ("normal", "gamma") else law
    name = str(equation.params.get("name", "")).lstrip("_")
    drawn = name in _JAX_DISCRETE and any(map(jaxprs.is_key_typed, equation.invars))
    return f"jax.random.{name}" if drawn else None


def within(equation: Any) -> list[Any]:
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
    """Calls are written in, both sides of a branch are taken, and nothing is computed twice."""
    invars = jaxprs.opened(traced.program).invars
    shapes = [jax.ShapeDtypeStruct((), var.aval.dtype) for var in invars]
    plain, laws = traced.program, map(discrete_law, jaxprs.all_equations(traced.program))
    if not any(str(law).startswith("jax") for law in laws):  # streamlining would lose its name
        plain = jax.make_jaxpr(functools.partial(streamline.evaluate, plain))(*shapes)
    return jax.make_jaxpr(lambda *args: _written_in(plain, args, {}))(*shapes)


def _written_in(program: Any, args: Sequence[Any], seen: dict[Any, Any]) -> list[Any]:
    jaxpr = jaxprs.opened(program)
    env = constants(program) | dict(zip(jaxpr.invars, args, strict=True))
    for equation in jaxpr.eqns:
        given = [read(env, atom) for atom in equation.invars]
        env |= zip(equation.outvars, _outputs(equation, given, seen), strict=True)
    return [read(env, atom) for atom in jaxpr.outvars]


def _outputs(equation: Any, given: list[Any], seen: dict[Any, Any]) -> list[Any]:
    name, inner = equation.primitive.name, jaxprs.inner_programs(equation)
    if name in _CALLS and not discrete_law(equation):
        return _written_in(inner[0], given, seen)
    if name == "cond":
        sides = zip(*(_written_in(branch, given[1:], seen) for branch in inner), strict=True)
        return [lax.select_n(given[0], *side) for side in sides]
    short = name == "scan" and 0 < equation.params["length"] <= MOST_PASSES
    if short and any(map(may_step, within(equation))):
        return _written_out(equation, given, seen)
    if name in ("copy", "convert_element_type") and (
        equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype
    ):
        return given
    if inner:
        return jaxprs.apply(equation, given)
    names = [id(v) if isinstance(v, jax.core.Tracer) else jaxprs.fingerprint(v) for v in given]
    key = name, jaxprs.fingerprint(equation.params), *names
    if key not in seen:
        seen[key] = given, jaxprs.apply(equation, given)  # held, so that no id is used again
    return seen[key][1]


def _written_out(scan: Any, given: list[Any], seen: dict[Any, Any]) -> list[Any]:
    body, (first, carried) = scan.params["jaxpr"], jaxprs.scan_counts(scan)
    whole = first + carried
    fixed, carry, rows = given[:first], given[first:whole], {}
    for i in range(scan.params["length"])[:: -1 if scan.params["reverse"] else 1]:
        made = _written_in(body, [*fixed, *carry, *(x[i] for x in given[whole:])], seen)
        carry, rows[i] = made[:carried], made[carried:]
    return [*carry, *map(jnp.stack, zip(*(rows[i] for i in sorted(rows)), strict=True))]


def constants(program: Any) -> Env:
    return dict(zip(jaxprs.opened(program).constvars, getattr(program, "consts", ()), strict=False))


def read(env: Mapping[Any, Any], atom: Any) -> Any:
    return atom.val if jaxprs.is_literal(atom) else env[atom]


def variables(atoms: Iterable[Any]) -> list[Any]:
    return [atom for atom in atoms if not jaxprs.is_literal(atom)]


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


def evaluate(equations: Sequence[Any], given: Env, forced: Env | None = None) -> Env:
    """Every variable's value. Those in `forced` take theirs from there."""
    env = given | (forced or {})
    for equation in equations:
        made = jaxprs.apply(equation, [read(env, atom) for atom in equation.invars])
        env |= {v: x for v, x in zip(equation.outvars, made, strict=True) if v not in env}
    return env
