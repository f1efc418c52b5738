"""R's vectors and lists, given the Python type that their attributes call for."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_compat.rfiles.memory_budget import CELL, NUMBER, MemoryBudget
from pypomp_compat.rfiles.objects import RDict, RList
from pypomp_compat.rfiles.times import from_fields, from_seconds, series_times

# Attributes that the Python type itself expresses, or that mean nothing outside R.
_ABSORBED = {"names", "dim", "dimnames", "row.names", "class", "levels", "tzone"}
_ABSORBED |= {".internal.selfref", "problems", "spec", "balanced"}


def shape(values: np.ndarray | list[Any], attributes: dict[str, Any], budget: MemoryBudget) -> Any:
    classes, names = list(attributes.get("class", ())), attributes.get("names")
    shaped: Any
    if isinstance(values, list) and "data.frame" in classes:
        rows = attributes.get("row.names")
        shaped = _frame(values, [] if names is None else names, rows, budget)
    elif isinstance(values, list) and "POSIXlt" in classes:
        shaped = from_fields(dict(zip([] if names is None else names, values, strict=True)))
    elif "dim" in attributes:
        flat = _objects(values) if isinstance(values, list) else _typed(values, classes, attributes)
        shaped = _array(np.asarray(flat), attributes["dim"], attributes.get("dimnames"), budget)
    elif isinstance(values, list):
        shaped = named_list(values, None if names is None else list(names))
    else:
        shaped = _typed(values, classes, attributes)
        if names is not None:
            shaped = _series(shaped, index=list(names))
    if not isinstance(values, list) and {"ts", "zoo"} & {*classes}:
        shaped = _timed(shaped, series_times(attributes, len(shaped)))
        attributes = {k: v for k, v in attributes.items() if k not in ("tsp", "index")}
    if hasattr(shaped, "attrs"):
        shaped.attrs = {k: plain(v) for k, v in attributes.items() if k not in _ABSORBED}
    return shaped


def named_list(items: list[Any], names: list[str | None] | None) -> RDict | RList:
    if names is not None and len(given := dict.fromkeys(filter(None, names))) == len(items):
        return RDict(zip(given, items, strict=True))
    return RList(items, names if names and any(names) else None)


def plain(value: Any) -> Any:
    """Replace arrays by lists, since pandas compares `attrs` with `==` whenever it joins tables."""
    if isinstance(value, pd.DataFrame):
        return {name: plain(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, dict | pd.Series):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | xr.DataArray | pd.Categorical | pd.Index):
        array = np.asarray(value)
        return plain(array.item() if array.size == 1 else array.tolist())
    return value


def _timed(values: Any, times: pd.Index) -> pd.Series | xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values.rename({values.dims[0]: "time"}).assign_coords(time=times)
    return _series(np.asarray(values), times)


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _series(values: Any, index: Any = None) -> pd.Series:
    # Left to itself, pandas 3 would turn None among strings into NaN.
    return pd.Series(values, index, dtype=object if values.dtype == object else None)


def _typed(values: np.ndarray, classes: list[str], attributes: dict[str, Any]) -> Any:
    if "factor" in classes:
        # Unlike pandas, R allows NA as a level.
        places, levels = pd.factorize(np.asarray(attributes["levels"]))
        if not np.isin(numbers := np.nan_to_num(values), np.arange(len(places) + 1)).all():
            raise ValueError("a factor has a code without a level")
        codes = np.append(-1, places)[numbers.astype(int)]
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "Date" in classes:
        return from_seconds(values, "UTC", unit=86400)
    if "POSIXct" in classes:
        return from_seconds(values, next(iter(attributes.get("tzone", ())), None))
    return values


def _array(flat: np.ndarray, sizes: Any, dimnames: Any, budget: MemoryBudget) -> xr.DataArray:
    extents = [int(size) for size in sizes]
    if not flat.size:  # an array that holds nothing may still have millions of rows
        budget.spend(CELL * math.prod(max(size, 1) for size in extents))
    values = flat.reshape(extents, order="F")
    labels = list(dimnames.values() if isinstance(dimnames, dict) else dimnames or ())
    given = list(dimnames if isinstance(dimnames, dict) else getattr(dimnames, "names", ()) or ())
    given += [None] * (values.ndim - len(given))
    dims = [n if n and given.count(n) == 1 else f"dim_{i}" for i, n in enumerate(given)]
    coords = {dim: list(one) for dim, one in zip(dims, labels, strict=False) if one is not None}
    array = xr.DataArray(np.empty(values.shape, bool), coords, dims)
    return array.copy(deep=False, data=values)


def _frame(columns: list[Any], names: Any, row_names: Any, budget: MemoryBudget) -> pd.DataFrame:
    rows = np.asarray([] if row_names is None else row_names)
    compact = rows.dtype.kind == "f" and len(rows) == 2 and math.isnan(rows[0])
    size = int(abs(rows[1])) if compact else len(rows)
    stand_ins = sum(not hasattr(column, "__len__") for column in columns)  # each is repeated
    budget.spend(NUMBER * size * (stand_ins if columns else 1))
    flat = [one for pair in zip(names, columns, strict=True) for one in _columns(*pair, size)]
    frame = pd.DataFrame(dict(enumerate(c for _, c in flat)), None if flat else range(size))
    frame.columns = [name for name, _ in flat]
    if rows.dtype == object and size:
        frame.index = list(rows)
    return frame


def _columns(name: str, column: Any, size: int) -> list[tuple[str, Any]]:
    """A column that is a matrix or a data frame becomes several, as when R prints it."""
    if isinstance(column, xr.DataArray) and column.ndim == 2:
        labels = column.indexes.get(column.dims[1], range(1, column.shape[1] + 1))
        if column.shape[1] == 1:
            return [(name, column.values[:, 0])]
        column = pd.DataFrame(column.values, columns=labels)
    if isinstance(column, pd.DataFrame):
        return [(f"{name}.{inner}", part.array) for inner, part in column.items()]
    if isinstance(column, list | dict):
        return [(name, _objects(list(column.values() if isinstance(column, dict) else column)))]
    if isinstance(column, pd.Series | xr.DataArray):
        return [(name, column.array if isinstance(column, pd.Series) else column.values)]
    if isinstance(column, np.ndarray | pd.Categorical | pd.Index):
        return [(name, column)]
    return [(name, _objects([column] * min(size, 1)).repeat(size))]
