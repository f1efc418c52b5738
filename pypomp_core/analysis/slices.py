"""Slices: the likelihood along one parameter at a time, with the others held still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.analysis import figures, search_stages
from pypomp_core.analysis.profile import at_points, grid_of, held_names
from pypomp_core.backend.devices import Device, asked_for
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.base.storage import PathLike
from pypomp_core.methods.filtering.passes import Filters
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.checkpoint import opened
from pypomp_core.runner.filtering import filter_settings
from pypomp_core.runner.problem import inherited, prepare, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import COMPONENTS, replicates
from pypomp_core.variates.keys import Seed


class SliceResult(PfilterResult):
    """Filters by set and replicate. Each set departs from the centre in one parameter."""

    kind = "slice"

    def summary(self) -> pd.DataFrame:
        """As for `pfilter`, and in `slice` the parameter that varies."""
        table = super().summary()
        table.insert(3, "slice", self._data["slice"].values.ravel())
        return table

    def plot(self, ax: Any = None, *, log: bool = False) -> Any:
        """A panel for each parameter, perhaps on a `log` axis. Returns the axes."""
        table = self.summary()
        logliks = self._data["loglik"].values.reshape(len(table), -1)
        axes = figures.row_of_axes(table["slice"].nunique(), ax)
        for axis, name in zip(axes, table["slice"].unique(), strict=False):
            own = (table["slice"] == name).to_numpy()
            axis.plot(table[name][own], logliks[own], ".", color="0.7")
            line = table[own].sort_values(name)
            axis.plot(line[name], line["loglik"], "o-", markersize=3)
            axis.set(xlabel=name, ylabel="log likelihood", xscale="log" if log else "linear")
        return axes


def slice(
    model: Any,
    /,
    over: Mapping[str, Any],
    *,
    Np: int | None = None,
    params: Any = None,
    reps: int = 5,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    device: Device = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> SliceResult:
    """Filter at each of some values of a parameter, with the other parameters held still.

    A slice is narrower than a profile, and gives no confidence interval.

    Parameters
    ----------
    over : dict
        The values of each parameter to slice, as ``{"rho": values, ...}``.
    params : dict or Series, optional
        The centre of the slices, by default the model's values.
    reps : int, default 5
        The number of filters at each value.
    model, Np, seed, resampler, sampler, threads, device, executor, checkpoint, progress
        As in `search`.
    **model_args
        Arguments of `pomp`, which change the model for this call.

    Returns
    -------
    SliceResult
        The filters, by set and replicate.

    Examples
    --------
    >>> sliced = pomp.slice(model, {"r": [0.05, 0.1, 0.2]}, Np=1000, seed=1)
    """
    if not isinstance(over, Mapping) or not over:
        raise ArgumentError('over must give the values of each parameter: {"rho": [...]}.')
    given = inherited(model, Np=Np, resampler=resampler, sampler=sampler)
    settings, repeats = filter_settings(given), replicates(arguments.count("reps", reps))
    centre = prepare(slice, model, params, model_args, COMPONENTS, needs_data=True)
    if len(centre.values) > 1:
        raise ArgumentError(f"A slice has one centre, and this is {len(centre.values)} sets.")
    names = held_names(centre, arguments.names("over", over))
    table = pd.concat(pd.DataFrame({name: values}) for name, values in grid_of(over).items())
    problem = search_stages.with_ids("", at_points(centre, names, table.to_numpy()))
    with opened(checkpoint, seed) as (folder, seed):
        runner = start_runner(
            "slice", seed, given["sampler"], threads, progress, asked_for(device, executor)
        )
        filters = Filters(runner, problem, **settings, reps=repeats)
        if folder:
            folder.claim(runner, settings, {"": problem})
        drive(runner, [filters], folder, executor)
    filters.batch.report()
    data = filters.labelled().assign(
        slice=("set", np.array(names, object)[table.notna().to_numpy().argmax(axis=1)])
    )
    settings["sampler"] = runner.sampler_name
    return SliceResult(data, model=problem.model, seed=runner.seed, settings=settings)
