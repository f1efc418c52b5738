"""The result of a method that has no class of its own."""

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.docstrings import documented
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


class MethodResult(Result):
    """The arrays of any algorithm. `coef`, `logLik` and `traces` read those that it has.

    Examples
    --------
    >>> from pypomp_core.extend import MethodResult
    >>> class WalkResult(MethodResult):
    ...     kind = "walk"
    """

    kind = "method"

    def summary(self) -> pd.DataFrame:
        """Tabulate the runs.

        Returns
        -------
        pandas.DataFrame
            One row for each run, with the parameters, `status` and any other single numbers.
        """
        single = {str(n): a for n, a in self._data.items() if a.dims == self._run_dims}
        return long_frame(self._run_dims, self._data["coef"], **single)

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the arrays over `iteration`, or else those over `time`.

        Returns
        -------
        pandas.DataFrame
            One row for each run and each iteration or time, or without those the summary.
        """
        along, series = self._series()
        return long_frame((*self._run_dims, along), **series) if series else self.summary()

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot each column of `to_dataframe` against the iteration or the time.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        along, series = self._series()
        return plots.draw_panels(series, along, ax)

    def _series(self) -> tuple[str, dict[str, xr.DataArray]]:
        along = "iteration" if "iteration" in self._data.dims else "time"
        rows = (*self._run_dims, along)
        traces = plots.each_of(self._traces(), "parameter") if "traces" in self._data else {}
        return along, {str(n): a for n, a in self._data.items() if a.dims == rows} | traces

    def _traces(self) -> xr.DataArray:
        return self._array("traces").copy()
