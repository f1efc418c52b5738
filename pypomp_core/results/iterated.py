"""What the results of mif, ifad, polish, the searches and the chains have in common."""

import abc
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.docstrings import documented
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


class Iterated(Result):
    """A result with traces, whose row 0 is the start."""

    _columns: ClassVar[tuple[str, ...]] = ()  # as in R, these stand before the parameters

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the traces.

        Returns
        -------
        pandas.DataFrame
            One row for each run and iteration, with the columns of `traces`. Iteration 0 is the
            start.
        """
        return long_frame((*self._run_dims, "iteration"), self._traces())

    def _traces(self) -> xr.DataArray:
        traces = self._data["traces"]
        first = [self._data[f"{name}_trace"].values[..., None] for name in self._columns]
        coords = {**traces.coords, "parameter": [*self._columns, *traces["parameter"].values]}
        values = np.concatenate([*first, traces.values], axis=-1)
        return xr.DataArray(values, coords, traces.dims, name="traces")

    @property
    def _iterations(self) -> int:
        return self._data.sizes["iteration"] - 1


class Estimates(Iterated):
    """The result of a method that maximises the likelihood by iterating."""

    _columns = ("loglik",)

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            One row for each run, with `loglik`, `status` and the parameters. `params=` takes it.
            This `loglik` is from the last iteration's filtering, and is not that of the estimate:
            for that, run `pfilter` on the result.
        """
        return self._table(loglik=self._data["loglik"].values.ravel())

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the log likelihood and each estimated parameter against the iteration.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        return plots.draw_panels(self._plotted_traces(), "iteration", ax)

    @abc.abstractmethod
    def _listed(self) -> list[str]:
        """The parameters that the call listed to estimate."""

    def _estimated(self) -> set[str]:
        """Those of them that were free to move."""
        return {*self._listed()}

    def _plotted_traces(self) -> dict[str, xr.DataArray]:
        return plots.each_of(self._traces().sel(parameter=["loglik", *self._listed()]), "parameter")

    def _printed(self) -> tuple[pd.DataFrame, int | None]:
        traces, estimated = self._data["traces"], self._estimated()
        start = traces.isel(iteration=0)
        # A share moves with the rest of its group, and a walk may be from an earlier stage.
        moved = (abs(traces - start) > 1e-7 * abs(start)).any(set(traces.dims) - {"parameter"})
        still = traces["parameter"].values[~moved.values].tolist()
        fixed = [name for name in still if name not in estimated]
        return self.summary().drop(columns=fixed, errors="ignore"), len(fixed)
