"""Following the parameters through a model's code, and refusing what has no derivative.

The gradient is taken along each particle's path, with its noise held still. That is right only
if the path moves continuously with the parameters. What certainly doesn't is refused here. A
comparison may or may not make a jump, so it is listed for `discontinuities` to judge.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pypomp_core.base.errors import ModelError, listing
from pypomp_core.methods.gradients import inlining
from pypomp_core.methods.gradients.inlining import MOST_PASSES, evaluator
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.model.program import Program
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Env, is_literal

Causes = frozenset[str]  # the parameters with which a value moves


class Comparison(NamedTuple):
    """A comparison of a value that moves with the parameters."""

    equation: Any
    moving: Any  # the operand that moves
    causes: tuple[str, ...]
    reads: tuple[str, ...]  # the states and parameters in that value
    kind: str  # "order" (< or >), "draw" (with a random number) or "tie" (parameter == value)


@dataclass(frozen=True, eq=False)
class Part:
    """The equations of one component that the likelihood depends on."""

    name: str
    equations: Sequence[Any]
    constants: Env
    inputs: Mapping[str, Any]  # the variables, by name
    outputs: Mapping[str, Any]
    moving: frozenset[Any]  # the variables that have a derivative
    comparisons: tuple[Comparison, ...]
    obstacles: tuple[str, ...]


class Differentiability(NamedTuple):
    """The parts of a model that the derivative passes through."""

    parts: tuple[Part, ...]
    states: tuple[str, ...]  # the states that have a derivative


@functools.lru_cache(maxsize=64)
def check_differentiable(program: Program, pars: tuple[str, ...]) -> Differentiability:
    """Find what `pars` affect. Raises `ModelError` if the likelihood has no such derivative."""
    if program.layout.event:
        raise ModelError(
            "rprocess is a Gillespie simulator, whose events are discrete draws, so its paths "
            "have no derivative. Fit this model with mif, which needs none."
        )
    if fixed := [name for name in pars if name in program.fixed]:
        raise ModelError(
            f"A snippet uses {listing(fixed)} as a whole number that shapes its code, so there "
            "is no derivative. Leave it out of pars=."
        )
    traced = {name: getattr(program, name).unbatched() for name in FILTER_NEEDS}
    wanted = {LOG_DENSITY, *traced["dmeasure"].depends[LOG_DENSITY]}
    for _ in program.layout.state:
        wanted = wanted.union(*(traced["rprocess"].depends.get(name, ()) for name in wanted))

    programs = {name: inlining.flattened(part) for name, part in traced.items()}
    causes = {name: frozenset([name]) for name in pars}
    while True:  # until no state gains a cause
        before, found = dict(causes), {}
        for name, part in traced.items():
            jaxpr = jaxprs.opened(programs[name])
            inputs = dict(zip(part.inputs, jaxpr.invars, strict=True))
            made = zip(part.outputs, jaxpr.outvars, strict=False)
            outputs = {own: atom for own, atom in made if own in wanted}
            moving = _spread(jaxpr.eqns, {v: causes[n] for n, v in inputs.items() if n in causes})
            for own, atom in outputs.items():
                if not is_literal(atom) and atom in moving:
                    causes[own] = causes.get(own, frozenset()) | moving[atom]
            found[name] = programs[name], inputs, outputs, moving
        if causes == before:
            break
    parts = tuple(_part(program, name, *own) for name, own in found.items())
    if obstacles := [text for part in parts for text in part.obstacles]:
        raise ModelError(refusal(*sorted(obstacles, key=lambda text: "discrete" not in text)))
    return Differentiability(parts, tuple(name for name in program.layout.state if name in causes))


def _causes(equation: Any, moving: Mapping[Any, Causes]) -> Causes:
    return frozenset().union(*(moving.get(var, ()) for var in inlining.variables(equation.invars)))


def _spread(equations: Sequence[Any], roots: Mapping[Any, Causes]) -> dict[Any, Causes]:
    """For each variable that has a derivative, the parameters with which it moves."""
    moving = dict(roots)
    for equation in equations:
        if (causes := _causes(equation, moving)) and equation.primitive.name != "stop_gradient":
            moving |= dict.fromkeys(filter(jaxprs.is_float, equation.outvars), causes)
    return moving


def _part(
    program: Program,
    name: str,
    code: Any,
    inputs: Mapping[str, Any],
    outputs: Mapping[str, Any],
    moving: Mapping[Any, Causes],
) -> Part:
    equations = inlining.needed(jaxprs.opened(code).eqns, outputs.values())
    layout, comparisons = program.layout, []

    def sources(atom: Any) -> set[str]:
        behind = (var for own in inlining.needed(equations, [atom]) for var in own.invars)
        found = set(inlining.variables([atom, *behind]))
        return {own for own, var in inputs.items() if var in found}

    def in_order(names: Collection[str]) -> tuple[str, ...]:
        return tuple(own for own in (*layout.state, *layout.parameter) if own in names)

    obstacles: dict[str, Causes] = {}
    for equation in inlining.needed(equations, outputs.values(), short_of="stop_gradient"):
        if not (causes := _causes(equation, moving)):
            continue
        if equation.primitive.name in (*inlining.ORDERS, "eq", "ne"):
            value = next(var for var in inlining.variables(equation.invars) if var in moving)
            sides = [sources(atom) for atom in equation.invars]
            if kind := _kind(equation, sides, program):
                reads = in_order(set().union(*sides))
                comparisons.append(Comparison(equation, value, in_order(causes), reads, kind))
        elif what := _obstacle(equation):
            obstacles[what] = obstacles.get(what, frozenset()) | causes
    texts = tuple(blame(name, what, in_order(causes)) for what, causes in obstacles.items())
    operands = (atom for equation in equations for atom in equation.invars)
    used = set(inlining.variables([*outputs.values(), *operands]))
    inputs = {own: var for own, var in inputs.items() if var in used}
    known = evaluator.constants(code)
    return Part(
        name, equations, known, inputs, outputs, frozenset(moving), tuple(comparisons), texts
    )


def _kind(equation: Any, sides: Sequence[set[str]], program: Program) -> str | None:
    if equation.primitive.name in inlining.ORDERS:
        return "draw" if {"key"} in sides else "order"
    # Two random values are almost never equal, but a parameter can sit at a special value.
    is_nan_test = equation.invars[0] is equation.invars[1]
    constant = set(program.layout.parameter).issuperset(sides[0] | sides[1])
    return "tie" if constant and not is_nan_test else None


def _obstacle(equation: Any) -> str | None:
    """Why the equation has no derivative, as a phrase for `blame`; or None if it has one."""
    name, inner = equation.primitive.name, inlining.within(equation)
    if law := next(filter(None, map(inlining.discrete_law, [equation, *inner])), None):
        return f"makes a discrete draw ({law}) whose law"
    if name == "while":
        return "has a loop of unknown length, which can't be run backwards, on a value that"
    if name == "scan" and any(map(inlining.may_step, inner)):
        return f"compares or rounds in a loop of over {MOST_PASSES} passes, on a value that"
    if "callback" in name:
        return "calls back to Python with a value that"
    if name in inlining.ROUNDINGS:
        return f"{'takes the remainder of' if name == 'rem' else f'rounds ({name})'} a value that"
    # A function that has its own rule for the derivative is trusted.
    return f"makes an integer ({name}) of a value that" if inlining.may_step(equation) else None


def blame(component: str, what: str, causes: Sequence[str]) -> str:
    return f"{component} {what} depends on {listing(causes, 30)}."


def refusal(*obstacles: str) -> str:
    return (
        f"There is no sound gradient: {' And '.join(obstacles)} Leave those parameters out of "
        "pars=, make that code continuous, or fit the model with mif, which needs no gradient."
    )
