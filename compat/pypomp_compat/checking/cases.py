"""R's side of a cross-check: its filters, from saved results, a table or numbers."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.robjects.read import read_rds
from pypomp_compat.tables.frame import read_frame
from pypomp_core import arguments
from pypomp_core.arguments import Floats
from pypomp_core.errors import listing, suggest
from pypomp_core.model.names import binding_name
from pypomp_core.model.tables import numbers
from pypomp_core.panels.panel import refuse_panel

R_SUFFIXES = (".rds", ".rda", ".rdata")


@dataclass(frozen=True, eq=False)
class Case:
    """Filters of one model, at its own parameters, with one number of particles."""

    model: pomp.Pomp
    logliks: Floats
    Np: int | None = None  # None if it is not known
    conditional: Floats | None = None  # (filter, time)
    se: float | None = None  # of a single value that pools several filters


def opened(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    suffix = Path(source).suffix.lower()
    if suffix in R_SUFFIXES:
        return read_rds(source)
    return pomp.load(source) if suffix == ".nc" else read_frame(source)


def _members(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _members(member)
    else:
        refuse_panel("crosscheck", value)
        yield value


def saved_filters(value: Any) -> list[Case]:
    """Those at the same parameters and Np are pooled, wherever they stand."""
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


def given_filters(model: pomp.Pomp, logliks: Any, row: str | None) -> list[Case]:
    """From saved results, a table with a row for each filter, or plain numbers."""
    value = opened(logliks)
    if cases := saved_filters(value):
        return cases
    if not isinstance(value, pd.DataFrame):
        names = [_plain(name) for name in value.index] if isinstance(value, pd.Series) else []
        if names[1:] == ["se"]:  # as logmeanexp(x, se=TRUE) gives
            value = pd.DataFrame({"loglik": value.iloc[:1].to_numpy(), "se": value.iloc[1]})
        else:
            value = pd.DataFrame({"loglik": numbers("logliks", value).ravel()})
    return _from_table(model, _rows(value, row))


def _plain(name: Any) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def _rows(table: pd.DataFrame, row: str | None) -> pd.DataFrame:
    """Rows with different labels, such as towns, are not filters of one model."""
    table = table.reset_index() if table.index.inferred_type == "string" else table
    labels = table.select_dtypes(exclude="number").astype(str)
    labels = labels.loc[:, [not labels[c].str.fullmatch(r"result\.\d+").all() for c in labels]]
    if row is not None:
        if not (chosen := (labels == row).any(axis=1)).any():
            hint = suggest(row, dict.fromkeys(labels.to_numpy().ravel()))
            raise pomp.ArgumentError(f"No row of the log likelihoods is labelled {row!r}. {hint}")
        return table[chosen]
    if mixed := [name for name in labels if labels[name].nunique() > 1]:
        raise pomp.ArgumentError(
            f"The log likelihoods have several labels in '{mixed[0]}': "
            f"{listing(labels[mixed[0]].unique())}. Pick one with row= (--row)."
        )
    return table


def _from_table(model: pomp.Pomp, table: pd.DataFrame) -> list[Case]:
    spelling = {binding_name(name): name for name in model.paramnames}
    params = {
        own: spelling[binding_name(str(own))] for own in table if binding_name(str(own)) in spelling
    }
    others = table.drop(columns=[*params]).select_dtypes("number")

    def column(*names: str) -> Any:
        return next((own for name in names for own in others if _plain(own) == name), None)

    loglik = column("loglik", "loglikelihood", "ll", "est")
    loglik = others.columns[0] if loglik is None and others.shape[1] == 1 else loglik
    if loglik is None or table.empty or table[loglik].isna().any():
        raise pomp.ArgumentError(
            "The table needs a column logLik with a number in each row. "
            f"Its columns are {listing(table.columns)}."
        )
    se, Np = column("loglikse", "logliksd", "llse", "se"), column("np")
    keys = [*params, *([] if Np is None else [Np])]
    groups = (
        [rows for _, rows in table.groupby(keys, sort=False, dropna=False)] if keys else [table]
    )
    cases = []
    for rows in groups:
        values = {name: float(rows[own].iloc[0]) for own, name in params.items()}
        case = Case(
            model._with_values({**model.params, **values}),
            rows[loglik].to_numpy(float),
            None if Np is None else arguments.count("The table's Np", rows[Np].iloc[0]),
        )
        if se is None:
            cases.append(case)
        else:
            pairs = rows[[loglik, se]].to_numpy(float)
            cases += [replace(case, logliks=pair[:1], se=pair[1]) for pair in pairs]
    return cases
