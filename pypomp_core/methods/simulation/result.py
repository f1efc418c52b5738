"""What `simulate` returns."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names, frozen
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.model.data.tables import Table
from pypomp_core.model.names import expand
from pypomp_core.model.pomp import Pomp
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.panels import PanelResult
from pypomp_core.results.result import Result


def variables_in(data: xr.Dataset, vars: Names) -> dict[str, xr.DataArray]:
    """By name, the array of each observable and then each state, or of those in `vars`."""
    arrays = plots.each_of(data["obs"], "observable") if "obs" in data else {}
    arrays |= plots.each_of(data["states"], "state")
    if vars is None:
        return arrays
    kind = "variable" if "obs" in data else "state"
    names = expand("vars", arguments.names("vars", vars), kind, list(arrays))
    return {name: arrays[name] for name in names}


class Simulation(Result):
    """Simulated states and observations, as `simulate` returns them.

    `states` and `obs` read them, over any `set` and `sim`. Given to another verb, a single
    simulation is the model with the simulated observations as its data.

    Examples
    --------
    >>> paths = pomp.simulate(pomp.load_model("gompertz"), nsim=5, seed=1)
    >>> pomp.obs(paths).dims
    ('sim', 'time', 'observable')
    >>> filtered = pomp.pfilter(paths.isel(sim=0), Np=100, seed=2)
    """

    kind = "simulate"

    def summary(self) -> pd.DataFrame:
        """Tabulate each observable and state, pooled over all times, sets and simulations.

        Returns
        -------
        pandas.DataFrame
            One row for each variable, with `mean`, `sd`, `min` and `max`.
        """
        values = self.to_dataframe().iloc[:, len(self._run_dims) + 1 :].select_dtypes("number")
        table = values.agg(["mean", "std", "min", "max"]).T
        return table.rename(columns={"std": "sd"}).rename_axis("variable")

    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """Tabulate the simulated paths.

        Parameters
        ----------
        include_data : bool, default False
            Whether to put the data first, with "data" in the column `sim`, and to add the
            covariates to every row, as R does.

        Returns
        -------
        pandas.DataFrame
            One row for each set, simulation and time, with the observables and the states.
        """
        rows, arrays = (*self._run_dims, "time"), (self._data["obs"], self._data["states"])
        if not include_data:
            return long_frame(rows, *arrays)
        frame = long_frame(rows, *arrays, covariates := self._covariates())
        data = long_frame(("time",), self._observed(), covariates).assign(sim="data")
        frame = frame if "sim" in rows else frame.assign(sim=0)[["sim", *frame.columns]]
        return pd.concat([data, frame], ignore_index=True)[frame.columns]

    @documented
    def plot(
        self,
        ax: AxesLike = None,
        *,
        vars: Names = None,
        envelope: bool | float | Iterable[float] = False,
        log: bool = False,
    ) -> np.ndarray:
        """Plot the simulations against time, with any data in black.

        Parameters
        ----------
        vars : str or list of str, optional
            The observables and states to draw, each in its own subplot. By default, all of them.
        envelope : bool, float or list of float, default False
            The probabilities of central bands, which are drawn with each set's median in place of
            its paths. True stands for 0.5 and 0.95.
        log : bool, default False
            Whether the y axes are logarithmic. If there are zeros, they are linear near zero.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        panels = variables_in(self._data, vars)
        levels = plots.band_levels(envelope)
        if levels and self._data.sizes.get("sim", 1) < 2:
            raise ArgumentError("An envelope needs many simulations. Give simulate nsim=.")
        data = plots.each_of(self._observed(), "observable") if self._own_model()._data else {}
        panels = {  # without a dimension `sim`, a single path would be black like the data
            name: array if self._run_dims else array.expand_dims("sim")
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
            picks = listing(f"{dim}=0" for dim in self._run_dims)
            raise ArgumentError(f"There are many simulated data sets. Pick one: .isel({picks}).")
        return model


class PanelSimulation(PanelResult, Simulation):
    """Simulated states and observations of each unit of a panel.

    `states` and `obs` read them, over `unit` too. ``.sel(unit=...)`` gives a unit's own
    `Simulation`. Given to another verb, a single simulation is the panel with the simulated
    observations as its data.

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> pomp.obs(pomp.simulate(towns, nsim=5, seed=1)).dims
    ('sim', 'unit', 'time', 'observable')
    """

    kind = "panel_simulate"

    @documented
    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """Tabulate the simulated paths.

        Returns
        -------
        pandas.DataFrame
            The units' own tables, with the column `unit`.
        """
        return self._frames(include_data=include_data)

    @documented
    def plot(
        self,
        ax: AxesLike = None,
        *,
        vars: Names = None,
        envelope: bool | float | Iterable[float] = False,
        log: bool = False,
        units: Names = None,
    ) -> np.ndarray:
        """Plot each unit's simulations against time, with its data in black.

        Parameters
        ----------
        vars, envelope, log : optional
            As in `Simulation.plot`.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, with a row of the array for each unit.
        """
        shown = None if vars is None else arguments.names("vars", vars)
        how = {"vars": shown, "envelope": envelope, "log": log}
        return self._draw(ax, units, lambda one: len(variables_in(one._data, shown)), **how)

    def _model_to_hand_on(self, needs_data: bool) -> Any:
        return self._panel._mapped(lambda name, _: self._unit(name)._model_to_hand_on(needs_data))
