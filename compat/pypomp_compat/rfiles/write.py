"""Estimates, traces and simulations as .rds files. docs/r-tables.md lists the conversions."""

import gzip
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_compat.rfiles import xdr
from pypomp_core import LogMeanExp, MifResult, Pomp, Result, Simulation
from pypomp_core.base.errors import ArgumentError
from pypomp_core.base.storage import PathLike, atomically
from pypomp_core.results.frames import long_frame

_NAMING_DIMS = ("parameter", "state", "observable", "covariate")


def write_rds(obj: Any, /, path: PathLike) -> None:
    """Write estimates, tables or results to a file for R's `readRDS`.

    Parameters
    ----------
    obj : object
        What to write. Numbers by name, or a model's parameters, become a named vector. A table, a
        simulation or a labelled array of several dimensions becomes a data frame. A result of `mif`
        becomes a list of the data frames `estimates` and `traces`, and one of `pfilter` a list of
        `estimates` and `series`. Other dictionaries and lists become lists.
    path : str or Path
        The file, which is replaced if it exists. It appears whole or not at all.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> model = pomp.load_model("gompertz")
    >>> compat.write_rds(pomp.pfilter(model, Np=100, seed=1), "filter.rds")
    """
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise ArgumentError("write_rds takes the object first, and then the path of the file.")
    try:
        contents = xdr.HEADER + _encode(obj)
    except RecursionError:
        raise ArgumentError("write_rds can't write a list that contains itself.") from None
    with atomically(path) as draft:
        draft.write_bytes(gzip.compress(contents, compresslevel=4, mtime=0))


def _encode(obj: Any) -> bytes:
    if obj is None:
        return xdr.NULL
    if isinstance(obj, Pomp):
        return _encode(obj.params)
    if isinstance(obj, Result):
        return _encode(_tables(obj))
    if isinstance(obj, LogMeanExp):
        return _encode({name: value for name, value in vars(obj).items() if value is not None})
    if isinstance(obj, xr.Dataset):
        return _encode(dict(obj.data_vars))
    if isinstance(obj, xr.DataArray) and obj.ndim:
        return _encode(obj.to_pandas() if obj.ndim == 1 and obj.indexes else _spread(obj))
    if isinstance(obj, pd.DataFrame):
        return _frame(obj)
    if isinstance(obj, pd.Series):
        numbered = isinstance(obj.index, pd.RangeIndex) and obj.index.name is None
        return _column(obj, {} if numbered else {"names": _names(obj.index)})
    if isinstance(obj, Mapping | list | tuple):
        items = list(obj.values() if isinstance(obj, Mapping) else obj)
        attributes = {"names": _names(obj)} if isinstance(obj, Mapping) else {}
        if items and all(map(_is_number, items)):
            return xdr.atomic(np.array([np.asarray(item) for item in items]), attributes)
        if items and all(isinstance(item, str) for item in items):
            return xdr.strings(items, attributes)
        return xdr.generic([_encode(item) for item in items], attributes)
    if not isinstance(obj, str | int | float) and not hasattr(obj, "__array__"):
        raise ArgumentError(
            f"write_rds can't write a {type(obj).__name__}. It takes numbers, text, arrays, "
            "tables, results, a model's parameters, and dictionaries or lists of those."
        )
    array = np.asarray(obj)
    sizes = {"dim": xdr.atomic(np.array(array.shape))} if array.ndim > 1 else {}
    return _column(pd.Series(array.ravel(order="F")), sizes)


def _is_number(item: Any) -> bool:
    plain = isinstance(item, int | float) or getattr(item, "shape", None) == ()
    return plain and np.asarray(item).dtype.kind in "biuf"


def _names(labels: Any) -> bytes:
    parts = (label if isinstance(label, tuple) else (label,) for label in labels)
    return xdr.strings(".".join(map(str, part)) for part in parts)


def _tables(result: Result) -> pd.DataFrame | dict[str, pd.DataFrame]:
    if isinstance(result, Simulation):
        return result.to_dataframe()
    estimates = _with_index(result.summary())
    # R's pomp unlists a row given as `params`: text would spoil the numbers, and factors don't.
    text = [name for name, column in estimates.items() if column.dtype.kind == "O"]
    return {
        "estimates": estimates.astype(dict.fromkeys(text, "category")),
        "traces" if isinstance(result, MifResult) else "series": result.to_dataframe(),
    }


def _spread(array: xr.DataArray) -> pd.DataFrame | np.ndarray:
    """A column for each parameter, state or the like, and a row for each cell of the rest."""
    if array.ndim == 1:
        return array.values
    dims = [str(dim) for dim in array.dims]
    across = next((dim for dim in dims if dim in _NAMING_DIMS and dim in array.coords), None)
    rows = [dim for dim in dims if dim != across]
    if across:
        return long_frame(rows, array)
    return long_frame(rows, **{str(array.name or "value"): array})


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as columns, unless it is only row numbers or is there already."""
    index = frame.index
    idle = (index.name is None and index.dtype.kind in "iu") or not len(index)
    repeated = index.name in list(frame) and np.array_equal(frame[index.name], index)
    return frame.reset_index(drop=idle or repeated, allow_duplicates=True)


def _frame(frame: pd.DataFrame) -> bytes:
    frame = _with_index(frame)
    attributes = {
        "names": _names(frame.columns),
        "class": xdr.strings(["data.frame"]),
        "row.names": xdr.integers(np.array([np.nan, -len(frame)] if len(frame) else [])),
    }
    return xdr.generic([_column(column, {}) for _, column in frame.items()], attributes)


def _column(column: pd.Series, attributes: dict[str, bytes]) -> bytes:
    if isinstance(column.dtype, pd.CategoricalDtype):
        classes = xdr.strings(["ordered", "factor"] if column.cat.ordered else ["factor"])
        codes = column.cat.codes.to_numpy(float) + 1
        attributes |= {"levels": _names(column.cat.categories), "class": classes}
        return xdr.integers(np.where(codes > 0, codes, np.nan), attributes)
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime"):
            column = pd.to_datetime(column)
        elif kind in ("integer", "floating", "mixed-integer-float", "boolean"):
            column = column.astype("boolean" if kind == "boolean" else "Float64")
        elif not all(map(pd.api.types.is_scalar, column)):
            return xdr.generic([_encode(item) for item in column], attributes)
    if column.dtype.kind == "M":
        return _times(column, attributes)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan)
        return xdr.atomic(values, attributes, column.dtype.kind)
    if column.dtype.kind != "O":
        raise ArgumentError(f"write_rds can't write values of the type {column.dtype}.")
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return xdr.strings((None if missing else str(cell) for cell, missing in cells), attributes)


def _times(column: pd.Series, attributes: dict[str, bytes]) -> bytes:
    zone = column.dt.tz
    since = (column.dt.tz_convert(None) if zone else column) - pd.Timestamp(0).as_unit("s")
    seconds = since.dt.total_seconds().to_numpy()
    if not zone and not np.nansum(seconds % 86400):
        return xdr.atomic(seconds / 86400, attributes | {"class": xdr.strings(["Date"])})
    attributes["class"] = xdr.strings(["POSIXct", "POSIXt"])
    return xdr.atomic(seconds, attributes | {"tzone": xdr.strings([getattr(zone, "key", "UTC")])})
