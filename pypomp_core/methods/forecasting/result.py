"""What `project` returns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.methods.forecasting.future import changed
from pypomp_core.methods.simulation.result import variables_in
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.quantiles import probabilities, quantiles
from pypomp_core.results.result import OK, Result, dated


class Projection(Result):
    """Simulated paths beyond the end of the data, as `project` returns them.

    `states` and `obs` read the paths, over any `set` and `rep`, then `sim` and `time`. `logLik`
    gives the log likelihood of the filter that each began from. Given to another verb, a projection
    is the model with its data, at the parameters of those filters.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> future = pomp.project(model, [101, 102, 103], Np=100, nsim=200, seed=1)
    >>> dict(future.quantiles([0.05, 0.95], "Y").sizes)
    {'quantile': 2, 'time': 3}
    """

    kind = "project"

    @property
    def weights(self) -> xr.DataArray:
        """Each path's weight in the quantiles, over any `set` and `rep`, and `sim`.

        They are equal, or in proportion to the likelihood of the path's filter, as `project`'s
        argument `weights` says. They sum to 1, and a path that failed has 0.
        """
        ok = self._data["status"] == OK
        logs = xr.zeros_like(ok, float).where(ok, -np.inf)
        weighed = (logs + self._data["loglik"]).where(ok, -np.inf)
        if self._settings["weights"] == "likelihood" and weighed.max() > -np.inf:
            logs = weighed - weighed.max()
        shares = logs.copy(data=np.exp(logs.values))
        return (shares / (float(shares.sum()) or 1.0)).rename("weight")

    def quantiles(
        self, probs: ArrayLike = (0.025, 0.25, 0.5, 0.75, 0.975), vars: Names = None
    ) -> xr.DataArray:
        """Compute the weighted quantiles of all the paths together, at each future time.

        Each is the least value that has that share of the weight at or below it.

        Parameters
        ----------
        probs : float or array_like, default (0.025, 0.25, 0.5, 0.75, 0.975)
            The probabilities, from 0 to 1. A single number drops the dimension `quantile`.
        vars : str or list of str, optional
            The observables and states, by default all. A single name drops the dimension
            `variable`.

        Returns
        -------
        xarray.DataArray
            Over `quantile`, `time` and `variable`.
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
        """Tabulate the median and the central 50% and 95% intervals of the forecast.

        Returns
        -------
        pandas.DataFrame
            One row for each observable and time, with the columns "2.5%", "25%", "50%", "75%" and
            "97.5%". For a model without `rmeasure`, the states take the observables' place.
        """
        found = self.quantiles(vars=self._default_vars())
        columns = {f"{100 * float(q):g}%": found.sel(quantile=q) for q in found["quantile"]}
        frame = long_frame(("variable", "time"), **columns)
        return frame.set_index(["variable", "time"])

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the paths.

        Returns
        -------
        pandas.DataFrame
            One row for each path and time, with the observables, the states and the `weight`.
        """
        arrays = self._data["obs"], self._data["states"]
        return long_frame((*self._run_dims, "time"), *arrays, weight=self.weights)

    @documented
    def plot(
        self,
        ax: AxesLike = None,
        *,
        vars: Names = None,
        envelope: float | Iterable[float] = (0.5, 0.8, 0.95),
        history: int | None = None,
        log: bool = False,
    ) -> np.ndarray:
        """Plot the data in black, followed by the forecast's median and bands as a fan chart.

        Parameters
        ----------
        vars : str or list of str, optional
            The observables and states to draw, each in its own subplot. By default they are the
            observables, or the states if the model has no `rmeasure`.
        envelope : float or list of float, default (0.5, 0.8, 0.95)
            The probabilities of the central bands.
        history : int, optional
            How many of the last observations to draw, by default all.
        log : bool, default False
            Whether the y axes are logarithmic. If there are zeros, they are linear near zero.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        levels, names = plots.band_levels(envelope), self._default_vars() if vars is None else vars
        fans = self.quantiles(plots.fan_probs(levels), arguments.names("vars", names))
        first = None if history is None else -arguments.count("history", history)
        past = plots.each_of(self._observed().isel(time=slice(first, None)), "observable")
        return plots.draw_fans(plots.each_of(fans, "variable"), levels, ax, past=past, log=log)

    def _default_vars(self) -> list[str]:
        """The variables to show: the observables, or the states if there is no rmeasure."""
        drawn = self._data["obs"].notnull().any()
        return self._data["observable" if drawn else "state"].values.tolist()

    def _set_weights(self) -> pd.Series:
        """The total weight of each set's paths."""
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
