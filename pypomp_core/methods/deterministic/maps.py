"""The compiled loop that iterates a map. All sets share its clock, and so step together."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.backend.choice import current_backend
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


def start(t0: Any, y: Any) -> MapCursor:
    """The cursor at t0, with these states."""
    return MapCursor(np.int64(0), np.float64(-1), t0, y, np.full(y.shape[2:], np.inf))


def _steps(
    solver: Solver, inputs: Inputs, theta: Array, count: Array, *now: Array
) -> tuple[Array, ...]:
    """A cursor's `t`, `y` and `failed_at`, after so many steps from what they are `now`."""
    (t0, delta, *_), varied = inputs.numbers, solver.varying(theta)

    def one_step(_: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
        t, y, failed_at = now
        given = {"t": t, "t0": t0}
        if inputs.curves:
            given |= inputs.curves.at(solver.program.covariates("skeleton"), t)

        def skeleton(y: Array, moved: Array) -> Array:
            return solver.skeleton(given, solver.parameters(theta, moved), y)

        new = pushed(skeleton, y, varied)
        turned_nan = ((new[0] == new[0]) < (y[0] == y[0])).any(axis=0)  # in the fewest operations
        failed_at = jnp.minimum(failed_at, jnp.where(turned_nan, t, jnp.inf))
        return t + delta, jnp.where(failed_at < jnp.inf, y, new), failed_at

    return lax.fori_loop(0, count, one_step, now)


def _steps_as_particles(
    solver: Solver, inputs: Inputs, theta: Array, count: Array, *now: Array
) -> tuple[Array, ...]:
    """The same without derivatives, where the back end takes each set for a particle."""

    def of_set(count: Array, t: Array, y: Any, failed_at: Array, values: Any) -> Any:
        own = jnp.stack(values)[None] if values else jnp.zeros((1, 0, *failed_at.shape))
        t, y, failed_at = _steps(solver, inputs, own, count, t, jnp.stack(y)[None], failed_at)
        return t, jnp.unstack(y[0]), failed_at

    t, y, failed_at = now
    args = count, t, jnp.unstack(y[0]), failed_at, [*theta[0]]
    t, states, failed_at = current_backend().map_particles(
        jnp.ones((), int), len(failed_at), of_set, *args
    )
    return t.ravel()[0], jnp.stack(states)[None], failed_at


def _advance(
    solver: Solver, inputs: Inputs, theta: Array, cursor: MapCursor, budget: Array
) -> tuple[MapCursor, Array]:
    program, first, delta = solver.program, cursor.n, inputs.numbers[1]
    summed = np.isin(program.layout.state, program.accumvars)[:, None]
    steps = _steps_as_particles if solver.as_particles else _steps

    def one_row(carry: tuple[MapCursor, Array, Array]) -> tuple[MapCursor, Array, Array]:
        cursor, budget, rows = carry
        goal = lax.dynamic_index_in_dim(inputs.times, cursor.n, keepdims=False)
        fresh = cursor.left < 0
        fit = jnp.maximum(jnp.floor((goal - cursor.t) / delta / (1 - TOLERANCE)), 0)
        left = jnp.where(fresh, fit, cursor.left)
        y = jnp.where(fresh & summed & (cursor.failed_at == jnp.inf), 0.0, cursor.y)
        count = jnp.minimum(left, budget).astype(int)
        moved = steps(solver, inputs, theta, count, cursor.t, y, cursor.failed_at)
        cursor, budget = MapCursor(cursor.n, left - count, *moved), budget - count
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
