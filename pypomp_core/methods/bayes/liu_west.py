"""Liu and West's (2001) kernel shrinkage, as the filter step's `Parameters`."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.reductions import total
from pypomp_core.engine.filter_step import Filter, FilterInputs, Weighed
from pypomp_core.engine.recursion import Particles, Stream, Values, words
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.bayes.gaussian import correlated, square_root
from pypomp_core.methods.mle.random_walk import Walk
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import derive
from pypomp_core.variates.primitive import draw

_FAMILY = "<family>"  # carried beside a particle's parameters, under a name that none can have
_SPAN = 20  # observations for which a family is followed


class ShrinkInputs(NamedTuple):
    natural: Any  # (parameter,): the first draw from the prior
    est: Any  # (parameter,): the same on the estimation scale
    swarm: Any  # (walker, particle), on the estimation scale
    smooth: Any
    last: Any  # the last observation


@dataclass(frozen=True)
class Shrink(Walk):
    """Towards the swarm's mean, then a normal step, so that its mean and covariance stay.

    Each particle also carries the number of its ancestor at the start of the present span.
    """

    one_by_one: ClassVar[bool] = False

    def initial(self, given: Any) -> Values:
        return super().initial(given) | {_FAMILY: jnp.zeros(given.swarm.shape[1])}

    def natural(self, program: Program, given: Any, own: Values) -> Values:
        return super().natural(program, given, {name: own[name] for name in self.walkers})

    def perturb(self, given: Any, own: Values, lanes: Array, n: Array | int) -> Values:
        swarm = jnp.stack([own[name] for name in self.walkers])
        d, size = swarm.shape
        shifted = swarm - swarm[:, :1]  # so that what doesn't vary has exactly no variance
        centred = shifted - (total(shifted) / size)[:, None]
        variance = total(centred[:, None] * centred) / (size - 1)
        keys = derive(words(lanes, Stream.PERTURB, n), jnp.arange(d)[:, None])
        steps = correlated(square_root(variance), draw("normal", None, keys)[0])
        moved = swarm - (1 - jnp.sqrt(1 - given.smooth**2)) * centred + given.smooth * steps
        family = jnp.where(n % _SPAN == 0, jnp.arange(size, dtype=float), own[_FAMILY])
        moved = jnp.where(n > given.last, swarm, moved)
        return dict(zip(self.walkers, moved, strict=True)) | {_FAMILY: family}


def kinship(filter: Filter, seen: Weighed) -> Array:
    """A collector: at the end of a span, the chance that two particles are of one family.

    As in genetic drift, that is the share of the swarm's variance which resampling has turned
    into an error of its mean. Smoothing keeps both as it finds them, so the shares add up.
    Following families, unlike the effective sample size, sees that luck in the states persists.
    """

    def chance() -> Array:
        size = filter.size
        counts = jnp.bincount(seen.filtered.params[_FAMILY].astype(int), length=size)
        return (counts * (counts - 1)).sum() / (size * (size - 1.0))

    ends = ((seen.n + 1) % _SPAN == 0) | (seen.n == seen.inputs.params.last)
    return lax.cond(ends, chance, lambda: jnp.zeros(()))


@dataclass(frozen=True)
class PriorFilter(Filter):
    """As in R, rinit sees the prior's draws themselves, and the first perturbation follows."""

    def start(self, timeline: Timeline, inputs: FilterInputs) -> Particles:
        own = self.parameters.initial(inputs.params)
        states = self.initial_states(timeline, inputs, own)
        own = self.parameters.perturb(inputs.params, own, self.lanes(inputs), 0)
        return Particles(self.reset(states), own)


def drawn_parameters(program: Program) -> tuple[str, ...]:
    """Those that rprior can make differ between particles, on the estimation scale."""
    assert program.rprior
    drawn = {name for name, reads in program.rprior.depends.items() if "key" in reads}
    forward, found = program.transform.forward, set(drawn)
    found.update(
        name for name, reads in (forward.depends if forward else {}).items() if reads & drawn
    )
    found.update(*(group for group in program.transform.groups if drawn.intersection(group)))
    return tuple(name for name in program.layout.parameter if name in found)


def _stacked(filter: Filter, values: Values) -> Array:
    spread = filter.spread(values)
    return jnp.stack([spread[name] for name in filter.program.layout.parameter])


def draw_prior(filter: Filter, timeline: Timeline, inputs: FilterInputs) -> tuple[Array, Array]:
    """Over (parameter, particle), on the natural and the estimation scale."""
    program = filter.program
    assert program.rprior
    theta = dict(zip(program.layout.parameter, inputs.params, strict=True))
    theta |= program.rprior(theta | {"key": derive(filter.lanes(inputs), np.int64(-1))})
    return _stacked(filter, theta), _stacked(filter, program.transform.to_est(theta))


def natural_swarm(filter: Filter, timeline: Timeline, inputs: FilterInputs, own: Values) -> Array:
    return _stacked(filter, filter.theta(inputs, Particles({}, own)))
