"""R's side of a cross-check, from whichever source the arguments name."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import pypomp_core as pomp
from pypomp_compat.checking.cases import Case, only_model, saved_filters
from pypomp_compat.checking.logliks import given_filters
from pypomp_compat.checking.rscript import live_filters
from pypomp_compat.robjects.read import read_rds
from pypomp_compat.tables.frame import read_frame
from pypomp_core.base.errors import suggest

_R_SUFFIXES = (".rds", ".rda", ".rdata")
_R_REPS = 10


def reference_cases(
    source: Any, logliks: Any, row: str | None, rscript: bool, Np: int, seed: int
) -> list[Case]:
    """Collect R's filters from the source that the arguments name.

    `Np` and `seed` are used only to run a live R. If no source has log likelihoods, the result is
    one case that holds the model and no filters.
    """
    if rscript and not isinstance(source, str | os.PathLike):
        raise pomp.ArgumentError("rscript=True needs the path of R's file.")
    if rscript and logliks is not None:
        raise pomp.ArgumentError("Give logliks or rscript, not both.")
    if row is not None and logliks is None:
        raise pomp.ArgumentError("row picks from the table in logliks, and none is given.")
    path, name = r_object(source) or (source, "")
    value = _opened(path)
    if name:
        names = list(value) if isinstance(value, dict) else []
        if name not in names:
            raise pomp.ArgumentError(f"{path} has no object '{name}'. {suggest(name, names)}")
        value = value[name]
    if logliks is not None:
        model, given = only_model(value), _opened(logliks)
        return saved_filters(given) or given_filters(model, given, row)
    if rscript:
        return [live_filters(path, name, only_model(value), Np, _R_REPS, seed)]
    return saved_filters(value) or [Case(only_model(value), np.empty(0))]


def r_object(source: Any) -> tuple[str, str] | None:
    """The path and any name in `FILE.rds` or `FILE.rda:NAME`. None if this is no file of R's."""
    if isinstance(source, str | os.PathLike):
        file, _, name = str(source).rpartition(":")
        for found in ((file, name), (str(source), "")):
            if Path(found[0]).suffix.lower() in _R_SUFFIXES:
                return found
    return None


def _opened(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    suffix = Path(source).suffix.lower()
    if suffix in _R_SUFFIXES:
        return read_rds(source)
    return pomp.load(source) if suffix == ".nc" else read_frame(source)
