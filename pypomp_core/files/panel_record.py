"""A panel in a file: the records of its units, end to end."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base.errors import ModelError, listing
from pypomp_core.files import model_record
from pypomp_core.model.panels.panel import Panel, naming, panel_in

_ABOUT = "panel"


def describe(panel: Panel) -> xr.Dataset:
    units, values = [], dict[Any, list[np.ndarray]]()
    for name, unit in panel._units.items():
        record = model_record.describe(unit)
        shapes = {variable: dict(array.sizes) for variable, array in record.variables.items()}
        units.append({"name": name, "shapes": shapes, **record.attrs})
        for variable, array in record.variables.items():
            values.setdefault(variable, []).append(array.values.ravel())
    variables = {name: (f"{name}_cell", np.concatenate(own)) for name, own in values.items()}
    return xr.Dataset(
        variables, attrs={_ABOUT: json.dumps({"shared": panel._shared, "units": units})}
    )


def is_panel(record: xr.Dataset) -> bool:
    return _ABOUT in record.attrs


def restore(record: xr.Dataset, given: Any) -> Panel:
    """The recorded panel. `given` has the code: a panel with these units, or one model."""
    about = json.loads(record.attrs[_ABOUT])
    source, names = panel_in(given), [unit["name"] for unit in about["units"]]
    if source and (missing := [name for name in names if name not in source._units]):
        raise ModelError(f"The given panel lacks the saved unit {listing(missing)}.")
    units, used, built = {}, dict.fromkeys(record.variables, 0), model_record.ModelCache()
    for unit in about["units"]:
        variables = {}
        for name, sizes in unit["shapes"].items():
            first, used[name] = used[name], used[name] + math.prod(sizes.values())
            cells = record.variables[name].values[first : used[name]]
            variables[name] = tuple(sizes), cells.reshape(tuple(sizes.values()))
        own = xr.Dataset(variables, attrs={"description": unit["description"]})
        code = source._units[unit["name"]] if source else given
        with naming(unit["name"]):
            units[unit["name"]] = model_record.restore(own, code, built)
    return Panel(units, tuple(about["shared"]))
