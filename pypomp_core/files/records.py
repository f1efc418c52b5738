"""The records of a result, a model or a panel, which `save` and `bake` both write."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base.errors import FileError, ModelError, PluginError, listing
from pypomp_core.files import model_record
from pypomp_core.files.registered_models import ModelCache
from pypomp_core.model.panels.panel import Panel, naming, panel_in
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result, result_type

_PANEL = "panel"  # the attribute that describes a panel


def describe(model: Pomp | Panel) -> xr.Dataset:
    return _describe_panel(model) if isinstance(model, Panel) else model_record.describe(model)


def restore(record: xr.Dataset, given: Any) -> Pomp | Panel:
    """The recorded model or panel. `given` is what `load` takes as `model=`."""
    if _PANEL in record.attrs:
        return _restore_panel(record, given)
    return model_record.restore(record, given)


def _describe_panel(panel: Panel) -> xr.Dataset:
    """The records of the units, with each variable's values end to end."""
    units, values = [], dict[Any, list[np.ndarray]]()
    for name, unit in panel._units.items():
        record = model_record.describe(unit)
        shapes = {variable: dict(array.sizes) for variable, array in record.variables.items()}
        units.append({"name": name, "shapes": shapes, **record.attrs})
        for variable, array in record.variables.items():
            values.setdefault(variable, []).append(array.values.ravel())
    variables = {name: (f"{name}_cell", np.concatenate(own)) for name, own in values.items()}
    about = json.dumps({"shared": panel._shared, "units": units})
    return xr.Dataset(variables, attrs={_PANEL: about})


def _restore_panel(record: xr.Dataset, given: Any) -> Panel:
    """The recorded panel. `given` has the code: a panel with these units, or one model."""
    about = json.loads(record.attrs[_PANEL])
    source, names = panel_in(given), [unit["name"] for unit in about["units"]]
    if source and (missing := [name for name in names if name not in source._units]):
        raise ModelError(f"The given panel lacks the saved unit {listing(missing)}.")
    units, used, built = {}, dict.fromkeys(record.variables, 0), ModelCache()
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
    return checked_panel(units, tuple(about["shared"]))


def checked_panel(units: dict[str, Pomp], shared: tuple[str, ...]) -> Panel:
    """A panel from a file. Its types are checked here, since it has not been through `panel`."""
    if not (units and all(isinstance(n, str) and isinstance(u, Pomp) for n, u in units.items())):
        raise TypeError("its panel's units are not models by name")
    if not all(isinstance(name, str) for name in shared):
        raise TypeError("what its panel shares are not names")
    return Panel(units, shared)


def restore_result(kind: str, data: xr.Dataset, model: Any, about: dict[str, Any]) -> Result:
    """The result of this kind, with the seed, settings and versions that `about` records."""
    seed, settings, versions = about["seed"], about["settings"], about["versions"]
    if not (seed is None or type(seed) is int) or {type(settings), type(versions)} != {dict}:
        raise TypeError("its seed, settings or versions are of the wrong type")
    try:
        made = result_type(kind, str(settings.get("method", "")))
    except PluginError as error:
        raise FileError(
            f"The file holds a result of '{kind}', which needs its plugin. {error}"
        ) from None
    return made(data, model=model, seed=seed, settings=settings, versions=versions)
