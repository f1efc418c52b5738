"""What `polish` returns."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.results import plots
from pypomp_core.results.iterated import Iterated

_SETTLED = 1.0  # log units
_NOISY = 3.0  # a filter's sd


class PolishResult(Iterated):
    """Estimates by set, their traces, and the shape of the peak at each."""

    kind = "polish"
    _columns = ("loglik",)

    def summary(self) -> pd.DataFrame:
        """One row for each start: `loglik`, `status` and the estimates.

        This `loglik` is two filters' mean, before the last step. Evaluate with `pfilter`.
        """
        return self._table(loglik=self._data["loglik"].values.ravel())

    @property
    def covariance(self) -> xr.DataArray:
        """Minus the inverse Hessian on the estimation scale, over `row` and `column`.

        It is rough, and no wider than `max_sd`. For an interval, use `profile`.
        """
        return self._array("covariance")

    @property
    def shortfall(self) -> xr.DataArray:
        """Roughly how many log units below its peak the last round stood.

        It is the rise that the slope promised, or the loss to expect from its noise if more.
        """
        return self._array("shortfall")

    def plot(self, ax: Any = None) -> Any:
        """The traces of the log likelihood and of each estimated parameter. Returns the axes."""
        shown = self._traces().sel(parameter=["loglik", *self._settings["pars"]])
        return plots.draw_panels(plots.each_of(shown, "parameter"), "iteration", ax)

    def _printed(self) -> tuple[pd.DataFrame, int | None]:
        return self._without_fixed(self._settings["pars"])

    def _notes(self) -> list[str]:
        short, sd = (self._data[name].values.ravel() for name in ("shortfall", "filter_sd"))
        notes = []
        if np.any(short >= _SETTLED):
            notes.append(
                f"{np.sum(short >= _SETTLED)} of {len(short)} may be a log unit or more below the "
                f"peak, and the worst {np.nanmax(short):.1f}. Raise Npolish."
            )
        if np.any(sd > _NOISY):
            notes.append(
                f"A filter's sd is up to {np.nanmax(sd):.2g}, which biases the estimate towards "
                "models that are easy to filter. Raise Np."
            )
        return notes
