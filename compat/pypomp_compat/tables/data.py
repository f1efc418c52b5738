"""A time series from a file, for the core's `pomp("cases.csv", ...)`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from pypomp_compat.tables import cells
from pypomp_compat.tables.dates import column_clock, typed_dates
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.series import read_series, time_columns, value_columns
from pypomp_compat.tables.source import read_grid
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest
from pypomp_core.base.storage import PathLike
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.dates import named_rows
from pypomp_core.model.data.periods import heading_kind
from pypomp_core.model.data.tables import IDENTIFIER, names_of_times, read_time_column
from pypomp_core.model.names import lookup, members

_ADVICE = (
    "If it marks a missing value, say so with pypomp_compat.read_data(path, missing=[...]). If "
    "the column isn't needed, list those that are in obsnames=, or in read_data's columns=."
)


def read_data(
    path: PathLike,
    *,
    times: Any = None,
    table: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: str | Iterable[str] | None = None,
    missing: str | Iterable[str] = (),
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a time series from a file, as a table for `pomp`.

    Parameters
    ----------
    path : str or Path
        A table in text, a workbook, or an .rds or .rda file. Its times may run down a column
        or along the header.
    times : str, list of str or array_like, optional
        The column of times; several that give them together, such as ["YEAR", "WEEK"];
        "row.names"; or the times themselves. By default it is the evident column.
    table : str, optional
        The sheet, or the object of a workspace, if the file has several tables.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.
    dates : str, optional
        How to read times that could mean two things: "dmy", "mdy" or "ymd", with the earliest
        year if years have two digits ("dmy 1944"); "iso" or "mmwr" for weeks; "months";
        "seasons"; "excel" for serial days; "numbers" for the times as they stand; or the time
        zone that R left out. An error says when it is needed.
    where : dict, optional
        Keep only the rows that have these values, as in {"country": "Austria", "age": "total"}.
        A list gives several values for one column.
    columns : str or list of str, optional
        The columns to read, by default all. If times repeat, those that label the rows stay too.
    missing : str or list of str, optional
        Further marks for a missing value, such as "X" or "<5".
    names : list of str, optional
        The names of the columns, for a file without a header.

    Returns
    -------
    DataFrame
        Its index holds the times or dates, and its rows are in the file's order.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> table = {"day": [1, 2, 1, 2], "town": ["Ely", "Ely", "Rye", "Rye"], "cases": [3, 5, 0, 1]}
    >>> pd.DataFrame(table).to_csv("cases.csv", index=False)
    >>> compat.read_data("cases.csv", times="day", where={"town": "Ely"})["cases"].tolist()
    [3.0, 5.0]
    """
    wanted = None if columns is None else arguments.names("columns", columns)
    grid = _with_gaps(read_grid(path, table, decimal, names), missing)
    rule, where = DateRule.read(dates), {} if where is None else where
    if not isinstance(where, Mapping):
        raise ArgumentError(f"where must be a dictionary, such as {{'town': 'Hull'}}: {where!r}.")
    arguments.names("where", where)
    timed = names_of_times(times, grid.header)
    doubted = (times is None or bool(timed)) and rule.kind != "numbers"
    grid = read_series(grid, timed, where, doubt_counting=doubted)
    if times is None or timed:
        places = time_columns(grid, timed)
        stamps, spelling = column_clock(grid, places, rule)
        name = "date" if len(places) > 1 else timed[0] if timed else grid.header[places[0]]
    elif isinstance(times, tuple) and not times:  # no column is the index
        places, name, stamps, spelling = [], "row", np.arange(grid.size, dtype=float), None
    else:
        places, name = [], "time"
        stamps, spelling = read_time_column("times", "", times, rule)
        if len(stamps) != grid.size:
            raise ArgumentError(
                f"There are {len(stamps)} times, and {grid.path} has {grid.size} rows."
            )
    values = value_columns(replace(grid, advice=_ADVICE), places, wanted)
    frame = pd.DataFrame(values, pd.Index(stamps, name=name or "time"))
    frame.attrs["dates"] = spelling
    return frame if wanted is None else frame[_kept(grid, frame, wanted)]


def _with_gaps(grid: Grid, missing: str | Iterable[str]) -> Grid:
    marks = {cells.as_text(mark) for mark in (missing if is_list_like(missing) else [missing])}
    if not marks:
        return grid
    columns = [["NA" if cells.as_text(c) in marks else c for c in each] for each in grid.columns]
    return replace(grid, columns=list(columns))


def _kept(grid: Grid, frame: pd.DataFrame, wanted: tuple[str, ...]) -> list[str]:
    """The columns to keep. Where times repeat, the labels stay too, to tell the series apart."""
    kept = []
    for name in wanted:
        if (found := lookup(name, list(frame))) is None:
            raise ArgumentError(
                f"obsnames or columns has '{name}', and the data have no such column in "
                f"{grid.path}. {suggest(name, list(frame))}"
            )
        kept += members(found)
    for name in frame if frame.index.has_duplicates else ():
        if frame[name].dtype.kind != "f" or IDENTIFIER.fullmatch(name) or heading_kind(name):
            kept.append(name)
    return list(dict.fromkeys(kept))


def read_dates(what: str, values: list[Any], *, dates: str | DateRule | None) -> pd.DatetimeIndex:
    """Parse dates as people type them. The core reaches this through the hook for readers."""
    with named_rows(what, [values]):
        return typed_dates([str(value).strip() for value in values], DateRule.read(dates))
