"""panelPomp's objects, and its results of `pfilter` and `mif2`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects.models import Models, our_names, row_names
from pypomp_compat.robjects.pfilter_mif import filter_run
from pypomp_compat.robjects.runs import FROM_R, STATUS_OK, any_slot, cooling
from pypomp_core.methods.mle.panel_walk import sizes_table
from pypomp_core.model.panels.flat_names import flat_name
from pypomp_core.model.panels.panel import naming
from pypomp_core.results import panel_rows


def _units(value: S4) -> dict[str, dict[str, Any]]:
    """Each unit's slots, with the parameters that the panel holds for it."""
    shared, specific = value.slots["shared"], value.slots["specific"]
    common = shared.to_dict() if isinstance(shared, pd.Series) else {}
    units = {}
    for name, unit in any_slot(value.slots, "unit_objects", "unit.objects").items():
        own = specific.sel({specific.dims[1]: name}).to_series() if specific.size else {}
        units[name] = unit.slots | {"params": pd.Series({**common, **own}, dtype=float)}
    return units


def read_panel(value: S4, models: Models) -> pomp.Panel:
    units = {}
    for name, slots in _units(value).items():
        with naming(name):
            units[name] = models.own(slots)
    known = {name for unit in units.values() for name in unit.paramnames}
    shared = our_names(next(iter(units.values())), [*getattr(value.slots["shared"], "index", ())])
    return pomp.panel(units, shared=[name for name in shared if name in known])


def _filtered(value: S4, panel: pomp.Panel) -> tuple[xr.Dataset, dict[str, Any]]:
    runs = [filter_run(panel.units[name], own) for name, own in _units(value).items()]
    data = panel_rows.packed(panel, [run.data for run in runs]).assign(
        loglik=float(value.slots["ploglik"][0]),
        status=STATUS_OK,
        coef=pomp.coef(panel),
    )
    return data, runs[0].settings


def read_filter(value: S4, models: Models) -> pomp.PanelPfilterResult:
    panel: Any = read_panel(value, models)
    data, settings = _filtered(value, panel)
    return pomp.PanelPfilterResult(data, model=panel, settings=settings, versions=FROM_R)


def read_fit(value: S4, models: Models) -> pomp.PanelMifResult:
    """panelPomp drops the swarm, so the fit feeds any verb but `resume`."""
    panel: Any = read_panel(value, models)
    slots, (data, settings) = value.slots, _filtered(value, panel)
    common = slots["pconv.rec"].to_pandas()
    each = slots["pconv.rec.array"]
    columns = {name: column.to_numpy() for name, column in common.items()}
    for unit in panel.units:
        own = each.sel({each.dims[2]: unit}).to_pandas()
        columns |= {flat_name(name, unit): column.to_numpy() for name, column in own.items()}
    blank = np.full(len(common), np.nan)
    traces = np.column_stack([columns.get(name, blank) for name in panel.paramnames])
    logliks = each.sel({each.dims[2]: list(panel.units)}).values[:, 0]

    sizes, spans = dict[str, np.ndarray](), panel_rows.spans(data["rows"].values)
    for (unit, own), span in zip(_units(value).items(), spans, strict=True):
        for name, sd in zip(row_names(own["rw.sd"]), own["rw.sd"].values, strict=True):
            if name in panel.shared:
                sizes.setdefault(name, np.zeros(spans[-1].stop))[span] = sd
            else:
                sizes[flat_name(name, unit)] = sd
    sizes = {name: sizes[name] for name in panel.paramnames if name in sizes}
    data = data.drop_vars("unit_status").assign(
        traces=(("iteration", "parameter"), traces),
        loglik_trace=("iteration", columns["loglik"]),
        unit_loglik_trace=(("iteration", "unit"), logliks),
        rw_sd=sizes_table(panel, list(sizes), sizes)["rw_sd"],
    )
    settings |= cooling(slots, traces) | {"block": bool(slots.get("block", [False])[0])}
    data = data.assign_coords(iteration=np.arange(len(traces)), walker=list(sizes))
    return pomp.PanelMifResult(data, model=panel, settings=settings, versions=FROM_R)


READERS: dict[str, Callable[[S4, Models], Any]] = {
    "panelPomp": read_panel,
    "pfilterd.ppomp": read_filter,
    "mif2d.ppomp": read_fit,
}
