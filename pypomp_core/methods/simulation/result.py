"""What `simulate` returns."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names, frozen
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.model.data.tables import Table
from pypomp_core.model.names import expand
from pypomp_core.model.pomp import Pomp
from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


def variables_in(data: xr.Dataset, vars: Names) -> dict[str, xr.DataArray]:
    """Any observables and then the states, or those that `vars` picks."""
    arrays = plots.each_of(data["obs"], "observable") if "obs" in data else {}
    arrays |= plots.each_of(data["states"], "state")
    if vars is None:
        return arrays
    kind = "variable" if "obs" in data else "state"
    names = expand("vars", arguments.names("vars", vars), kind, list(arrays))
    return {name: arrays[name] for name in names}


class Simulation(Result):
    """Simulated states and observations. One simulation feeds the next verb as its data."""

    kind = "simulate"

    def summary(self) -> pd.DataFrame:
        """The mean, sd and range of each observable and state, over all times and members."""
        values = self.to_dataframe().iloc[:, len(self._members) + 1 :].select_dtypes("number")
        table = values.agg(["mean", "std", "min", "max"]).T
        return table.rename(columns={"std": "sd"}).rename_axis("variable")

    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """The observables and states, with one row for each member and time.

        Parameters
        ----------
        include_data : bool, default False
            Put the data first, with `sim` "data", and add the covariates to every row, as R does.

        Returns
        -------
        pandas.DataFrame
        """
        rows, arrays = (*self._members, "time"), (self._data["obs"], self._data["states"])
        if not include_data:
            return long_frame(rows, *arrays)
        frame = long_frame(rows, *arrays, covariates := self._covariates())
        data = long_frame(("time",), self._observed(), covariates).assign(sim="data")
        frame = frame if "sim" in rows else frame.assign(sim=0)[["sim", *frame.columns]]
        return pd.concat([data, frame], ignore_index=True)[frame.columns]

    def plot(
        self,
        ax: Any = None,
        *,
        vars: Names = None,
        envelope: bool | float | Iterable[float] = False,
        log: bool = False,
    ) -> Any:
        """The simulations against time, with any data in black. Returns the axes.

        `vars` picks observables and states. `envelope` draws each set's median and central
        bands in place of its paths: it is a level, several, or True for 0.5 and 0.95.
        With `log` the scale is logarithmic, and keeps zeros in view.
        """
        panels = variables_in(self._data, vars)
        levels = plots.band_levels(envelope)
        if levels and self._data.sizes.get("sim", 1) < 2:
            raise ArgumentError("An envelope needs many simulations. Give simulate nsim=.")
        data = plots.each_of(self._observed(), "observable") if self._own_model()._data else {}
        panels = {  # one path is a member too, and is not drawn in the data's black
            name: array if self._members else array.expand_dims("sim")
            for name, array in panels.items()
        }
        logged = panels if log else ()
        return plots.draw_panels(panels, "time", ax, reference=data, levels=levels, log=logged)

    def _model_to_hand_on(self, needs_data: bool) -> Pomp:
        model, obs = self._own_model(), self._data["obs"]
        if self._single and model.obsnames:
            values = frozen(obs.values.reshape(len(model.times), -1))
            return replace(model, _data=Table(model.times, model.obsnames, values), _timelines={})
        if needs_data and model.obsnames:
            picks = listing(f"{dim}=0" for dim in self._members)
            raise ArgumentError(f"There are many simulated data sets. Pick one: .isel({picks}).")
        return model
