"""What `simulate` returns for a panel."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.methods.simulation.result import Simulation, variables_in
from pypomp_core.results.panels import ByUnit


class PanelSimulation(ByUnit, Simulation):
    """Simulated states and observations. One simulation feeds the next verb as its data."""

    kind = "panel_simulate"

    def summary(self) -> pd.DataFrame:
        """The mean, sd and range of each observable and state in each unit."""
        tables = {name: self._unit(name).summary() for name in self._panel._units}
        return pd.concat(tables, names=["unit", "variable"])

    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """One row for each unit, member and time. `include_data` adds the data, as `sim` "data"."""
        return self._frames(include_data=include_data)

    def plot(
        self,
        ax: Any = None,
        *,
        vars: Names = None,
        envelope: bool | float | Iterable[float] = False,
        log: bool = False,
        units: Any = None,
    ) -> Any:
        """As for one model, for each of the `units`, by default the first 8. Returns the axes."""
        shown = None if vars is None else arguments.names("vars", vars)
        how = {"vars": shown, "envelope": envelope, "log": log}
        return self._draw(ax, units, lambda one: len(variables_in(one._data, shown)), **how)

    def _model_to_hand_on(self, needs_data: bool) -> Any:
        return self._panel._mapped(lambda name, _: self._unit(name)._model_to_hand_on(needs_data))
