"""Fitting a model's code to the values at which a verb will run it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pypomp_core.arguments import Floats
from pypomp_core.engine.job import Subject
from pypomp_core.model.pomp import Pomp


def fitted_to(model: Pomp, values: Floats) -> Pomp:
    """Traced again, if a snippet took as a constant what these rows of values change."""
    return model._fit_for(
        [dict(zip(model.paramnames, row, strict=True)) for row in values.tolist()]
    )


def with_free(subject: Subject, walkers: Collection[str], verb: str, *needs: str) -> Subject:
    """Traced again, if a snippet took one of the `walkers` for a constant."""
    if subject.program.fixed.keys().isdisjoint(walkers):
        return subject
    free = [name in walkers for name in subject.model.paramnames]
    model = fitted_to(subject.model, np.where(free, np.nan, subject.values))
    return replace(subject, model=model, program=model._program(verb, *needs))
