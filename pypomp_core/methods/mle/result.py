"""What `mif` returns."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.results import plots
from pypomp_core.results.iterated import Iterated


class IteratedFiltering(Iterated):
    """A result with traces of IF2, and the step sizes that made them."""

    _columns = ("loglik",)

    def plot(self, ax: Any = None) -> Any:
        """The traces of the log likelihood and of each estimated parameter. Returns the axes."""
        return plots.draw_panels(self._plotted_traces(), "iteration", ax)

    def _plotted_traces(self) -> dict[str, xr.DataArray]:
        shown = self._traces().sel(parameter=["loglik", *self._moved()])
        return plots.each_of(shown, "parameter")

    def _moved(self) -> list[str]:
        return list(self._step_sizes())

    def _printed(self) -> tuple[pd.DataFrame, int | None]:
        return self._without_fixed(self._estimated())

    def _estimated(self) -> set[str]:
        still = {name for name, sd in self._step_sizes().items() if not sd.any()}
        return {*self._moved()} - still

    def _paired(self) -> list[str]:
        """The parameters of a scatterplot matrix."""
        return self._moved()

    def _step_sizes(self) -> dict[str, Floats]:
        sizes = self._data["rw_sd"]
        return dict(zip(sizes["walker"].values.tolist(), sizes.values.T, strict=True))


class MifResult(IteratedFiltering):
    """Estimates by set and replicate, their traces, and the swarm that `resume` carries on."""

    kind = "mif"

    def summary(self) -> pd.DataFrame:
        """One row for each search: `loglik`, `status` and the estimates.

        This `loglik` is the last perturbed filter's. Evaluate an estimate with `pfilter`.
        """
        return self._table(loglik=self._data["loglik"].values.ravel())

    def _resumed(self, *iterations: Any, **settings: Any) -> "MifResult":
        from pypomp_core.methods.mle.mif import resume_mif

        return resume_mif(self, *iterations, **settings)

    def _stage(self) -> dict[str, Any]:
        sizes = {
            n: sd.tolist() if np.ptp(sd) else float(sd[0]) for n, sd in self._step_sizes().items()
        }
        return super()._stage() | {"rw_sd": sizes}
