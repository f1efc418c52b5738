"""R's results of `wpfilter`, `enkf` and `eakf`, as ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects.models import Models, row_names
from pypomp_compat.robjects.names import distinct
from pypomp_compat.robjects.pfilter_mif import filter_run
from pypomp_compat.robjects.runs import FROM_R, likelihoods, state_names


def _weighted(value: S4, models: Models) -> pomp.WpfilterResult:
    model, data, settings = filter_run(models.own(value.slots), value.slots)
    settings |= {name: float(value.slots[name][0]) for name in ("trigger", "target")}
    return pomp.WpfilterResult(data, model=model, settings=settings, versions=FROM_R)


def _ensemble(value: S4, models: Models) -> pomp.KalmanResult:
    """R doesn't record which of its two filters ran."""
    slots, model = value.slots, models.own(value.slots)
    data = likelihoods(model, slots)
    for slot in ("pred.mean", "filter.mean"):
        labels = {"state": state_names(slots[slot])}
        data[slot.replace(".", "_")] = xr.DataArray(slots[slot].values.T, labels, ("time", "state"))
    observables = distinct("observable", row_names(slots["forecast"]), model.statenames)
    rows = [observables.index(name) for name in model.obsnames]
    data["forecast"] = ("time", "observable"), np.asarray(slots["forecast"])[rows].T
    data.coords["observable"] = list(model.obsnames)
    return pomp.KalmanResult(
        data, model=model, settings={"Np": int(slots["Np"][0])}, versions=FROM_R
    )


READERS: dict[str, Callable[[S4, Models], Any]] = {
    "wpfilterd_pomp": _weighted,
    "kalmand_pomp": _ensemble,
}
