"""Taking containers, tables, labelled arrays and dates apart into plain values, and back.

Digests and `bake` both use this. The names in `CONTAINERS` and the order of their pieces belong
to the format of `bake`'s files.
"""

import contextlib
import datetime
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr


class Container(NamedTuple):
    """A type, and the functions that take its values apart and put them together again."""

    kind: type
    apart: Callable[[Any], Sequence[Any]]
    together: Callable[..., Any]


def _cells(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _objects(shape: Sequence[int], items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _series(cells: Any, index: Any, name: Any, attrs: dict) -> pd.Series:
    series = pd.Series(cells, index, cells.dtype, name)
    series.attrs = attrs
    return series


def _frame(columns: list, names: pd.Index, index: pd.Index, attrs: dict) -> pd.DataFrame:
    series = {place: pd.Series(cells, dtype=cells.dtype) for place, cells in enumerate(columns)}
    frame = pd.DataFrame(series, pd.RangeIndex(len(index)))
    frame.columns, frame.index, frame.attrs = names, index, attrs
    return frame


def _index_apart(index: pd.Index) -> list[Any]:
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return [_cells(index), index.name, index.freqstr if timed else None]


def _index(cells: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(cells, cells.dtype, name=name, tupleize_cols=False)
    with contextlib.suppress(ValueError):  # pandas renames its frequencies from time to time
        return type(index)(index, freq=freq) if freq else index
    return index


def _coords_apart(data: xr.Dataset | xr.DataArray) -> list[Any]:
    stacked = {d: i for d in data.dims if isinstance(i := data.indexes.get(d), pd.MultiIndex)}
    levels = {name for dim, index in stacked.items() for name in (dim, *index.names)}
    return [{name: c.variable for name, c in data.coords.items() if name not in levels}, stacked]


def _restacked(data: Any, stacked: dict[str, pd.MultiIndex]) -> Any:
    for dim, index in stacked.items():
        data = data.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
    return data


def _zone(zone: Any) -> str | datetime.timedelta | None:
    if isinstance(zone, datetime.timezone):
        return zone.utcoffset(None)
    return zone and str(zone)


def _timestamp(instant: np.datetime64, zone: str | datetime.timedelta | None) -> pd.Timestamp:
    if zone is None:
        return pd.Timestamp(instant)
    offset = zone if isinstance(zone, str) else datetime.timezone(zone)
    return pd.Timestamp(instant, tz="UTC").tz_convert(offset)


CONTAINERS = {
    "tuple": Container(tuple, list, lambda *items: items),
    "set": Container(set, list, lambda *items: set(items)),
    "frozenset": Container(frozenset, list, lambda *items: frozenset(items)),
    "dict": Container(dict, lambda d: [[*pair] for pair in d.items()], lambda *pairs: dict(pairs)),
    "float": Container(float, lambda x: [repr(x)], float),
    "complex": Container(complex, lambda z: [z.real, z.imag], complex),
    "bytes": Container(bytes, lambda b: [b.hex()], bytes.fromhex),
    "range": Container(range, lambda r: [r.start, r.stop, r.step], range),
    "path": Container(type(Path()), lambda path: [str(path)], Path),
    "objects": Container(np.ndarray, lambda a: [[*a.shape], a.ravel().tolist()], _objects),
    "masked": Container(
        np.ma.MaskedArray, lambda a: [a.data, np.ma.getmaskarray(a)], np.ma.MaskedArray
    ),
    "date": Container(datetime.date, lambda day: [day.isoformat()], datetime.date.fromisoformat),
    "timedelta": Container(
        datetime.timedelta, lambda t: [t.days, t.seconds, t.microseconds], datetime.timedelta
    ),
    "datetime": Container(
        datetime.datetime, lambda t: [pd.Timestamp(t)], pd.Timestamp.to_pydatetime
    ),
    "Timestamp": Container(pd.Timestamp, lambda t: [t.to_datetime64(), _zone(t.tz)], _timestamp),
    "Timedelta": Container(pd.Timedelta, lambda t: [t.to_timedelta64()], pd.Timedelta),
    "Interval": Container(pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
    "Period": Container(
        pd.Period, lambda p: [p.ordinal, p.freqstr], lambda n, f: pd.Period(ordinal=n, freq=f)
    ),
    "NA": Container(type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": Container(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "Categorical": Container(
        pd.Categorical, lambda c: [c.codes, c.categories, c.ordered], pd.Categorical.from_codes
    ),
    "ExtensionArray": Container(
        pd.api.extensions.ExtensionArray, lambda a: [list(a), str(a.dtype)], pd.array
    ),
    "Index": Container(pd.Index, _index_apart, _index),
    "RangeIndex": Container(
        pd.RangeIndex,
        lambda index: [range(index.start, index.stop, index.step), index.name],
        pd.RangeIndex.from_range,
    ),
    "MultiIndex": Container(
        pd.MultiIndex,
        lambda index: [list(index.levels), list(index.codes), list(index.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "Series": Container(pd.Series, lambda s: [_cells(s), s.index, s.name, s.attrs], _series),
    "DataFrame": Container(
        pd.DataFrame,
        lambda t: [[_cells(column) for _, column in t.items()], t.columns, t.index, t.attrs],
        _frame,
    ),
    "Variable": Container(xr.Variable, lambda v: [v.dims, v.values, v.attrs], xr.Variable),
    "DataArray": Container(
        xr.DataArray,
        lambda a: [a.variable, a.name, *_coords_apart(a)],
        lambda v, name, coords, stacked: _restacked(xr.DataArray(v, coords, name=name), stacked),
    ),
    "Dataset": Container(
        xr.Dataset,
        lambda d: [{name: a.variable for name, a in d.items()}, d.attrs, *_coords_apart(d)],
        lambda v, attrs, coords, stacked: _restacked(xr.Dataset(v, coords, attrs), stacked),
    ),
}
_NAMES = {form.kind: name for name, form in CONTAINERS.items()}


def container_name(value: Any) -> str | None:
    """The value's name in `CONTAINERS`, or None.

    A subclass may hold more than its base, so it has no name unless it is pandas's or xarray's
    own, or the DataArray that our accessors return.
    """
    library = type(value).__module__.partition(".")[0]
    ours = library == "pypomp_core" and isinstance(value, xr.DataArray)
    if library not in ("pandas", "xarray") and not ours:
        return _NAMES.get(type(value))
    return next((_NAMES[kind] for kind in type(value).__mro__ if kind in _NAMES), None)
