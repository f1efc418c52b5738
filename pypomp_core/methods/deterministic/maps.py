"""The compiled loop that iterates a map. All sets share its clock, and so step together."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.methods.deterministic.kernel import Course, Solver, pushed
from pypomp_core.model.components.steppers import TOLERANCE


class Flock(NamedTuple):
    """Where the loop stands. It can stop after any step, and go on from here."""

    n: Any  # the next time to record
    left: Any  # steps to it, or -1 before they are counted
    t: Any
    y: Any  # a jet over (state, set)
    failed_at: Any  # when a step first made a NaN, or infinity; that set stands still from then on


def advance(
    solver: Solver, course: Course, theta: Array, flock: Flock, budget: Array
) -> tuple[Flock, Array]:
    """Record rows until there is no room, or for `budget` steps."""
    run = compiler.as_one_function(_advance) if solver.whole else _advance
    return run(solver, course, theta, flock, budget)


def _advance(
    solver: Solver, course: Course, theta: Array, flock: Flock, budget: Array
) -> tuple[Flock, Array]:
    program, first, (t0, delta, *_) = solver.program, flock.n, course.numbers
    summed = jnp.array([name in program.accumvars for name in program.layout.state])[:, None]
    fixed, varied = solver.split(theta)

    def one_step(carry: tuple[Flock, Array]) -> tuple[Flock, Array]:
        (n, left, t, y, failed_at), budget = carry
        given = fixed | {"t": t, "t0": t0}
        if course.curves:
            given |= course.curves.at(program.covariates("skeleton"), t)
        new = pushed(lambda y, varied: solver.skeleton(given | varied, y), y, varied)
        spoilt = (jnp.isnan(new[0]) & ~jnp.isnan(y[0])).any(axis=0)
        failed_at = jnp.where(spoilt & (t < failed_at), t, failed_at)
        y = jnp.where(failed_at < jnp.inf, y, new)
        return Flock(n, left - 1, t + delta, y, failed_at), budget - 1

    def one_row(carry: tuple[Flock, Array, Array]) -> tuple[Flock, Array, Array]:
        flock, budget, rows = carry
        goal, fresh = (
            lax.dynamic_index_in_dim(course.times, flock.n, keepdims=False),
            flock.left < 0,
        )
        fit = jnp.maximum(jnp.floor((goal - flock.t) / delta / (1 - TOLERANCE)), 0)
        left = jnp.where(fresh, fit, flock.left)
        y = jnp.where(fresh & summed & (flock.failed_at == jnp.inf), 0.0, flock.y)
        flock, budget = lax.while_loop(
            lambda c: (c[0].left > 0) & (c[1] > 0),
            one_step,
            (flock._replace(left=left, y=y), budget),
        )
        rows = lax.dynamic_update_index_in_dim(rows, flock.y, flock.n - first, 0)
        there = flock.left == 0
        # As in R, the clock jumps to the time after one or more steps, and stays put after none.
        t = jnp.where(there & (left > 0), goal, flock.t)
        left = jnp.where(there, -1.0, flock.left)
        return flock._replace(n=flock.n + there, left=left, t=t), budget, rows

    last = jnp.minimum(course.length, first + solver.room)
    carry = flock, budget, jnp.zeros((solver.room, *flock.y.shape))
    flock, _, rows = lax.while_loop(lambda c: (c[0].n < last) & (c[1] > 0), one_row, carry)
    return flock, rows
