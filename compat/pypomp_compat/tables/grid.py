"""A header and rows of cells, whatever file they came from, and the numbers in them."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypomp_compat.tables import cells
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import FileError, listing, number

# What write.csv, read.csv, readr, data.table and pandas call a column of row names.
_ROW_NAMES = re.compile(r"|\.\.\.\d+|Unnamed: \d+|row\.?names?|rn|#", re.IGNORECASE)
_NOTES = re.compile(r"|(note|remark|comment|source|unit|description)s?", re.IGNORECASE)
_BOTCHED = re.compile(r"[-+<>~=($\u00a3\u20ac\u2212 ]*[.,]?\d.*|#[#A-Z/0]+[!?]?|=.+")
_AGES = re.compile(r"(\b|_)age", re.IGNORECASE)
_BAND = re.compile(r"(< ?\d+|\d+ ?(\+|(-|to) ?\d+)) ?(years?|yrs?|y)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Grid:
    path: str
    header: list[str]  # "" for a column without a name
    columns: list[Sequence[Any]]
    place: Callable[[int, int], str]  # "line 7", for a row and a column
    decimal: str | None = None  # the user's choice
    presumed: str | None = None  # the decimal mark if no cell shows it
    advice: str = ""  # what to do about a cell that is not a number

    @property
    def size(self) -> int:
        return len(self.columns[0])

    def error(self, row: int, column: int, problem: str) -> FileError:
        cell, name = cells.as_text(self.columns[column][row]), self.header[column]
        under = f" in the column '{name}'" if name else ""
        return FileError(f"{self.path}, {self.place(row, column)}: '{cell}'{under} {problem}")

    def check_names(self) -> None:
        for name, count in Counter(self.header).items():
            if name and count > 1:
                raise FileError(f"{self.path} has two columns or rows named '{name}'. Rename one.")

    def is_row_names(self, column: int) -> bool:
        """Whether it is R's row names, perhaps read back in as `X` and written again."""
        if column <= self._margin:
            return column < self._margin
        return not self.header[column] and cells.count_up(self.columns[column])

    @functools.cached_property
    def _margin(self) -> int:
        """How many columns of row names come first."""
        numbered = bool({"X2", "V2"} & {*self.header})

        def fits(name: str, column: Sequence[Any]) -> bool:
            if numbered or not re.fullmatch(r"X(\.\d+)?|X1|V1", name):
                return bool(_ROW_NAMES.fullmatch(name))
            if name in ("X1", "V1") or self.size == 1:
                return cells.count_up(column)
            return len({*filter(str.isdecimal, map(cells.as_text, column))}) == self.size

        return sum(itertools.takewhile(bool, map(fits, self.header, self.columns)))

    def is_empty_notes(self, column: int) -> bool:
        """Whether it is an empty column for notes. Any other gaps are missing numbers."""
        return bool(_NOTES.fullmatch(self.header[column])) and set(self.columns[column]) == {""}

    def is_numeric(self, column: int) -> bool:
        """Whether it is meant as numbers, so that a cell that isn't one is a mistake."""
        given = [cell for cell in self.columns[column] if not cells.is_missing(cell)]
        others = [cell for cell in given if not cells.readings(cell)]
        texts = (cells.ascii_form(cells.as_text(cell)) for cell in others)
        if _AGES.search(self.header[column]) and any(map(_BAND.fullmatch, texts)):
            return False  # bands of ages, such as 5-9
        if 2 * len(others) <= len(given):
            return True
        return all(cells.is_text(cell) and _BOTCHED.fullmatch(cell) for cell in others)

    def numbers(self, column: int) -> Floats:
        values = np.full(self.size, np.nan)
        for row, cell in enumerate(self.columns[column]):
            found = cells.readings(cell)
            if isinstance(cell, str) and self.decimal and found and self.decimal not in found:
                raise self.error(row, column, f"is not a number with decimal='{self.decimal}'.")
            if len(set(found.values())) == 1:
                values[row] = next(iter(found.values()))
            elif found and self.mark:
                values[row] = found[self.mark]
            elif found:
                choices = (f"{number(v)} with decimal='{mark}'" for mark, v in found.items())
                raise self.error(row, column, f"is {', and '.join(choices)}. Say which.")
            elif not cells.is_missing(cell):
                raise self.error(row, column, f"is not a number. {self.advice}".strip())
        return values

    def texts(self, column: int) -> list[str | None]:
        texts = map(cells.as_text, self.columns[column])
        return [None if text in ("", "NA") else text for text in texts]

    @functools.cached_property
    def mark(self) -> str | None:
        """The decimal mark, if the cells that read only one way agree on it."""
        if self.decimal:
            return self.decimal
        found = (cells.readings(cell) for column in (self.header, *self.columns) for cell in column)
        shown = {mark for marks in found if len(marks) == 1 for mark in marks}
        return shown.pop() if len(shown) == 1 else None if shown else self.presumed

    def without_total(self) -> "Grid":
        """Without a last row of sums, which is neither a time nor a set of parameters."""
        last = (cells.folded(column[-1]) for column in self.columns if cells.is_text(column[-1]))
        if self.size < 3 or next(last, "") not in ("total", "totals", "grandtotal", "sum"):
            return self
        return replace(self, columns=[column[:-1] for column in self.columns])

    def with_rows(self, rows: Sequence[int]) -> "Grid":
        return replace(
            self,
            columns=[[column[row] for row in rows] for column in self.columns],
            place=lambda row, column: self.place(rows[row], column),
            presumed=self.mark,
        )

    def with_columns(self, kept: Sequence[int]) -> "Grid":
        return replace(
            self,
            header=[self.header[column] for column in kept],
            columns=[self.columns[column] for column in kept],
            place=lambda row, column: self.place(row, kept[column]),
        )

    def named(self, names: Sequence[str]) -> "Grid":
        """With the user's names for a file that has no header. R's row names need none."""
        if any(self.header):
            raise FileError(
                f"{self.path} has a header ({listing(filter(None, self.header), 3)}). "
                "Leave out names=."
            )
        spare = len(self.header) - len(names)
        first = self.columns[0]
        # Each table that was appended numbers its rows from 1 again.
        numbers = ["0", *map(cells.as_text, first)]
        has_row_names = all(map(cells.is_text, first)) or all(
            now.isdecimal() and int(now) in (1, int(before) + 1)
            for before, now in itertools.pairwise(numbers)
        )
        if spare not in (0, has_row_names):
            raise FileError(
                f"{self.path} has {len(self.header)} columns, and names= has {len(names)} names."
            )
        return replace(self, header=[""] * spare + list(names))

    def transposed(self, names: int, kept: Sequence[int], corner: str = "") -> "Grid":
        """The column `names` as the header, and the old header as a first column, `corner`."""
        rows = zip(*(self.columns[column] for column in kept), strict=True)
        return replace(
            self,
            header=[corner, *map(cells.as_text, self.columns[names])],
            columns=[[self.header[column] for column in kept], *rows],
            place=lambda row, column: self.place(column - 1, kept[row]) if column else "the header",
        )
