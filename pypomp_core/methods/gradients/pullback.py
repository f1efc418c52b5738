"""Reverse-mode derivatives of a component, over all particles.

JAX has the rule for each operation. They are chained here, for three reasons. In JAX 0 times NaN
is NaN, so the unused side of a `where`, a particle of weight 0 or sqrt(max(x, 0)) would spoil the
whole gradient, while here a factor of 0 gives 0. Sums over particles need a fixed order. And only
a call's arguments, draws and comparisons are kept for the way back, where the rest is redone.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend.reductions import total
from pypomp_core.base.jax_internals import bind
from pypomp_core.engine.recursion import Values
from pypomp_core.methods.gradients import inlining
from pypomp_core.methods.gradients.differentiability import Comparison, Part
from pypomp_core.methods.gradients.inlining import evaluator
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing.interpreter import Env, is_literal

Kept = tuple[list[Array], Any]

_TESTS = ("lt", "le", "gt", "ge", "eq", "ne")
_ELEMENTWISE = frozenset(
    """abs acos acosh asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt clamp cos cosh digamma
    div erf erf_inv erfc exp exp2 expm1 igamma igammac integer_pow lgamma log log1p logistic max
    min mul polygamma pow rsqrt sin sinh sqrt square tan tanh""".split()  # noqa: SIM905
)
_LINEAR = frozenset(
    """add add_any broadcast_in_dim concatenate neg reduce_sum reshape select_n slice split squeeze
    stack sub transpose unstack""".split()  # noqa: SIM905
)


def tally_name(part: Part) -> str:
    """The name of an extra argument, whose "derivative" counts each comparison's outcomes."""
    return f"tally of {part.name}"


@dataclass(frozen=True, eq=False)
class Differentiable(Traced):
    """A component that gives the same values, and whose derivative is `_Call.pull_back`."""

    part: Part

    def checked(self, values: Mapping[str, Array]) -> tuple[Values, Array]:
        part, (size,) = self.part, values["key"].shape
        still = {name: lax.stop_gradient(values[name]) for name in sorted(self.reads)}
        results, code = super().checked(still)
        moving = {name: values[name] for name, var in part.inputs.items() if var in part.moving}

        @jax.custom_vjp
        def tied(made: Values, moving: Values, tally: Array, given: Values) -> Values:
            return made

        tied.defvjp(
            lambda made, moving, tally, given: (made, (given, _Call(part, given).kept())),
            lambda held, slopes: (None, *_Call(part, held[0]).pull_back(held[1], slopes), None),
        )
        made = {name: jnp.broadcast_to(results[name], (size,)) for name in part.outputs}
        given = {name: still[name] for name in part.inputs}
        return results | tied(made, moving, values[tally_name(part)], given), code


class _Call:
    """One call of a component. What the particles share is computed once."""

    def __init__(self, part: Part, given: Values) -> None:
        self.part, self.given = part, given
        self.own = {name: value for name, value in given.items() if value.ndim}
        self.varying = inlining.descendants(
            part.equations, (part.inputs[name] for name in self.own)
        )
        self.apart = [eqn for eqn in part.equations if eqn.outvars[0] in self.varying]
        self.shared = [eqn for eqn in part.equations if eqn.outvars[0] not in self.varying]
        alike = {part.inputs[name]: value for name, value in given.items() if not value.ndim}
        self.common = evaluator.evaluate(self.shared, part.constants | alike)
        made = [(eqn.primitive.name, eqn.outvars[0]) for eqn in self.apart]
        self.draws = [var for name, var in made if name == "pomp_draw"]
        self.tests = [var for name, var in made if name in _TESTS and not var.aval.ndim][:64]

    def _values(self, own: Values, known: Env) -> Env:
        given = {self.part.inputs[name]: value for name, value in own.items()}
        return evaluator.evaluate(self.apart, self.common | given | known)

    def kept(self) -> Kept:
        """The draws, and one bit for each comparison, so that the way back need not redo them."""

        def one(own: Values) -> Kept:
            env = self._values(own, {})
            bits = (env[var].astype(jnp.uint64) << place for place, var in enumerate(self.tests))
            return [env[var] for var in self.draws], sum(bits, jnp.uint64(0))

        return jax.vmap(one)(self.own) if self.draws or self.tests else ([], None)

    def pull_back(self, kept: Kept, slopes: Values) -> tuple[Values, Array]:
        """The inputs' slopes from the outputs' slopes, and the tally of the comparisons."""
        part, size = self.part, len(next(iter(slopes.values())))
        summed: list[Any] = []  # the shared variables that get a slope from each particle

        def one(own: Values, kept: Kept, slopes: Values) -> tuple[Values, list[Array]]:
            tests = {var: kept[1] >> place & 1 == 1 for place, var in enumerate(self.tests)}
            env = self._values(own, dict(zip(self.draws, kept[0], strict=True)) | tests)
            found: Env = {}
            for name, atom in part.outputs.items():
                if not is_literal(atom) and atom in part.moving:
                    _add(found, atom, slopes[name])
            _backwards(self.apart, env, found, part.moving)
            summed[:] = (var for var in found if var not in self.varying)
            counts = [_holds(comparison, env).sum(dtype=float) for comparison in part.comparisons]
            inputs = {name: found[var] for name in own if (var := part.inputs[name]) in found}
            return inputs, [*(found[var] for var in summed), *counts]

        inputs, terms = jax.vmap(one)(self.own, kept, slopes)
        sums = _totals(terms)
        found = dict(zip(summed, sums, strict=False))
        _backwards(self.shared, self.common, found, part.moving)
        inputs = {
            name: inputs.get(name, found.get(var, jnp.zeros_like(self.given[name])))
            for name, var in part.inputs.items()
            if var in part.moving
        }
        held = jnp.array(sums[len(summed) :])
        tried = jnp.array([size * s.equation.outvars[0].aval.size for s in part.comparisons])
        return inputs, jnp.stack([held, tried - held], axis=1)


def _totals(terms: Sequence[Array]) -> list[Array]:
    """Sum each term over its first axis, all in one operation."""
    if not terms:
        return []
    sums = iter(total(jnp.concatenate([term.reshape(len(term), -1).T for term in terms])))
    return [jnp.stack([next(sums) for _ in range(t[0].size)]).reshape(t.shape[1:]) for t in terms]


def _holds(comparison: Comparison, env: Env) -> Array:
    name, made = comparison.equation.primitive.name, env[comparison.equation.outvars[0]]
    return ~made if name == "ne" else made > 0


def _add(found: Env, var: Any, slope: Array) -> None:
    found[var] = found[var] + slope if var in found else slope


def _backwards(equations: Sequence[Any], env: Env, found: Env, moving: Any) -> None:
    for equation in reversed(equations):
        if any(var in found for var in equation.outvars):
            atoms = enumerate(equation.invars)
            places = [i for i, atom in atoms if not is_literal(atom) and atom in moving]
            args = [evaluator.read(env, atom) for atom in equation.invars]
            slopes = {i: found[var] for i, var in enumerate(equation.outvars) if var in found}
            for place, slope in zip(places, _through(equation, args, places, slopes), strict=True):
                _add(found, equation.invars[place], slope)


def _through(
    equation: Any, args: list[Any], places: list[int], slopes: dict[int, Array]
) -> Sequence[Array]:
    """The slopes in the arguments at these places, from those in some of the outputs."""

    def function(*moved: Array) -> dict[int, Array]:
        given = dict(enumerate(args)) | dict(zip(places, moved, strict=True))
        made = bind(equation, list(given.values()))
        return {i: made[i] for i in slopes}

    name, moved = equation.primitive.name, [args[place] for place in places]
    scalars = len(slopes) == 1 and not any(jnp.ndim(x) for x in (*moved, *slopes.values()))
    if name not in _LINEAR and (scalars or name in _ELEMENTWISE):
        ((i, slope),) = slopes.items()
        pull = jax.vjp(function, *(jnp.broadcast_to(x, slope.shape) for x in moved))[1]
        terms = (
            jnp.where((slope == 0) | (factor == 0), 0.0, slope * factor)
            for factor in pull({i: jnp.ones_like(slope)})
        )
        return [term if jnp.ndim(x) else term.sum() for term, x in zip(terms, moved, strict=True)]
    pulled = jax.vjp(function, *moved)[1](slopes)
    if name in _LINEAR:
        return pulled
    used = functools.reduce(jnp.logical_or, ((slope != 0).any() for slope in slopes.values()))
    return [jnp.where(used, slope, 0.0) for slope in pulled]
