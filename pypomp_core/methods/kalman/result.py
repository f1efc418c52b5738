"""What `enkf`, `eakf` and `kalmanFilter` return."""

import numpy as np
import pandas as pd

from pypomp_core.base.docstrings import documented
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import logmeanexp, over_reps
from pypomp_core.results.result import Result


class KalmanResult(Result):
    """The result of a Kalman filter: `kalmanFilter`, `enkf` or `eakf`.

    `logLik`, `cond_logLik`, `pred_mean`, `pred_var`, `filter_mean` and `forecast` read it, over any
    `set` and `rep`. The log likelihood is exact from `kalmanFilter`, and is a normal approximation
    from the ensemble filters.

    Examples
    --------
    >>> filtered = pomp.enkf(pomp.load_model("gompertz"), Np=100, seed=1)
    >>> pomp.filter_mean(filtered).dims
    ('time', 'state')
    """

    kind = "kalman"

    def summary(self) -> pd.DataFrame:
        """Tabulate the log likelihood of each set of parameters.

        Returns
        -------
        pandas.DataFrame
            One row for each set, with the `logmeanexp` of its replicates as `loglik`, `loglik_se`,
            `status` and the parameters. The standard error is 0 for `kalmanFilter`, and NaN for an
            ensemble filter without replicates.
        """
        pooled = logmeanexp(over_reps(self._data["loglik"]), se=True)
        exact = self._settings.get("method") == "kalmanFilter"
        error = np.where(np.isnan(pooled.est), np.nan, 0.0) if exact else pooled.se
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(error))

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the filter's course through time.

        Returns
        -------
        pandas.DataFrame
            One row for each set, replicate and time, with the data, the covariates and
            `cond_loglik`. Each observable Y adds `forecast_Y`, and each state X adds
            `pred_mean_X`, `pred_var_X` and `filter_mean_X`.
        """
        names = ("cond_loglik", "forecast", "pred_mean", "pred_var", "filter_mean")
        arrays = {name: self._data[name] for name in names if name in self._data}
        return long_frame((*self._run_dims, "time"), self._observed(), self._covariates(), **arrays)

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot each observable's forecasts and data, and the conditional log likelihood.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        # Without a dimension `rep`, a single forecast would be black like the data.
        shown = self._data if self._run_dims else self._data.expand_dims("rep")
        panels = plots.each_of(shown["forecast"], "observable")
        panels["conditional log lik."] = shown["cond_loglik"]
        data = plots.each_of(self._observed(), "observable")
        return plots.draw_panels(panels, "time", ax, columns=1, reference=data)

    def _facts(self) -> str:
        return super()._facts().removesuffix(", seed=None")
