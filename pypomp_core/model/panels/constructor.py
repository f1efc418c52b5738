"""`panel(...)`: gathering the units, and sorting their parameters into shared and specific."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, assignments, listing
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.constructor import pomp
from pypomp_core.model.names import expand
from pypomp_core.model.panels.flat_names import by_unit, read_flat_sets, split_name
from pypomp_core.model.panels.panel import Panel, naming, panel_in
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp

Values = Mapping[str, float]


def panel(
    units: Any,
    /,
    shared: Any = None,
    specific: Any = None,
    *,
    params: Params = None,
    **model_args: Any,
) -> Panel:
    """Build a panel of independent units that share some parameters, or a changed copy of one.

    Each parameter starts as specific, with each unit's own value. In a copy, what is not given
    stays.

    Parameters
    ----------
    units : dict, list, Panel or Result
        The units' models by name, or a list of models, which are named `unit1`, `unit2` and so
        on. They may differ in their times, covariates and code. Or the panel to copy.
    shared : dict or list of str, optional
        The values of the parameters that are common to all units, or only their names if the
        units agree on the values.
    specific : dict, DataFrame or list of str, optional
        The names of the parameters to make specific, or their values. A table has the units as
        its columns or its rows. A dictionary's entry is one number, one for each unit in order,
        or a dictionary by unit.
    params : dict, Series or DataArray, optional
        New values, by flat names such as `R0[London]`. A bare name stands for every unit.
    **model_args
        Arguments of `pomp`, which change every unit.

    Returns
    -------
    Panel
        The panel, which is immutable.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> both = pomp.panel(
    ...     {"north": model, "south": model}, shared={"r": 0.2}, specific={"K": [1.0, 2.0]}
    ... )
    >>> both.params["r"], both.params["K[south]"]
    (0.2, 2.0)

    References
    ----------
    Bretó, Ionides and King (2020). Panel data analysis via mechanistic models. Journal of the
    American Statistical Association 115(531).
    """
    arguments.keywords("panel", model_args, panel, pomp)
    old = _gathered(units)
    to_share, common = _read("shared", shared, old)
    to_part, own = _read("specific", _by_parameter(specific, list(old._units)), old)
    if single := [name for name in common if split_name(name)[1] is not None]:
        raise ArgumentError(f"A shared parameter has one value, and shared gives {single[0]}.")
    overlay = {} if params is None else _one_set("params", params, old)
    old = changed(old, {**common, **own, **overlay}, model_args)

    bare = old._names.bare
    sharing = expand("shared", to_share, "parameter", bare)
    parting = expand("specific", to_part, "parameter", bare)
    if both := [name for name in sharing if name in parting]:
        raise ArgumentError(f"{listing(both)} can't be both shared and specific.")
    kept = dict.fromkeys(name for name in (*old._shared, *sharing) if name not in parting)
    made = Panel(_in_one_order(old._units), tuple(kept))
    values: dict[str, float] = {}
    for owner, given in (("shared", common), ("specific", own), ("params", overlay)):
        values |= made._names.spelt_out(owner, given)
    agreed = {name: _agreed(made, name) for name in made._shared if name not in values}
    return made._with_values({**made.params, **agreed, **values})


def changed(old: Panel, values: Values, changes: Mapping[str, Any]) -> Panel:
    """The panel with `pomp`'s arguments applied, and with any new parameters among `values`."""
    new = {name: value for name, value in values.items() if not old._names.knows(name)}
    for name in new:
        if (unit := split_name(name)[1]) is not None:
            old._names.check_unit(f"'{name}'", unit)

    def change(unit: str, model: Pomp) -> Pomp:
        parts = ((*split_name(name), value) for name, value in new.items())
        own = {name: value for name, whose, value in parts if whose in (None, unit)}
        with naming(unit):
            return pomp(model, params=own, **changes) if own or changes else model

    return old._mapped(change) if new or changes else old


def _gathered(source: Any) -> Panel:
    """The panel to copy, or a new one of these units in which every parameter is specific."""
    if panel_in(source):
        return source if isinstance(source, Panel) else source.model
    if isinstance(source, Sequence) and not isinstance(source, str):
        width = len(str(len(source)))
        source = {f"unit{place:0{width}}": unit for place, unit in enumerate(source, 1)}
    if not isinstance(source, Mapping):
        raise ArgumentError(
            f"panel takes a dictionary or a list of models, not a {type(source).__name__}."
        )
    if not source:
        raise ArgumentError("A panel needs at least one unit.")
    units = {}
    names = arguments.names("the units", map(str, source))
    for name, unit in zip(names, source.values(), strict=True):
        with naming(name):
            model = unit if isinstance(unit, Pomp) else getattr(unit, "model", unit)
        if not isinstance(model, Pomp):
            raise ArgumentError(f"The unit '{name}' is a {type(model).__name__}, not a model.")
        units[name] = replace(model, _timelines={})
    return Panel(units, ())


def _by_parameter(specific: Any, units: list[str]) -> Any:
    """A table's values as a dictionary, in which a plain row of values follows the units."""
    if isinstance(specific, xr.DataArray) and specific.ndim == 2:
        specific = specific.to_pandas()
    if isinstance(specific, pd.DataFrame):
        fits = [{*map(str, labels)} <= {*units} for labels in (specific.columns, specific.index)]
        if not any(fits):
            raise ArgumentError(
                f"The columns or the rows of specific must be the units: {listing(units)}."
            )
        return dict((specific.T if fits[0] else specific).items())
    if not isinstance(specific, Mapping):
        return specific
    rows = {}
    for name, value in specific.items():
        if by_unit(value) is None and np.ndim(value) == 1:
            if len(value) != len(units):
                raise ArgumentError(
                    f"specific has {len(value)} values of '{name}', for {len(units)} units."
                )
            value = dict(zip(units, value, strict=True))
        rows[name] = value
    return rows


def _read(owner: str, given: Any, old: Panel) -> tuple[Iterable[str], Values]:
    """The parameters that an argument names, and any values that it gives them."""
    if not isinstance(given, Mapping | pd.Series | xr.DataArray):
        return arguments.names(owner, () if given is None else given), {}
    values = _one_set(owner, given, old)
    return dict.fromkeys(split_name(name)[0] for name in values), values


def _one_set(owner: str, given: Any, old: Panel) -> Values:
    rows = read_flat_sets(given, old._names.bare).rows
    if len(rows) > 1:
        raise ArgumentError(f"A panel holds one set of {owner}. Give many sets to a verb.")
    return rows[0]


def _agreed(made: Panel, name: str) -> float:
    """The one value that the units have for a parameter, or NaN if none has any."""
    values = {unit: model.params.get(name, np.nan) for unit, model in made._units.items()}
    known = {value: unit for unit, value in values.items() if not np.isnan(value)}
    if len(known) > 1:
        shown = assignments({unit: value for value, unit in list(known.items())[:3]})
        raise ArgumentError(
            f"The units differ in {name} ({shown}), so give its shared value: "
            f"shared={{'{name}': ...}}."
        )
    return next(iter(known), np.nan)


def _in_one_order(units: Mapping[str, Pomp]) -> dict[str, Pomp]:
    """The units with their parameters in one order, so that their traces share a compilation."""
    orders: dict[frozenset[str], tuple[str, ...]] = {}
    ordered = dict(units)
    for name, unit in units.items():
        order = orders.setdefault(frozenset(unit.paramnames), unit.paramnames)
        # A snippet may reach parameters through a pointer, so its unit keeps its own order.
        has_snippet = any(isinstance(part, Snippet) for part in unit._code)
        if order != unit.paramnames and unit._traced and not has_snippet:
            layout = replace(unit._traced.layout, parameter=order)
            values = {parameter: unit.params.get(parameter, np.nan) for parameter in order}
            unit = replace(unit, _values=values, _traced=replace(unit._traced, layout=layout))
            ordered[name] = replace(unit, _traced=unit._retrace())
    return ordered
