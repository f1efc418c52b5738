"""The filters that are compared, and finding them or their model among saved objects."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import pypomp_core as pomp
from pypomp_core.base.arguments import Floats
from pypomp_core.model.panels.panel import refuse_panel


@dataclass(frozen=True, eq=False)
class Case:
    """Filters of one model, at its own parameters, with one number of particles."""

    model: pomp.Pomp
    logliks: Floats
    Np: int | None = None  # None if it is not known
    conditional: Floats | None = None  # (filter, time)
    se: float | None = None  # of a single value that pools several filters


def _members(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _members(member)
    else:
        refuse_panel("crosscheck", value)
        yield value


def saved_filters(value: Any) -> list[Case]:
    """Find the results of `pfilter` among objects, and pool those with equal parameters and Np."""
    cases: dict[Any, Case] = {}
    for result in (member for member in _members(value) if isinstance(member, pomp.PfilterResult)):
        sets = result.to_dataset().sizes.get("set")
        for one in (result.isel(set=k) for k in range(sets)) if sets else [result]:
            model, Np = one.model, one.settings["Np"]
            conditional = pomp.cond_logLik(one).values.reshape(-1, len(model.times))
            logliks = pomp.logLik(one).values.ravel()
            key = id(model._data), model._traced, pomp.coef(model).values.tobytes(), Np
            if (old := cases.get(key)) and old.conditional is not None:
                logliks = np.append(old.logliks, logliks)
                conditional = np.vstack([old.conditional, conditional])
            cases[key] = Case(model, logliks, Np, conditional)
    return list(cases.values())


def only_model(value: Any) -> pomp.Pomp:
    found = [member for member in _members(value) if isinstance(member, pomp.Pomp | pomp.Result)]
    if len(found) != 1:
        raise pomp.ArgumentError(
            f"crosscheck needs one model, or results of pfilter, and is given {len(found)} models. "
            "From a workspace, pick one by its name: FILE.rda:NAME, or read_rds(path)[name]."
        )
    return found[0] if isinstance(found[0], pomp.Pomp) else found[0].model
