"""The measles model as the continuous-time Markov chain of He et al.'s equation A 4."""

import itertools

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from pypomp_plugins.models.measles.components import (
    DEATH_RATE,
    from_school_entry,
    recruited,
    total,
)
from pypomp_plugins.models.measles.variants import Variant

CHAIN = Variant(process="chain")
# "glance" is an event that changes nothing. This many are expected while the cohort enter.
_GLANCES = 100


def events(variant: Variant) -> dict[str, dict[str, int]]:
    """What each event adds to the states."""
    E, I = _stages("E", variant.latent_stages), _stages("I", variant.infectious_stages)
    course = ["S", *E, *I, "R"]
    moves = {f"{old}_to_{new}": {old: -1, new: 1} for old, new in itertools.pairwise(course)}
    moves[f"{I[-1]}_to_R"]["C"] = 1
    deaths = {f"{state}_dies": {state: -1} for state in course}
    return {"birth": {"S": 1}, "glance": {}, **moves, **deaths}


def rates(
    S: Array, E: Array, I: Array, R: Array,
    R0: Array, sigma: Array, gamma: Array, iota: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array,
    mu: Array | float = DEATH_RATE, alpha: ArrayLike = 1, cohort: Array | float = 0.0,
    phase: ArrayLike = 0.0, variant: Variant = CHAIN,
) -> list[Array]:  # fmt: skip
    """The rate of each event, in the order of `events`."""
    beta = R0 * variant.beta_per_R0(gamma, mu, None) * variant.season(t, amplitude, phase)
    infection = beta * (total(I) + iota) ** alpha / pop * S
    latent, infectious = ([*X] if X.ndim else [X] for X in (E, I))

    # The cohort enter within `width`. Around that pulse, an event that changes nothing tops the
    # births up to one high rate. Exact paths don't depend on it, but with `hold=True` it keeps
    # the pulse from starting late and losing children.
    width = variant.delta_t
    birth = birthrate * recruited(cohort, t, width) / width
    busy = birthrate + (_GLANCES + cohort * birthrate) / width
    glance = jnp.where((from_school_entry(t) < 2 * width) & (cohort > 0), busy - birth, 0.0)
    return [
        birth,
        glance,
        infection,
        *(len(latent) * sigma * count for count in latent),
        *(len(infectious) * gamma * count for count in infectious),
        *(mu * count for count in (S, *latent, *infectious, R)),
    ]


def _stages(name: str, stages: int) -> list[str]:
    return [name] if stages == 1 else [f"{name}{stage + 1}" for stage in range(stages)]
