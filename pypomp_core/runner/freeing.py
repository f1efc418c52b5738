"""Fitting a model's code to the values at which a verb will run it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.model.pomp import Pomp
from pypomp_core.runner.problem import Problem


def fitted_to(model: Pomp, values: Floats) -> Pomp:
    """Traced again, if a snippet took as a constant what these rows of values change."""
    return model._fit_for(
        [dict(zip(model.paramnames, row, strict=True)) for row in values.tolist()]
    )


def with_free(problem: Problem, walkers: Collection[str], verb: str, *needs: str) -> Problem:
    """Traced again, if a snippet took one of the `walkers` for a constant."""
    if problem.program.fixed.keys().isdisjoint(walkers):
        return problem
    free = [name in walkers for name in problem.model.paramnames]
    model = fitted_to(problem.model, np.where(free, np.nan, problem.values))
    return replace(problem, model=model, program=model._program(verb, *needs))
