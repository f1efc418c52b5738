"""The proposals that a chain is most likely to make next.

An iteration's keys depend on its number alone, so a proposal can be made before the verdicts
that lead to it are known (the prefetching of Brockwell 2006). Each proposal opens two branches,
and the likeliest open branch gets the next one. What a chain does never depends on these guesses.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.methods.bayes.acceptance_model import Odds
from pypomp_core.methods.bayes.moves import Move
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import derive, unit
from pypomp_core.variates.sampler import Sampler

_ABOUT = 5  # the last columns of the table, which describe the proposal


class Tree(NamedTuple):
    """Point 0 is where the chain is. Proposal i leads to 2i + 1 if rejected, and else to 2i + 2."""

    theta: Floats  # (point, parameter)
    log_prior: Floats  # (point,)
    memory: Floats  # (point, slot)
    iteration: np.ndarray  # (proposal,)
    origin: np.ndarray  # (proposal,): the point from which it is made
    log_uniform: Floats  # (proposal,)
    viable: np.ndarray  # (proposal,): whether the prior lets it go on to the data
    guess: Floats  # (proposal,): its distance from the data, as the hunch has it


@dataclass(frozen=True)
class Lookahead:
    program: Program
    move: Move
    width: int
    screens: bool  # whether the ratio of priors is a test of its own, before the data's

    def grow(
        self, sampler: Sampler, tuning: Any, word: Any, iteration: int, point: Floats, odds: Odds
    ) -> Tree:
        """`point` holds the parameters, the log prior or NaN, and the memory after `iteration`."""
        given = np.concatenate([point, [iteration]])
        table = np.asarray(compiler.run(_grow, self, sampler, tuning, word, given, odds))
        p, made = len(self.move.parameters), table[2::2, -_ABOUT:]
        iterations, origins = made[:, :2].T.astype(np.int64)
        return Tree(
            table[:, :p],
            table[:, p],
            table[:, p + 1 : -_ABOUT],
            iterations,
            origins,
            made[:, 2],
            made[:, 3] > 0,
            made[:, 4],
        )

    def log_prior(self, theta: Array) -> Array:
        if self.program.dprior is None:
            return jnp.zeros(())
        return self.program.dprior(dict(zip(self.move.parameters, theta, strict=True)))[LOG_DENSITY]


def _grow(ahead: Lookahead, tuning: Any, word: Array, given: Array, odds: Odds) -> Array:
    """One row for each point, in the order of `Tree`. One table is the quickest to hand over."""
    move, p = ahead.move, len(ahead.move.parameters)
    known = jnp.where(jnp.isnan(given[p]), ahead.log_prior(given[:p]), given[p])
    first = jnp.concatenate([given.at[p].set(known), jnp.zeros(_ABOUT - 1)])

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, chances = carry
        origin = jnp.argmax(chances)
        row, chance = table[origin], chances[origin]
        theta, log_prior, memory, iteration = (
            row[:p],
            row[p],
            row[p + 1 : -_ABOUT],
            row[-_ABOUT] + 1,
        )
        moved, kept = move.propose(tuning, theta, memory, derive(word, iteration, -1))
        proposed = theta.at[move.columns].set(moved)
        new_prior = ahead.log_prior(proposed)
        log_uniform = jnp.log(unit(derive(word, iteration, -2)))
        viable = jnp.isfinite(new_prior) & jnp.isfinite(moved).all()
        viable &= (log_uniform < new_prior - log_prior) if ahead.screens else True

        distance, rate = odds.guess(moved, (iteration - given[-1] - 1).astype(int))
        about = jnp.stack([iteration, origin, log_uniform, viable, distance])
        memory = jnp.concatenate([memory[:2], kept])
        rejected = [theta, log_prior[None], move.learn(tuning, memory, False), about]
        accepted = [proposed, new_prior[None], move.learn(tuning, memory, True), about]
        rows = jnp.concatenate(rejected + accepted).reshape(2, -1)
        split = jnp.where(viable, chance * jnp.stack([1 - rate, rate]), jnp.stack([chance, -1]))
        return (
            lax.dynamic_update_slice_in_dim(table, rows, 2 * i + 1, 0),
            lax.dynamic_update_slice_in_dim(chances.at[origin].set(-1), split, 2 * i + 1, 0),
        )

    points = 2 * ahead.width + 1
    start = jnp.tile(first, (points, 1)), jnp.full(points, -1.0).at[0].set(1)
    return lax.fori_loop(0, ahead.width, one, start)[0]
