"""Carrying particles through the events of one interval."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.backend import compiler, devices
from pypomp_core.engine.covariate_curves import Curves
from pypomp_core.model.components import thinning
from pypomp_core.model.components.events import KEY_STEP, WAITED
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import derive

Values = dict[str, Array]


class EventInputs(NamedTuple):
    """The limits and the covariates that a Gillespie simulator needs between observations."""

    hmax: Array
    most: Array  # events in one interval
    curves: Curves | None


class _Progress(NamedTuple):
    """How far a particle has come in an interval."""

    turn: Array  # the stretch between knots, or within one the steps
    events: Array  # the steps, as a float
    left: Array  # the time that is left
    code: Array  # of the `stop_if` that has stopped it, or 0
    states: Values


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
    t0, dt = given["t"], given["dt"]

    def time_left_at_end_of(stretch: Array) -> Array:
        return jnp.maximum(dt - (curves.end(stretch) - t0), 0.0) if curves else jnp.zeros(())

    def through_stretch(outer: _Progress) -> _Progress:
        """Go on until the covariates' next knot is reached. Until then they are straight lines."""
        stretch, end = outer.turn, time_left_at_end_of(outer.turn)
        word, allowed = derive(given["key"], stretch), events.most - outer.events

        def step(inner: _Progress) -> _Progress:
            left = inner.left
            now = {"t": t0 + (dt - left), "key": word + inner.turn.astype(jnp.uint64) * KEY_STEP}
            now |= curves.on(stretch, names, now["t"]) if curves else {}
            if not thins:
                now["dt"] = jnp.minimum(left, events.hmax)
                moved, code = rprocess.checked(given | now | inner.states)
                left -= moved[WAITED]
            else:  # a step must end at the knot
                stop = jnp.maximum(left - events.hmax, end)
                now |= {"dt": left - stop, thinning.NARROWEST: (jnp.abs(t0) + dt) * 2.0**-48}
                for row, name in enumerate(names):
                    assert curves
                    now[thinning.slope(name)] = curves.slopes[row, stretch]
                moved, code = rprocess.checked(given | now | inner.states)
                left = jnp.where(moved[WAITED] < left - stop, left - moved[WAITED], stop)
            kept = {name: moved[name] for name in inner.states}
            return _Progress(inner.turn + 1, inner.events + 1, left, code, kept)

        def go_on(inner: _Progress) -> Array:
            return (inner.code == 0) & (inner.left > end) & (inner.events < allowed)

        made = lax.while_loop(go_on, step, outer._replace(turn=none, events=jnp.zeros(())))
        return made._replace(turn=stretch + 1, events=outer.events + made.events)

    def unfinished(outer: _Progress) -> Array:
        return (outer.code == 0) & (outer.left > 0) & (outer.events < events.most)

    states, none, zero = dict(states), jnp.zeros((), jnp.int64), jnp.zeros(())
    before = states.pop(STOP)
    tuning = {thinning.WINDOW: dt, thinning.SKIPPED: zero} if thins else {}
    first = curves.stretch(t0) if curves else none
    start = _Progress(first, zero, jnp.where(before > 0, 0.0, dt), zero, states | tuning)
    last = lax.while_loop(unfinished, through_stretch, start) if curves else through_stretch(start)
    code = jnp.where((last.left > 0) & (last.code == 0), len(rprocess.stops), last.code)
    states = {name: value for name, value in last.states.items() if name not in tuning}
    return states | {STOP: jnp.where(code > 0, program.stop_code(code), before)}
