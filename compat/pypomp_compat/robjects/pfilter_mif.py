"""R's results of `pfilter` and `mif2`, and lists of them, as ours."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.robjects.models import our_names, row_names
from pypomp_compat.robjects.runs import (
    FROM_R,
    Run,
    alike,
    cooling,
    named_rows,
    particle_run,
    stack,
    state_names,
)
from pypomp_core.base.errors import warn
from pypomp_core.engine import scales

_STATE_ARRAYS = ("pred.mean", "pred.var", "filter.mean")


def filter_run(model: pomp.Pomp, slots: dict[str, Any]) -> Run:
    run = particle_run(model, slots)

    def add(name: str, dims: tuple[str, ...], values: np.ndarray, labelled: Any) -> None:
        run.data[name] = xr.DataArray(values, {"state": state_names(labelled)}, dims)

    for slot in _STATE_ARRAYS:
        if slots[slot].size:
            add(slot.replace(".", "_"), ("time", "state"), slots[slot].values.T, slots[slot])
    if slots["pred.var"].size:
        warn(
            "pred_var is R's own, and pomp 6.4 doesn't centre it on the mean, so it is no "
            "variance. For the variance, run pfilter(result, pred_var=True)."
        )
    if (path := slots["filter.traj"]).size:
        add("filter_traj", ("traj_time", "state"), path.values[:, 0].T, path)
        run.data.coords["traj_time"] = np.append(model.t0, model.times)[-path.shape[-1] :]
    saved = slots["saved.states"]
    if len(saved) and not np.ptp(slots["Np"]):
        if isinstance(saved, dict):
            run.data["log_weight"] = ("time", "particle"), np.array(saved["weights"], float)
            saved = saved["states"]
        stacked = np.stack([one.values.T for one in saved])
        add("saved_states", ("time", "particle", "state"), stacked, saved[0])
    return run


def mif_run(model: pomp.Pomp, slots: dict[str, Any]) -> Run:
    _, data, settings = particle_run(model, slots)
    names = model.paramnames
    traces = named_rows(slots["traces"].T, model).T
    sizes = np.nan_to_num(named_rows(slots["rw.sd"], model))
    try:
        program = model._program("resume")
        start = scales.to_est(program, traces[0])
        swarm = scales.to_est(program, named_rows(slots["paramMatrix"], model).T).T
    except pomp.PompError:  # `resume` meets the same error, and reports it
        start, swarm = np.full(len(names), np.nan), np.full((len(names), settings["Np"]), np.nan)
    # R's swarm is on the natural scale, where one walking share has moved all those of its group.
    moved = ~np.isclose(swarm, start[:, None], rtol=1e-12, atol=1e-14, equal_nan=True).all(axis=1)
    walks = moved | np.isin(names, our_names(model, row_names(slots["rw.sd"])))
    data = data.assign(
        traces=(("iteration", "parameter"), traces),
        loglik_trace=("iteration", slots["traces"].values[:, 0]),
        swarm=(("walker", "particle"), swarm[walks]),
        rw_sd=(("time", "walker"), sizes[walks].T),
    ).assign_coords(iteration=np.arange(len(traces)), walker=np.array(names)[walks].tolist())
    return Run(model, data, settings | cooling(slots, traces))


def as_result(run: Run) -> pomp.Result:
    kind = pomp.MifResult if "traces" in run.data else pomp.PfilterResult
    coef = run.data["coef"].values.reshape(-1, len(run.model.paramnames))[0].tolist()
    model = run.model._with_values(dict(zip(run.model.paramnames, coef, strict=True)))
    return kind(run.data, model=model, settings=run.settings, versions=FROM_R)


def combined(runs: Sequence[Run]) -> Run | None:
    """Join runs that are alike into one. Adjacent filters at equal parameters are replicates."""
    first = runs[0]
    if not all(alike(first, run) for run in runs):
        return None
    if "traces" in first.data:
        return first._replace(data=stack([run.data for run in runs], "set", "rw_sd"))
    by_set = itertools.groupby((run.data for run in runs), lambda d: d["coef"].values.tobytes())
    sets = [list(group) for _, group in by_set]
    if len({len(group) for group in sets}) > 1 or len(sets) == len(runs) > 1:
        return first._replace(data=stack([run.data for run in runs], "set"))
    each = [stack(group, "rep", "coef") for group in sets]
    return first._replace(data=stack(each, "set") if each[1:] else each[0])
