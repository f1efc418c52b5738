"""A time series from a file, for the core's `pomp("cases.csv", ...)`."""

from typing import Any

import pandas as pd

from pypomp_compat.tables.dates import DateRule, column_dates, column_stamps
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.series import read_series, time_column, value_columns
from pypomp_core.storage import PathLike


def read_data(
    path: PathLike,
    *,
    times: Any = None,
    table: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """A table for `pomp`, with its times or dates as the index, and its rows in the file's order.

    The options are those of `read_covariates`.
    """
    rule = DateRule.read(dates)
    name = times if isinstance(times, str) else None
    grid = read_series(path, name, table, decimal)
    clock, index = None, None
    if times is None or name is not None:
        clock = time_column(grid, name)
        stamps = column_stamps(grid, clock, rule)
        index = pd.Index(stamps, name=name or grid.header[clock] or "time")
    numbers, text = value_columns(grid, clock)
    labels = {grid.header[column]: grid.texts(column) for column in text if grid.header[column]}
    return pd.DataFrame(numbers | labels, index)


def read_dates(what: str, values: list[Any], *, dates: str | None = None) -> pd.DatetimeIndex:
    """Dates as people type them, which the core leaves to us."""
    texts = [str(value).strip() for value in values]
    grid = Grid(what, [""], [texts], lambda row, _: f"row {row} (counting from 0)")
    return column_dates(grid, 0, DateRule.read(dates))
