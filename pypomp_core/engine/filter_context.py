"""What the parts of a filter step are given: the model's components, weights and random numbers."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.interface import Backend
from pypomp_core.base.errors import ModelError, PluginError
from pypomp_core.engine.recursion import Inputs, Particles, Stream, Values, words
from pypomp_core.engine.rows import Unpacker, packed_like
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.variates.keys import derive, to_key
from pypomp_core.variates.primitive import draw

Part = TypeVar("Part", bound=Callable[..., Any])


def takes_rows(part: Part) -> Part:
    """Mark a part of a filter step as one whose particles may hold `Rows`, and not dictionaries."""
    part.takes_rows = True  # type: ignore[attr-defined]
    return part


class Weights(NamedTuple):
    """The weights of a set of particles. With blocks, each array starts with an axis over them.

    Parameters
    ----------
    logs : Array
        The log weights.
    top : Array
        The largest of them. The filter fails if this is NaN or +inf.
    scaled : Array
        The weights divided by the largest one. If no particle fits the data, all are 1.
    log_mean : Array
        The log of their mean, which the filter records as the conditional log likelihood.
    ess : Array
        The effective sample size.

    Examples
    --------
    >>> def is_uneven(context, log_weights):
    ...     return context.normalise(log_weights).ess < context.Np / 2
    """

    logs: Array
    top: Array
    scaled: Array
    log_mean: Array
    ess: Array


@dataclass(frozen=True)
class FilterContext:
    """The model at one observation, as each part of a `FilterStep` receives it.

    Attributes
    ----------
    n : int
        The position of the observation, counting from 0.

    Examples
    --------
    >>> def weigh_twice(context, particles):
    ...     return 2 * context.dmeasure(particles)
    """

    _filter: Any  # the `Filter` that made this
    _timeline: Timeline
    _inputs: Inputs
    n: Any
    _lanes: Array
    _stream: Stream
    _first: Array | None = None  # the next step, if the time loop has taken some already
    _gives_rows: bool = False  # whether the part that has this context `takes_rows`
    _unpacker: Unpacker = field(default_factory=Unpacker)

    @property
    def Np(self) -> int:
        """The number of particles."""
        return self._filter.size

    @property
    def values(self) -> Any:
        """The method's own numbers, as it gave them to `Run.filter`."""
        return self._inputs.values

    @property
    def walkers(self) -> tuple[str, ...]:
        """The names of the parameters that differ between particles, in their order."""
        return self._filter.walkers

    @property
    def observed(self) -> Values:
        """The observations by name, with NaN for those that are missing."""
        now = self._timeline.at_observation(self._filter.program, self.n)
        return {name: now[name] for name in self._filter.program.layout.observable}

    def stacked(self, particles: Particles) -> Array:
        """Put the states in one array.

        Parameters
        ----------
        particles : Particles
            The particles.

        Returns
        -------
        Array
            Their states over (state, particle), in the model's order.
        """
        return self._filter.stacked(self._together(particles).states)

    def rinit(self, particles: Particles) -> Particles:
        """Draw the initial states.

        Parameters
        ----------
        particles : Particles
            Particles whose own parameters, if they have any, rinit is to see.

        Returns
        -------
        Particles
            The same, with states.
        """
        own = self._together(particles).params
        states = self._filter.initial_states(self._timeline, self._inputs, own)
        return self._given(particles._replace(states=states))

    def perturb(self, particles: Particles) -> Particles:
        """Call the step's own `perturb`, as its `start` may need to.

        Parameters
        ----------
        particles : Particles
            The particles.

        Returns
        -------
        Particles
            What `perturb` makes of them.
        """
        parts, context = self._filter.parts, self._for(Stream.PERTURB)
        particles = self._together(particles)
        if not parts.perturb_one_by_one:
            return self._given(context._moved(parts.perturb, particles))

        def perturbed(lanes: Array, one: Particles) -> Particles:
            return replace(context, _lanes=lanes)._moved(parts.perturb, one)

        return self._given(self._filter.mapped(self._timeline, perturbed, self._lanes, particles))

    @takes_rows
    def rprocess(self, particles: Particles, draw: int = 0) -> Particles:
        """Simulate the states from the previous observation to this one.

        Parameters
        ----------
        particles : Particles
            The particles at the previous observation, or at t0.
        draw : int, default 0
            Calls with the same number share their random draws, and others are independent.

        Returns
        -------
        Particles
            The particles at this observation.
        """
        bounds, inputs = self._timeline.bounds, self._inputs
        first = bounds[self.n] if self._first is None else self._first
        inputs = inputs._replace(word=derive(inputs.word, -1, draw)) if draw else inputs
        particles, last = self._together(particles), bounds[self.n + 1]
        return self._given(self._filter.advance(self._timeline, inputs, particles, first, last))

    def look_ahead(self, particles: Particles) -> Array:
        """Simulate each particle to the next observation and weigh it, as an auxiliary filter does.

        The draws are independent of those with which the filter will go on.

        Parameters
        ----------
        particles : Particles
            The particles at this observation.

        Returns
        -------
        Array
            Each one's log density of the next observation, or 0 if this is the last.
        """
        ahead = replace(self, n=self.n + 1, _first=None, _gives_rows=True)
        particles = self._together(particles)
        emptied = particles._replace(states=self._filter.reset(particles.states))
        return lax.cond(
            ahead.n < self._timeline.length,
            lambda: ahead.dmeasure(ahead.rprocess(emptied, draw=-1)),
            lambda: jnp.zeros(self.Np),
        )

    def variables(self, particles: Particles) -> Values:
        """Gather what a measurement component can read at this observation.

        Parameters
        ----------
        particles : Particles
            The particles.

        Returns
        -------
        dict
            By name: `t`, `t0`, the observations, the covariates that the measurement components
            read, the parameters on their natural scale, and the states.
        """
        now = self._timeline.at_observation(self._filter.program, self.n)
        return now | self._filter.theta(self._inputs, particles) | particles.states

    @takes_rows
    def dmeasure(self, particles: Particles, observed: Mapping[str, Any] | None = None) -> Array:
        """Evaluate the log density of the observations.

        Parameters
        ----------
        particles : Particles
            The particles at this observation.
        observed : dict, optional
            Values to use in place of some observations. NaN stands for a missing one.

        Returns
        -------
        Array
            One log density for each particle.
        """
        return self._measure("dmeasure", particles, observed or {})[LOG_DENSITY]

    def emeasure(self, particles: Particles) -> Array:
        """Evaluate the mean of the observations. The method's `needs` must name emeasure.

        Parameters
        ----------
        particles : Particles
            The particles at this observation.

        Returns
        -------
        Array
            The means over (observable, particle).
        """
        means = self._measure("emeasure", particles, {})
        return jnp.stack([means[name] for name in self._filter.program.layout.observable])

    def _measure(self, name: str, particles: Particles, observed: Mapping[str, Any]) -> Values:
        filter = self._filter
        if getattr(filter.program, name) is None:
            raise ModelError(f"This method needs {name}, which the model lacks.")

        measure = functools.partial(self._measured, name, observed)
        return filter.each(self._timeline, self._inputs, self._together(particles), measure)

    def _measured(
        self, name: str, observed: Mapping[str, Any], lanes: Array, theta: Values, states: Values
    ) -> Values:
        program = self._filter.program
        given = self._timeline.at_observation(program, self.n) | theta | states
        given |= {name: jnp.asarray(value, float) for name, value in observed.items()}
        given["key"] = words(lanes, Stream.RMEASURE, self.n)  # dmeasure may be an estimate
        made = getattr(program, name)(given)
        return {output: self._filter.voided(states, value) for output, value in made.items()}

    def _on_one_tape(self, particles: Particles) -> tuple[Particles, Array] | None:
        """What `rprocess` and then `dmeasure` give, or None if one tape can't hold them both."""
        filter, timeline = self._filter, self._timeline
        if filter.program.dmeasure is None or self._first is None:
            return None

        def both(lanes: Array, theta: Values, states: Values) -> tuple[Values, Array]:
            last = timeline.bounds[self.n + 1]
            moved = filter.take_steps(timeline, self._first, last, lanes, theta, states)
            logs = self._measured("dmeasure", {}, lanes, theta, moved)[LOG_DENSITY]
            return packed_like(particles.states, moved, lanes.shape), logs

        made = filter.each_by_tape(timeline, self._inputs, particles, both)
        return made and (particles._replace(states=made[0]), made[1])

    def normalise(self, log_weights: Array) -> Weights:
        """Turn log weights into weights, without overflow.

        Parameters
        ----------
        log_weights : Array
            Over (particle,) or (block, particle).

        Returns
        -------
        Weights
            The weights, with their log mean and effective sample size.
        """
        threads, blocks = self._timeline.threads, len(self._filter.parts.blocks)
        if jnp.shape(log_weights) != (shape := (blocks, self.Np) if blocks else (self.Np,)):
            raise PluginError(
                f"The log weights must have the shape {shape}, and not {jnp.shape(log_weights)}."
            )
        if blocks:
            found = jax.vmap(Backend().normalise, (None, 0))(threads, log_weights)
        else:
            found = self._filter.backend.normalise(threads, log_weights)
        scaled, top, mass, squares = found
        ess = jnp.where(jnp.isfinite(top), mass * mass / squares, 0.0)
        return Weights(log_weights, top, scaled, top + jnp.log(mass / self.Np), ess)

    def resample(self, weights: Array) -> Array:
        """Choose ancestors with the filter's resampler.

        Parameters
        ----------
        weights : Array
            Over (particle,) or (block, particle). They are not logs, and need not sum to 1.

        Returns
        -------
        Array
            Each new particle's ancestor, in the same shape.
        """
        word, resampler = words(self._inputs.word, Stream.RESAMPLE, self.n), self._filter.resampler
        if weights.ndim > 1:
            chosen = jax.vmap(resampler)(to_key(derive(word, jnp.arange(len(weights)))), weights)
        else:
            threads = self._timeline.threads
            chosen = self._filter.backend.resample(threads, resampler, to_key(word), weights)
        chosen = jnp.asarray(chosen)
        if chosen.shape != weights.shape or not jnp.issubdtype(chosen.dtype, jnp.integer):
            raise PluginError(
                f"A resampler must return {self.Np} integers, and this one returns "
                f"{chosen.dtype} of the shape {chosen.shape}."
            )
        if self._filter.selects_its_own:  # a negative weight, such as a log, then fails the run
            chosen = jnp.where((weights >= 0).all(), chosen, -1)
        return chosen.astype(jnp.int32)

    def normals(self, count: int) -> Array:
        """Draw standard normal numbers. They are new at each observation and in each part.

        Parameters
        ----------
        count : int
            How many to draw for each particle. A second call in one part gives the same numbers.

        Returns
        -------
        Array
            Over (count, particle), or over (count,) where `perturb` sees one particle.
        """
        counters = np.arange(count).reshape(-1, *[1] * self._lanes.ndim)
        return draw("normal", None, derive(words(self._lanes, self._stream, self.n), counters))[0]

    @property
    def keys(self) -> Array:
        """A JAX key for each particle, which is new at each observation and in each part."""
        return to_key(derive(words(self._lanes, self._stream, self.n), -1))

    def _for(self, stream: Stream) -> "FilterContext":
        return replace(self, _stream=stream)

    def _together(self, particles: Particles) -> Particles:
        """The particles, with the tables that their values came from, if those are unchanged."""
        return Particles(*map(self._unpacker.together, particles))

    def _given(self, particles: Particles) -> Particles:
        """The particles in the form that the part which has this context expects."""
        return particles if self._gives_rows else Particles(*map(self._unpacker.apart, particles))

    def _of(self, part: Callable[..., Any]) -> "FilterContext":
        return replace(self, _gives_rows=hasattr(part, "takes_rows"))

    def _run(self, part: Callable[..., Any], particles: Particles, *args: Any) -> Any:
        own = self._of(part)
        return part(own, own._given(particles), *args)

    def _like(self, given: Particles, made: Particles) -> Particles:
        """What a part `made`, in the form of the particles that it was `given`."""
        pairs = zip(given, self._together(made), strict=True)
        return Particles(*(packed_like(*pair, self._lanes.shape) for pair in pairs))

    def _moved(self, part: Callable[..., Any], particles: Particles) -> Particles:
        return self._like(particles, self._run(part, particles))
