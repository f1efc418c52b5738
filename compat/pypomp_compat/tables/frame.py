"""Any table as a DataFrame."""

from typing import Any

import pandas as pd

from pypomp_compat.tables.source import read_grid
from pypomp_core.base.storage import PathLike


def read_frame(
    path: PathLike, *, table: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Numeric columns as floats, and the others as text, under the file's own names.

    Row names become the index, and row numbers are dropped. Columns without a name are
    `V1`, `V2` and so on, as in R.
    """
    grid = read_grid(path, table, decimal)
    grid.check_names()
    columns: dict[str, Any] = {}
    index = None
    for column, name in enumerate(grid.header):
        if not (any(grid.header[column + 1 :]) and grid.is_row_names(column)):
            values = grid.numbers(column) if grid.is_numeric(column) else grid.texts(column)
            while not name or name in columns:
                name = f"{name}." if name else f"V{column + 1}"
            columns[name] = values
        elif not all((text or "").isdecimal() for text in grid.texts(column)):
            index = grid.texts(column)
    return pd.DataFrame(columns, index)
