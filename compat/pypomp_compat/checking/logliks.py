"""R's filters from their log likelihoods alone: a table with a row for each, or plain numbers."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

import pypomp_core as pomp
from pypomp_compat.checking.cases import Case
from pypomp_compat.checking.findings import matching_names
from pypomp_core.base import arguments
from pypomp_core.base.errors import listing, suggest
from pypomp_core.model.data.tables import numbers


def given_filters(model: pomp.Pomp, value: Any, row: str | None) -> list[Case]:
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
    params = matching_names((own for own in table if isinstance(own, str)), model.paramnames)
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
        values = {
            name: float(numbers(f"The table's {own}", rows[own])[0]) for own, name in params.items()
        }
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
