"""The filter step of MOP-alpha, from Tan, Hooker and Ionides (2024), arXiv:2407.03085.

Particles are resampled as in the plain filter. Each carries a weight that says how much more
often it would have been chosen at other parameters, discounted by the power alpha at each time.
Only the derivative at the filter's own parameters is wanted, where every such weight is 1.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend.reductions import total
from pypomp_core.engine.filter_step import Filter, FilterInputs, Parameters, Weights
from pypomp_core.engine.recursion import Particles, Values
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.pullback import Differentiable
from pypomp_core.model.program import Program

TILT = "log weight"  # among a swarm's `params`


class MopInputs(NamedTuple):
    natural: Any  # (parameter,)
    moving: Values  # the parameters to differentiate in, and each component's tally
    alpha: Any
    ancestors: Any  # as the plain filter chose them at this time


@dataclass(frozen=True)
class Moving(Parameters):
    def natural(self, program: Program, given: MopInputs, own: Values) -> Values:
        return super().natural(program, given.natural, own) | given.moving


def differentiable(program: Program, pars: tuple[str, ...]) -> Program:
    parts: dict[str, Any] = {
        part.name: Differentiable(**vars(getattr(program, part.name)), part=part)
        for part in check_differentiable(program, pars).parts
    }
    return replace(program, fingerprint=f"{program.fingerprint} in {pars}", **parts)


@dataclass(frozen=True)
class MopFilter(Filter):
    """Retraces a plain filter's steps, in a form that can be run backwards."""

    states: tuple[str, ...]  # that have a derivative
    stride: int  # the most steps in one call of `advance`
    ragged: bool  # whether some calls take fewer

    fusible: ClassVar[bool] = False

    def advance(
        self, timeline: Timeline, inputs: Any, swarm: Particles, first: Array, last: Array
    ) -> Particles:
        lanes, theta = self.lanes(inputs), self.theta(inputs, swarm)

        def move(states: Values, step: Array) -> Values:
            return self.take_step(timeline, theta, lanes, step, timeline.steps[step], states)

        def body(states: Values, step: Array) -> tuple[Values, None]:
            if self.ragged:
                return lax.cond(step < last, move, lambda same, _: same, states, step), None
            return move(states, step), None

        states, _ = lax.scan(body, swarm.states, first + jnp.arange(self.stride))
        return Particles(states, swarm.params)

    def select(
        self,
        timeline: Timeline,
        inputs: FilterInputs,
        swarm: Particles,
        log_weights: Array,
        n: Array,
    ) -> tuple[Particles, Weights, Array]:
        weights = self.weigh(timeline, lax.stop_gradient(log_weights))
        before = inputs.params.alpha * swarm.params[TILT]
        after = before + jnp.where(weights.logs > -jnp.inf, log_weights - weights.logs, 0.0)
        # log(sum(g w) / sum(w)), to first order in the logs of w. All these terms are 0.
        change = jnp.sum(weights.scaled / total(weights.scaled) * after - before / self.size)
        weights = weights._replace(log_mean=weights.log_mean + change)
        return Particles(swarm.states, {TILT: after}), weights, inputs.params.ancestors
