"""What `probe` and `spect` share: simulations with the data's gaps, compared set by set."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError
from pypomp_core.methods.objective import Objective
from pypomp_core.methods.probes.basic import Observables
from pypomp_core.methods.simulation.faults import warn_of_nans
from pypomp_core.methods.simulation.paths import draw_paths
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import OK, Result, observed
from pypomp_core.runner.driver import report_failures
from pypomp_core.runner.options import Runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import Problem

NEEDS = ("rinit", "rprocess", "rmeasure")


class ComparisonResult(Result):
    """Features of the data and of simulations, for each set of parameters."""

    _code: Any = None  # the user's functions, for the next verb; a file doesn't keep them

    @property
    def _run_dims(self) -> tuple[str, ...]:
        # Simulations can't be picked, since the p-values are computed from all of them.
        return ("set",) if "set" in self._data.dims else ()

    def _frame(self, sims: xr.DataArray, data: xr.DataArray | None, *rows: str) -> pd.DataFrame:
        """A row for each simulation and each of the `rows`, after any for the data."""
        frame = long_frame((*self._run_dims, "sim", *rows), sims)
        if data is None:
            return frame
        first = long_frame(("sim", *rows), data.expand_dims(sim=["data"]))
        return pd.concat([first, frame], ignore_index=True)[frame.columns]

    def _only_set(self) -> xr.Dataset:
        if not self._single:
            raise ArgumentError("A plot shows one set of parameters. Pick one: .isel(set=0).")
        data = self._data.isel(set=0) if self._run_dims else self._data
        if (status := data["status"].item()) != OK:
            raise ArgumentError(f"This set failed, so there is nothing to plot. {status}")
        return data


class Comparison(abc.ABC):
    """The checked settings and the data's features, to compare with simulations."""

    result_type: ClassVar[type[ComparisonResult]]
    outputs: ClassVar[Mapping[str, tuple[str, ...]]]  # the dimensions of what `compare` returns

    features: xr.Dataset  # of the data, with the labels of those dimensions
    settings: dict[str, Any]
    code: Any

    def __init__(self, model: Pomp, nsim: Any) -> None:
        self.nsim = arguments.count("nsim", nsim)
        self.data = Observables(zip(model.obsnames, observed(model).values.T[:, None], strict=True))

    @abc.abstractmethod
    def compare(self, simulations: Observables) -> dict[str, Any]:
        """Compare one set's simulations with the data. A `RunError` fails that set alone."""

    def run(self, runner: Runner, problem: Problem) -> Any:
        model, size = problem.model, len(problem.values)
        paths = draw_paths(runner, problem, self.nsim)
        warn_of_nans(model, paths, measures=True)
        # A feature of a series with gaps has another distribution than that of a whole one.
        paths.obs[:, np.isnan(observed(model).values)] = np.nan

        features = self.features.assign_coords(sim=np.arange(self.nsim))
        arrays = {
            name: np.full([size, *(features.sizes[dim] for dim in dims)], np.nan)
            for name, dims in self.outputs.items()
        }
        status = problem._status
        for i in np.flatnonzero(status == OK):
            own = slice(i * self.nsim, (i + 1) * self.nsim)
            obs = _series(paths.obs[own])
            try:
                _check_all_ran(paths.status[own])
                compared = self.compare(Observables(zip(model.obsnames, obs, strict=True)))
            except RunError as error:
                status[i] = str(error)
            else:
                for name, values in compared.items():
                    arrays[name][i] = values
        report_failures(status.tolist(), "sets")

        variables = {name: (("set", *self.outputs[name]), a) for name, a in arrays.items()}
        data = features.assign({**variables, "status": ("set", status)})
        data = data.assign_coords(problem._set_coords) if problem._set_coords else data.isel(set=0)
        settings = {"nsim": self.nsim, **self.settings, "sampler": runner.sampler_name}
        data = data.assign(coef=problem._coef)
        result = self.result_type(data, model=model, seed=runner.seed, settings=settings)
        result._code = self.code
        return result


class Matching(Objective):
    """An objective function that scores the result of a comparison. A subclass sets that."""

    _needs = NEEDS
    _comparison: Comparison

    def _result(self, params: dict[str, float]) -> Any:
        problem = prepare(Objective.result, self._model, params, {}, NEEDS)
        return self._comparison.run(self._runner(), problem)

    def _facts(self) -> list[str]:
        return [f"nsim={self._comparison.nsim}"]


def _series(obs: Floats) -> Floats:
    """A copy of paths over (observable, path, time). It is made in pieces that fit in the cache."""
    source = np.moveaxis(obs, 2, 0)
    copy = np.empty(source.shape)
    for first in range(0, source.shape[2], 16):
        copy[..., first : first + 16] = source[..., first : first + 16]
    return copy


def _check_all_ran(status: np.ndarray) -> None:
    """The simulations that survive are no fair sample, so one failure fails the set."""
    if len(failed := status[status != OK]):
        raise RunError(f"{len(failed)} of {len(status)} simulations failed. The first: {failed[0]}")
