"""A column of times, which may be dates in any of the ways that people write them."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_core.errors import ArgumentError
from pypomp_core.model.dates import read_dates
from pypomp_core.model.tables import Stamps

_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_LAST = 2_958_465  # 31 December 9999
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d(:?\d\d)?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = ("dmy", "mdy", "ymd")
_CLOCK = re.compile(
    r"(\d+):(\d+)(?::(\d+(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)


@dataclass(frozen=True)
class DateRule:
    """`dates=`: the orders to try, and the first year of the century of two-digit years."""

    orders: tuple[str, ...] = _ORDERS
    earliest: int | None = None
    numbers: str | None = None  # what to make of dates that are numbers

    @classmethod
    def read(cls, dates: str | None) -> "DateRule":
        if dates is None:
            return cls()
        if dates in ("excel", "numbers"):
            return cls(numbers=dates)
        if not (match := re.fullmatch(r"(dmy|mdy|ymd)(?: (\d{4}))?", str(dates))):
            raise ArgumentError(
                "dates must be 'dmy', 'mdy' or 'ymd', followed for two-digit years by the "
                f"earliest year, as in 'dmy 1944'; or 'excel' or 'numbers'. It is {dates!r}."
            )
        return cls((match[1],), int(match[2]) if match[2] else None, match[1])


def column_stamps(grid: Grid, column: int, rule: DateRule) -> Stamps:
    """Numbers or dates. ISO 8601 times keep their offsets from UTC."""
    given = grid.columns[column]
    if 2 * sum(map(cells.is_date, given)) <= grid.size:
        return _plain_times(grid, column, rule)
    dates = column_dates(grid, column, rule)
    if all(_ZONED.fullmatch(cells.as_text(cell)) for cell in given):
        return read_dates(f"the times of {grid.path}", list(given))
    return dates


def _plain_times(grid: Grid, column: int, rule: DateRule) -> Stamps:
    """Numbers, which may be dates that have lost their format."""
    values = grid.numbers(column)
    if not np.isfinite(values).all():
        raise grid.error(int(np.argmin(np.isfinite(values))), column, "is not a time.")
    if rule.numbers == "excel":
        if (outside := (values < 0) | (values > _EXCEL_LAST)).any():
            raise grid.error(int(np.argmax(outside)), column, "is not a spreadsheet's serial day.")
        return pd.DatetimeIndex(_EXCEL_EPOCH + np.round(values * 864e5).astype("timedelta64[ms]"))
    if rule.numbers == "ymd" and (values >= 1e7).all():
        texts = [re.sub(r"^(....)(..)", r"\1-\2-", cells.as_text(v)) for v in values.tolist()]
        return column_dates(replace(grid, columns=[texts] * (column + 1)), column, rule)
    if "date" in grid.header[column].lower() and rule.numbers != "numbers" and values.min() > 3000:
        problem = (
            "is a number. Give dates='excel' if it is a spreadsheet's serial day, dates='ymd' if "
            "it is like 19500106, or dates='numbers' if it is the time as it stands."
        )
        raise grid.error(0, column, problem)
    return values


def column_dates(grid: Grid, column: int, rule: DateRule) -> pd.DatetimeIndex:
    """One order must fit the whole column."""
    fits: dict[str, list[datetime.datetime]] = {order: [] for order in rule.orders}
    for row, cell in enumerate(grid.columns[column]):
        try:
            read = {order: _date(cell, order, rule.earliest) for order in fits}
        except _ShortYear:
            problem = (
                "has a year of two digits. Give the order and the earliest year, as in "
                "dates='dmy 1944' or dates='mdy 1944'."
            )
            raise grid.error(row, column, problem) from None
        if not any(read.values()):
            some = f" in the order {' or '.join(fits)}" if len(fits) < len(_ORDERS) else ""
            raise grid.error(row, column, f"is not a date{some}.")
        fits = {order: fits[order] for order, date in read.items() if date}
        for order, date in read.items():
            if date:
                fits[order].append(date)
    for row, dates in enumerate(zip(*fits.values(), strict=True)):
        if len(set(dates)) > 1:
            ways = (f"{d:%Y-%m-%d} with dates='{o}'" for o, d in zip(fits, dates, strict=True))
            raise grid.error(row, column, f"is {', and '.join(ways)}. Say which order.")
    return pd.DatetimeIndex(np.array(next(iter(fits.values())), "datetime64[us]"))


class _ShortYear(Exception):
    pass


def _date(cell: object, order: str, earliest: int | None) -> datetime.datetime | None:
    if not isinstance(cell, str):
        return cell if isinstance(cell, datetime.datetime) else None
    if not (match := cells.DATE.fullmatch(cells.ascii_form(cell).lower())):
        return None
    parts = re.findall(r"\d+|[a-z]{3,}", match["day"])
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif len(parts) == 2 or parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    fields = dict(zip(order if len(parts) == 3 else order.replace("d", ""), parts, strict=True))
    clock = _CLOCK.fullmatch(match["clock"] or "0:0")
    try:
        month = _MONTHS.index(fields["m"][:3]) + 1 if fields["m"].isalpha() else int(fields["m"])
        year, day = int(fields["y"]), int(fields.get("d", 1))
        if not clock or len(fields["y"]) not in (2, 4) or day > 31:
            return None
        if len(fields["y"]) == 2:
            if earliest is None:
                raise _ShortYear
            year = earliest + (year - earliest) % 100
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        seconds = datetime.timedelta(seconds=float((clock[3] or "0").replace(",", ".")))
        return datetime.datetime(year, month, day, hour, int(clock[2])) + seconds
    except (ValueError, OverflowError):
        return None
