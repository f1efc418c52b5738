"""The proposals that a chain of `abc` is most likely to make next.

An iteration's keys depend on its number alone, so a proposal can be made before the verdicts
that lead to it are known (the prefetching of Brockwell 2006). Each proposal opens two branches,
and the likeliest open branch gets the next one. What a chain does never depends on these guesses.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.methods.bayes.acceptance_model import Odds
from pypomp_core.methods.bayes.moves import Move, propose, with_log_prior
from pypomp_core.model.program import Program
from pypomp_core.variates.sampler import Sampler

_ABOUT = 4  # the last columns of the table, which describe the proposal


class Tree(NamedTuple):
    """Point 0 is where the chain is. Proposal i leads to 2i + 1 if rejected, and else to 2i + 2."""

    theta: Floats  # (point, parameter)
    log_prior: Floats  # (point,)
    memory: Floats  # (point, slot)
    iteration: np.ndarray  # (proposal,)
    origin: np.ndarray  # (proposal,): the point from which it is made
    viable: np.ndarray  # (proposal,): whether the prior lets it go on to the data
    guess: Floats  # (proposal,): its distance from the data, as the acceptance model predicts


def grow(program: Program, move: Move, width: int, sampler: Sampler, *given: Any) -> Tree:
    """Make `width` proposals, given the tuning, the chain's key, its point and the `Odds`."""
    table = np.asarray(compiler.run(_grow, (program, move, width), sampler, *given))
    p, made = len(move.parameters), table[2::2, -_ABOUT:]
    iterations, origins = made[:, :2].T.astype(np.int64)
    points = table[:, :p], table[:, p], table[:, p + 1 : -_ABOUT]
    return Tree(*points, iterations, origins, made[:, 2] > 0, made[:, 3])


def _grow(static: Any, tuning: Any, word: Array, given: Array, odds: Odds) -> Array:
    """One row for each point, in the order of `Tree`. One table is the quickest to hand over."""
    program, move, width = static
    p = len(move.parameters)
    first = jnp.concatenate([with_log_prior(program, move, given), jnp.zeros(_ABOUT - 1)])

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, chances = carry
        origin = jnp.argmax(chances)
        row, chance = table[origin], chances[origin]
        iteration = row[-_ABOUT] + 1
        made = propose(program, move, tuning, word, row[:-_ABOUT], iteration)
        viable = made.viable & (made.log_uniform < made.accepted[p] - row[p])
        ahead = (iteration - given[-1] - 1).astype(int)
        distance, rate = odds.guess(made.accepted[move.columns], ahead)
        about = jnp.stack([iteration, origin, viable, distance])
        rows = jnp.concatenate([made.rejected, about, made.accepted, about]).reshape(2, -1)
        split = jnp.where(viable, chance * jnp.stack([1 - rate, rate]), jnp.stack([chance, -1]))
        return (
            lax.dynamic_update_slice_in_dim(table, rows, 2 * i + 1, 0),
            lax.dynamic_update_slice_in_dim(chances.at[origin].set(-1), split, 2 * i + 1, 0),
        )

    points = 2 * width + 1
    start = jnp.tile(first, (points, 1)), jnp.full(points, -1.0).at[0].set(1)
    return lax.fori_loop(0, width, one, start)[0]
