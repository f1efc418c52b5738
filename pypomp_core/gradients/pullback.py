"""Reverse-mode derivatives of a component, over all particles.

JAX has the rule for each operation. They are chained here, for three reasons. In JAX 0 times NaN
is NaN, so the unused side of a `where`, a particle of weight 0 or sqrt(max(x, 0)) would spoil the
whole gradient, while here a factor of 0 gives 0. Sums over particles need a fixed order. And only
a call's arguments are kept for the way back, where the rest is computed again.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.engine.recursion import Values
from pypomp_core.engine.reductions import total
from pypomp_core.gradients import flat
from pypomp_core.gradients.survey import Part, Switch
from pypomp_core.model import jaxprs
from pypomp_core.model.tracing import Traced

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
    """An extra argument, whose "derivative" counts how often each switch went each way."""
    return f"tally of {part.name}"


@dataclass(frozen=True, eq=False)
class Differentiable(Traced):
    """The same values, with the derivative of `pull_back`."""

    part: Part

    def checked(self, values: Mapping[str, Array]) -> tuple[Values, Array]:
        part, (size,) = self.part, values["key"].shape
        still = {name: lax.stop_gradient(values[name]) for name in self.reads}
        results, code = super().checked(still)
        moving = {name: values[name] for name, var in part.inputs.items() if var in part.moving}

        @jax.custom_vjp
        def tied(made: Values, moving: Values, tally: Array, given: Values) -> Values:
            return made

        tied.defvjp(
            lambda made, moving, tally, given: (made, given),
            lambda given, slopes: (None, *pull_back(part, size, given, slopes), None),
        )
        made = {name: jnp.broadcast_to(results[name], (size,)) for name in part.outputs}
        given = {name: still[name] for name in part.inputs}
        return results | tied(made, moving, values[tally_name(part)], given), code


def pull_back(part: Part, size: int, given: Values, slopes: Values) -> tuple[Values, Array]:
    """From the slopes in the outputs to those in the inputs; and the tally of the switches."""
    own = {name: value for name, value in given.items() if value.ndim}
    varying = flat.descendants(part.equations, (part.inputs[name] for name in own))
    apart = [eqn for eqn in part.equations if eqn.outvars[0] in varying]
    shared = [eqn for eqn in part.equations if eqn.outvars[0] not in varying]
    common = flat.evaluate(shared, part.constants | {part.inputs[n]: v for n, v in given.items()})
    summed: list[Any] = []  # the shared variables that get a slope from each particle

    def one(own: Values, slopes: Values) -> tuple[Values, list[Array]]:
        env = flat.evaluate(apart, common | {part.inputs[name]: own[name] for name in own})
        found: flat.Env = {}
        for name, atom in part.outputs.items():
            if not jaxprs.is_literal(atom) and atom in part.moving:
                _add(found, atom, slopes[name])
        _backwards(apart, env, found, part.moving)
        summed[:] = (var for var in found if var not in varying)
        counts = [_holds(switch, env).sum(dtype=float) for switch in part.switches]
        inputs = {name: found[var] for name in own if (var := part.inputs[name]) in found}
        return inputs, [*(found[var] for var in summed), *counts]

    inputs, terms = jax.vmap(one)(own, slopes)
    sums = _totals(terms)
    found = dict(zip(summed, sums, strict=False))
    _backwards(shared, common, found, part.moving)
    inputs = {
        name: inputs.get(name, found.get(var, jnp.zeros_like(given[name])))
        for name, var in part.inputs.items()
        if var in part.moving
    }
    held = jnp.array(sums[len(summed) :])
    tried = jnp.array([size * switch.equation.outvars[0].aval.size for switch in part.switches])
    return inputs, jnp.stack([held, tried - held], axis=1)


def _totals(terms: Sequence[Array]) -> list[Array]:
    """Each summed over its first axis, all in one operation."""
    if not terms:
        return []
    sums = iter(total(jnp.concatenate([term.reshape(len(term), -1).T for term in terms])))
    return [jnp.stack([next(sums) for _ in range(t[0].size)]).reshape(t.shape[1:]) for t in terms]


def _holds(switch: Switch, env: flat.Env) -> Array:
    made = env[switch.equation.outvars[0]]
    return {"sign": lambda: made > 0, "ne": lambda: ~made}.get(
        switch.equation.primitive.name, lambda: made
    )()


def _add(found: flat.Env, var: Any, slope: Array) -> None:
    found[var] = found[var] + slope if var in found else slope


def _backwards(equations: Sequence[Any], env: flat.Env, found: flat.Env, moving: Any) -> None:
    for equation in reversed(equations):
        if any(var in found for var in equation.outvars):
            atoms = enumerate(equation.invars)
            places = [i for i, atom in atoms if not jaxprs.is_literal(atom) and atom in moving]
            args = [flat.read(env, atom) for atom in equation.invars]
            slopes = {i: found[var] for i, var in enumerate(equation.outvars) if var in found}
            for place, slope in zip(places, _through(equation, args, places, slopes), strict=True):
                _add(found, equation.invars[place], slope)


def _through(
    equation: Any, args: list[Any], places: list[int], slopes: dict[int, Array]
) -> Sequence[Array]:
    """The slopes in the arguments at these places, from those in some of the outputs."""

    def function(*moved: Array) -> dict[int, Array]:
        given = dict(enumerate(args)) | dict(zip(places, moved, strict=True))
        made = jaxprs.apply(equation, list(given.values()))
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
