"""Reading times and numeric columns out of the tables that users give."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import ArgumentError, listing, number, suggest, warn
from pypomp_core.base.registry import load_plugin
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.dates import (
    DATES,
    date_text,
    join_time_columns,
    named_rows,
    read_dated_column,
)
from pypomp_core.model.data.periods import Stamps, TimeColumn, from_numbers, parts_of_dates
from pypomp_core.model.names import lookup, members, numbered

# Names of columns whose numbers may tell places or groups apart.
IDENTIFIER = re.compile(
    r"(.*[ ._])?(id|code|fips|region|location|place|town|district|unit|age|group)", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns against time. The arrays are read-only."""

    times: Floats
    names: tuple[str, ...]
    values: Floats  # (time, name)


class ReadOptions(NamedTuple):
    """How to read a table: `dates=`, `decimal=`, and the wanted columns if not all are."""

    dates: str | DateRule | None = None
    decimal: str | None = None
    wanted: tuple[str, ...] = ()


class Rows(NamedTuple):
    """A table whose times may still be dates."""

    stamps: Stamps
    names: tuple[str, ...]
    values: Floats
    spelling: str | None  # how the times were written, as in `TimeColumn`


def read_table(owner: str, source: Any, times: Any, options: ReadOptions) -> Rows:
    """Read the times and numeric columns of a table or file, which messages call `owner`.

    `times` is a column's name, the names of several, or the times. By default it is `time`, the
    index or `date`.
    """
    rule, is_file = DateRule.read(options.dates), isinstance(source, str | os.PathLike)
    if is_file:
        read, owner = load_plugin("reader", "data"), str(source)
        wanted = options.wanted or None
        source = read(source, times=times, dates=rule, decimal=options.decimal, columns=wanted)
        times = source.index
    if isinstance(getattr(source, "index", None), pd.MultiIndex):  # as groupby leaves it
        levels = [str(name) for name in source.index.names]
        times = (parts_of_dates(levels) or None) if times is None else times
        source = source.reset_index()
    columns, index = _columns(owner, source)
    notes = getattr(source, "attrs", {})  # where `read_data` says how it read its index
    if times is None and "dates" in notes and index is not None:
        times = index
    elif times is None:
        unnamed = index if index is not None else "date" if "date" in columns else "time"
        times = "time" if "time" in columns else unnamed
    what, timed = f"the times of {owner}", names_of_times(times, list(columns))
    picked = {name: _popped(owner, name, columns, index) for name in timed}
    if len(picked) > 1:
        with named_rows(what, list(picked.values())):
            stamps, spelling = join_time_columns(what, picked, rule)
    else:
        times = picked[timed[0]] if picked else times
        noted = notes.get("dates") if times is index else None
        name = timed[0] if picked else str(getattr(times, "name", ""))
        stamps, spelling = read_time_column(what, name, times, rule.adding(noted))
        spelling = noted or spelling
    text = {name: column for name, column in columns.items() if _is_text(column, len(stamps))}
    _refuse_coarse_times(owner, list(columns), stamps, timed or [str(getattr(index, "name", ""))])
    _refuse_many_series(owner, text | _identifiers(columns, stamps, options.wanted), stamps)
    _check_order(what, stamps, _advice_on_order(stamps, is_file))
    names, vectors = [], []
    for name in _chosen(owner, list(columns), text, options.wanted):
        values = numbers(f"the column '{name}' of {owner}", columns[name])
        if values.ndim not in (1, 2) or len(values) != len(stamps):
            raise ArgumentError(
                f"The column '{name}' of {owner} has the shape {values.shape}, "
                f"and there are {len(stamps)} times."
            )
        names += [name] if values.ndim == 1 else numbered(name, values.shape[1])
        vectors.append(values)
    stacked = np.column_stack([np.empty((len(stamps), 0)), *vectors])
    return Rows(stamps, arguments.names(owner, names), frozen(stacked), spelling)


def names_of_times(times: Any, known: Sequence[str]) -> list[str]:
    """The names of columns in `times=`, or none if it holds the times themselves."""
    if isinstance(times, str):
        return [times]
    if isinstance(times, np.ndarray | pd.Index) and times.ndim == 1 and len(times) < 4:
        times = times.tolist()
    if not isinstance(times, list | tuple) or not all(isinstance(item, str) for item in times):
        return []
    is_named = any(item in known or not re.search(r"\d", item) for item in times)
    return list(arguments.names("times", times)) if is_named else []


def _popped(owner: str, name: str, columns: dict[str, Any], index: pd.Index | None) -> Any:
    """Take the column of this name out of `columns`. It may be the index instead."""
    known = [*columns, *([index.name] if index is not None and index.name else [])]
    if name not in known:
        hint = suggest(name, map(str, known))
        if parts := parts_of_dates(list(columns)):
            hint += f" Several columns can give them together, as in times={parts}."
        raise ArgumentError(f"There is no column '{name}' in {owner} to give the times. {hint}")
    return columns.pop(name, index)


def _is_text(column: Any, size: int) -> bool:
    """Whether a column holds labels or dates. One that mixes words with numbers does not."""
    if not hasattr(column, "__len__") or isinstance(column, str) or len(column) != size:
        return False
    if getattr(getattr(column, "dtype", None), "kind", "O") in "biuf":
        return False
    given = pd.Series(list(column), dtype=object).dropna()
    if given.empty or any(np.ndim(item) for item in given):
        return False
    if not all(isinstance(item, str) for item in given):
        return not isinstance(given.iloc[0], str) and isinstance(given.iloc[0], DATES)
    return not given.str.fullmatch(r"[-+<>~\s]*[\d.,]+([eE][-+]?\d+)?[%\s]*").any()


def _refuse_coarse_times(owner: str, names: list[str], stamps: Stamps, timed: list[str]) -> None:
    """Refuse times that tie because they are only one part, such as the year, of a date."""
    if len(timed) > 1 or isinstance(stamps, pd.DatetimeIndex):
        return
    finer = parts_of_dates([*timed, *names])
    if timed[0] in finer and 2 * pd.Index(stamps).duplicated(keep=False).sum() > len(stamps):
        raise ArgumentError(
            f"Many rows of {owner} have the same '{timed[0]}'. Several columns can give the times "
            f"together, as in times={finer}."
        )


def _identifiers(columns: dict[str, Any], stamps: Stamps, wanted: Sequence[str]) -> dict[str, Any]:
    """The numeric columns that may label several series. Those in `obsnames` are observed."""
    if not pd.Index(stamps).duplicated(keep=False).all():
        return {}
    # Ages may be observed at tied times, as in a serosurvey, unless obsnames leaves them out.
    ages = () if wanted else ("age", "group")
    return {
        name: column
        for name, column in columns.items()
        if (match := IDENTIFIER.fullmatch(name)) and match[2].lower() not in ages
        if np.shape(column) == (len(stamps),) and not lookup(name, wanted)
    }


def _refuse_many_series(owner: str, labels: Mapping[str, Any], stamps: Stamps) -> None:
    """Refuse a table whose times repeat under different labels, such as two towns."""
    repeated = pd.Index(stamps).duplicated(keep=False)
    if not repeated.any():
        return
    rows = pd.DataFrame({name: list(column) for name, column in labels.items()}, stamps)
    rows, choice, first = rows[repeated], {}, None
    for name in labels:
        if (rows[name].groupby(level=0).nunique(dropna=False) > 1).any():
            found = rows[name].dropna().drop_duplicates().tolist()
            first = first or f"its column '{name}' has {listing(found, 3)}"
            choice[name] = found[0]
            rows = rows[rows[name] == found[0]]
    if choice:
        flags = " ".join(f"--where '{name}={listing([label])}'" for name, label in choice.items())
        raise ArgumentError(
            f"There are several series in {owner}: {first} at the same times. Select the rows of "
            f"one. From a file, pypomp_compat.read_data(path, where={choice}) gives such a table "
            f"({flags})."
        )


def _advice_on_order(stamps: Stamps, is_file: bool) -> str:
    """What to do about unsorted times. Sorting is wrong for weeks that restart at New Year."""
    falls = [] if isinstance(stamps, pd.DatetimeIndex) else stamps[:-1][np.diff(stamps) < -10]
    if len(falls) and np.isin(falls, (12, 52, 53, 365, 366)).all():
        return (
            "If these start again each year, name the column of years too, as in "
            "times=['year', 'week'], or a column of dates."
        )
    if is_file:
        return "Put the earliest first: pypomp_compat.read_data(path).sort_index() does (--sort)."
    return "Put the earliest first."


def _chosen(
    owner: str, names: list[str], text: Mapping[str, Any], wanted: tuple[str, ...]
) -> list[str]:
    """The columns to keep. Text is left out, with a warning unless it is the same in every row."""
    found = [lookup(name, names) for name in wanted]
    if found and all(found):
        return [name for name in names if any(name in members(each or []) for each in found)]
    if text and len(text) == len(names):
        return names  # for the error that shows a cell
    if varied := [repr(name) for name, column in text.items() if pd.Series(column).nunique() > 1]:
        warn(f"A model takes numbers, so the text in {listing(varied)} of {owner} is left out.")
    return [name for name in names if name not in text]


def _columns(owner: str, source: Any) -> tuple[dict[str, Any], pd.Index | None]:
    """The columns by name, and an index that could serve as the times."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        source = _from_xarray(owner, source)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        names = arguments.names(f"the columns of {owner}", source.columns)
        # An unnamed index of integers is row numbers, perhaps of a filtered table.
        row_numbers = source.index.name is None and source.index.dtype.kind in "iu"
        return {name: source[name] for name in names}, None if row_numbers else source.index
    if isinstance(source, Mapping):
        arguments.names(f"the columns of {owner}", source)
        return dict(source), None
    raise ArgumentError(
        f"{owner} must be a DataFrame, a dictionary of columns, xarray data or a path, "
        f"not a {type(source).__name__}."
    )


def _from_xarray(owner: str, source: xr.DataArray | xr.Dataset) -> pd.DataFrame | pd.Series:
    if len(source.dims) > (2 if isinstance(source, xr.DataArray) else 1):
        raise ArgumentError(f"{owner} has the dimensions {tuple(source.dims)}. Select one series.")
    if "time" in source.dims:
        source = source.transpose("time", ...)
    return source.reset_coords(drop=True).to_pandas()


def numbers(what: str, values: Any) -> Floats:
    """Convert values to float64, with every kind of missing value as NaN."""
    try:
        array = np.ma.filled(values * 1.0, np.nan) if np.ma.isMA(values) else np.asarray(values)
    except ValueError as error:
        raise ArgumentError(f"The values of {what} don't form an array: {error}") from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    if array.dtype.kind in "mM":
        raise ArgumentError(f"There are dates in {what}. Convert them to numbers.")
    converted = np.full(array.shape, np.nan)
    for place, item in np.ndenumerate(array):
        if item is None or item is pd.NA:
            continue
        try:
            converted[place] = float(item)
        except (TypeError, ValueError):
            row = f" (row {place[0]}, counting from 0)" if place else ""
            raise ArgumentError(f"'{item}' in {what} is not a number{row}.") from None
    return converted


def read_times(what: str, values: Any) -> Floats:
    """Numeric times, which must be finite and in order. Ties are allowed."""
    times = _finite(what, values)
    _check_order(what, times)
    return times


def read_sorted_column(what: str, values: Any, rule: DateRule) -> TimeColumn:
    """As `read_times`, but they may be dates."""
    parsed = read_time_column(what, "", values, rule)
    _check_order(what, parsed.stamps)
    return parsed


def read_time_column(what: str, name: str, values: Any, rule: DateRule) -> TimeColumn:
    if parsed := read_dated_column(what, name, values, rule):
        return parsed
    times = _finite(what, values)
    with named_rows(what, [times]):
        return from_numbers(name, times, rule)


def _finite(what: str, values: Any) -> Floats:
    times = np.atleast_1d(numbers(what, values))
    if times.ndim != 1 or not times.size:
        raise ArgumentError(f"Expected one or more numbers in a row for {what}.")
    if not np.isfinite(times).all():
        row = int(np.argmin(np.isfinite(times)))
        raise ArgumentError(
            f"Times must be finite, and row {row} (counting from 0) of {what} "
            f"is {number(times[row])}."
        )
    return frozen(times)


def _check_order(what: str, stamps: Stamps, advice: str = "Put the earliest first.") -> None:
    if (back := stamps[1:] < stamps[:-1]).any():
        row = int(np.argmax(back)) + 1
        shown = date_text if isinstance(stamps, pd.DatetimeIndex) else number
        raise ArgumentError(
            f"Times must be sorted, and row {row} (counting from 0) of {what} "
            f"is {shown(stamps[row])}, after {shown(stamps[row - 1])}. {advice}"
        )
