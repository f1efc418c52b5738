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
    """Turn a labelled array, a result or a collection of them into a long table.

    Parameters
    ----------
    data : DataArray, array_like, Series, DataFrame, Result, list or dict
        What to tabulate. The items of a list or a dictionary are stacked, and labelled in the
        column `member`, unless they are all single numbers.

    Returns
    -------
    pandas.DataFrame
        For an array, a column for each dimension, and `value`. For a result, its
        `to_dataframe()`.

    Examples
    --------
    >>> paths = pomp.simulate(pomp.load_model("gompertz"), nsim=3, seed=1)
    >>> list(pomp.melt(pomp.obs(paths)))
    ['sim', 'time', 'observable', 'value']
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
