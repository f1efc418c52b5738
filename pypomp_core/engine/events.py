"""Carrying particles through the events of one interval."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend import compiler, devices
from pypomp_core.engine.covariate_curves import Curves
from pypomp_core.model.components import thinning
from pypomp_core.model.components.events import WAITED
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import derive

Values = dict[str, Array]


class EventInputs(NamedTuple):
    """The limits and the covariates that a Gillespie simulator needs between observations."""

    hmax: Array
    most: Array  # events in one interval
    curves: Curves | None


def through_events(program: Program, events: EventInputs, given: Values, states: Values) -> Values:
    """The states after an interval. `given` holds its `t` and `dt`, the parameters and the keys."""
    assert program.rprocess
    if not jnp.ndim(given["key"]):
        return _one_particle(program, events, given, {}, states)
    own = {name: value for name, value in given.items() if jnp.ndim(value)}
    shared = {name: value for name, value in given.items() if name not in own}
    if devices.current().platform == "cpu" and compiler.is_plain(program.rprocess.program):
        return compiler.as_one_function(_in_turn)(program, events, shared, own, states)
    return jax.vmap(functools.partial(_one_particle, program, events, shared))(own, states)


def _in_turn(
    program: Program, events: EventInputs, shared: Values, own: Values, states: Values
) -> Values:
    """Take one particle at a time. Side by side, all would wait for the one with most events."""
    return lax.map(lambda one: _one_particle(program, events, shared, *one), (own, states))


def _one_particle(
    program: Program, events: EventInputs, shared: Values, own: Values, states: Values
) -> Values:
    rprocess, curves, given = program.rprocess, events.curves, shared | own
    assert rprocess
    names, thins = program.covariates("rprocess"), thinning.thins(rprocess)
    Carry = tuple[Array, Array, Array, Array, Values]  # `left` is the time left in the interval

    def direct(carry: Carry) -> Carry:
        count, left, stretch, _, states = carry
        t = given["t"] + (given["dt"] - left)
        now = {"t": t, "dt": jnp.minimum(left, events.hmax), "key": derive(given["key"], count)}
        if curves:
            stretch = lax.while_loop(lambda i: curves.knots[i] <= t, lambda i: i + 1, stretch)
            now |= curves.on(stretch, names, t)
        moved, code = rprocess.checked(given | now | states)
        waited = moved.pop(WAITED)
        return count + 1, jnp.where(code > 0, 0.0, left - waited), stretch, code, moved

    def thinned(carry: Carry) -> Carry:
        """A step ends at the covariates' next knot, so that within it they are straight lines."""
        count, left, stretch, _, states = carry
        now = {"t": given["t"] + (given["dt"] - left), "key": derive(given["key"], count)}
        now[thinning.NARROWEST] = (jnp.abs(given["t"]) + given["dt"]) * 2.0**-48
        end = jnp.maximum(left - events.hmax, 0.0)
        if curves:

            def left_at(knot: Array) -> Array:
                return given["dt"] - (curves.knots[knot] - given["t"])

            stretch = lax.while_loop(lambda i: left_at(i) >= left, lambda i: i + 1, stretch)
            end = jnp.maximum(end, left_at(stretch))
            now |= curves.on(stretch, names, now["t"])
            now |= {thinning.slope(n): curves.slopes[row, stretch] for row, n in enumerate(names)}
        moved, code = rprocess.checked(given | now | states | {"dt": left - end})
        left = jnp.where(moved[WAITED] < left - end, left - moved[WAITED], end)
        kept = {name: moved[name] for name in states}
        return count + 1, jnp.where(code > 0, 0.0, left), stretch, code, kept

    def go_on(carry: Carry) -> Array:
        return (carry[0] < events.most) & (carry[1] > 0)

    states, none = dict(states), jnp.zeros((), jnp.int64)
    before = states.pop(STOP)
    tuning = {thinning.WINDOW: given["dt"], thinning.SKIPPED: jnp.zeros(())} if thins else {}
    stretch = curves.stretch(given["t"]).astype(jnp.int64) if curves else none
    start = none, jnp.where(before > 0, 0.0, given["dt"]), stretch, jnp.zeros(()), states | tuning
    _, left, _, code, last = lax.while_loop(go_on, thinned if thins else direct, start)
    code = jnp.where(left > 0, len(rprocess.stops), code)
    states = {name: value for name, value in last.items() if name not in tuning}
    return states | {STOP: jnp.where(code > 0, program.stop_code(code), before)}
