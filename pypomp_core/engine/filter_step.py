"""The one filter step: propagate, weigh, resample, collect.

Gordon, Salmond and Smith (1993). Verbs differ only in the `Parameters` that they give
the particles, in the collectors that they ask for, and in how they `select` the ancestors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from pypomp_core.base.errors import PluginError
from pypomp_core.engine.recursion import OfParticle, Particles, Recursion, Stream, Values, words
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import GOLDEN, to_key


class FilterInputs(NamedTuple):
    word: Any  # names this set, replicate and iteration
    params: Any  # whatever the filter's `Parameters` reads


@dataclass(frozen=True)
class Parameters:
    """How particles come by their parameters. Here they all share one vector."""

    one_by_one: ClassVar[bool] = True  # whether `perturb` also takes one particle's scalars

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


class Weighed(NamedTuple):
    """What a collector sees at observation n."""

    n: Array
    inputs: FilterInputs
    predicted: Particles
    log_weights: Array
    weights: Array  # the largest is 1; all are 1 if no particle fits
    ancestors: Array
    filtered: Particles


def _picked(swarm: Particles, ancestors: Array) -> Particles:
    def pick(values: Values) -> Values:
        how: Any = {"mode": "clip", "wrap_negative_indices": False}
        return {name: value.at[ancestors].get(**how) for name, value in values.items()}

    return Particles(*map(pick, swarm))


Collector = Callable[["Filter", Weighed], Array]


@dataclass(frozen=True)
class Filter(Recursion):
    resampler: Callable[[Array, Array], Array]
    parameters: Parameters
    collectors: tuple[tuple[str, Collector], ...]

    def lanes(self, inputs: FilterInputs) -> Array:
        return inputs.word + jnp.arange(self.size, dtype=jnp.uint64) * GOLDEN

    def theta(self, inputs: FilterInputs, swarm: Particles) -> Values:
        return self.parameters.natural(self.program, inputs.params, swarm.params)

    def fused_on(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Particles, function: OfParticle
    ) -> Any:
        """The parameters are worked out inside the kernel, and only those that it needs."""

        def with_theta(lane: Array, one: Particles) -> Any:
            return function(lane, self.theta(inputs, one), one.states)

        return self.fused(timeline, with_theta, self.lanes(inputs), swarm)

    def start(self, timeline: Timeline, inputs: FilterInputs) -> Particles:
        def perturbed(lanes: Array, own: Values) -> Values:
            return self.parameters.perturb(inputs.params, own, lanes, 0)

        own = self._walked(timeline, inputs, perturbed, self.parameters.initial(inputs.params))
        return Particles(self.reset(self.initial_states(timeline, inputs, own)), own)

    def _walked(
        self, timeline: Timeline, inputs: FilterInputs, function: Callable[..., Any], given: Any
    ) -> Any:
        """`function(lanes, given)`, which calls `perturb`."""
        args = self.lanes(inputs), given
        if self.parameters.one_by_one:
            return self.fused(timeline, function, *args)
        return function(*args)

    def log_weights(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Particles, n: Array
    ) -> Array:
        def density(lanes: Array, theta: Values, states: Values) -> Array:
            assert self.program.dmeasure
            given = timeline.at_observation(self.program, n) | theta | states
            given["key"] = words(lanes, Stream.RMEASURE, n)  # if it is an estimate
            return self.voided(states, self.program.dmeasure(given)[LOG_DENSITY])

        return self.each(timeline, inputs, swarm, density)

    def weigh(self, timeline: Timeline, logs: Array) -> Weights:
        scaled, top, mass, squares = self.backend.normalise(timeline.threads, logs)
        ess = jnp.where(jnp.isfinite(top), mass * mass / squares, 0.0)
        return Weights(logs, top, scaled, top + jnp.log(mass / logs.size), ess)

    def select(
        self,
        timeline: Timeline,
        inputs: FilterInputs,
        swarm: Particles,
        log_weights: Array,
        n: Array,
    ) -> tuple[Particles, Weights, Array]:
        """The swarm to resample, its weights, and each new particle's ancestor."""
        weights = self.weigh(timeline, log_weights)
        chosen = self._resample(timeline, words(inputs.word, Stream.RESAMPLE, n), weights.scaled)
        themselves = jnp.arange(self.size, dtype=jnp.int32)
        return swarm, weights, jnp.where(jnp.isfinite(weights.top), chosen, themselves)

    def step(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        predicted = self.advance(timeline, inputs, swarm, first, timeline.bounds[n + 1])
        log_weights = self.log_weights(timeline, inputs, predicted, n)
        predicted, weights, ancestors = self.select(timeline, inputs, predicted, log_weights, n)
        filtered = _picked(predicted, ancestors)  # compiled only if a collector reads it
        seen = Weighed(n, inputs, predicted, weights.logs, weights.scaled, ancestors, filtered)
        row = {
            "cond_loglik": weights.log_mean,
            "ess": weights.ess,
            "nan": self.nan_flags(predicted.states),
            **{name: collect(self, seen) for name, collect in self.collectors},
        }
        return self._renew(timeline, inputs, predicted, ancestors, n), row, weights.top < jnp.inf

    def _renew(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Particles, ancestors: Array, n: Array
    ) -> Particles:
        """The ancestors' offspring, ready for the next interval."""

        def offspring(lanes: Array, ancestors: Array) -> Particles:
            states, own = _picked(swarm, ancestors)
            empty = dict.fromkeys(self.program.accumvars, jnp.zeros(lanes.shape))
            return Particles(
                states | empty, self.parameters.perturb(inputs.params, own, lanes, n + 1)
            )

        return self._walked(timeline, inputs, offspring, ancestors)

    def _resample(self, timeline: Timeline, word: Array, weights: Array) -> Array:
        key = to_key(word)
        chosen = jnp.asarray(self.backend.resample(timeline.threads, self.resampler, key, weights))
        if chosen.shape != weights.shape or not jnp.issubdtype(chosen.dtype, jnp.integer):
            raise PluginError(
                f"A resampler must return {self.size} integers, and this one returns "
                f"{chosen.dtype} of the shape {chosen.shape}."
            )
        return chosen.astype(jnp.int32)
