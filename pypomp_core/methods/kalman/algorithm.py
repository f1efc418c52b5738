"""What the Kalman filters have in common as algorithms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.methods.kalman.result import KalmanResult
from pypomp_core.results.result import observed
from pypomp_core.runner.algorithm import Algorithm, Dims
from pypomp_core.runner.problem import Problem


@dataclass(frozen=True, kw_only=True)
class KalmanAlgorithm(Algorithm):
    result = KalmanResult

    def checked(self, problem: Problem) -> Self:
        model = problem.model
        for n, k in np.argwhere(np.isinf(observed(model).values)):
            raise ArgumentError(
                f"The observation {model.obsnames[k]} is infinite at time {number(model.times[n])}."
            )
        return self

    def arrays(self, problem: Problem) -> Dims:
        moments: Dims = dict.fromkeys(("pred_mean", "pred_var", "filter_mean"), ("time", "state"))
        return {"cond_loglik": ("time",), **moments, "forecast": ("time", "observable")}
