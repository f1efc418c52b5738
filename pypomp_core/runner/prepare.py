"""Turning a verb's first argument, its `params` and its changes to the model into a problem."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ModelError, listing
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.constructor import pomp
from pypomp_core.model.panels.constructor import changed
from pypomp_core.model.panels.flat_names import read_flat_sets
from pypomp_core.model.panels.panel import Panel, in_unit, naming, refuse_panel
from pypomp_core.model.parameters import Sets, read_sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result
from pypomp_core.runner.problem import PanelProblem, Problem


def prepare(
    verb: Callable[..., Any],
    source: Any,
    params: Any,
    changes: Mapping[str, Any],
    needs: Sequence[str],
    *,
    uses: Sequence[str] = (),
    needs_data: bool = False,
    panels: bool = False,
) -> Problem:
    """Apply `params` and `pomp`'s arguments to a model, a result or a table of data.

    The model must have the components in `needs`, and may have those in `uses`. A set that lacks
    a value which they read fails. Only a verb that takes `panels` can get a `PanelProblem`.
    """
    name = verb.__name__
    arguments.keywords(name, changes, verb, pomp)
    if not panels:
        refuse_panel(name, source)
    sets = Sets(({},))
    if isinstance(source, Result):
        source, sets = source._model_to_hand_on(needs_data), source._sets_for(verb, params)
    of_source = _of_panel if isinstance(source, Panel) else _of_model
    return of_source(name, source, sets, params, changes, needs, uses, needs_data)


def inherited(source: Any, **given: Any) -> dict[str, Any]:
    """Each setting as given, or else as the result that feeds this verb had it."""
    earlier = source.settings if isinstance(source, Result) else {}
    return {name: earlier.get(name) if value is None else value for name, value in given.items()}


def _of_model(
    verb: str,
    source: Any,
    sets: Sets,
    params: Any,
    changes: Mapping[str, Any],
    needs: Sequence[str],
    uses: Sequence[str],
    needs_data: bool,
) -> Problem:
    known = source.paramnames if isinstance(source, Pomp) else ()
    if params is not None:
        sets = sets.overlaid(read_sets(params, known))

    given = dict.fromkeys((name for row in sets.rows for name in row), np.nan)
    new = {name: value for name, value in given.items() if name not in known}
    own = source.params if isinstance(source, Pomp) else {}
    if not own and any(isinstance(part, Snippet) for part in getattr(source, "_code", ())):
        new = given | dict(sets.rows[0])  # a snippet's pointers follow their order, as in R
    rebuild = changes or new or not isinstance(source, Pomp)
    model = pomp(source, params=new, **changes) if rebuild else source
    program = model._program(verb, *needs)
    if needs_data and not (model._data and model._data.names):
        raise ModelError(f"{verb} needs data, and the model has none.")

    names = model.paramnames
    usual = {**dict.fromkeys(names, np.nan), **own}
    rows = [{**usual, **row} for row in sets.rows]
    values = arguments.frozen([[row[name] for name in names] for row in rows])
    model = model._fit_for(rows)
    program = model._traced or program
    read, failures = program.reads(*needs, *uses), [""] * len(rows)
    lacking = np.isnan(values) & np.array([name in read for name in names], bool)
    for place in np.flatnonzero(lacking.any(axis=1)):
        unset = listing(itertools.compress(names, lacking[place]))
        earlier = sets.failures[place] if sets.failures else ""
        failures[place] = earlier or f"There is no value for {unset}. Give one in params=."
    if all(failures):
        raise ModelError(failures[0])
    if sets.labels is None or new:
        model = model._with_values(
            rows[0] if sets.labels is None else {**own, **dict.fromkeys(new, np.nan)}
        )
    if model.paramnames != names:  # a name that has no value is now behind the others
        values = arguments.frozen([[row[name] for name in model.paramnames] for row in rows])
    return Problem(model, program, values, sets.labels, tuple(failures))


def _of_panel(
    verb: str, source: Panel, sets: Sets, params: Any, changes: Mapping[str, Any], *needs: Any
) -> Problem:
    given = Sets(({},)) if params is None else read_flat_sets(params, source._names.bare)
    panel = changed(source, {name: np.nan for row in given.rows for name in row}, changes)
    spelt = tuple(panel._names.spelt_out("params", row) for row in given.rows)
    sets, own = sets.overlaid(Sets(spelt, given.labels)), panel.params
    rows = [{**own, **row} for row in sets.rows]

    earlier, failures, units = sets.failures or [""] * len(rows), [""] * len(rows), {}
    for name, unit in panel.units.items():
        with naming(name):
            one = _of_model(
                verb, unit, Sets(({},)), [panel._own(name, r) for r in rows], {}, *needs
            )
        units[name] = one.model
        for place, reason in enumerate(one.failures):
            if reason and not failures[place]:
                failures[place] = earlier[place] or in_unit(name, reason)
    if all(failures):
        raise ModelError(failures[0])
    panel = Panel(units, panel._shared)
    panel = panel._with_values(rows[0]) if sets.labels is None else panel
    values = arguments.frozen([[row.get(n, np.nan) for n in panel.paramnames] for row in rows])
    return PanelProblem(panel, panel._program(verb), values, sets.labels, tuple(failures))
