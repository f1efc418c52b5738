"""What `pomp` checks of a finished model: its parameters' names, and its times."""

import re

import numpy as np

from pypomp_core.base.errors import ModelError, listing, warn
from pypomp_core.model.components.roles import COMPONENTS
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.components.steppers import warn_if_off_grid
from pypomp_core.model.data.covariates import check_coverage
from pypomp_core.model.gaps import check_gaps, measured_accumulators, warn_of_long_start
from pypomp_core.model.names import UnknownName
from pypomp_core.model.parameters import LABELS
from pypomp_core.model.pomp import Pomp


def _taken(name: str) -> str:
    return (
        f"A parameter can't be called '{name}', because the tables of results have columns of "
        f"their own called {listing(LABELS)}. Rename it, in params and in the components."
    )


def refuse_a_label(error: UnknownName) -> None:
    """Explain a name that is unknown because `params` took it for a label of a table's row."""
    for name in LABELS:
        if re.search(f"(asks for|looks up|names) '{name}'", str(error)):
            raise ModelError(f"The model has no '{name}'. {_taken(name)}") from None


def check_parameter_names(model: Pomp, old: Pomp | None) -> None:
    """Refuse a parameter that is named as a column of our tables, such as `loglik`.

    A snippet may have come from R, where these names are free, so it brings only a warning.
    """
    if not model._traced:
        return
    accepted = old._traced.reads(*COMPONENTS) if old and old._traced else ()
    for name in (n for n in LABELS if n in model.paramnames and n not in accepted):
        readers = {role for role in COMPONENTS if name in model._traced.reads(role)}
        if any(not isinstance(model._components[role], Snippet) for role in readers):
            raise ModelError(_taken(name))
        if readers:
            warn(f"The parameter '{name}' has the name of a column in the tables of results.")


def check_times(model: Pomp, old: Pomp | None) -> None:
    """Check the times against the covariates, the steps and the accumulators.

    Each warning comes once, and not again for a copy in which its cause is unchanged.
    """
    retimed = not old or old.t0 != model.t0 or not np.array_equal(old.times, model.times)

    def changed(name: str) -> bool:
        return retimed or getattr(old, name) != getattr(model, name)

    if model.covar and changed("covar"):
        check_coverage(model.covar, np.array([model.t0, model.times[-1]]))
    if model.rprocess and changed("rprocess"):
        warn_if_off_grid(model.rprocess, model.t0, model.times)
    counts_anew = bool(measured_accumulators(model)) and not (old and measured_accumulators(old))
    if counts_anew or changed("_gaps") or (changed("_data") and not _same_reports(model, old)):
        check_gaps(model)
    if changed("accumvars"):
        warn_of_long_start(model)


def _same_reports(model: Pomp, old: Pomp | None) -> bool:
    """Whether the two have data at the same times, with the same cells missing."""
    if not (old and old._data and model._data):
        return False
    return np.array_equal(np.isnan(old._data.values), np.isnan(model._data.values))
