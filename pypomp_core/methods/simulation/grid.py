"""Broadcasting labelled states, data, times and parameters against one another."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing, warn
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.model.data.covariates import check_coverage
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand
from pypomp_core.model.program import Program
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.problem import Problem
from pypomp_core.variates.keys import Seed, derive
from pypomp_core.variates.sampler import Sampler


def _evaluate(static: tuple[Program, str], values: dict[str, Array]) -> Array:
    """The outputs, and then the code of any stop."""
    named, code = getattr(static[0], static[1]).checked(values)
    outputs = [*named.values(), code]
    return jnp.stack([jnp.broadcast_to(value, values["key"].shape) for value in outputs], axis=1)


def evaluate(
    program: Program, component: str, sampler: Sampler, values: Mapping[str, Floats], keys: Any
) -> tuple[Floats, Floats]:
    """A component's outputs over (cell, output), and the code of any stop in each cell."""
    given = {name: compiler.padded(value) for name, value in {**values, "key": keys}.items()}
    made = np.asarray(compiler.run(_evaluate, (program, component), sampler, given))[: len(keys)]
    return made[:, :-1], made[:, -1]


class Grid:
    """Named values over shared dimensions. Positions are matched, never labels: times may tie."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.coords: dict[str, Any] = {}
        self.columns = {"t0": xr.Variable((), problem.model.t0)}
        self._times: Floats | None = None
        self.add("params", problem._coef, "parameter", rows="set")

    @property
    def size(self) -> int:
        return math.prod(len(labels) for labels in self.coords.values())

    def add_dim(self, dim: str, labels: Any) -> None:
        if len(self.coords.setdefault(dim, labels)) != len(labels):
            raise ArgumentError(
                f"The arguments have {len(self.coords[dim])} and {len(labels)} along '{dim}'."
            )

    def add(self, what: str, given: Any, kind: str, *, rows: str) -> None:
        """Take in one value for each name of a kind. Plain vectors lie along `rows`."""
        known = self.problem.program.layout.of(kind)
        if isinstance(given, xr.DataArray) and kind in given.dims:
            if "time" in given.coords:
                self._take_times(what, given["time"].values)
            for dim in map(str, given.dims):
                if dim != kind:
                    self.add_dim(dim, given[dim].values)
            labels = given[kind].values.tolist()
            columns = {name: given.variable.isel({kind: i}) for i, name in enumerate(labels)}
        elif isinstance(given, Mapping | pd.Series | pd.DataFrame):
            arrays = {name: numbers(f"'{name}' in {what}", v) for name, v in given.items()}
            if "time" in arrays and "time" not in known:
                self._take_times(what, arrays.pop("time"))
            columns = {}
            for name, array in arrays.items():
                if array.ndim > 1:
                    raise ArgumentError(
                        f"'{name}' in {what} has {array.ndim} dimensions: use a DataArray."
                    )
                if array.ndim:
                    self.add_dim(rows, range(len(array)))
                columns[name] = xr.Variable((rows,) * array.ndim, array)
        else:
            raise ArgumentError(
                f"{what} must be a DataArray over '{kind}', a DataFrame or a dictionary."
            )
        for name, column in columns.items():
            members = expand(what, [name], kind, known)
            if len(members) > 1:
                raise ArgumentError(
                    f"Give {listing(members)} one by one in {what}, not as '{name}'."
                )
            self.columns[members[0]] = column
        if missing := [name for name in known if name not in self.columns]:
            raise ArgumentError(f"{what} lacks the {kind} {listing(missing)}.")

    def add_start(self, x0: Any) -> None:
        self.add("x0", x0, "state", rows="sim")
        if "time" in self.coords:
            raise ArgumentError("x0 holds the states at one time, and has the dimension 'time'.")

    def _take_times(self, what: str, times: Floats) -> None:
        if self._times is not None and not np.array_equal(np.ravel(times), np.ravel(self._times)):
            raise ArgumentError(f"{what} is labelled with other times than the states are.")
        self._times = times

    def add_observation_times(self, times: Any) -> None:
        """Take in the times: those given, or else the arrays' labels, or else the model's."""
        if times is None:
            times = self.problem.model.times if self._times is None else self._times
        times = numbers("times", times)
        if times.ndim > 1 or not times.size or not np.isfinite(times).all():
            raise ArgumentError("times must be one or more finite numbers.")
        if times.ndim:
            self.add_dim("time", times)
            del self.coords["time"]
            self.coords["time"] = times  # so that it comes last
        self.add_times(xr.Variable(("time",) * times.ndim, times))

    def add_times(self, times: xr.Variable) -> None:
        model, at = self.problem.model, np.ravel(times.values)
        if model.covar and (at.min() < model.t0 or at.max() > model.times[-1]):
            check_coverage(model.covar, at)
        self.columns["t"] = times
        for name, values in zip(
            model.covarnames, covariates_at(model, at, model.covarnames).T, strict=True
        ):
            self.columns[name] = times.copy(data=values.reshape(times.shape))

    def flat(self, names: Sequence[str]) -> Floats:
        """The values of these names at every cell of the grid, over (name, cell)."""
        limits.check_memory(32 * self.size * (len(self.columns) + 8), f"{self.size:,} evaluations")
        sizes = {dim: len(labels) for dim, labels in self.coords.items()}
        rows = [self.columns[name].set_dims(sizes).transpose(*sizes).values for name in names]
        return np.array(rows, dtype=np.float64).reshape(len(names), self.size)

    def labelled(self, values: Floats, **trailing: Any) -> xr.DataArray:
        coords = self.coords | trailing
        return xr.DataArray(values.reshape([len(c) for c in coords.values()]), coords, (*coords,))

    def evaluate(
        self, component: str, kind: str, seed: Seed = 0, sampler: str | None = None
    ) -> xr.DataArray:
        """A component's outputs at each cell, over the dimension `kind`."""
        program, runner = self.problem.program, start_runner(component, seed, sampler)
        traced = getattr(program, component)
        names = sorted(traced.reads - {"key"})
        values = dict(zip(names, self.flat(names), strict=True))
        keys = derive(runner.root, np.arange(self.size))
        made, codes = evaluate(program, component, runner.sampler, values, keys)
        if codes.any():
            raise RunError(f"{component} stopped. {traced.stops[int(codes[codes > 0][0]) - 1]}")
        if blank := np.array(traced.outputs)[np.isnan(made).any(axis=0)].tolist():
            warn(f"{component} gave NaN for {listing(blank)}.")
        return self.labelled(made, **{kind: list(traced.outputs)})
