"""Recognising dates, in whatever form they come."""

import datetime
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base.errors import ArgumentError, FileError
from pypomp_core.base.registry import load_plugin
from pypomp_core.model.data.date_rule import BadTime, DateRule
from pypomp_core.model.data.periods import TimeColumn, from_columns, from_labels

DATES = (datetime.date, np.datetime64, pd.Period)
# R saves its local times as instants, and leaves out the zone in which it prints them.
UNKNOWN_ZONE = datetime.timezone(datetime.timedelta(), "UTC, zone not saved")


def read_dates(what: str, values: Any) -> pd.DatetimeIndex | None:
    """One date or a row of them, or None if they are not dates."""
    parsed = read_dated_column(what, "", values, DateRule())
    return parsed.stamps if parsed and isinstance(parsed.stamps, pd.DatetimeIndex) else None


def read_dated_column(what: str, name: str, values: Any, rule: DateRule) -> TimeColumn | None:
    """Dates, or text such as 2015-W03, in a column of this name. None for anything else."""
    try:
        array = np.atleast_1d(values)
    except ValueError:
        return None
    if array.ndim != 1 or array.dtype.kind not in "MOUT":
        return None
    items = list(array)
    absent = pd.isna(array)
    with named_rows(what, [items]):
        if periods := from_labels(name, [str(item).strip() for item in items], rule):
            return periods
        if absent.all() or not _is_date(items[int(np.argmin(absent))]):
            return None
        if absent.any():
            raise ArgumentError(f"Row {np.argmax(absent)} (counting from 0) of {what} has no date.")
        if array.dtype.kind == "M":
            return TimeColumn(pd.DatetimeIndex(array.astype("datetime64[us]")))
        stamps = [_stamp(zone_restored(item, rule)) for item in items]
    if any(stamp is None for stamp in stamps):
        try:  # such as 01/02/2020, where the whole column must settle the order
            return TimeColumn(load_plugin("reader", "dates")(what, items, dates=rule))
        except FileError as error:
            raise ArgumentError(f"In {error}") from None
    return TimeColumn(_in_one_zone(what, stamps))


def join_time_columns(what: str, columns: Mapping[str, Any], rule: DateRule) -> TimeColumn:
    """Times in several columns: a year and its parts, or a date and a time of day."""
    texts = {name: [_text(item) for item in column] for name, column in columns.items()}
    if len({len(column) for column in texts.values()} | {0}) != 2 or not all(texts.values()):
        raise ArgumentError(f"The columns that give {what} must have one length, and some rows.")
    parsed = from_columns(texts, rule)
    rows = [" ".join(row) for row in zip(*texts.values(), strict=True)]
    if not parsed and not (":" in rows[0] and (parsed := read_dated_column(what, "", rows, rule))):
        raise BadTime(0, "has no year of four digits, and is not a date with a time of day.")
    return parsed


@contextmanager
def named_rows(what: str, columns: list[Any]) -> Iterator[None]:
    """Turn a `BadTime` into an error that shows the row of these columns."""
    try:
        yield
    except BadTime as bad:
        shown = " ".join(_text(list(column)[bad.row]) for column in columns)
        row = f", row {bad.row} (counting from 0)" * (len(columns[0]) > 1)
        raise ArgumentError(f"In {what}{row}: '{shown}' {bad.problem}") from None


def zone_restored(item: Any, rule: DateRule) -> Any:
    """One of R's local times in the zone that the user names. Anything else stays as it is."""
    if not isinstance(item, datetime.datetime) or str(item.tzinfo) != str(UNKNOWN_ZONE):
        return item
    if not rule.zone:
        raise BadTime(
            0,
            "is in UTC, and R didn't save the time zone in which it printed these times. Name "
            "that zone, as in dates='Europe/Paris' or dates='UTC', or save them in R with as.Date.",
        )
    return pd.Timestamp(item).tz_convert(rule.zone)


def _text(item: Any) -> str:
    text = date_text(item) if isinstance(item, datetime.datetime | np.datetime64) else str(item)
    return text.strip().removesuffix(".0")


def _is_date(item: Any) -> bool:
    if not isinstance(item, str):
        return isinstance(item, DATES)
    return bool(re.search(r"\d[-/ ]\w|[a-z][-/ .]+\d|\d\.\d+\.\d", item.strip(), re.IGNORECASE))


def _stamp(item: Any) -> Any:
    """A date, ISO 8601 text or a period's start as a Timestamp. None for anything else."""
    if isinstance(item, str):
        try:
            return pd.Timestamp(datetime.datetime.fromisoformat(item.strip()))
        except ValueError:
            return None
    if isinstance(item, pd.Period):
        return item.start_time
    return pd.Timestamp(item) if isinstance(item, DATES) else None


def _in_one_zone(what: str, stamps: list[pd.Timestamp]) -> pd.DatetimeIndex:
    """The dates in one time zone.

    Dates at one time of day follow the wall clock through a change to summer time. Others take
    the first date's offset.
    """
    offsets = {stamp.utcoffset() for stamp in stamps}
    if None in offsets and len(offsets) > 1:
        raise ArgumentError(f"Some of {what} have a time zone, and some have none.")
    if len(offsets) > 1 and len({stamp.time() for stamp in stamps}) > 1:
        zone = datetime.timezone(stamps[0].utcoffset() or datetime.timedelta())
        stamps = [stamp.tz_convert(zone) for stamp in stamps]
    elif len({str(stamp.tz) for stamp in stamps}) > 1:
        stamps = [stamp.tz_localize(None) for stamp in stamps]
    return pd.DatetimeIndex(stamps).as_unit("us")


def date_text(date: Any) -> str:
    return str(pd.Timestamp(date)).replace(" 00:00:00", " ").strip()
