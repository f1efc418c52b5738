"""Delimited text: its encoding, separator and comments."""

import contextlib
import csv
import functools
import re
from dataclasses import replace

import chardet

from pypomp_compat.rfiles.memory_budget import CELL, NUMBER, OBJECT, MemoryBudget
from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.layout import Record, arrange
from pypomp_core.base.errors import FileError

Lines = list[tuple[int, str]]

# Windows-1252 includes the letters of Latin-1. A short table is too little to tell others apart.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SPACES, _NONE = " ", "\0"
_SEPARATORS = ("\t", ";", "|", ",", "=")
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(#\s.*)|([^ \t]+)')
# A spreadsheet's #N/A, #DIV/0! or #### is a cell, and so is a label such as #1.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|[#\d]*[,;\t]\S)|//|% )")
_BARE = re.compile(r"-?\d+,")
_SAMPLE = 200


def decode(path: str, data: bytes) -> str:
    data = data.removesuffix(b"\x1a")  # the end of a file in DOS
    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)
    if not encoding["encoding"]:
        raise FileError(
            f"{path} is a binary file of an unknown kind, is damaged, or is text in an unusual "
            "encoding. Save a table as UTF-8."
        )
    text = data.decode(encoding["encoding"], "replace").lstrip("\ufeff")
    if not text.strip():
        raise FileError(f"{path} is empty.")
    return re.sub("\r+\n?", _line_ends, text)


def _line_ends(match: re.Match[str]) -> str:
    """Windows may put several returns before one line feed."""
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def read_text(path: str, text: str, budget: MemoryBudget) -> Grid:
    budget.spend(NUMBER * len(text) + OBJECT * text.count("\n"))
    budget.spend(CELL * max(map(text.count, _SEPARATORS)))
    lines = list(enumerate(text.split("\n"), 1))
    if all(re.fullmatch(r'("(?:[^"]|"")*+")?', line) for _, line in lines) and re.search(
        r'\A"[^\n]*[,;\t]', text
    ):
        # A spreadsheet that expects another separator puts each line in one cell, and quotes it.
        lines = [(number, line[1:-1].replace('""', '"')) for number, line in lines]
    grid_by = functools.partial(_grid, path, budget=budget)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0][1], re.IGNORECASE)
    if declared:
        return grid_by(lines[1:], declared[1])
    # The right separator leaves the most digits in cells that are whole numbers or dates.
    sample = [line for line in lines if not _COMMENT.match(line[1])][:_SAMPLE]
    digits = {s: _digits(sample, s) for s in (*_SEPARATORS, _SPACES, _NONE)}
    marked, bare = (max(group, key=digits.__getitem__) for group in (_SEPARATORS, (_SPACES, _NONE)))
    if not digits[marked]:
        return grid_by(lines, bare)
    try:
        grid = grid_by(lines, marked)
    except FileError as error:
        if digits[bare] < digits[marked]:
            raise
        try:
            return grid_by(lines, bare)
        except FileError:
            raise error from None
    # Decimal commas split every row, but not the header.
    named = sum(map(bool, grid.header))
    counted = cells.count_up(grid.columns[0])
    if named < 2 and digits[bare] >= digits[marked] + (not named) and not counted:
        with contextlib.suppress(FileError):
            if marked not in "".join((other := grid_by(lines, bare)).header):
                return other
    return grid


def _digits(lines: Lines, separator: str) -> int:
    rows = (_split_line(line, separator) for _, line in lines)
    values = (c for row in rows if len(row) > 1 or separator == _NONE for c in row)
    return sum(sum(map(str.isdigit, cell)) for cell in values if cells.is_value(cell))


def _split_line(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        words = (word for word in _WORD.finditer(line) if not word[2])
        return [cells.clean(w[3] or re.sub(r'[\\"](")', r"\1", w[1])) for w in words]
    if separator == _NONE or '"' not in line:
        return list(map(cells.clean, line.split(separator)))
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        row = [line]
    return list(map(cells.clean, row))


def _records(path: str, lines: Lines, separator: str) -> list[Record]:
    records, source = [], iter(lines)
    by = re.escape(separator)
    unclosed = re.compile(
        rf'(?:(?: *"(?:[^"]|"")*+"[^{by}]*|(?! *")[^{by}]*){by})*+ *"(?:[^"]|"")*+'
    )
    for number, line in source:
        if _COMMENT.match(line):
            continue
        # A quoted cell may hold line breaks.
        while line.count('"') % 2 and '\\"' not in line and unclosed.fullmatch(line):
            if (more := next(source, None)) is None or more[0] > number + 100:
                raise FileError(
                    f"{path}, line {number}: a quotation mark is not closed. "
                    "The file may be truncated."
                )
            line += "\n" + more[1]
        # write.table escapes a quotation mark with a backslash.
        line = line if separator == _SPACES else re.sub(rf'\\"(?!{by}|$)', '""', line)
        if any(row := _split_line(line, separator)):
            records.append(Record(number, row, separator == "," and bool(_BARE.match(line))))
    return records


def _grid(path: str, lines: Lines, separator: str, budget: MemoryBudget) -> Grid:
    records = _records(path, lines, separator)
    # Short rows are filled to the width of the table.
    budget.spend(NUMBER * len(records) * max((len(r.cells) for r in records), default=0))
    grid = arrange(path, records, spaced=separator == _SPACES)
    if not any(grid.header):
        # NumPy and gnuplot put the header in the last comment.
        above = [line for number, line in lines if number < records[0].line and line.strip()]
        names = _split_line(above[-1].lstrip("#% "), separator) if above else []
        if len(names) == len(grid.header) and not any(map(cells.is_value, names)):
            grid = replace(grid, header=names)
    if separator in (";", "\t"):
        return grid
    # Where commas or spaces part the cells, 1.234 is R's own way to write a fraction.
    has_commas = any("," in cell and cells.readings(cell) for c in grid.columns for cell in c)
    return grid if has_commas else replace(grid, presumed=".")
