"""The one step of a particle filter, which a method composes from functions.

With its default parts it is the bootstrap filter of Gordon, Salmond and Smith (1993).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.base.errors import PluginError
from pypomp_core.engine.filter_context import FilterContext, Weights, takes_rows
from pypomp_core.engine.recursion import Inputs, Particles, Recursion, Stream, Values
from pypomp_core.engine.rows import Rows, packed, unpacked
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.components.transforms import elementwise
from pypomp_core.model.program import Program

Selection = tuple[Particles, Weights, Array]  # the particles, their weights, and the ancestors


class Weighed(NamedTuple):
    """What a collector sees at an observation.

    Parameters
    ----------
    predicted : Particles
        The particles before resampling.
    weights : Weights
        Their weights.
    ancestors : Array
        For each new particle, the position of its parent among the predicted ones.
    filtered : Particles
        The particles after resampling.

    Examples
    --------
    >>> def largest_x(context, seen):
    ...     return seen.filtered.states["X"].max()
    """

    predicted: Particles
    weights: Weights
    ancestors: Array
    filtered: Particles


Collector = Callable[[FilterContext, Weighed], Array]
Move = Callable[[FilterContext, Particles], Particles]


@takes_rows
def _start(context: FilterContext, particles: Particles) -> Particles:
    """Perturb, and draw the initial states."""
    return context.rinit(context.perturb(particles))


@takes_rows
def _unchanged(context: FilterContext, particles: Particles) -> Particles:
    """Leave the particles as they are."""
    return particles


@takes_rows
def _resample(context: FilterContext, particles: Particles, log_weights: Array) -> Selection:
    """Resample by the weights, unless no particle fits the data."""
    weights = context.normalise(log_weights)
    chosen, themselves = context.resample(weights.scaled), jnp.arange(context.Np, dtype=jnp.int32)
    return particles, weights, jnp.where(jnp.isfinite(weights.top)[..., None], chosen, themselves)


@dataclass(frozen=True, kw_only=True)
class FilterStep:
    """The parts of a particle filter. Those that are left out are the bootstrap filter's.

    Each part is a JAX function of a `FilterContext` and the `Particles`. The code is compiled once
    for equal steps, so define the parts at the top of a module, and pass their numbers through
    ``run.filter(step, values=...)``. A global variable that a part reads is fixed when it is
    compiled.

    Parameters
    ----------
    start : function, optional
        Gives the particles at t0, from particles that have no states yet. By default it calls
        `perturb` and then rinit.
    perturb : function, optional
        Changes the particles' parameters on the way to each observation. It is also called after
        the last one.
    perturb_one_by_one : bool, default False
        Whether `perturb` also works on one particle's scalars, because it never looks at the other
        particles. The native kernel then runs it, which is faster.
    propagate : function, optional
        Brings the particles to the observation. By default it calls rprocess.
    weigh : function, optional
        Gives the log weights, over (particle,) or (block, particle). By default it calls dmeasure.
    select : function, optional
        Takes the log weights as a third argument, and gives the particles, their `Weights` and
        each new particle's ancestor. Offspring inherit the `extra` of the particles that it gives,
        which is how weights are carried on. By default it resamples at every observation.
    blocks : tuple of tuples of str, optional
        For weights over (block, particle), the names of the states that each block resamples.
    collect : dict, optional
        Functions of a `FilterContext` and a `Weighed`, each of which gives an array to record at
        every observation under its name.

    Examples
    --------
    >>> from pypomp_core.extend import FilterStep
    >>> def tempered(context, particles):
    ...     return context.values["power"] * context.dmeasure(particles)
    >>> step = FilterStep(weigh=tempered)
    """

    start: Move = _start
    perturb: Move = _unchanged
    perturb_one_by_one: bool = False
    propagate: Move = FilterContext.rprocess
    weigh: Callable[[FilterContext, Particles], Array] = FilterContext.dmeasure
    select: Callable[[FilterContext, Particles, Array], Selection] = _resample
    blocks: tuple[tuple[str, ...], ...] = ()
    collect: Mapping[str, Collector] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in self.collect.keys() & {"cond_loglik", "ess", "nan"}:
            raise PluginError(
                f"The filter records '{name}' itself. Give the collector another name."
            )
        # Compiled code is found by this value, so the caller's later changes must not reach it.
        object.__setattr__(self, "collect", dict(self.collect))


def _check_alike(part: str, given: Particles, made: Any) -> None:
    """The time loop carries the particles, so their names, shapes and types can't change."""

    def described(values: Any) -> Any:
        if isinstance(values, Rows):
            return dict.fromkeys(values, f"{values.table.dtype}{values.table.shape[1:]}")
        return f"{values.dtype}{values.shape}"

    before, after = (
        jax.tree.map(described, one, is_leaf=lambda x: isinstance(x, Rows)) for one in (given, made)
    )
    if before != after:
        raise PluginError(f"{part} was given {before}, and must give the like. It gave {after}.")


def natural_params(program: Program, inputs: Inputs, own: Values) -> Values:
    """All parameters on their natural scale, given the particles' `own` on the estimation scale."""
    names, transform = program.layout.parameter, program.transform
    est, start = (
        dict(zip(names, jnp.unstack(x), strict=True)) for x in (inputs.est, inputs.params)
    )
    own = unpacked(own)
    natural = transform.from_est(est | own)
    alone = {name: value for name, value in start.items() if transform.stands_alone(name)}

    def kept(own: Array, est: Array, start: Array, natural: Array) -> Array:
        """A value that has not moved keeps its bits, since exp(log(N)) is not a whole number."""
        return jnp.where(own == est, start, natural)

    return (
        natural
        | alone
        | elementwise(kept, [n for n in alone if n in own], own, est, start, natural)
    )


@dataclass(frozen=True)
class Filter(Recursion):
    """A `FilterStep` on one model, as the time loop runs it."""

    parts: FilterStep
    resampler: Callable[[Array, Array], Array]
    walkers: tuple[str, ...] = ()  # the parameters that differ between particles

    def context(
        self, timeline: Timeline, inputs: Inputs, n: Any, stream: Stream = Stream.COLLECT
    ) -> FilterContext:
        return FilterContext(self, timeline, inputs, n, self.lanes(inputs), stream)

    def theta(self, inputs: Inputs, particles: Particles) -> Values:
        if inputs.est is None:
            return super().theta(inputs, particles)
        return natural_params(self.program, inputs, particles.params)

    @property
    def packs(self) -> bool:
        return self.steps_by_tape

    @property
    def divisible(self) -> bool:
        return self.parts.propagate is FilterContext.rprocess

    @property
    def selects_its_own(self) -> bool:
        return self.parts.select is not _resample

    def arrive(self, timeline: Timeline, inputs: Any, particles: Particles, n: Array) -> Particles:
        context = self.context(timeline, inputs, n, Stream.PROPAGATE)
        return context._moved(self.parts.propagate, particles)

    def unborn(self, inputs: Inputs) -> Particles:
        """The particles before they have states."""
        own = unpacked(Rows(self.walkers, inputs.swarm)) if self.walkers else {}
        return Particles({}, own, inputs.extra or {})

    def start(self, timeline: Timeline, inputs: Inputs) -> Particles:
        context = self.context(timeline, inputs, 0, Stream.START)
        if self.packs and self.walkers:
            swarm: Any = Rows(self.walkers, inputs.swarm)
            unborn = Particles({}, swarm, inputs.extra or {})
        else:
            unborn = self.unborn(inputs)
        states, own, extra = context._together(context._run(self.parts.start, unborn))
        own = packed(own, self.walkers, (self.size,)) if self.packs else own
        return Particles(self.reset(self.carried(states, (self.size,))), own, extra)

    def step(
        self, timeline: Timeline, inputs: Inputs, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        parts, context = self.parts, replace(self.context(timeline, inputs, n), _first=first)
        predicted, logs = self._weighed(context, particles)
        match context._for(Stream.SELECT)._run(parts.select, predicted, logs):
            case predicted, Weights() as weights, ancestors if jnp.shape(ancestors) == logs.shape:
                _check_alike("select", particles, predicted)
                predicted = context._like(particles, predicted)
            case _:
                raise PluginError(
                    "select must give the particles, their Weights and the ancestors."
                )
        sound = (weights.top < jnp.inf).all()
        if self.selects_its_own:
            sound &= ((ancestors >= 0) & (ancestors < self.size)).all()
        by_block = list(ancestors) if parts.blocks else [ancestors]
        filtered = self._gathered(predicted, by_block)  # XLA drops this if no collector reads it

        def collected(collect: Collector) -> Array:
            own = context._of(collect)
            return collect(
                own, Weighed(own._given(predicted), weights, ancestors, own._given(filtered))
            )

        row = {
            "cond_loglik": weights.log_mean.sum() if parts.blocks else weights.log_mean,
            "ess": weights.ess.min() if parts.blocks else weights.ess,
            "nan": self.nan_flags(predicted.states),
            **{name: collected(collect) for name, collect in parts.collect.items()},
        }
        onward = self.context(timeline, inputs, n + 1, Stream.PERTURB)
        return self._offspring(onward, predicted, by_block), row, sound

    def _weighed(self, context: FilterContext, particles: Particles) -> tuple[Particles, Array]:
        """The particles at the observation, and their log weights."""
        plain = self.divisible and self.parts.weigh is FilterContext.dmeasure
        if plain and (made := context._on_one_tape(particles)):
            return made
        predicted = context._for(Stream.PROPAGATE)._run(self.parts.propagate, particles)
        _check_alike("propagate", particles, predicted)
        predicted = context._like(particles, predicted)
        return predicted, context._for(Stream.WEIGH)._run(self.parts.weigh, predicted)

    def _gathered(self, particles: Particles, by_block: list[Array]) -> Particles:
        block_of = {name: place for place, names in enumerate(self.parts.blocks) for name in names}
        carried = {name for values in particles for name in values}
        for name in block_of and (block_of.keys() - carried) | (
            particles.states.keys() - {*block_of, STOP}
        ):
            raise PluginError(f"A step's blocks must hold each state, and no other name: '{name}'.")
        how: Any = {"mode": "clip", "wrap_negative_indices": False}

        def gather(values: Any) -> Any:
            if not isinstance(values, Rows):
                return {n: v.at[by_block[block_of.get(n, 0)]].get(**how) for n, v in values.items()}
            if not block_of:
                return Rows(values.names, values.table.at[:, by_block[0]].get(**how))
            chosen = jnp.stack([by_block[block_of.get(name, 0)] for name in values])
            own = lax.broadcasted_iota(chosen.dtype, chosen.shape, 0)
            return Rows(values.names, values.table.at[own, chosen].get(**how))

        return Particles(*map(gather, particles))

    def _offspring(
        self, context: FilterContext, parents: Particles, by_block: list[Array]
    ) -> Particles:
        """Copy the ancestors, empty the accumulators and perturb, in one call of the back end."""
        perturb, together = self.parts.perturb, not self.parts.perturb_one_by_one

        def child(lanes: Array, by_block: list[Array]) -> Particles:
            one = self._gathered(parents, by_block)
            one = one._replace(states=self.reset(one.states))
            return one if together else replace(context, _lanes=lanes)._moved(perturb, one)

        children = self.mapped(context._timeline, child, context._lanes, by_block)
        return context._moved(perturb, children) if together else children
