"""A panel's parameters in one row, named as in panelPomp: `gamma`, `R0[London]`, `R0[Hull]`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest
from pypomp_core.model.names import expand, lookup
from pypomp_core.model.parameters import Sets, read_sets


def flat_name(name: str, unit: str) -> str:
    return f"{name}[{unit}]"


def split_name(name: str) -> tuple[str, str | None]:
    """The parameter, and the unit if one is named."""
    base, bracket, unit = name.partition("[")
    return (base, unit[:-1]) if bracket and unit.endswith("]") else (name, None)


class FlatNames:
    """A panel's flat parameter names. The shared ones come first, and then each unit's own."""

    def __init__(self, units: Mapping[str, Sequence[str]], shared: Sequence[str]) -> None:
        self.shared = tuple(shared)
        # For each unit, the flat name of each of its parameters.
        self.of = {
            unit: {name: name if name in shared else flat_name(name, unit) for name in names}
            for unit, names in units.items()
        }
        self.bare = tuple(dict.fromkeys(name for names in units.values() for name in names))
        every = (flat for own in self.of.values() for flat in own.values())
        self.flat = tuple(dict.fromkeys([*shared, *every]))
        self.place = {name: place for place, name in enumerate(self.flat)}

    def columns(self, unit: str) -> list[int]:
        return [self.place[name] for name in self.of[unit].values()]

    def check_unit(self, owner: str, unit: Any) -> str:
        if str(unit) not in self.of:
            hint = suggest(str(unit), self.of)
            raise ArgumentError(f"{owner} names the unit '{unit}', which the panel lacks. {hint}")
        return str(unit)

    def knows(self, name: str) -> bool:
        return name in self.place or lookup(split_name(name)[0], self.bare) is not None

    def expand(self, owner: str, name: str) -> list[str]:
        """The flat names that one name stands for. A bare name stands for every unit's."""
        if name in self.place:
            return [name]
        base, unit = split_name(name)
        if unit is None:
            found = expand(owner, [base], "parameter", self.bare)
            return [*dict.fromkeys(own[n] for n in found for own in self.of.values() if n in own)]
        own = self.of[self.check_unit(owner, unit)]
        found = expand(owner, [base], "parameter", list(own))
        if common := [member for member in found if member in self.shared]:
            raise ArgumentError(
                f"{owner} names '{name}', and {common[0]} is shared by the units. For one value "
                f"in each, use panel(..., specific=['{common[0]}'])."
            )
        return [own[member] for member in found]

    def spelt_out(self, owner: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The given values by flat name. One for a single unit outranks one for all units."""
        ranks: tuple[dict[str, Any], dict[str, Any]] = {}, {}
        for name in arguments.names(owner, given.keys()):
            rank = ranks[split_name(name)[1] is not None]
            for member in self.expand(owner, name):
                if member in rank:
                    raise ArgumentError(f"{owner} gives '{member}' twice.")
                rank[member] = given[name]
        return ranks[0] | ranks[1]


def names_among(labels: Sequence[str]) -> FlatNames | None:
    """The names that a table's or an array's labels spell, if they are a panel's."""
    units: dict[str | None, list[str]] = {}
    for name, unit in map(split_name, labels):
        units.setdefault(unit, []).append(name)
    shared = units.pop(None, [])
    return (
        FlatNames({str(u): [*shared, *own] for u, own in units.items()}, shared) if units else None
    )


def by_unit(value: Any) -> dict[str, Any] | None:
    """The entries of a dict, Series or DataArray whose labels are units. None for anything else."""
    if isinstance(value, xr.DataArray) and value.dims == ("unit",):
        value = value.to_series()
    if isinstance(value, Mapping | pd.Series):
        return {str(unit): own for unit, own in value.items()}
    return None


def read_flat_sets(params: Any, known: Iterable[str]) -> Sets:
    """As `read_sets`. A value may also be given by unit, and a DataArray may be over `unit`."""
    return read_sets(_flattened(params), tuple(known))


def _flattened(params: Any) -> Any:
    if isinstance(params, xr.DataArray) and {"unit", "parameter"} <= {*params.dims}:
        stacked = params.stack(flat=("unit", "parameter"))
        names = [flat_name(name, unit) for unit, name in stacked["flat"].values]
        stacked = stacked.drop_vars(["flat", "unit", "parameter"]).rename(flat="parameter")
        return stacked.assign_coords(parameter=names)
    if isinstance(params, list | tuple):
        return [_flattened(member) for member in params]
    if not isinstance(params, Mapping):
        return params
    pairs: list[tuple[str, Any]] = []
    for name, value in params.items():
        each = by_unit(value)
        pairs += [(flat_name(name, u), x) for u, x in each.items()] if each else [(name, value)]
    arguments.names("params", (name for name, _ in pairs))
    return dict(pairs)
