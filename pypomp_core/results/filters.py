"""What the filters return."""

from typing import Any, Self

import numpy as np
import pandas as pd

from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.logmeanexp import logmeanexp, over_reps
from pypomp_core.results.result import Result


class FilterResult(Result):
    """What the results of the particle filters and the Kalman filters have in common."""

    def summary(self) -> pd.DataFrame:
        pooled = logmeanexp(over_reps(self._data["loglik"]), se=True)
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(pooled.se))

    def to_dataframe(self) -> pd.DataFrame:
        names = ("cond_loglik", "ess", "forecast", "pred_mean", "pred_var", "filter_mean")
        arrays = {name: self._data[name] for name in names if name in self._data}
        return long_frame((*self._run_dims, "time"), self._observed(), self._covariates(), **arrays)


class PfilterResult(FilterResult):
    """x"""

    kind = "pfilter"

    def plot(self, ax: Any = None, *, log: bool = False) -> Any:
        """The data, the ESS and the conditional log likelihood against time. Returns the axes.

        With `log`, the data and the ESS are on a logarithmic scale.
        """
        panels = plots.each_of(self._observed(), "observable")
        panels["effective sample size"] = self._data["ess"]
        logged = list(panels) if log else []
        panels["conditional log lik."] = self._data["cond_loglik"]
        return plots.draw_panels(panels, "time", ax, columns=1, log=logged)

    def _pick(self, method: Any, picks: dict[str, Any]) -> Self:
        picked = super()._pick(method, picks)
        if "set" in picks:
            places = pd.Series(self._set_places(), self._data["set"].values)
            kept = places.groupby(level=0).first().loc[np.ravel(picked._data["set"])]
            picked._settings = self._settings | {"set_places": kept.tolist()}
        return picked

    def _set_places(self) -> list[int]:
        """Where each set stood in the call. Its keys follow from that, and not from its label."""
        count = self._data.sizes.get("set", 1)
        places = self._settings.get("set_places", [])
        return places if len(places) == count else list(range(count))
