"""What the Kalman filters record, for each set and replicate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.results.result import observed
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Batch

_OUTPUTS = {
    "cond_loglik": ("time",),
    "pred_mean": ("time", "state"),
    "pred_var": ("time", "state"),
    "filter_mean": ("time", "state"),
    "forecast": ("time", "observable"),
}


def kalman_batch(
    runner: Runner, problem: Problem, reps: np.ndarray | None, states: Sequence[str], **size: Any
) -> Batch:
    model = problem.model
    for n, k in np.argwhere(np.isinf(observed(model).values)):
        raise ArgumentError(
            f"The observation {model.obsnames[k]} is infinite at time {number(model.times[n])}."
        )
    coords = {"time": model.times, "state": list(states), "observable": list(model.obsnames)}
    return Batch(runner, problem, reps, _OUTPUTS, coords, **size)
