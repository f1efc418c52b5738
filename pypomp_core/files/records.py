"""The records of a result, a model or a panel, which `save` and `bake` both write."""

from typing import Any

import xarray as xr

from pypomp_core.base.errors import FileError, PluginError
from pypomp_core.files import model_record
from pypomp_core.files import panel_record as panel_record
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result, result_type


def describe(model: Pomp | Panel) -> xr.Dataset:
    if isinstance(model, Panel):
        return panel_record.describe(model)
    return model_record.describe(model)


def restore(record: xr.Dataset, given: Any) -> Pomp | Panel:
    """The recorded model or panel. `given` is what `load` takes as `model=`."""
    if panel_record.is_panel(record):
        return checked_panel(panel_record.restore(record, given))
    return model_record.restore(record, given)


def checked_panel(panel: Panel) -> Panel:
    """Check the types in a panel from a file, which has not been through `panel`."""
    units, shared = panel._units, panel._shared
    if not (units and all(isinstance(n, str) and isinstance(u, Pomp) for n, u in units.items())):
        raise TypeError("its panel's units are not models by name")
    if not all(isinstance(name, str) for name in shared):
        raise TypeError("what its panel shares are not names")
    return panel


def restore_result(kind: str, data: xr.Dataset, model: Any, about: dict[str, Any]) -> Result:
    """`about` is the result's `_about`."""
    seed, settings, versions = about["seed"], about["settings"], about["versions"]
    if not (seed is None or type(seed) is int) or {type(settings), type(versions)} != {dict}:
        raise TypeError("its seed, settings or versions are of the wrong type")
    try:
        made = result_type(kind)
    except PluginError as error:
        raise FileError(
            f"The file holds a result of '{kind}', which needs its plugin. {error}"
        ) from None
    return made(data, model=model, seed=seed, settings=settings, versions=versions)
