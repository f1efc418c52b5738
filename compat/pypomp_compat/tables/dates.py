"""A file's times, which may be dates in any of the ways that people write them."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from dateutil import parser

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_core.base.errors import FileError
from pypomp_core.model.data.date_rule import ORDERS, BadTime, DateRule
from pypomp_core.model.data.dates import join_time_columns, read_dated_column, zone_restored
from pypomp_core.model.data.periods import TimeColumn, from_labels, from_numbers

_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d(:?\d\d)?)")


def column_clock(grid: Grid, columns: Sequence[int], rule: DateRule) -> TimeColumn:
    """Numbers or dates, from one column or several. ISO 8601 times keep their offsets from UTC."""
    texts = {
        grid.header[i]: [cells.ascii_form(cells.as_text(cell)) for cell in grid.columns[i]]
        for i in columns
    }
    try:
        if len(columns) > 1:
            return join_time_columns(f"the times of {grid.path}", texts, rule)
        return _one_column(grid, columns[0], texts[grid.header[columns[0]]], rule)
    except BadTime as bad:
        if len(columns) == 1:
            raise grid.error(bad.row, columns[0], bad.problem) from None
        row = " ".join(column[bad.row] for column in texts.values())
        place = f"{grid.path}, {grid.place(bad.row, columns[0])}"
        raise FileError(f"{place}: '{row}' in the columns {list(texts)} {bad.problem}") from None


def _one_column(grid: Grid, column: int, texts: list[str], rule: DateRule) -> TimeColumn:
    name = grid.header[column]
    if 2 * sum(map(cells.is_date, grid.columns[column])) <= grid.size:
        return _plain_times(grid, column, rule)
    if periods := from_labels(name, texts, rule):
        return periods
    given = [zone_restored(cell, rule) for cell in grid.columns[column]]
    dates = typed_dates(given, rule)
    zoned = all(isinstance(cell, str) and _ZONED.fullmatch(cell) for cell in given)
    return (
        zoned and read_dated_column(f"the times of {grid.path}", name, given, rule)
    ) or TimeColumn(dates)


def _plain_times(grid: Grid, column: int, rule: DateRule) -> TimeColumn:
    values, name = grid.numbers(column), grid.header[column]
    if not np.isfinite(values).all():
        raise BadTime(int(np.argmin(np.isfinite(values))), "is not a time.")
    clock = from_numbers(name, values, rule)
    if (
        clock.stamps is values
        and not clock.spelling
        and "date" in name.lower()
        and min(values) > 3000
    ):
        raise BadTime(
            0,
            "is a number. Give dates='excel' if it is a spreadsheet's serial day, dates='ymd' if "
            "it is like 19500106, or dates='numbers' if it is the time as it stands.",
        )
    return clock


def typed_dates(column: Sequence[object], rule: DateRule) -> pd.DatetimeIndex:
    """One order of day, month and year must fit the whole column, and only one."""
    styles = {
        order: _Style(order, rule.earliest) for order in ORDERS if rule.order in (order, None)
    }
    known: dict[object, dict[str, datetime.datetime | None]] = {}
    for row, cell in enumerate(column):
        if cell not in known:
            known[cell] = {order: style.date(cell, row) for order, style in styles.items()}
            if not any(known[cell].values()):
                some = f" in the order {' or '.join(styles)}" if len(styles) < len(ORDERS) else ""
                raise BadTime(row, f"is not a date{some}.")
            styles = {order: style for order, style in styles.items() if known[cell][order]}
    for row, cell in enumerate(column):
        if len({known[cell][order] for order in styles}) > 1:
            ways = (f"{known[cell][order]:%Y-%m-%d} with dates='{order}'" for order in styles)
            raise BadTime(row, f"is {', and '.join(ways)}. Say which order.")
    order = next(iter(styles))
    return pd.DatetimeIndex(np.array([known[cell][order] for cell in column], "datetime64[us]"))


class _Style(parser.parserinfo):
    """dateutil's parser, held to one order, and with no guess at the century."""

    def __init__(self, order: str, earliest: int | None) -> None:
        super().__init__()
        self._order, self._earliest, self._row = order, earliest, 0

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        if year >= 100 or century_specified:
            return year
        if self._earliest is None:
            raise BadTime(
                self._row,
                "has a year of two digits. Give the order and the earliest year, as in "
                "dates='dmy 1944' or dates='mdy 1944'.",
            )
        return self._earliest + (year - self._earliest) % 100

    def date(self, cell: object, row: int) -> datetime.datetime | None:
        if not isinstance(cell, str):
            return cell.replace(tzinfo=None) if isinstance(cell, datetime.datetime) else None
        if not (match := cells.DATE.fullmatch(cells.ascii_form(cell))):
            return None
        fields = re.findall(r"\d+|[A-Za-z]{3,}", match["day"])
        order, self._row = self._order_of(fields), row
        if len(fields) == 2:  # a month stands for its first day
            fields.insert(order.index("d"), "1")
        try:
            date = parser.parse(
                f"{'-'.join(fields)} {match['clock'] or ''}",
                self,
                dayfirst=order == "dmy",
                yearfirst=order == "ymd",
                ignoretz=True,
                default=datetime.datetime.min,
            )
        except (ValueError, ArithmeticError):
            return None
        # dateutil tries other orders where this one fails.
        day, year = (fields[order.index(part)] for part in "dy")
        fits = day.lstrip("0") == str(date.day) and f"{date.year:04}".endswith(year)
        return date if fits and len(year) in (2, 4) else None

    def _order_of(self, fields: list[str]) -> str:
        """A year of four digits, or a month's name, shows the order by itself."""
        if len(fields[0]) == 4 and fields[0].isdigit():
            return "ymd"
        if len(fields) == 2 or fields[0].isalpha():
            return "mdy"
        if fields[1].isalpha() and (self._order == "mdy" or len(fields[2]) == 4):
            return "dmy"
        return self._order
