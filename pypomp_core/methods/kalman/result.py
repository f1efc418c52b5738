"""What `enkf`, `eakf` and `kalmanFilter` return."""

from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import logmeanexp, over_reps
from pypomp_core.results.result import Result


class KalmanResult(Result):
    """Normal log likelihoods by set and replicate, with the means and forecasts through time."""

    kind = "kalman"

    def summary(self) -> pd.DataFrame:
        """One row for each set: `loglik` over its replicates, `loglik_se`, `status`, parameters."""
        pooled = logmeanexp(over_reps(self._data["loglik"]), se=True)
        exact = self._settings.get("method") == "kalmanFilter"
        error = np.where(np.isnan(pooled.est), np.nan, 0.0) if exact else pooled.se
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(error))

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each member and time: data, covariates, `cond_loglik`, forecasts, means."""
        names = ("cond_loglik", "forecast", "pred_mean", "pred_var", "filter_mean")
        arrays = {name: self._data[name] for name in names if name in self._data}
        return long_frame((*self._members, "time"), self._observed(), self._covariates(), **arrays)

    def plot(self, ax: Any = None) -> Any:
        """The forecasts under the data, and the conditional log likelihood. Returns the axes."""
        shown = self._data if self._members else self._data.expand_dims("rep")  # not in black
        panels = plots.each_of(shown["forecast"], "observable")
        panels["conditional log lik."] = shown["cond_loglik"]
        data = plots.each_of(self._observed(), "observable")
        return plots.draw_panels(panels, "time", ax, columns=1, reference=data)

    def _facts(self) -> str:
        return super()._facts().removesuffix(", seed=None")
