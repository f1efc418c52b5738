"""Finding a time series in a file: which way it runs, its times and its values."""

import contextlib
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_core.base.errors import ArgumentError, FileError, listing, suggest
from pypomp_core.model.data.periods import heading_kind, label, parts_of_dates
from pypomp_core.model.names import lookup, members

_ROW_NAMES = "row.names"
_TIMES = ("time", "times", "t")
_CALENDAR = ("date", "dates", "year", "years", "month", "biweek", "week", "weeks", "day", "days")
_CODES = ("yearweek", "yearmonth", "epiweek", "isoweek", "mmwrweek", "yyyyww", "yyyymm")


def read_series(
    grid: Grid, timed: Sequence[str], where: Mapping[str, Any], *, doubt_counting: bool
) -> Grid:
    """The rows that `where` picks, with a column for each variable. `timed` names the times.

    `doubt_counting` says that headings 1, 2, 3 ... may be only the numbers of the columns.
    """
    # Names in a wide table are those of its rows before it is turned, and of columns after.
    early = {name: value for name, value in where.items() if _places(grid, name)}
    upright = _upright(grid, timed, doubt_counting)
    if upright is not grid and early:
        upright = _upright(_selected(grid, early), timed, doubt_counting, sure=True)
        where = {name: value for name, value in where.items() if name not in early}
    return _without_copies(_selected(upright.without_total(), where))


def _selected(grid: Grid, where: Mapping[str, Any]) -> Grid:
    for name, value in where.items():
        column = _column(grid, name, "for where=")
        values = value if isinstance(value, list | tuple | set) else [value]
        texts = [cells.as_text(cell) for cell in grid.columns[column]]
        wanted = [cells.as_text("" if each is None else each) for each in values]
        known = {text: _key(text) for text in dict.fromkeys(texts)}
        for text in wanted:
            if _key(text) not in known.values():
                raise ArgumentError(
                    f"No row of {grid.path} has '{text}' in the column '{name}'"
                    f"{' and meets the rest of where=' * (len(where) > 1)}. {suggest(text, known)}"
                )
        keys = set(map(_key, wanted))
        grid = grid.with_rows([row for row, text in enumerate(texts) if known[text] in keys])
    return grid


def _key(text: str) -> str | float:
    """So that 6 picks the rows with 06 or 6.0, and a label those with other kinds of space."""
    text = " ".join(text.replace("\0", "").split())
    return float(text) if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", text) else text


def _without_copies(grid: Grid) -> Grid:
    """A column that stands twice, as when two tables were pasted side by side, counts once."""
    header, columns = grid.header, grid.columns
    first = {name: i for i, name in reversed(list(enumerate(header)))}
    kept = [
        i for i, name in enumerate(header)
        if not name or first[name] == i or columns[i] != columns[first[name]]
    ]  # fmt: skip
    return grid if len(kept) == len(header) else grid.with_columns(kept)


def value_columns(
    grid: Grid, clock: Sequence[int], wanted: Collection[str] | None
) -> dict[str, Any]:
    """The columns beside the times: numbers first, and then text.

    A column that isn't `wanted` and has a stray mark among its numbers is left out.
    """
    numbers: dict[str, Any] = {}
    text: dict[str, Any] = {}
    named = list(filter(None, grid.header))
    needed = {member for name in wanted or () for member in members(lookup(name, named) or [])}
    used = [i for i, name in enumerate(grid.header) if wanted is None or name in needed]
    grid.with_columns(sorted({*used, *clock})).check_names()
    for column, heading in enumerate(grid.header):
        if column in clock or grid.is_row_names(column) or grid.is_empty_notes(column):
            continue
        if not grid.is_numeric(column):
            text |= {heading: grid.texts(column)} if heading else {}
        elif column not in used:
            with contextlib.suppress(FileError):
                numbers |= {heading: grid.numbers(column)} if heading else {}
        elif heading:
            numbers[heading] = grid.numbers(column)
        else:
            raise grid.error(0, column, "is in a column that has no name.")
    return numbers | text


def _upright(grid: Grid, timed: Sequence[str], doubt_counting: bool, sure: bool = False) -> Grid:
    """With a column for each variable. `sure` says that the times run along the header."""
    headings = [_unmangled(heading) for heading in grid.header]
    every = range(len(headings))
    text = [i for i in every if _holds_names(grid.columns[i])]
    if not text and cells.is_text(headings[0]) and sum(map(cells.is_date, headings)) > 1:
        text = [0]  # the places have numbers, and no names
    across = [i for i in every if i not in text and not grid.is_empty_notes(i)]
    if text and across:
        names = list(grid.columns[text[0]])
        # Columns before the first time, such as Lat and Long, describe the row.
        stamped = list(itertools.dropwhile(lambda i: not cells.is_value(headings[i]), across))
        stamps = [headings[i] for i in stamped]
        along = 2 * sum(map(cells.is_value, stamps)) > len(across) or (
            len(stamps) > 1 and all(map(cells.is_date, stamps))
        )
        upright = any(_places(grid, name) for name in timed) or any(
            all(map(cells.is_date, grid.columns[i])) for i in across
        )
        has_clock = any(str(cell).lower() in (*_TIMES, *_CALENDAR) for cell in names)
        if len(set(names)) == grid.size and (
            any(name in names for name in timed)
            or (has_clock and (not along or cells.count_up(stamps)))
        ):
            return grid.transposed(text[0], across)
        if sure or (along and not upright):
            if doubt_counting and cells.count_up(stamps) and grid.is_row_names(text[0]):
                raise FileError(
                    f"The headings of {grid.path} count 1, 2, 3 ..., as R numbers the columns of a "
                    "table. Give the times themselves in times=, or dates='numbers' if these are "
                    "the times."
                )
            columns = list(grid.columns)
            columns[text[0]] = _row_names(grid, text)
            turned = replace(grid, header=headings, columns=columns)
            return turned.transposed(text[0], stamped, timed[0] if timed else "time")
    if not any(grid.header):
        raise FileError(
            f"{grid.path} has no header to name its columns. Give a name for each of the "
            f"{len(every)}, as in pypomp_compat.read_data(path, names=['time', 'cases', ...])."
        )
    return grid


def _holds_names(column: Sequence[Any]) -> bool:
    return any(map(cells.is_text, column)) and not any(map(cells.is_value, column))


def _row_names(grid: Grid, text: Sequence[int]) -> list[str]:
    """The first column that tells the rows apart, or else all the columns of text together."""
    for column in text:
        if len({*grid.columns[column]} - {""}) == grid.size:
            return list(grid.columns[column])
    rows = zip(*(grid.texts(column) for column in text), strict=True)
    return [", ".join(filter(None, row)) for row in rows]


def _unmangled(heading: str) -> Any:
    """What R's make.names turned into X1931.08, X.0.5, X1950.01.06 or X2015.W03."""
    if match := re.fullmatch(r"[Xx](\.?)(\d+(?:\.\d+)?)", heading):
        return float(match[2]) * (-1 if match[1] else 1)
    return heading[1:] if heading.startswith("X") and cells.is_date(heading[1:]) else heading


def _places(grid: Grid, name: str) -> list[int]:
    """The columns of this name, or else those that differ from it in case and punctuation."""
    for form in (str, cells.folded):
        if found := [i for i, h in enumerate(grid.header) if h and form(h) == form(name)]:
            return found
    return []


def _column(grid: Grid, name: str, purpose: str) -> int:
    if name == _ROW_NAMES and name not in grid.header and grid.is_row_names(0):
        return 0
    if len(found := _places(grid, name)) == 1:
        return found[0]
    grid.with_columns(found).check_names()
    hint = suggest(name, filter(None, grid.header))
    raise ArgumentError(f"There is no column '{name}' in {grid.path} {purpose}. {hint}")


def time_columns(grid: Grid, timed: Sequence[str]) -> list[int]:
    return [_column(grid, name, "to give the times") for name in timed] or [_evident_times(grid)]


def _evident_times(grid: Grid) -> int:
    header, named = grid.header, [heading for heading in grid.header if heading]
    words = [re.sub(r"[(\[].*", "", heading).rstrip().lower() for heading in header]
    dated = [i for i, column in enumerate(grid.columns) if all(map(cells.is_date, column))]
    weekly = [i for i in dated if getattr(label(cells.as_text(grid.columns[i][0])), "kind", None)]
    weekly += [i for i, h in enumerate(header) if cells.folded(h) in _CODES and i not in dated]
    dated = [i for i in dated if i not in weekly]
    for found in (
        [i for i, word in enumerate(words) if word in _TIMES[:2]],
        # A capital T is as likely to be the temperature.
        [i for i, w in enumerate(words) if header[i] == "t" or w in _CALENDAR or i in dated],
        weekly,
    ):
        if len(found) == 1 and (words[found[0]] in _TIMES or _is_finest(grid, found[0])):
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
    parts = parts_of_dates(named)
    raise FileError(
        f"Which column of {grid.path} holds the times? Name it with times=. "
        f"The choices are {listing(map(repr, choices), most=30)}."
        + f" Several can give them together, as in times={parts}."
        * bool(parts)
    )


def _is_finest(grid: Grid, column: int) -> bool:
    """False for a column of years or seasons beside finer times that we don't recognise."""
    values = set(grid.columns[column])
    texts = [cells.as_text(cell) for cell in values]
    is_coarse = (
        all(len(text) < 5 for text in texts) or heading_kind(grid.header[column]) == "seasons"
    )
    return 2 * len(values) > grid.size or not is_coarse
