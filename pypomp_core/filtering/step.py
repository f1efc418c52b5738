"""The one filter step: propagate, weigh, resample, collect.

Gordon, Salmond and Smith (1993). Verbs differ only in the `Parameters` that they give
the particles, in the collectors that they ask for, and in how they `select` the ancestors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from pypomp_core.engine.recursion import OfParticle, Recursion, Stream, Swarm, Values, words
from pypomp_core.engine.reductions import largest, total
from pypomp_core.engine.timeline import Timeline
from pypomp_core.errors import PluginError
from pypomp_core.model.program import Program
from pypomp_core.model.roles import LOG_DENSITY
from pypomp_core.variates.keys import GOLDEN, to_key


class FilterInputs(NamedTuple):
    word: Any  # names this set, replicate and iteration
    params: Any  # whatever the filter's `Parameters` reads


@dataclass(frozen=True)
class Parameters:
    """How particles come by their parameters. Here they all share one vector."""

    def initial(self, given: Any) -> Values:
        """The parameters that differ between particles."""
        return {}

    def perturb(self, given: Any, own: Values, lanes: Array, n: Array | int) -> Values:
        """Move them, on the way to observation n."""
        return own

    def natural(self, program: Program, given: Any, own: Values) -> Values:
        return dict(zip(program.layout.parameter, given, strict=True))


class Weights(NamedTuple):
    logs: Array
    top: Array  # the largest of the logs
    scaled: Array  # the largest is 1; all are 1 if no particle fits
    log_mean: Array
    ess: Array


def weigh(logs: Array) -> Weights:
    top = largest(logs)
    fits = jnp.isfinite(top)
    scaled = jnp.where(fits, jnp.exp(logs - top), 1.0)
    mass, squares = total(jnp.stack([scaled, scaled * scaled]))
    ess = jnp.where(fits, mass * mass / squares, 0.0)
    return Weights(logs, top, scaled, top + jnp.log(mass / logs.size), ess)


class Weighed(NamedTuple):
    """What a collector sees at observation n."""

    n: Array
    inputs: FilterInputs
    predicted: Swarm
    log_weights: Array
    weights: Array  # the largest is 1; all are 1 if no particle fits
    ancestors: Array
    filtered: Swarm


Collector = Callable[["Filter", Weighed], Array]


@dataclass(frozen=True)
class Filter(Recursion):
    resampler: Callable[[Array, Array], Array]
    parameters: Parameters
    collectors: tuple[tuple[str, Collector], ...]

    def lanes(self, inputs: FilterInputs) -> Array:
        return inputs.word + jnp.arange(self.size, dtype=jnp.uint64) * GOLDEN

    def theta(self, inputs: FilterInputs, swarm: Swarm) -> Values:
        return self.parameters.natural(self.program, inputs.params, swarm.params)

    def fused_on(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Swarm, function: OfParticle
    ) -> Any:
        """The parameters are worked out inside the kernel, and only those that it needs."""

        def with_theta(lane: Array, one: Swarm) -> Any:
            return function(lane, self.theta(inputs, one), one.states)

        return self.fused(timeline, with_theta, self.lanes(inputs), swarm)

    def start(self, timeline: Timeline, inputs: FilterInputs) -> Swarm:
        own = self.parameters.initial(inputs.params)
        own = self.parameters.perturb(inputs.params, own, self.lanes(inputs), 0)
        theta = self.theta(inputs, Swarm({}, own))
        return Swarm(self.reset(self.initial_states(timeline, inputs, theta)), own)

    def log_weights(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Swarm, n: Array
    ) -> Array:
        def density(lanes: Array, theta: Values, states: Values) -> Array:
            assert self.program.dmeasure
            given = timeline.at_observation(self.program, n) | theta | states
            given["key"] = words(lanes, Stream.RMEASURE, n)  # if it is an estimate
            return self.voided(states, self.program.dmeasure(given)[LOG_DENSITY])

        return self.each(timeline, inputs, swarm, density)

    def select(
        self, inputs: FilterInputs, swarm: Swarm, log_weights: Array, n: Array
    ) -> tuple[Swarm, Weights, Array]:
        """The swarm to resample, its weights, and each new particle's ancestor."""
        weights = weigh(log_weights)
        chosen = self._resample(words(inputs.word, Stream.RESAMPLE, n), weights.scaled)
        themselves = jnp.arange(self.size, dtype=jnp.int32)
        return swarm, weights, jnp.where(jnp.isfinite(weights.top), chosen, themselves)

    def step(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Swarm, n: Array, first: Array
    ) -> tuple[Swarm, Values, Array]:
        predicted = self.advance(timeline, inputs, swarm, first, timeline.bounds[n + 1])
        log_weights = self.log_weights(timeline, inputs, predicted, n)
        predicted, weights, ancestors = self.select(inputs, predicted, log_weights, n)
        filtered = Swarm(
            *({k: v.at[ancestors].get(mode="clip") for k, v in part.items()} for part in predicted)
        )

        seen = Weighed(n, inputs, predicted, weights.logs, weights.scaled, ancestors, filtered)
        row = {
            "cond_loglik": weights.log_mean,
            "ess": weights.ess,
            "nan": self.nan_flags(predicted.states),
            **{name: collect(self, seen) for name, collect in self.collectors},
        }
        own = self.parameters.perturb(inputs.params, filtered.params, self.lanes(inputs), n + 1)
        return Swarm(self.reset(filtered.states), own), row, weights.top < jnp.inf

    def _resample(self, word: Array, weights: Array) -> Array:
        chosen = jnp.asarray(self.resampler(to_key(word), weights))
        if chosen.shape != weights.shape or not jnp.issubdtype(chosen.dtype, jnp.integer):
            raise PluginError(
                f"A resampler must return {self.size} integers, and this one returns "
                f"{chosen.dtype} of the shape {chosen.shape}."
            )
        return chosen.astype(jnp.int32)
