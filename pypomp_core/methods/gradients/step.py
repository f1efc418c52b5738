"""The filter step of MOP-alpha, from Tan, Hooker and Ionides (2024), arXiv:2407.03085.

Particles are resampled as in the plain filter. Each carries a weight that says how much more
often it would have been chosen at other parameters, discounted by the power alpha at each time.
Only the derivative at the filter's own parameters is wanted, where every such weight is 1.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.reductions import total
from pypomp_core.engine.filter_context import FilterContext
from pypomp_core.engine.filter_step import Filter, Selection
from pypomp_core.engine.recursion import Inputs, Particles, Values
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.pullback import Differentiable
from pypomp_core.model.program import Program

TILT = "log_weight"  # among the particles' `extra`


class MopValues(NamedTuple):
    moving: Values  # the parameters to differentiate in, and each component's tally
    alpha: Any
    ancestors: Any  # as the plain filter chose them at this time


def differentiable(program: Program, pars: tuple[str, ...]) -> Program:
    parts: dict[str, Any] = {
        part.name: Differentiable(**vars(getattr(program, part.name).unbatched()), part=part)
        for part in check_differentiable(program, pars).parts
    }
    return replace(program, fingerprint=f"{program.fingerprint} in {pars}", **parts)


def select(context: FilterContext, particles: Particles, log_weights: Array) -> Selection:
    """Take the plain filter's ancestors, and give each particle its weight."""
    weights = context.normalise(lax.stop_gradient(log_weights))
    before = context.values.alpha * particles.extra[TILT]
    after = before + jnp.where(weights.logs > -jnp.inf, log_weights - weights.logs, 0.0)
    # log(sum(g w) / sum(w)), to first order in the logs of w. All these terms are 0.
    change = jnp.sum(weights.scaled / total(weights.scaled) * after - before / context.Np)
    weights = weights._replace(log_mean=weights.log_mean + change)
    return particles._replace(extra={TILT: after}), weights, context.values.ancestors


@dataclass(frozen=True)
class DifferentiableFilter(Filter):
    """A filter whose loops have a fixed length, so that JAX can run it backwards."""

    states: tuple[str, ...] = ()  # that have a derivative
    stride: int = 1  # the most steps in one call of `advance`
    ragged: bool = False  # whether some calls take fewer

    @property
    def backend(self) -> Backend:
        return Backend()  # a native kernel has no derivative

    def theta(self, inputs: Inputs, particles: Particles) -> Values:
        return super().theta(inputs, particles) | inputs.values.moving

    def advance(
        self, timeline: Timeline, inputs: Any, particles: Particles, first: Array, last: Array
    ) -> Particles:
        lanes, theta = self.lanes(inputs), self.theta(inputs, particles)

        def move(states: Values, step: Array) -> Values:
            return self.take_step(timeline, theta, lanes, step, timeline.steps[step], states)

        def body(states: Values, step: Array) -> tuple[Values, None]:
            if self.ragged:
                return lax.cond(step < last, move, lambda same, _: same, states, step), None
            return move(states, step), None

        states, _ = lax.scan(body, particles.states, first + jnp.arange(self.stride))
        return particles._replace(states=states)
