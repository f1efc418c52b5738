"""The compiled loop that iterates a map. All sets share its clock, and so step together."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.methods.deterministic.kernel import Inputs, Solver, pushed
from pypomp_core.model.components.steppers import TOLERANCE


class MapCursor(NamedTuple):
    """Where the loop stands. It can stop after any step, and go on from here."""

    n: Any  # the next time to record
    left: Any  # steps to it, or -1 before they are counted
    t: Any
    y: Any  # a jet over (state, set)
    failed_at: Any  # when a step first made a NaN, or infinity; that set stands still from then on


def advance(
    solver: Solver, inputs: Inputs, theta: Array, cursor: MapCursor, budget: Array
) -> tuple[MapCursor, Array]:
    """Record rows until there is no room, or for `budget` steps."""
    run = compiler.as_one_function(_advance) if solver.whole else _advance
    return run(solver, inputs, theta, cursor, budget)


def _advance(
    solver: Solver, inputs: Inputs, theta: Array, cursor: MapCursor, budget: Array
) -> tuple[MapCursor, Array]:
    program, first, (t0, delta, *_) = solver.program, cursor.n, inputs.numbers
    summed = jnp.array([name in program.accumvars for name in program.layout.state])[:, None]
    fixed, varied = solver.split(theta)

    def one_step(carry: tuple[MapCursor, Array]) -> tuple[MapCursor, Array]:
        (n, left, t, y, failed_at), budget = carry
        given = fixed | {"t": t, "t0": t0}
        if inputs.curves:
            given |= inputs.curves.at(program.covariates("skeleton"), t)
        new = pushed(lambda y, varied: solver.skeleton(given | varied, y), y, varied)
        turned_nan = (jnp.isnan(new[0]) & ~jnp.isnan(y[0])).any(axis=0)
        failed_at = jnp.where(turned_nan & (t < failed_at), t, failed_at)
        y = jnp.where(failed_at < jnp.inf, y, new)
        return MapCursor(n, left - 1, t + delta, y, failed_at), budget - 1

    def one_row(carry: tuple[MapCursor, Array, Array]) -> tuple[MapCursor, Array, Array]:
        cursor, budget, rows = carry
        goal = lax.dynamic_index_in_dim(inputs.times, cursor.n, keepdims=False)
        fresh = cursor.left < 0
        fit = jnp.maximum(jnp.floor((goal - cursor.t) / delta / (1 - TOLERANCE)), 0)
        left = jnp.where(fresh, fit, cursor.left)
        y = jnp.where(fresh & summed & (cursor.failed_at == jnp.inf), 0.0, cursor.y)
        cursor, budget = lax.while_loop(
            lambda c: (c[0].left > 0) & (c[1] > 0),
            one_step,
            (cursor._replace(left=left, y=y), budget),
        )
        rows = lax.dynamic_update_index_in_dim(rows, cursor.y, cursor.n - first, 0)
        there = cursor.left == 0
        # As in R, the clock jumps to the time after one or more steps, and stays put after none.
        t = jnp.where(there & (left > 0), goal, cursor.t)
        left = jnp.where(there, -1.0, cursor.left)
        return cursor._replace(n=cursor.n + there, left=left, t=t), budget, rows

    last = jnp.minimum(inputs.length, first + solver.room)
    carry = cursor, budget, jnp.zeros((solver.room, *cursor.y.shape))
    cursor, _, rows = lax.while_loop(lambda c: (c[0].n < last) & (c[1] > 0), one_row, carry)
    return cursor, rows
