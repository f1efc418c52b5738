"""Series of unequal length.

A result keeps its units' times end to end along `row`, and counts them in `rows`. For the user
they are spread over `unit` and all the units' times, with NaN where a unit has none.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError
from pypomp_core.engine.timeline import path_times
from pypomp_core.model.panels.panel import Panel, naming
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import dated

ROWS = {"time": "row", "traj_time": "traj_row"}
_NAMED = ("state", "observable", "covariate")


def spans(lengths: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(lengths)])]


def unit_coords(panel: Panel) -> dict[str, Any]:
    lengths = [len(unit.times) for unit in panel._units.values()]
    return {"unit": list(panel._units), "rows": ("unit", lengths)}


def times_along(dim: str, panel: Panel) -> list[Floats]:
    units = panel._units.values()
    return [path_times(unit) if dim == "traj_time" else unit.times for unit in units]


def end_to_end(arrays: list[xr.DataArray]) -> xr.DataArray:
    """One array for each unit, joined along its times. A name that a unit lacks is NaN."""
    first = arrays[0]
    dims = [str(dim) for dim in first.dims]
    coords = {dim: first[dim].values for dim in dims if dim in first.coords and dim not in ROWS}
    for dim in coords.keys() & _NAMED:
        each = [array[dim].values.tolist() for array in arrays]
        coords[dim] = np.array([*dict.fromkeys(itertools.chain(*each))], str)
        if any(own != each[0] for own in each):
            arrays = [array.reindex({dim: coords[dim]}) for array in arrays]
    axis = next(place for place, dim in enumerate(dims) if dim in ROWS)
    values = np.concatenate([array.values for array in arrays], axis)
    return xr.DataArray(values, coords, [ROWS.get(dim, dim) for dim in dims], first.name)


def packed(panel: Panel, units: list[xr.Dataset]) -> xr.Dataset:
    """The units' arrays as the panel's. `loglik` and `status` become `unit_loglik` and so on."""
    variables: dict[str, Any] = {}
    for name, first in units[0].items():
        if ROWS.keys() & {*first.dims}:
            variables[str(name)] = end_to_end([unit[name] for unit in units])
        elif name != "coef":
            if not all(unit[name].coords.equals(first.coords) for unit in units):
                raise ArgumentError(f"The units' {name} have different labels, so they can't join.")
            values = np.stack([unit.variables[name].values for unit in units], -1)
            variables[f"unit_{name}"] = xr.DataArray(values, first.coords, (*first.dims, "unit"))
    return xr.Dataset(variables, unit_coords(panel))


def one_unit(data: xr.Dataset, panel: Panel, name: str) -> xr.Dataset:
    """The inverse of `packed`, for one unit."""
    place, unit, flat = list(panel._units).index(name), panel._units[name], panel._names.of[name]
    data = data.drop_vars(["loglik", "status", "rows"], errors="ignore").isel(unit=place, drop=True)
    data = data.rename(
        {n: str(n).removeprefix("unit_") for n in data if str(n).startswith("unit_")}
    )
    for dim, row in ROWS.items():
        if row in data.dims:
            times = times_along(dim, panel)
            data = data.isel({row: spans(map(len, times))[place]}).rename({row: dim})
            data = data.assign_coords({dim: times[place]})
    own = {"state": unit.statenames, "observable": unit.obsnames, "parameter": flat.values()}
    data = data.sel({dim: list(names) for dim, names in own.items() if dim in data.dims and names})
    return data.assign_coords(parameter=list(flat))


def spread(array: xr.DataArray, panel: Panel, times: list[Floats] | None = None) -> xr.DataArray:
    """Over `unit` and `time`. The k-th of one unit's tied times meets the k-th of another's."""
    array = array.drop_vars("rows", errors="ignore")
    dim = next((dim for dim, row in ROWS.items() if row in array.dims), None)
    if dim is None:
        return array
    times = times_along(dim, panel) if times is None else times
    turns = [np.arange(len(own)) - np.searchsorted(own, own) for own in times]
    pairs = np.column_stack([np.concatenate(times), np.concatenate(turns)])
    union, places = np.unique(pairs, axis=0, return_inverse=True)
    axis = array.dims.index(ROWS[dim])
    values = np.moveaxis(array.values, axis, 0)
    size = len(times) * len(union) * values[0].size
    limits.check_memory(8 * size, f"An array over {len(times):,} units and {len(union):,} times")
    full = np.full((len(times), len(union), *values.shape[1:]), np.nan)
    full[np.repeat(range(len(times)), [*map(len, times)]), places.ravel()] = values
    full.flags.writeable = False
    dims = (*array.dims[:axis], "unit", dim, *array.dims[axis + 1 :])
    coords = {**array.coords, "unit": list(panel._units), dim: union[:, 0]}
    made = xr.DataArray(np.moveaxis(full, (0, 1), (axis, axis + 1)), coords, dims, array.name)
    return dated(made, panel)


def over_units(panel: Panel, accessor: Callable[[Pomp], xr.DataArray]) -> xr.DataArray:
    """What an accessor gives for each unit's model, in one array."""
    arrays = []
    for name, unit in panel._units.items():
        with naming(name):
            arrays.append(accessor(unit))
    return spread(end_to_end(arrays), panel, [array["time"].values for array in arrays])
