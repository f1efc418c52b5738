"""R's results of `pmcmc`, `abc` and `bsmc2`, and its lists of chains, as ours."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects.models import Models, parameters
from pypomp_compat.robjects.runs import (
    FROM_R,
    STATUS_OK,
    Run,
    alike,
    named_rows,
    particle_run,
    stack,
    state_names,
)

ChainReader = Callable[[pomp.Pomp, dict[str, Any]], Run]


def _chain(model: pomp.Pomp, slots: dict[str, Any]) -> xr.Dataset:
    traces = named_rows(slots["traces"].T, model).T
    # R's own count is too high after `continue`, which adds the earlier ones twice.
    moved = np.nan_to_num(np.diff(traces, axis=0)).any(axis=1)
    variables = {
        "status": STATUS_OK,
        "coef": ("parameter", traces[-1]),
        "traces": (("iteration", "parameter"), traces),
        "accepted": ("iteration", np.append(np.nan, moved)),
    }
    coords = {"iteration": np.arange(len(traces)), "parameter": list(model.paramnames)}
    return xr.Dataset(variables, coords)


def _pmcmc(model: pomp.Pomp, slots: dict[str, Any]) -> Run:
    _, last, settings = particle_run(model, slots)
    loglik, log_prior = slots["traces"].values[:, :2].T
    data = _chain(model, slots).assign(
        loglik=last["loglik"],
        cond_loglik=last["cond_loglik"],
        ess=last["ess"],
        loglik_trace=("iteration", loglik),
        log_prior_trace=("iteration", log_prior),
    )
    if (paths := slots["filter.traj"]).size:
        own = state_names(paths)
        states = list(model.statenames) if {*own} == {*model.statenames} else own
        values = paths.values[[own.index(name) for name in states]].transpose(1, 2, 0)
        data["filter_traj"] = xr.DataArray(
            np.pad(values, [(1, 0), (0, 0), (0, 0)], constant_values=np.nan),  # R has no start
            {"traj_time": np.append(model.t0, model.times)[-paths.shape[-1] :], "state": states},
            ("iteration", "traj_time", "state"),
        )
    return Run(model, data, settings | {"Nmcmc": len(loglik) - 1, "filter_traj": bool(paths.size)})


def _abc(model: pomp.Pomp, slots: dict[str, Any]) -> Run:
    data = _chain(model, slots)
    settings = {
        "Nabc": data.sizes["iteration"] - 1,
        "epsilon": float(np.asarray(slots["epsilon"])[0]),
        "scale": np.asarray(slots["scale"], float).tolist(),
    }
    return Run(model, data, settings)


def _result(runs: Sequence[Run], many: bool) -> pomp.Result:
    model, first, settings = runs[0]
    data = stack([run.data for run in runs], "set") if many else first
    steps = np.nan_to_num(np.diff(data["traces"].values, axis=-2))
    moved = steps.reshape(-1, len(model.paramnames)).any(axis=0)
    kind = pomp.PmcmcResult if "Nmcmc" in settings else pomp.AbcResult
    return kind(
        data.assign_coords(walker=np.array(model.paramnames)[moved]),
        model=model._with_values(dict(first["coef"].to_pandas().items())),
        settings=settings | {"proposal": None, "resumed": []},
        versions=FROM_R,
    )


def _one(read: ChainReader, value: S4, models: Models) -> pomp.Result:
    return _result([read(models.shared(value.slots), value.slots)], many=False)


def _many(read: ChainReader, value: S4, models: Models) -> Any:
    """One result over `set` if the chains are alike, and else a list."""
    members = value.slots[".Data"]
    members = members.values() if isinstance(members, dict) else members
    runs = [read(models.shared(member.slots), member.slots) for member in members]
    if runs and all(alike(runs[0], run) for run in runs):
        return _result(runs, many=True)
    return [_result([run], many=False) for run in runs]


def _bsmc2(value: S4, models: Models) -> pomp.Result:
    slots, model = value.slots, models.own(value.slots)
    names, point = model.paramnames, parameters(model, slots)
    prior, post = (named_rows(slots[name], model).T for name in ("prior", "post"))
    variables = {
        "loglik": ((), float(slots["log.evidence"][0])),
        "status": STATUS_OK,
        "cond_loglik": ("time", np.asarray(slots["cond.log.evidence"])),
        "ess": ("time", np.asarray(slots["eff.sample.size"])),
        "prior": (("particle", "parameter"), prior),
        "post": (("particle", "parameter"), post),
        "coef": ("parameter", [point.get(name, np.nan) for name in names]),
    }
    coords = {"time": model.times, "parameter": list(names), "particle": np.arange(len(post))}
    settings = {"Np": len(post), "smooth": float(slots["smooth"][0]), "resampler": "systematic"}
    data = xr.Dataset(variables, coords)
    return pomp.BsmcResult(data, model=model, settings=settings, versions=FROM_R)


READERS: dict[str, Callable[[S4, Models], Any]] = {
    "pmcmcd_pomp": functools.partial(_one, _pmcmc),
    "pmcmcList": functools.partial(_many, _pmcmc),
    "abcd_pomp": functools.partial(_one, _abc),
    "abcList": functools.partial(_many, _abc),
    "bsmcd_pomp": _bsmc2,
}
