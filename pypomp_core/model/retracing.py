"""Tracing the code of a new model, or of a changed copy of an `old` one."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from pypomp_core.base.errors import ArgumentError, ModelError, suggest
from pypomp_core.model.components.roles import COMPONENTS
from pypomp_core.model.components.saved_traces import saved_untraced
from pypomp_core.model.components.snippets import Snippet, Unavailable
from pypomp_core.model.components.steppers import Component, Event
from pypomp_core.model.names import UnknownName
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import NoStates
from pypomp_core.model.validation import refuse_a_label


def with_snippets_declared(
    model: Pomp, old: Pomp | None, given: dict[str, tuple[str, ...]], globals: Any
) -> Pomp:
    """Tell the new snippets the names and `globals` of their call.

    As in R, the names given beside snippets are those that they use, and need not be all.
    """
    earlier = old._parts if old else {}
    new = {
        role: part
        for role, part in model._parts.items()
        if isinstance(part, Snippet) and part is not earlier.get(role)
    }
    if not new:
        if globals is not None:
            raise ArgumentError("globals belongs to the snippets of its call, and there are none.")
        return model
    declared = model._declared
    if old and "rinit" not in new and {*declared.state} <= {*old.statenames}:
        declared = replace(declared, state=old.statenames)
    if old:
        parameters = dict.fromkeys([*old._declared.parameter, *declared.parameter])
        declared = replace(declared, parameter=tuple(parameters))
    model = replace(model, _declared=declared)
    names = replace(model._layout, **given).of("state", "parameter", "covariate", "observable")
    return model._with_parts({role: part.declare(names, globals) for role, part in new.items()})


def traced(model: Pomp, old: Pomp | None, renewed: Collection[str]) -> Pomp:
    """The model with its trace, if it can be traced yet.

    The functions in the `renewed` roles read their globals afresh. The others go on computing
    what they did in the old model.
    """
    before = old._saved_components if old else {}
    model = replace(model, _saved={r: one for r, one in before.items() if r not in renewed})
    if model._absent:
        return model
    known = old._code if old and old._traced else ()
    fresh = [part for role, part in _functions(model).items() if role not in model._saved]
    try:
        program = model._trace(already_checked=tuple(part for part in known if part not in fresh))
    except NoStates:
        return _untraced(model)
    except UnknownName as error:
        refuse_a_label(error)
        if model.paramnames:
            raise
        return _untraced(model)  # as in R, the parameters may come with the verb
    if old and old._traced and old.paramnames:
        # A new name that nothing reads is a misspelling of an old one.
        used = program.reads(*COMPONENTS) | {*model._declared.parameter}
        for name in model.paramnames:
            if name not in old.paramnames and name not in used:
                raise ModelError(
                    f"params has '{name}', which is not a parameter of this model. "
                    f"{suggest(name, old.paramnames)} To keep a value that nothing reads, "
                    "list it in paramnames."
                )
    return replace(model, _traced=program, _saved={})


def with_events_kept(model: Pomp, old: Pomp) -> Pomp:
    """If the states have moved, name those in the events that list their changes by position."""
    stepper, before, now = model.rprocess, old.statenames, model.statenames
    if not (stepper and stepper.events and model._traced) or now == before or {*now} != {*before}:
        return model
    events = tuple(
        Event(name, dict(zip(before, sizes, strict=True)) if isinstance(sizes, list) else sizes)
        for name, sizes in stepper.events
    )
    model = replace(model, rprocess=replace(stepper, events=events))
    return replace(model, _traced=model._retrace())


def _functions(model: Pomp) -> dict[str, Component]:
    """The components that are written in Python, by their roles."""
    parts = model._parts.items()
    return {role: f for role, f in parts if f and not isinstance(f, Snippet | Unavailable)}


def _untraced(model: Pomp) -> Pomp:
    """A model that can't be traced yet, with snapshots of what its functions read now."""
    saved = {
        role: model._saved[role].without_traces()
        if role in model._saved
        else saved_untraced(function)
        for role, function in _functions(model).items()
    }
    return replace(model, _saved=saved)
