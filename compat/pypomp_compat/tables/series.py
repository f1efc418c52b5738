"""Finding a time series in a file: which way it runs, its times and its values."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.source import read_grid
from pypomp_core.arguments import Floats
from pypomp_core.errors import ArgumentError, FileError, listing, suggest, warn
from pypomp_core.storage import PathLike

_ROW_NAMES = "row.names"
_TIMES = ("time", "times", "t")
_CALENDAR = ("date", "dates", "year", "years", "month", "biweek", "week", "weeks", "day", "days")


def read_series(path: PathLike, name: str | None, table: str | None, decimal: str | None) -> Grid:
    """`name` is that of the times, if the user gave it."""
    grid = _upright(read_grid(path, table, decimal), name).without_total()
    grid.check_names()
    return grid


def value_columns(grid: Grid, clock: int | None) -> tuple[dict[str, Floats], list[int]]:
    """The numeric columns beside the times, and the positions of those that hold text."""
    columns, text = {}, []
    for column, heading in enumerate(grid.header):
        if column == clock or grid.is_row_names(column) or grid.is_empty_notes(column):
            continue
        if not grid.is_numeric(column):
            text.append(column)
        elif heading:
            columns[heading] = grid.numbers(column)
        else:
            raise grid.error(0, column, "is in a column that has no name.")
    return columns, text


def _upright(grid: Grid, name: str | None) -> Grid:
    """With a column for each variable."""
    headings = [_unmangled(heading) for heading in grid.header]
    every = range(len(headings))
    text = [i for i in every if all(map(cells.is_text, grid.columns[i]))]
    across = [i for i in every if i not in text and not grid.is_empty_notes(i)]
    if text and across and len(set(names := grid.columns[text[0]])) == grid.size:
        stamps = [headings[i] for i in across]
        timed = 2 * sum(map(cells.is_value, stamps)) > len(stamps)
        has_clock = any(cell.lower() in (*_TIMES, *_CALENDAR) for cell in names)
        if name in names or (has_clock and (not timed or cells.count_up(stamps))):
            return grid.transposed(text[0], across)
        if timed:
            if cells.count_up(stamps):
                warn(f"The headings of {grid.path} count 1, 2, 3 ..., and are taken as the times.")
            return replace(grid, header=headings).transposed(text[0], across, name or "time")
    if not any(grid.header):
        raise FileError(f"{grid.path} has no header to name its columns.")
    return grid


def _unmangled(heading: str) -> Any:
    """What R's make.names turned into X1931.08, X.0.5 or X1950.01.06."""
    if match := re.fullmatch(r"[Xx](\.?)(\d+(?:\.\d+)?)", heading):
        return float(match[2]) * (-1 if match[1] else 1)
    return heading[1:] if heading.startswith("X") and cells.is_date(heading[1:]) else heading


def time_column(grid: Grid, name: str | None) -> int:
    header, named = grid.header, [heading for heading in grid.header if heading]
    if name in header:
        return header.index(name)
    if name == _ROW_NAMES and grid.is_row_names(0):
        return 0
    if name is not None:
        alike = [
            i for i, heading in enumerate(header) if cells.folded(heading) == cells.folded(name)
        ]
        if len(alike) == 1:
            return alike[0]
        raise ArgumentError(
            f"There is no column '{name}' in {grid.path} to give the times. {suggest(name, named)}"
        )
    words = [re.sub(r"[(\[].*", "", heading).rstrip().lower() for heading in header]
    dated = [i for i, column in enumerate(grid.columns) if all(map(cells.is_date, column))]
    for found in (
        [i for i, word in enumerate(words) if word in _TIMES[:2]],
        # A capital T is as likely to be the temperature.
        [i for i, w in enumerate(words) if header[i] == "t" or w in _CALENDAR or i in dated],
    ):
        if len(found) == 1 and (words[found[0]] in _TIMES or _all_differ(grid, found[0])):
            return found[0]
        if found:
            break
    else:
        # Whole row names may be only what is left of row numbers after a filter.
        if (
            grid.is_row_names(0)
            and grid.is_numeric(0)
            and np.nansum(np.abs(np.modf(grid.numbers(0))[0]))
        ):
            return 0
    choices = [_ROW_NAMES] * grid.is_row_names(0) + named
    raise FileError(
        f"Which column of {grid.path} holds the times? Name it with times=. "
        f"The choices are {listing(map(repr, choices), most=30)}."
    )


def _all_differ(grid: Grid, column: int) -> bool:
    """False for a column of years beside finer times that we don't recognise."""
    return 2 * len(set(grid.columns[column])) > grid.size
