"""Labelled arrays and results as long tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.errors import ArgumentError
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


def melt(data: Any, /) -> pd.DataFrame:
    """A long table: a column for each dimension, and `value`. A result gives its `to_dataframe`.

    The members of a list or a dictionary are stacked, and labelled in the column `member`.
    """
    if isinstance(data, Result):
        return data.to_dataframe()
    if isinstance(data, pd.DataFrame):
        return data.copy()
    listed = dict(enumerate(data)) if isinstance(data, list | tuple) else data
    if isinstance(listed, Mapping) and not all(map(np.isscalar, listed.values())):
        tables = {label: melt(member) for label, member in listed.items()}
        depth = sum(str(name).startswith("member") for name in next(iter(tables.values())))
        stacked = pd.concat(tables, names=[f"member{depth + 1}" if depth else "member"])
        return stacked.reset_index(0).reset_index(drop=True)
    if isinstance(data, Mapping | pd.Series):
        data = pd.Series(data)
        data = data.rename_axis(data.index.name or "name")
    array = xr.DataArray(data)
    if array.dtype.kind == "O":
        raise ArgumentError(f"melt takes arrays, tables and results, not a {type(data).__name__}.")
    if "value" in array.dims:
        raise ArgumentError("The dimension 'value' needs another name.")
    return long_frame([*map(str, array.dims)], value=array)
