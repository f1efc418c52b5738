"""The compiled loop that carries a vector field through the times, one set after another.

A "set" may also be a block of them that take their steps together, along a last axis.

A *jet* is an array whose row 0 is a value, and whose other rows are its derivatives in the
directions that a gradient needs. A plain trajectory has jets of one row.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend import compiler
from pypomp_core.backend.reductions import largest
from pypomp_core.engine.covariate_curves import Curves
from pypomp_core.methods.deterministic import ode_methods, vectors
from pypomp_core.methods.deterministic.switches import Switch, switches
from pypomp_core.model.program import Program

_EPSILON = 2.0**-52
_HUGE = 1e300  # the largest error that counts as a number
_PATIENCE = 128  # explicit steps between two tests for stiffness


class Code(enum.IntEnum):
    RUNNING = 0
    ARRIVED = 1
    STIFF = 2
    NAN = 3
    STALLED = 4
    TOO_MANY = 5


class Inputs(NamedTuple):
    """The loop's arguments that are the same for all sets."""

    times: Array  # padded
    length: Array  # of the times
    numbers: Array  # t0, delta_t or hmax, rtol, atol, maxsteps, and steps before a switch of method
    curves: Curves | None


class Cursor(NamedTuple):
    """Where the loop stands. It can stop after any step, and go on from here."""

    row: Any  # set * times + time
    taken: Any  # steps towards that time
    code: Any
    h: Any  # the next step's size
    t: Any  # a jet
    y: Any  # a jet, whose accumulators count from the last time
    past: Any  # a jet of what they had gathered by then


def cursor_at(row: int, shape: tuple[int, ...]) -> Cursor:
    """The cursor at the first row of a set, whose jets of states have this shape."""
    zero, jet = np.int64(0), np.zeros(shape)
    return Cursor(np.int64(row), zero, zero, np.float64(0), np.zeros(shape[0]), jet, jet)


def pushed(function: Callable[..., Any], *jets: Any) -> Any:
    """The jets of a function's outputs, from those of its arguments."""
    values, slopes = (jax.tree.map(lambda a, i=i: a[i], jets) for i in (0, slice(1, None)))
    if not len(jax.tree.leaves(slopes)[0]):
        return jax.tree.map(lambda value: value[None], function(*values))
    push = jax.vmap(lambda *slope: jax.jvp(function, values, slope), out_axes=(None, 0))
    return jax.tree.map(lambda value, slope: jnp.concatenate([value[None], slope]), *push(*slopes))


@dataclass(frozen=True)
class Solver:
    program: Program
    method: str  # "map", "explicit" or "stiff"; "" where only rinit or dmeasure runs
    varied: tuple[str, ...]  # the parameters that have derivatives
    room: int  # rows that one call can record
    whole: bool  # whether the loop is compiled as one function
    looped: bool = False  # whether the stages of a step are a loop
    as_particles: bool = False  # whether the back end takes a map's steps

    def varying(self, theta: Array) -> Array:
        """From the jet of all parameters, that of those which have derivatives."""
        places = [self.program.layout.parameter.index(name) for name in self.varied]
        return theta[:, np.array(places)] if places else theta[:, :0]

    def parameters(self, theta: Array, moved: Array | None) -> list[Any]:
        """The parameters for `vectors.evaluate`. Any `moved` replace those that are `varied`."""
        fixed = self.program.layout.parameter, theta[0]
        return [fixed, (self.varied, moved)] if self.varied and moved is not None else [fixed]

    def skeleton(self, given: dict[str, Array], parameters: list[Any], y: Array) -> Array:
        """Its value at the time and covariates `given`, or NaN where it meets a `stop_if`."""
        skeleton, names = self.program.skeleton, self.program.layout.state
        assert skeleton
        made, code = vectors.evaluate(skeleton, given, [*parameters, (names, y)])
        return jnp.where(code > 0, jnp.nan, made) if skeleton.stops else made

    def integrate(self, inputs: Inputs, theta: Array, cursor: Cursor, goal: Array) -> Cursor:
        """One attempt at a step, which ends at the goal, a covariate's knot or a switch."""
        (t0, hmax, rtol, atol, most, patience), t = inputs.numbers, cursor.t[0]
        names, dead = self.program.covariates("skeleton"), jnp.isnan(cursor.y[0])
        varied, (knot, lines) = self.varying(theta), _stretch(inputs.curves, names, t)

        def given(at: Array) -> dict[str, Array]:
            return {"t": at, "t0": t0} | lines(at)

        def switched(at: Array, moved: Array | None) -> Switch | None:
            skeleton = self.program.skeleton
            assert skeleton
            if skeleton.reads.isdisjoint(("t", *names)):
                return None

            def find(own: Array) -> Switch | None:
                values = given(at)
                for group, vector in self.parameters(own, moved):
                    values |= zip(group, jnp.unstack(vector), strict=True)
                return switches(skeleton, values, ("t", *names))

            if theta.ndim == 2:
                return find(theta)
            return jax.tree.map(jnp.ravel, jax.vmap(find, 2)(theta))

        reach = t + jnp.minimum(cursor.h, hmax)
        end, switching = _end(
            switched, varied, cursor.t, jnp.minimum(reach, jnp.minimum(goal, knot))
        )
        size, grain = end[0] - t, 4 * _EPSILON * jnp.maximum(jnp.abs(t), jnp.abs(end[0]))
        inset = jnp.minimum(grain, size / 2)

        def field(past: Array, moved: Array | None) -> ode_methods.Field:
            parameters = self.parameters(theta, moved)

            def f(at: Array, y: Array) -> Array:
                # Stages keep just inside the step, and so on one side of a jump at its end.
                at = at + lax.stop_gradient(jnp.clip(at, t + inset, end[0] - inset) - at)
                return jnp.where(dead, 0.0, self.skeleton(given(at), parameters, y + past))

            return f

        def attempt(first: Array, last: Array, y: Array, past: Array, moved: Any) -> Any:
            method = ode_methods.rosenbrock if self.method == "stiff" else ode_methods.explicit
            return method(field(past, moved), first, last - first, y, self.looped)

        y, error = pushed(attempt, cursor.t, end, cursor.y, cursor.past, varied)
        # A step of no length follows a switch at the goal, where a table may just end.
        y, error = lax.cond(
            size == 0,
            lambda: (jnp.where(jnp.isnan(y), cursor.y, y), jnp.where(jnp.isnan(error), 0.0, error)),
            lambda: (y, error),
        )
        sizes = jnp.maximum(jnp.abs(y), jnp.abs(cursor.y))
        scale = atol + rtol * jnp.maximum(sizes, sizes[0])
        ratios = jnp.abs(error) / scale
        ratios = jnp.where(jnp.isnan(ratios), 0.0, jnp.minimum(ratios, _HUGE))
        lost = ~dead & ~(jnp.isfinite(y[0]) & jnp.isfinite(error[0]))
        excess = largest(jnp.where(lost, jnp.inf, ratios).ravel())
        good = excess <= 1

        power = -0.25 if self.method == "stiff" else -0.2
        h = size * jnp.clip(0.9 * jnp.exp(power * jnp.log(excess)), 0.2, 8.0)
        h = jnp.where(good & (end[0] < reach), jnp.maximum(h, cursor.h), h)  # it was cut short
        code = jnp.where(cursor.taken + 1 >= most, Code.TOO_MANY, Code.RUNNING)
        if self.method == "explicit":

            def at_its_limit() -> Array:
                f = field(cursor.past[0], None)
                nudge = jnp.where(dead, 1.0, atol + 1e-7 * sizes[0])
                return cursor.h * ode_methods.fastest_rate(f, t, cursor.y[0], nudge) > 2

            due = (cursor.taken % _PATIENCE == _PATIENCE - 1) & (cursor.taken >= patience)
            code = jnp.where(lax.cond(due, at_its_limit, lambda: False), Code.STIFF, code)
        stalled = ~good & (h <= jnp.maximum(grain, 1e-100))
        code = jnp.where(stalled, jnp.where(excess == jnp.inf, Code.NAN, Code.STALLED), code)
        return cursor._replace(
            code=jnp.where(good & (end[0] == goal) & ~switching, Code.ARRIVED, code),
            h=jnp.maximum(h, grain),
            t=jnp.where(good, end, cursor.t),
            y=jnp.where(good, y, cursor.y),
        )


def _stretch(curves: Curves | None, names: tuple[str, ...], t: Array) -> tuple[Any, Any]:
    """The next knot, and the covariates up to it. They are looked up once for all stages."""
    if not curves:
        return jnp.inf, lambda _: {}
    place = curves.stretch(t)

    def pick(array: Array) -> Array:
        return lax.dynamic_index_in_dim(array, place, array.ndim - 1, keepdims=False)

    origin, values, slopes = map(pick, curves[1:])
    lines = list(zip(names, values, slopes, strict=True))
    knot = pick(curves.knots)
    return knot, lambda at: {name: value + slope * (at - origin) for name, value, slope in lines}


def _end(switched: Callable[..., Any], varied: Any, t: Array, end: Array) -> tuple[Array, Array]:
    """The jet of the step's end, brought forward to any switch, and whether there is one."""
    still, first = jnp.arange(len(t)) > 0, switched(t[0], None)
    if first is None:
        return jnp.where(still, 0.0, end), jnp.array(False)

    def changed(at: Array) -> Array:
        level = switched(at, None).level
        return (level < first.level) | (level > first.level)

    def halve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        passes, low, high = carry
        middle = low + (high - low) / 2
        beyond = changed(middle).any()
        passes = jnp.where((low < middle) & (middle < high), passes - 1, 0)
        return passes, jnp.where(beyond, low, middle), jnp.where(beyond, middle, high)

    found = changed(end).any()
    end = lax.while_loop(lambda c: c[0] > 0, halve, (jnp.where(found, 64, 0), t[0], end))[2]
    if len(t) == 1:
        return end[None], found
    # The time of a switch moves with the parameters, by the implicit function theorem.
    cause = jnp.argmax(changed(end))
    speed = jax.jvp(lambda at: switched(at, None).margin[cause], (end,), (jnp.ones(()),))[1]
    shifts = pushed(lambda moved: switched(end, moved).margin[cause], varied)
    return jnp.where(still, jnp.where(found & (speed != 0), -shifts / speed, 0.0), end), found


def advance(
    solver: Solver, inputs: Inputs, thetas: Array, starts: Array, cursor: Cursor, limits: Array
) -> tuple[Cursor, Array]:
    """Record rows up to `limits[0]`, or until a failure, or for `limits[1]` steps."""
    run = compiler.as_one_function(_advance) if solver.whole else _advance
    return run(solver, inputs, thetas, starts, cursor, limits)


def _advance(
    solver: Solver, inputs: Inputs, thetas: Array, starts: Array, cursor: Cursor, limits: Array
) -> tuple[Cursor, Array]:
    program, first = solver.program, cursor.row
    summed = np.isin(program.layout.state, program.accumvars)
    summed = summed[:, None] if cursor.y.ndim == 3 else summed

    def pick(array: Array, place: Array) -> Array:
        return lax.dynamic_index_in_dim(array, place, keepdims=False)

    def can_step(carry: tuple[Any, ...]) -> Array:
        return (carry[0].code == Code.RUNNING) & (carry[1] > 0)

    def one_row(carry: tuple[Cursor, Array, Array]) -> tuple[Cursor, Array, Array]:
        cursor, budget, rows = carry
        lane, n = lax.div(cursor.row, inputs.length), lax.rem(cursor.row, inputs.length)
        theta, goal, fresh = pick(thetas, lane), pick(inputs.times, n), (n + cursor.taken) == 0
        t0 = jnp.where(jnp.arange(len(cursor.t)) > 0, 0.0, inputs.numbers[0])
        cursor = cursor._replace(
            h=jnp.where(fresh, jnp.inf, cursor.h),
            t=jnp.where(fresh, t0, cursor.t),
            y=jnp.where(fresh, jnp.where(summed, 0.0, pick(starts, lane)), cursor.y),
            past=jnp.where(fresh, 0.0, cursor.past),
        )

        def one_step(carry: tuple[Cursor, Array]) -> tuple[Cursor, Array]:
            moved = solver.integrate(inputs, theta, carry[0], goal)
            return moved._replace(taken=moved.taken + 1), carry[1] - 1

        cursor, budget = lax.while_loop(can_step, one_step, (cursor, budget))
        rows = lax.dynamic_update_index_in_dim(rows, cursor.y, cursor.row - first, 0)
        there = cursor.code == Code.ARRIVED
        cursor = cursor._replace(
            row=cursor.row + there,
            taken=jnp.where(there, 0, cursor.taken),
            code=jnp.where(there, Code.RUNNING, cursor.code),
            y=jnp.where(there & summed, 0.0, cursor.y),
            past=jnp.where(there & summed, cursor.past + cursor.y, cursor.past),
        )
        return cursor, budget, rows

    last = jnp.minimum(limits[0], first + solver.room)
    carry = cursor, limits[1], jnp.zeros((solver.room, *cursor.y.shape))
    cursor, _, rows = lax.while_loop(lambda c: can_step(c) & (c[0].row < last), one_row, carry)
    return cursor, rows
