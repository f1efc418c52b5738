"""What `trajectory` returns."""

from typing import Any

import pandas as pd

from pypomp_core.base.arguments import Names
from pypomp_core.methods.simulation.result import variables_in
from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


class Trajectory(Result):
    """The skeleton's states at the model's times. From `traj_objfun` it has a `logLik` too."""

    kind = "trajectory"

    def summary(self) -> pd.DataFrame:
        """The mean, range and last value of each state, for each set."""
        states, rows = self._data["states"], [*self._members, "state"]
        figures = {n: getattr(states, n)("time", skipna=False) for n in ("mean", "min", "max")}
        figures["last"] = states.isel(time=-1, drop=True)
        figures |= {name: self._data[name] for name in ("loglik", "status") if name in self._data}
        return long_frame(rows, **figures).set_index(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each set and time."""
        return long_frame((*self._members, "time"), self._data["states"])

    def plot(self, ax: Any = None, *, vars: Names = None, log: bool = False) -> Any:
        """Each state, or those in `vars`, against time. Returns the axes."""
        panels = variables_in(self._data, vars)
        return plots.draw_panels(panels, "time", ax, log=panels if log else ())
