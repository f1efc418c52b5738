"""R's vectors, lists, matrices and data frames as a grid."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_compat.rfiles.memory_budget import CELL, MemoryBudget
from pypomp_compat.rfiles.objects import RDict
from pypomp_compat.tables.grid import Grid
from pypomp_core.base.errors import FileError
from pypomp_core.model.data.dates import UNKNOWN_ZONE


def as_frame(value: Any) -> pd.DataFrame | None:
    """Convert an R value to a DataFrame, or give None if it is not a table."""
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 2:
        frame = value.to_pandas()
        return (
            frame
            if value.dims[1] in value.coords
            else frame.set_axis([""] * value.shape[1], axis=1)
        )
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = value.to_pandas() if value.coords else value.values
    if isinstance(value, pd.Series | np.ndarray):
        return pd.DataFrame({"x": value})
    if type(value) is not RDict:
        return None
    lengths = {
        len(v) if isinstance(v, np.ndarray | pd.Series | pd.Index) else 0 for v in value.values()
    }
    if len(lengths) != 1 or 0 in lengths:
        return None
    return pd.DataFrame({name: np.asarray(column) for name, column in value.items()})


def as_grid(path: str, frame: pd.DataFrame, budget: MemoryBudget) -> Grid:
    if frame.empty:
        raise FileError(f"{path} holds an empty table.")
    budget.spend(CELL * frame.size)
    header = ["" if pd.isna(name) else str(name) for name in frame.columns]
    columns: list[Any] = [[_cell(item) for item in column.tolist()] for _, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):
        corner = "time" if frame.index.name == "time" else ""
        header, columns = [corner, *header], [[_cell(item) for item in frame.index], *columns]
    return Grid(path, header, columns, lambda row, _: f"row {row + 1}", presumed=".")


def _cell(item: Any) -> Any:
    if isinstance(item, int | float):
        return float(item)
    if item is None or item is pd.NaT:
        return np.nan
    if not isinstance(item, datetime.datetime):
        return str(item)
    return item if str(item.tzinfo) == str(UNKNOWN_ZONE) else item.replace(tzinfo=None)
