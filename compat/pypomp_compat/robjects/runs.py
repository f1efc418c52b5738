"""What the readers of R's results share: one run's arrays, and stacking those of several."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.robjects.models import our_names, parameters, row_names
from pypomp_compat.robjects.names import distinct
from pypomp_core.base.errors import warn
from pypomp_core.results.result import OK

FROM_R = {"made by": "R pomp"}  # in place of our versions
STATUS_OK = ((), np.array(OK, dtype=object))


class Run(NamedTuple):
    """One of R's results."""

    model: pomp.Pomp
    data: xr.Dataset
    settings: dict[str, Any]


def any_slot(slots: dict[str, Any], *names: str) -> Any:
    """Read a slot by any of its names, which have changed between versions of R pomp."""
    return slots[next((name for name in names if name in slots), names[0])]


def likelihoods(model: pomp.Pomp, slots: dict[str, Any]) -> xr.Dataset:
    """What every filter's result holds."""
    values = parameters(model, slots)
    variables = {
        "loglik": ((), float(slots["loglik"][0])),
        "status": STATUS_OK,
        "cond_loglik": ("time", np.asarray(any_slot(slots, "cond.logLik", "cond.loglik"))),
        "coef": ("parameter", [values.get(name, np.nan) for name in model.paramnames]),
    }
    return xr.Dataset(variables, {"time": model.times, "parameter": list(model.paramnames)})


def state_names(matrix: Any) -> list[str]:
    return distinct("state", row_names(matrix))


def particle_run(model: pomp.Pomp, slots: dict[str, Any]) -> Run:
    """What every particle filter's result holds."""
    counts = np.asarray(slots["Np"])
    if np.ptp(counts):
        warn(f"R varied Np over time. It is recorded as {int(counts[-1])}, the last count.")
    data = likelihoods(model, slots).assign(ess=("time", np.asarray(slots["eff.sample.size"])))
    return Run(model, data, {"Np": int(counts[-1]), "resampler": "systematic"})


def cooling(slots: dict[str, Any], traces: np.ndarray) -> dict[str, Any]:
    """The settings of iterated filtering."""
    return {
        "Nmif": len(traces) - 1,
        "cooling_fraction_50": float(slots["cooling.fraction.50"][0]),
        "cooling_type": slots["cooling.type"][0],
        "resumed": [],
    }


def named_rows(matrix: xr.DataArray, model: pomp.Pomp) -> np.ndarray:
    """The row of each of the model's parameters, or NaN."""
    found = dict(zip(our_names(model, row_names(matrix)), matrix.values, strict=False))
    blank = np.full(matrix.shape[1], np.nan)
    return np.array([found.get(name, blank) for name in model.paramnames])


def alike(a: Run, b: Run) -> bool:
    shapes = [{name: array.shape for name, array in run.data.items()} for run in (a, b)]
    if a.model is not b.model or a.settings != b.settings or shapes[0] != shapes[1]:
        return False
    return "rw_sd" not in a.data or a.data["rw_sd"].equals(b.data["rw_sd"])


def stack(members: Sequence[xr.Dataset], dim: str, shared: str = "") -> xr.Dataset:
    variables = {
        name: array.variable
        if name == shared
        else ((dim, *array.dims), np.stack([member[name].values for member in members]))
        for name, array in members[0].items()
    }
    return xr.Dataset(variables, {dim: np.arange(len(members)), **members[0].coords})
