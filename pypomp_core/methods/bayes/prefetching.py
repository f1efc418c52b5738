"""The proposals that a chain of `abc` is most likely to make next.

An iteration's keys depend on its number alone, so a proposal can be made before the verdicts
that lead to it are known (the prefetching of Brockwell 2006). Each proposal opens two branches,
and the likeliest open branch gets the next one. What a chain does never depends on these guesses.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.methods.bayes.acceptance_model import Odds
from pypomp_core.methods.bayes.moves import Chance, Custom, Move, chances, propose, with_log_prior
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
    first = jnp.concatenate([with_log_prior(program, move, given), jnp.zeros(_ABOUT - 1)])
    coming = chances(move, word, given[-1] + 1 + jnp.arange(width))
    plain = not isinstance(move, Custom) and (
        program.dprior is None or compiler.is_plain(program.dprior.program)
    )
    branch = compiler.as_one_function(_branch) if plain else _branch
    return branch(static, tuning, first, coming, odds)


def _branch(static: Any, tuning: Any, first: Array, coming: Chance, odds: Odds) -> Array:
    """Grow the table from its `first` row, with the chance of each `coming` iteration."""
    program, move, width = static
    p, points = len(move.parameters), 2 * width + 1

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, likely = carry
        origin = jnp.argmax(likely)
        row, chance = table[origin], likely[origin]
        iteration, ahead = row[-_ABOUT] + 1, (row[-_ABOUT] - first[-_ABOUT]).astype(int)
        made = propose(
            program, move, tuning, row[:-_ABOUT], jax.tree.map(lambda a: a[ahead], coming)
        )
        viable = made.viable & (made.log_uniform < made.accepted[p] - row[p])
        distance, rate = odds.guess(made.accepted[move.columns], ahead)
        about = jnp.stack([iteration, origin, viable, distance])
        rows = jnp.concatenate([made.rejected, about, made.accepted, about]).reshape(2, -1)
        split = jnp.where(viable, chance * jnp.stack([1 - rate, rate]), jnp.stack([chance, -1]))
        still_open = jnp.where(jnp.arange(points) == origin, -1, likely)
        return (
            lax.dynamic_update_slice_in_dim(table, rows, 2 * i + 1, 0),
            lax.dynamic_update_slice_in_dim(still_open, split, 2 * i + 1, 0),
        )

    start = jnp.tile(first, (points, 1)), jnp.where(jnp.arange(points) == 0, 1.0, -1.0)
    return lax.fori_loop(0, width, one, start)[0]
