"""What `enkf`, `eakf` and `kalmanFilter` return."""

import numpy as np
import pandas as pd

from pypomp_core.base.docstrings import documented
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.filters import FilterResult


class KalmanResult(FilterResult):
    """The result of a Kalman filter: `kalmanFilter`, `enkf` or `eakf`.

    `logLik`, `cond_logLik`, `pred_mean`, `pred_var`, `filter_mean` and `forecast` read it, over any
    `set` and `rep`. The log likelihood is exact from `kalmanFilter`, and is a normal approximation
    from the ensemble filters. So `summary` gives the first a standard error of 0.

    Examples
    --------
    >>> filtered = pomp.enkf(pomp.load_model("gompertz"), Np=100, seed=1)
    >>> pomp.filter_mean(filtered).dims
    ('time', 'state')
    """

    kind = "kalman"

    def summary(self) -> pd.DataFrame:
        table = super().summary()
        if self.method == "kalmanFilter":  # it is exact
            table["loglik_se"] = np.where(table["loglik"].isna(), np.nan, 0.0)
        return table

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
