"""The random walk on a panel: its step sizes by unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError
from pypomp_core.methods.mle.random_walk import check_sizes, over_time
from pypomp_core.model.panels.flat_names import by_unit, split_name
from pypomp_core.model.panels.panel import Panel, naming
from pypomp_core.results import panel_rows


def step_sizes(sizes: Any, panel: Panel) -> dict[str, Floats]:
    """By flat name, the sd at each of the unit's times; or for a shared one, of all the units'."""
    check_sizes(sizes)
    names, table = panel._names, {}
    total = sum(len(unit.times) for unit in panel._units.values())

    def in_unit(unit: str, name: str, size: Any) -> Floats:
        over_times = isinstance(size, pd.Series) and size.index.inferred_type != "string"
        if not over_times and (each := by_unit(size)):
            size = {names.check_unit("rw_sd", own): x for own, x in each.items()}.get(unit, 0.0)
        with naming(unit):
            return over_time(name, size, panel._units[unit].times)

    for name, size in names.spelt_out("rw_sd", dict(sizes.items())).items():
        if name not in names.shared:
            table[name] = in_unit(str(split_name(name)[1]), name, size)
        elif isinstance(size, np.ndarray) and size.shape == (total,):  # as a result hands it on
            table[name] = over_time(name, size, size)
        else:
            table[name] = np.concatenate([in_unit(unit, name, size) for unit in panel._units])
    return table


def sizes_table(panel: Panel, walkers: Sequence[str], sizes: Mapping[str, Floats]) -> xr.Dataset:
    """`rw_sd` over `row` and the bare names, beside the flat names of the `walkers`."""
    lengths = [len(unit.times) for unit in panel._units.values()]
    spans = dict(zip(panel._units, panel_rows.spans(lengths), strict=True))
    walked = {split_name(name)[0] for name in walkers}
    bare = [name for name in panel._names.bare if name in walked]
    table = np.zeros((sum(lengths), len(bare)))
    for name, sd in sizes.items():
        base, unit = split_name(name)
        table[slice(None) if unit is None else spans[unit], bare.index(base)] = sd
    coords = {"walked": bare, "walker": list(walkers), **panel_rows.unit_coords(panel)}
    return xr.Dataset({"rw_sd": (("row", "walked"), table)}, coords)


def sizes_in(data: xr.Dataset) -> dict[str, Floats]:
    """The inverse of `sizes_table`."""
    spans = dict(zip(data["unit"].values, panel_rows.spans(data["rows"].values), strict=True))
    columns = dict(zip(data["walked"].values, data["rw_sd"].values.T, strict=True))
    names = ((name, *split_name(name)) for name in data["walker"].values.tolist())
    return {name: columns[base][spans.get(unit, slice(None))] for name, base, unit in names}


def check_shared(panel: Panel, ties: Mapping[str, set[str]], moving: set[str]) -> None:
    """A shared parameter must mean one thing on the estimation scale."""
    for name, involved in ties.items():
        if involved & moving:
            own = min(split_name(other)[0] for other in involved.difference(panel._shared))
            raise ArgumentError(
                f"{name} is shared and {own} is specific, but one transform ties them, so a walk "
                f"would give each unit its own {name}. Share both or neither, or give {name} a "
                "transform of its own."
            )
