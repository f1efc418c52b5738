"""Mistakes that show in a component's trace: misused keys, float32, a forgotten `log=True`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.errors import warn
from pypomp_core.model import jaxprs
from pypomp_core.model.roles import Role
from pypomp_core.model.tracing import Traced
from pypomp_core.variates.densities import PLAIN_DENSITY
from pypomp_core.variates.draws import DRAW_PREFIX

_FROM_KEY, _NOT_LOGGED = "from the key", "a density, not logged"


class _Value(NamedTuple):
    """A value's identity, equal for two made in the same way, and what it descends from."""

    identity: int
    marks: frozenset[object]


def audit(role: Role, traced: Traced, *, reads_float32: bool) -> None:
    inputs = [
        _Value(hash(name), frozenset([_FROM_KEY] if name == "key" else []))
        for name in traced.inputs
    ]
    outputs, draws = _follow(traced.program, inputs)
    if any(count > 1 for count in draws.values()):
        warn(
            f"{role.name} gives one key to two draws, so they are not independent. "
            "Make a key for each: k1, k2 = pomp.split(key, 2)."
        )
    if any(_FROM_KEY not in key.marks for key in draws):
        warn(
            f"{role.name} draws with a key that doesn't come from its argument `key`, "
            "so every particle and step gets the same numbers."
        )
    if reads_float32 or _has_float32(traced.program):
        warn(
            f"{role.name} has a float32 value, which holds only 7 digits. Look for a float32 "
            "array, or for jax.random.poisson or binomial, which pomp.rpois and rbinom replace."
        )
    if role.gives is None and _NOT_LOGGED in outputs[0].marks:
        warn(
            f"{role.name} must return the log density, and seems to return a density. Add log=True."
        )


def _has_float32(program: Any) -> bool:
    atoms = (a for eqn in jaxprs.all_equations(program) for a in (*eqn.invars, *eqn.outvars))
    narrow = (np.dtype("float32"), np.dtype("float16"))
    return any(getattr(atom.aval, "dtype", None) in narrow for atom in atoms if _numeric(atom))


def _numeric(atom: Any) -> bool:
    return isinstance(getattr(atom.aval, "dtype", None), np.dtype)


def drawn_key(equation: Any) -> int | None:
    """If the equation is a draw, ours or one of `jax.random`, the position of its key."""
    name = str(equation.params.get("name", ""))
    direct = equation.primitive.name in ("random_bits", "random_gamma")
    if not (direct or name.startswith((DRAW_PREFIX, "_"))):
        return None
    keys = [place for place, atom in enumerate(equation.invars) if jaxprs.is_key_typed(atom)]
    return keys[0] if keys and not any(map(jaxprs.is_key_typed, equation.outvars)) else None


def _follow(program: Any, inputs: Sequence[_Value]) -> tuple[list[_Value], Counter[_Value]]:
    """Number the program's values, and count the draws made with each key."""
    jaxpr = jaxprs.opened(program)
    values = dict(zip(jaxpr.invars, inputs, strict=True))
    draws: Counter[_Value] = Counter()

    def read(atom: Any) -> _Value:
        if jaxprs.is_literal(atom):
            return _Value(hash(jaxprs.fingerprint(atom.val)), frozenset())
        return values.get(atom) or _Value(id(atom), frozenset())

    for equation in jaxpr.eqns:
        given = [read(atom) for atom in equation.invars]
        name, inner = equation.primitive.name, jaxprs.inner_programs(equation)
        marks = frozenset().union(*(value.marks for value in given))
        made = None
        if (place := drawn_key(equation)) is not None:
            draws[given[place]] += 1
        elif equation.params.get("name") == PLAIN_DENSITY:
            marks |= {_NOT_LOGGED}
        elif name in ("log", "log1p"):
            marks -= {_NOT_LOGGED}
        elif name == "cond":
            branches = [_follow(branch, given[1:]) for branch in inner]
            marks = marks - {_NOT_LOGGED} | {m for out, _ in branches for v in out for m in v.marks}
            most: Counter[_Value] = Counter()
            for _, taken in branches:
                most |= taken
            draws += most
        elif name in ("scan", "while"):
            draws += _loop_draws(equation, given, marks)
            marks -= {_NOT_LOGGED}
        elif len(inner) == 1 and len(jaxprs.opened(inner[0]).invars) == len(given):
            made, taken = _follow(inner[0], given)
            draws += taken
        if made is None:
            how = id(equation) if inner else jaxprs.fingerprint(equation.params)
            made = [
                _Value(hash((name, how, i, *given)), marks) for i in range(len(equation.outvars))
            ]
        values |= zip(equation.outvars, made, strict=True)
    return [read(atom) for atom in jaxpr.outvars], draws


def _loop_draws(equation: Any, given: list[_Value], marks: frozenset[object]) -> Counter[_Value]:
    """A key that is the same on every pass counts twice."""
    params, looping = equation.params, object()
    body = jaxprs.opened(params.get("body_jaxpr") or params["jaxpr"])
    given = given[params.get("cond_nconsts", 0) :]
    is_scan = equation.primitive.name == "scan"
    constants = jaxprs.scan_counts(equation)[0] if is_scan else params["body_nconsts"]
    inputs = [
        value if place < constants else _Value(hash((id(equation), place)), marks | {looping})
        for place, value in enumerate(given)
    ]
    draws = _follow(body, inputs)[1]
    return draws + Counter(key for key in draws if looping not in key.marks)
