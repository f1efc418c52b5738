"""What the filters return."""

import numpy as np
import pandas as pd

from pypomp_core.base.docstrings import documented
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import logmeanexp, over_reps
from pypomp_core.results.result import Result


class FilterResult(Result):
    """What the results of the particle filters and the Kalman filters have in common."""

    def summary(self) -> pd.DataFrame:
        """Tabulate the log likelihood of each set of parameters.

        Returns
        -------
        pandas.DataFrame
            One row for each set, with the `logmeanexp` of its replicates as `loglik`, its standard
            error `loglik_se`, `status` and the parameters. Without replicates, a Monte Carlo
            estimate's standard error is NaN.
        """
        pooled = logmeanexp(over_reps(self._data["loglik"]), se=True)
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(pooled.se))

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate what the filter found at each time.

        Returns
        -------
        pandas.DataFrame
            One row for each set, replicate and time, with the data, the covariates, `cond_loglik`
            and any `ess`. If they were recorded, an observable Y adds `forecast_Y`, and a state X
            adds `pred_mean_X`, `pred_var_X` and `filter_mean_X`.
        """
        names = ("cond_loglik", "ess", "forecast", "pred_mean", "pred_var", "filter_mean")
        arrays = {name: self._data[name] for name in names if name in self._data}
        return long_frame((*self._run_dims, "time"), self._observed(), self._covariates(), **arrays)


class PfilterResult(FilterResult):
    """The result of a particle filter, such as `pfilter`.

    `logLik`, `cond_logLik` and `eff_sample_size` read it, over any `set` and `rep`.
    `pred_mean`, `pred_var`, `filter_mean`, `filter_traj` and `saved_states` read what the
    filter was asked to record. `resume` adds replicates.

    Examples
    --------
    >>> filters = pomp.pfilter(pomp.load_model("gompertz"), Np=100, reps=3, seed=1)
    >>> pomp.cond_logLik(filters).dims
    ('rep', 'time')
    >>> loglik, se = pomp.logmeanexp(pomp.logLik(filters), se=True)
    """

    kind = "pfilter"

    @documented
    def plot(self, ax: AxesLike = None, *, log: bool = False) -> np.ndarray:
        """Plot the data, the effective sample size and the conditional log likelihood.

        Parameters
        ----------
        log : bool, default False
            Whether the data and the effective sample size are on a logarithmic scale.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        panels = plots.each_of(self._observed(), "observable")
        panels["effective sample size"] = self._data["ess"]
        logged = list(panels) if log else []
        panels["conditional log lik."] = self._data["cond_loglik"]
        return plots.draw_panels(panels, "time", ax, columns=1, log=logged)
