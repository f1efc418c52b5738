"""A panel as the subject of a verb: flat sets of parameters, and each unit's part of them."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from pypomp_core.backend import devices
from pypomp_core.base import arguments
from pypomp_core.base.errors import ModelError
from pypomp_core.engine.timeline import plan
from pypomp_core.model.panels.constructor import changed
from pypomp_core.model.panels.flat_names import read_flat_sets
from pypomp_core.model.panels.panel import Panel, in_unit, naming
from pypomp_core.model.panels.programs import Programs
from pypomp_core.model.parameters import Sets
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import Problem, prepare
from pypomp_core.variates.keys import derive


def settle_panel(
    verb: Callable[..., Any],
    source: Panel,
    sets: Sets,
    params: Any,
    changes: Mapping[str, Any],
    needs: Sequence[str],
    **how: Any,
) -> Problem:
    """`settle`, for a panel and the `sets` that a result brought with it."""
    given = Sets(({},)) if params is None else read_flat_sets(params, source._names.bare)
    named = {name: np.nan for row in given.rows for name in row}
    panel = changed(source, named, changes)
    spelt = tuple(panel._names.spelt_out("params", row) for row in given.rows)
    sets, own = sets.overlaid(Sets(spelt, given.labels)), panel.params
    rows = [{**own, **row} for row in sets.rows]

    earlier, failures, units = sets.failures or [""] * len(rows), [""] * len(rows), {}
    for name, unit in panel._units.items():
        with naming(name):
            one = prepare(verb, unit, [panel._own(name, row) for row in rows], {}, needs, **how)
        units[name] = one.model
        for place, reason in enumerate(one.failures):
            if reason and not failures[place]:
                failures[place] = earlier[place] or in_unit(name, reason)
    if all(failures):
        raise ModelError(failures[0])
    panel = Panel(units, panel._shared)
    panel = panel._with_values(rows[0]) if sets.labels is None else panel
    values = arguments.frozen([[row.get(n, np.nan) for n in panel.paramnames] for row in rows])
    flat = cast(Any, (panel, panel._program(verb.__name__)))
    return Problem(flat[0], flat[1], values, sets.labels, tuple(failures))


def parts(problem: Problem) -> tuple[Panel, Programs]:
    return cast(Panel, problem.model), cast(Programs, problem.program)


def unit_word(unit: str) -> np.uint64:
    """Keys follow from a unit's name, so its draws don't depend on which others are there."""
    return np.uint64(int.from_bytes(hashlib.sha256(unit.encode()).digest()[:8]))


def each_unit(problem: Problem, *, running_clock: bool = False) -> dict[str, Problem]:
    """The subject of each unit, ready to run."""
    panel, programs = parts(problem)
    _share_shapes(panel, programs, running_clock)
    ids = np.arange(len(problem.values)) if problem.ids is None else problem.ids
    return {
        name: Problem(
            unit,
            programs.units[name],
            problem.values[:, panel._names.columns(name)],
            problem.labels,
            problem.failures,
            derive(unit_word(name), ids),
        )
        for name, unit in panel._units.items()
    }


def _share_shapes(panel: Panel, programs: Programs, running_clock: bool) -> None:
    """Pad the timelines to one size, so that series of any lengths share a compilation."""
    plans = {}
    for name, unit in panel._units.items():
        with naming(name):
            plans[name] = plan(unit, programs.units[name], running_clock=running_clock)
    fields = ("steps", "bounds", "observations")
    most = {f: max(len(getattr(own.timeline, f)) for own in plans.values()) for f in fields}
    for name, own in plans.items():
        longer = {
            field: devices.put(lengthened(np.asarray(rows), most[field]))
            for field in fields
            if len(rows := getattr(own.timeline, field)) < most[field]
        }
        key = programs.units[name], running_clock
        own.model._timelines[key] = own.schedule, own.timeline._replace(**longer)


def lengthened(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def first_failures(status: Mapping[str, np.ndarray], known: Sequence[str] = ()) -> np.ndarray:
    """For each member, its first failure in any unit. `known` reasons are those of whole sets."""
    first = np.full(next(iter(status.values())).shape, OK, dtype=object)
    for unit, own in status.items():
        fresh = (first == OK) & (own != OK)
        first[fresh] = [r if r in known else in_unit(unit, r) for r in own[fresh]]
    return first
