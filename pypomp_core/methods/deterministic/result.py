"""What `trajectory` returns."""

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Names
from pypomp_core.base.docstrings import documented
from pypomp_core.methods.simulation.result import variables_in
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


class Trajectory(Result):
    """The path of a model's deterministic skeleton, as `trajectory` returns it.

    `states` reads it, over any `set`, then `time` and `state`. One that comes from the objective
    of `traj_objfun` has a `logLik` and a `cond_logLik` too.

    Examples
    --------
    >>> path = pomp.trajectory(pomp.load_model("gompertz"), params={"X_0": 0.1})
    >>> round(float(pomp.states(path, "X")[-1]), 3)  # it has reached K
    1.0
    """

    kind = "trajectory"

    def summary(self) -> pd.DataFrame:
        """Tabulate each state over time.

        Returns
        -------
        pandas.DataFrame
            One row for each set and state, with `mean`, `min`, `max`, the `last` value, any
            `loglik`, and `status`.
        """
        states, rows = self._data["states"], [*self._run_dims, "state"]
        figures = {n: getattr(states, n)("time", skipna=False) for n in ("mean", "min", "max")}
        figures["last"] = states.isel(time=-1, drop=True)
        figures |= {name: self._data[name] for name in ("loglik", "status") if name in self._data}
        return long_frame(rows, **figures).set_index(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the paths.

        Returns
        -------
        pandas.DataFrame
            One row for each set and time, with a column for each state.
        """
        return long_frame((*self._run_dims, "time"), self._data["states"])

    @documented
    def plot(self, ax: AxesLike = None, *, vars: Names = None, log: bool = False) -> np.ndarray:
        """Plot the states against time, with a line for each set of parameters.

        Parameters
        ----------
        vars : str or list of str, optional
            The states to draw, each in its own subplot. By default, all of them.
        log : bool, default False
            Whether the y axes are logarithmic. If there are zeros, they are linear near zero.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        panels = variables_in(self._data, vars)
        return plots.draw_panels(panels, "time", ax, log=panels if log else ())
