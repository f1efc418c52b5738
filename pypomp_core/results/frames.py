"""Labelled arrays as long tables, and tables as CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import xarray as xr


def long_frame(rows: Sequence[str], *bare: xr.DataArray, **named: xr.DataArray) -> pd.DataFrame:
    """A table with one row for each combination of the dimensions `rows`.

    The arrays are matched by position and not by label, since two times may be equal. An array
    with one further dimension gives a column for each label along it, and a `named` array puts
    its keyword before those labels. Any dates follow the column of times.
    """
    arrays = [*(("", array) for array in bare), *named.items()]
    labels = {dim: next(a[dim] for _, a in arrays if dim in a.dims).variable for dim in rows}
    sizes = {dim: len(values) for dim, values in labels.items()}
    columns = [(dim, values.to_base_variable()) for dim, values in labels.items()]
    dates = [array["date"].variable for _, array in arrays if "date" in array.coords]
    if dates and "time" in rows:
        columns.insert(list(rows).index("time") + 1, ("date", dates[0]))
    taken = {"sim", *(name for name, _ in columns), *named}
    for name, array in arrays:
        if extra := [dim for dim in array.dims if dim not in rows]:
            prefix = f"{name}_" if name else ""
            for i, label in enumerate(prefix + label for label in array[extra[0]].values):
                own = label + "_" * (label in taken)  # a state may be called `time`
                columns.append((own, array.variable.isel({extra[0]: i})))
        else:
            columns.append((name, array.variable))
    flat = ((name, v.set_dims(sizes).transpose(*rows).values.ravel()) for name, v in columns)
    return pd.concat((pd.Series(values, name=name) for name, values in flat), axis=1)


def write_csv(table: pd.DataFrame, target: Path | TextIO) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for place, kind in enumerate(table.dtypes):
        if kind.kind in "OU":
            safe.isetitem(place, table.iloc[:, place].astype(object).map(_as_text))
    safe.to_csv(target, index=False)


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
