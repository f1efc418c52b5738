"""What `project` returns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.methods.forecasting.future import changed
from pypomp_core.methods.simulation.result import variables_in
from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.quantiles import probabilities, quantiles
from pypomp_core.results.result import OK, Result, dated


class Projection(Result):
    """Paths beyond the data, over `sim` and any `set` and `rep`, with each filter's `loglik`.

    It hands the next verb the model and the parameters of its filters.
    """

    kind = "project"

    @property
    def weights(self) -> xr.DataArray:
        """Each path's share in the quantiles. They sum to 1, and a failed path has none."""
        fine = self._data["status"] == OK
        logs = xr.zeros_like(fine, float).where(fine, -np.inf)
        weighed = (logs + self._data["loglik"]).where(fine, -np.inf)
        if self._settings["weights"] == "likelihood" and weighed.max() > -np.inf:
            logs = weighed - weighed.max()
        shares = logs.copy(data=np.exp(logs.values))
        return (shares / (float(shares.sum()) or 1.0)).rename("weight")

    def quantiles(
        self, probs: ArrayLike = (0.025, 0.25, 0.5, 0.75, 0.975), vars: Names = None
    ) -> xr.DataArray:
        """The weighted paths' own quantiles, over `quantile`, `time` and `variable`.

        Each is the least value that has that share of the weight at or below it.
        `vars` picks among the observables and states. One plain name, or one plain
        probability, drops its dimension.
        """
        levels, weights = probabilities(probs), self.weights.values.ravel()
        if not weights.any():
            raise ArgumentError("All of these paths failed. The result's .status has each reason.")
        arrays, times = variables_in(self._data, vars), self._data["time"].values
        rows = (array.values.reshape(len(weights), -1).T for array in arrays.values())
        values = np.array([quantiles(own, weights, levels) for own in rows]).T
        coords = {"quantile": levels, "time": times, "variable": list(arrays)}
        array = dated(xr.DataArray(values, coords, (*coords,), name="quantiles"), self._model)
        array = array.isel(variable=0) if isinstance(vars, str) and len(arrays) == 1 else array
        return array if np.ndim(probs) else array.isel(quantile=0)

    def summary(self) -> pd.DataFrame:
        """The median and the central 50% and 95% of each observable at each time."""
        found = self.quantiles(vars=self._main())
        columns = {f"{100 * float(q):g}%": found.sel(quantile=q) for q in found["quantile"]}
        frame = long_frame(("variable", "time"), **columns)
        return frame.set_index(["variable", "time"])

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each path and time: the observables, the states and the path's `weight`."""
        arrays = self._data["obs"], self._data["states"]
        return long_frame((*self._members, "time"), *arrays, weight=self.weights)

    def plot(
        self,
        ax: Any = None,
        *,
        vars: Names = None,
        envelope: float | Iterable[float] = (0.5, 0.8, 0.95),
        history: int | None = None,
        log: bool = False,
    ) -> Any:
        """A fan chart after the data, or after the last `history` of them. Returns the axes.

        `vars` picks observables and states, and `envelope` the levels of the central bands.
        """
        levels, names = plots.band_levels(envelope), self._main() if vars is None else vars
        fans = self.quantiles(plots.fan_probs(levels), arguments.names("vars", names))
        first = None if history is None else -arguments.count("history", history)
        past = plots.each_of(self._observed().isel(time=slice(first, None)), "observable")
        return plots.draw_fans(plots.each_of(fans, "variable"), levels, ax, past=past, log=log)

    def _main(self) -> list[str]:
        """The observables, or the states if there is no rmeasure."""
        drawn = self._data["obs"].notnull().any()
        return self._data["observable" if drawn else "state"].values.tolist()

    def _set_weights(self) -> pd.Series:
        weights = self.weights
        if "set" not in weights.dims:
            return pd.Series([1.0])
        return weights.sum([dim for dim in weights.dims if dim != "set"]).to_series()

    def _notes(self) -> list[str]:
        names = tuple(self._data["parameter"].values.tolist())
        values = (np.atleast_2d(self._data[name].values) for name in ("coef", "future_coef"))
        others = [*changed(names, *values), *self._settings["future_covar"]]
        notes = []
        if others:
            notes.append(f"After the data, and not in the filter, {listing(others)} changed.")
        if failed := int((self._data["status"] != OK).sum()):
            notes.append(f"The quantiles leave out the {failed:,} paths that failed.")
        if self._settings.get("posterior"):
            notes.append(f"Each set is a draw from the posterior of {self._settings['posterior']}.")
        elif len(shares := self._set_weights()) > 1:
            notes.append(f"The {len(shares)} sets count as {1 / (shares**2).sum():.3g} equal ones.")
        return notes
