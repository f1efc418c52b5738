"""Continuous-time Markov chains, by Gillespie's (1977) direct method, and by thinning."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, ModelError
from pypomp_core.base.registry import load_plugin
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.components import roles, thinning
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.components.steppers import Component, Event, Stepper
from pypomp_core.model.components.stopping import stop_if
from pypomp_core.model.components.trace import Traced, trace
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import Layout, expand, numbered
from pypomp_core.variates.keys import GOLDEN, mix, to_word, unit

WAITED = "time waited"  # an output of `one_event`, beside the states
KEY_STEP = np.uint64(2 * int(GOLDEN) % 2**64)  # from the key of one step to that of the next
_ENDLESS = (
    "It took more events in one interval than the limit. If the rates are meant to be so high, "
    "use euler, or set the environment variable PYPOMP_MAX_STEPS."
)


def gillespie(
    rate_fun: Component, v: Any, hmax: float = math.inf, *, hold: bool = False
) -> Stepper:
    """A Markov chain in continuous time, simulated exactly, one event at a time.

    Parameters
    ----------
    rate_fun : function or Csnippet
        Returns all the rates, in order or by name. Or, as in R, it takes `j`, the event's number
        from 1, and returns that rate. Rates may vary with `t` and with covariates.
    v : dict, list or table
        What each event adds to the states: ``{"birth": {"N": 1}, ...}``, a list of such changes,
        or as in R a table with a row for each state and a column for each event.
    hmax : float, optional
        The longest step. It changes the distribution of the paths only with ``hold=True``.
    hold : bool, default False
        If true, each rate keeps its value until the next event or observation, and for `hmax` at
        most. That is R pomp's method, which is only approximate if a rate varies with time.

    Returns
    -------
    Stepper
        For the argument `rprocess` of `pomp`.

    Examples
    --------
    >>> births = pomp.gillespie(lambda t, a: [a * t], {"birth": {"N": 1}})

    References
    ----------
    Gillespie (1977), J. Phys. Chem. 81, 2340. Lewis and Shedler (1979), Nav. Res. Logist. Q.
    26, 403.
    """
    longest = None if np.array_equal(hmax, math.inf) else arguments.positive("hmax", hmax)
    return Stepper("gillespie", rate_fun, longest, _events(v), bool(hold))


def gillespie_hl(
    *unnamed: Any,
    pre: Any = "",
    post: Any = "",
    hmax: float = math.inf,
    hold: bool = False,
    **named: Any,
) -> Stepper:
    """`gillespie`, with each event's rate beside its changes.

    Parameters
    ----------
    *unnamed, **named : pair
        An event, as ``(rate, {state: change})``. Each rate is a function, or each is C code that
        sets `rate`. Events without a name are called `event1`, `event2` and so on.
    pre, post : str, optional
        C code that runs before and after every event's code.
    hmax : float, optional
        The longest step, as in `gillespie`.
    hold : bool, default False
        Whether each rate keeps its value between events, as in `gillespie`.

    Returns
    -------
    Stepper
        For the argument `rprocess` of `pomp`.

    Examples
    --------
    >>> deaths = pomp.gillespie_hl(death=(lambda N, mu: mu * N, {"N": -1}))
    """
    if isinstance(hold, tuple | list):
        raise ArgumentError("hold is an option of gillespie_hl. Give that event another name.")
    names = arguments.names("the events", [*numbered("event", len(unnamed)), *named])
    events = dict(zip(names, [*unnamed, *named.values()], strict=True))
    for name, event in events.items():
        if not (isinstance(event, tuple | list) and len(event) == 2):
            raise ArgumentError(f"The event '{name}' must be a pair: (rate, {{state: change}}).")
    rates = [rate for rate, _ in events.values()]
    changes = {name: change for name, (_, change) in events.items()}
    if all(isinstance(rate, str) or getattr(rate, "language", "") == "C" for rate in rates):
        cases = (f"case {j}: {{\n{code}\n}} break;" for j, code in enumerate(rates, 1))
        text = "\n".join([str(pre), "switch (j) {", *cases, "}", str(post)])
        return gillespie(load_plugin("language", "C")(text), changes, hmax, hold=hold)
    if not all(callable(rate) and not isinstance(rate, Snippet) for rate in rates):
        raise ArgumentError("The rates of gillespie_hl must all be functions, or all be C code.")
    if pre or post:
        raise ArgumentError("pre and post are C code, and these rates are Python functions.")
    return gillespie(EachRate(tuple(rates)), changes, hmax, hold=hold)


@dataclass(frozen=True)
class EachRate:
    """One function for each event."""

    functions: tuple[Component, ...]

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArgumentError("These rates run as a part of a model: give them to pomp(...).")


def _events(v: Any) -> tuple[Event, ...]:
    if isinstance(v, pd.DataFrame):
        arguments.names("the rows of v", v.index)
        labelled = all(isinstance(name, str) for name in v.columns)
        columns = [column.to_dict() for _, column in v.items()]
        pairs = zip(v.columns if labelled else itertools.repeat(""), columns, strict=False)
    elif isinstance(v, Mapping):
        pairs = zip(v.keys(), v.values(), strict=True)
    elif isinstance(v, Sequence) and all(isinstance(one, Mapping) for one in v):
        pairs = zip(itertools.repeat(""), v, strict=False)
    elif (matrix := numbers("v", v)).ndim == 2:
        pairs = zip(itertools.repeat(""), matrix.T.tolist(), strict=False)
    else:
        raise ArgumentError('v must say what each event does: {"birth": {"N": 1}, ...}.')
    events = tuple(_event(name or f"event{j}", one) for j, (name, one) in enumerate(pairs, 1))
    if not arguments.names("the events", [event.name for event in events]):
        raise ArgumentError("A Gillespie simulator needs at least one event.")
    return events


def _event(name: str, changes: Any) -> Event:
    what = f"A change in the event '{name}'"
    if isinstance(changes, list):
        return Event(name, [arguments.real(what, change) for change in changes])
    if not isinstance(changes, Mapping | pd.Series):
        raise ArgumentError(f"The event '{name}' must name what it changes: {{\"N\": 1}}.")
    states = arguments.names(f"the event '{name}'", changes.keys())
    return Event(name, {state: arguments.real(what, changes[state]) for state in states})


def trace_rates(
    rate_fun: Component, layout: Layout, traced: Callable[[roles.Role, Component, Layout], Traced]
) -> list[Traced]:
    """Traces whose outputs, together, are the rates of all events."""
    if isinstance(rate_fun, EachRate):
        each = rate_fun.functions
    elif "j" in signature_of(rate_fun).parameters and not layout.kind_of("j"):
        each = tuple(functools.partial(rate_fun, j=j + 1) for j in range(len(layout.event)))
    else:
        return [traced(roles.RATE, rate_fun, layout)]
    pairs = zip(each, layout.event, strict=True)
    return [traced(roles.RATE, f, replace(layout, event=(name,))) for f, name in pairs]


def one_event(rates: Sequence[Traced], stepper: Stepper, layout: Layout) -> Traced:
    """A step function that waits for the next event, for `dt` at most, and fires it.

    If the rates vary with time, a step may also end early without an event: see `thinning`.
    The last of its `stops` is the message for too many events, which the engine's loop raises.
    """
    jumps = np.array([_jump(event, layout.state) for event in stepper.events]).T
    reads = frozenset().union(*(part.reads for part in rates))
    covariates = [name for name in layout.covariate if name in reads]

    def fired(X_: dict, bounds: list[Array], mark: Array, fires: Array) -> dict[str, Array]:
        """The states after the event in whose share of the total rate `mark` lies."""
        moved = {}
        for state, sizes in zip(layout.state, jumps, strict=True):
            change = sizes[0]
            for bound, before, size in zip(bounds, sizes, sizes[1:], strict=False):
                change = change if size == before else jnp.where(mark > bound, size, change)
            moved[state] = X_[state] + jnp.where(fires, change, 0.0) if sizes.any() else X_[state]
        return moved

    def direct(
        X_: dict, theta_: dict, covars: dict, key: Array, t: Array, t0: Array, dt: Array
    ) -> dict[str, Array]:
        *bounds, total = _summed(rates, {**X_, **theta_, **covars, "t": t, "t0": t0}, stop_if)
        for_time, for_kind = _uniforms(key)
        wait = -jnp.log(for_time) / jnp.abs(total)  # a rate of -0 waits for ever too
        mark, fires = for_kind * total, wait < dt
        return {WAITED: jnp.where(fires, wait, dt)} | fired(X_, bounds, mark, fires)

    def thinned(
        X_: dict, theta_: dict, covars: dict, key: Array, t: Array, t0: Array, dt: Array
    ) -> dict[str, Array]:
        values = {**X_, **theta_, **covars, "t": t, "t0": t0, "dt": dt}
        for_time, for_kind = _uniforms(key)
        tried = thinning.candidate(rates, values, covariates, -jnp.log(for_time), for_kind)
        *bounds, total = _summed(
            rates, values | tried.at, lambda fault, text: stop_if(fault & tried.counts, text)
        )
        tried.check(total)
        mark = for_kind * tried.ceiling
        moved = fired(X_, bounds, mark, tried.found & (mark < total))
        return X_ | tried.carried | moved | {WAITED: tried.waited}

    step, beside = direct, [WAITED]
    if (covariates or "t" in reads) and not stepper.hold:
        step = thinned
        beside += [thinning.WINDOW, thinning.NARROWEST, thinning.SKIPPED]
        beside += map(thinning.slope, covariates)
    made = trace(roles.RPROCESS, step, replace(layout, state=(*layout.state, *beside)))
    return replace(made, stops=(*made.stops, _ENDLESS))


def _uniforms(key: Array) -> tuple[Array, Array]:
    """Two turns of SplitMix64, whose state is the key."""
    word = to_word(key)
    return unit(mix(word)), unit(mix(word + GOLDEN))


def _summed(
    rates: Sequence[Traced], values: Mapping[str, Array], refuse: Callable[[Array, str], None]
) -> list[Array]:
    """The running totals of the events' rates."""
    found: dict[str, Array] = {}
    for part in rates:
        made, code = part.checked(values)
        found |= made
        for number, message in enumerate(part.stops, 1):
            refuse(code == number, message)
    for name, rate in found.items():
        valid = (rate >= 0) & (rate < jnp.inf)
        refuse(~valid, f"The rate of the event '{name}' is negative, infinite or NaN.")
    return list(itertools.accumulate(found.values()))


def _jump(event: Event, states: tuple[str, ...]) -> list[float]:
    """What an event adds to each state, in the order of `states`."""
    if isinstance(event.changes, list):
        if len(event.changes) != len(states):
            raise ModelError(
                f"v has {len(event.changes)} rows without names, for {len(states)} states."
            )
        return event.changes
    owner = f"The event '{event.name}'"
    changes = {
        member: change
        for name, change in event.changes.items()
        for member in expand(owner, [name], "state", states)
    }
    return [changes.get(state, 0.0) for state in states]
