"""Finding the table among the lines of a file or sheet: titles, the header, rows and notes."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_core.base.errors import FileError

# Headings of a column that lists the names of parameters or covariates.
NAME_HEADINGS = {"name", "names", "variable", "covariate", "key", "term", "coef", "symbol"}
NAME_HEADINGS |= {"parameter", "parameters", "param", "params", "par"}

_RULE = re.compile(r"[-=_:+]{3,}|-+|```\w*")
_UNIT = re.compile(r"|-|[(\[].*[)\]]|<\w+>|%|units?:?|(1?/|per )?(year|yr|month|week|day)s?")
# R's reading of a byte-order mark, and Python's in the wrong encoding.
_STRAY_MARK = re.compile("^(\u00ef\\.\\.|X\\.U\\.FEFF\\.|\u00ef\u00bb\u00bf)")
_SAMPLE = 200


@dataclass(frozen=True)
class Record:
    line: int
    cells: list[Any]
    bare: bool = False  # it starts with an unquoted number and a comma, which may be decimal

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that isn't empty."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1] != ""), 0)

    @property
    def has_values(self) -> bool:
        return any(map(cells.is_value, self.cells))

    @property
    def is_rule(self) -> bool:
        return all(_RULE.fullmatch(str(cell)) for cell in self.filled)

    @property
    def is_remark(self) -> bool:
        """A comment that a spreadsheet has quoted, or `Exported:` and a date."""
        first = cells.as_text(self.filled[0])
        return first.startswith("# ") or (first.endswith(":") and len(self.filled) <= 2)


def arrange(path: str, records: list[Record], unit: str = "line", spaced: bool = False) -> Grid:
    """Find the header and the rows among a file's records.

    `spaced` says that spaces separate the cells, so that a title too is split into several.
    """
    records = [r for r in records if not r.is_rule]
    records = [r for r in records if not r.is_remark] or records
    if not any(record.has_values for record in records):
        raise FileError(f"{path} holds no table of numbers.")
    start = _find_header(records, spaced)
    head = records[start] if start >= 0 else None
    body = [r for r in records[start + 1 :] if not head or r.filled != head.filled]
    if head and len(body) > 1 and _is_units(body[0]):
        del body[0]
    if not head:
        body = body[_first_row(body) :]
    typical = _typical(records)
    while len(body) > 1 and _is_note(body[-1], body[-2], typical, spaced):
        body.pop()
    if not body:
        raise FileError(f"{path} has a header and no rows.")
    header = [_STRAY_MARK.sub("", cells.as_text(cell)) for cell in head.cells] if head else []
    if not head:
        header = [""] * _commonest([len(record.cells) for record in body])
    elif _has_row_names(head, body):
        header.insert(0, "")
    width = max(head.extent + len(header) - len(head.cells), 1) if head else len(header)
    width = max(width, min(len(header), max(record.extent for record in body)))
    _check_widths(path, body, width, unit)
    columns = list(zip(*((r.cells + [""] * width)[:width] for r in body), strict=True))
    used = [i for i in range(width) if header[i] or any(cell != "" for cell in columns[i])]
    lines = [record.line for record in body]
    return Grid(
        path,
        [header[i] for i in used],
        [columns[i] for i in used],
        lambda row, _: f"{unit} {lines[row]}",
    )


def _commonest(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def _typical(records: list[Record]) -> Record:
    """The last row of the commonest shape, since titles come first."""
    rows = [r for r in records[:_SAMPLE] if r.has_values] or records
    rows = [r for r in rows if any(map(cells.readings, r.cells))] or rows
    filled = _commonest([len(row.filled) for row in rows])
    return next(row for row in reversed(rows) if len(row.filled) == filled)


def _clashes(record: Record, typical: Record) -> bool:
    """Whether it has text where a typical row has a value."""
    pairs = zip(record.cells, typical.cells, strict=False)
    return any(cells.is_text(mine) and cells.is_value(theirs) for mine, theirs in pairs)


def _is_headed(records: list[Record], typical: Record) -> bool:
    return any(
        len(r.filled) >= max(len(typical.filled) - 1, 2) and not r.has_values for r in records
    )


def _first_row(records: list[Record]) -> int:
    """Where the values start."""
    typical = _typical(records)
    # Narrower lines above a full header, such as "Version,2", are not rows.
    full = next((i for i, r in enumerate(records) if len(r.filled) >= len(typical.filled)), 0)
    start = 0 if records[full].has_values or _is_headed(records[:full], typical) else full
    for place, record in enumerate(records[start:], start):
        wide = len(record.filled) >= min(len(typical.filled), max(2, len(typical.filled) // 2))
        # Most of a mistyped row is still values, and most of a title is not.
        values = sum(map(cells.is_value, record.cells))
        if wide and values and (not _clashes(record, typical) or 2 * values > len(record.filled)):
            return place
    return 0


def _find_header(records: list[Record], spaced: bool) -> int:
    """The header's position, or -1."""
    typical, first = _typical(records), _first_row(records)
    width, top = len(typical.filled), records[first]
    if first + 1 < len(records) and width > 1 and _heads_values(top, records[first + 1]):
        has_names = any(len(r.filled) >= max(width - 1, 2) for r in records[:first])
        if not has_names:
            return first
    above = [i for i in range(first) if not _is_units(records[i]) or i == 0]
    wide = [i for i in above if len(records[i].filled) >= max(width - 1, 1)]
    wide = wide or [i for i in above if len(records[i].filled) > 1 and not spaced]
    wide = [i for i in wide if not records[i].has_values] or wide
    wide = [i for i in wide if not _is_gaps(records[i], typical)] or wide
    if not wide:
        return -1
    last = wide[-1]
    is_second = last - 1 in wide and _outranks(records[last - 1], records[last], spaced)
    return last - 1 if is_second else last


def _is_gaps(record: Record, typical: Record) -> bool:
    """Whether it is a row whose values are all missing."""
    pairs = zip(record.cells, typical.cells, strict=False)
    gaps = (cells.is_missing(mine) for mine, theirs in pairs if cells.is_value(theirs))
    return len(record.cells) >= len(typical.cells) and all(gaps)


def _outranks(upper: Record, lower: Record, spaced: bool) -> bool:
    """Whether the upper of two lines of text is the header, and the lower a row or a mistake."""
    if upper.extent != lower.extent or upper.line + 1 != lower.line:
        return False
    if _has_figure(lower) and not _has_figure(upper) and not spaced:
        return True
    if _is_corner(upper.cells[0]) and not _is_corner(lower.cells[0]):
        return len(upper.filled) >= len(lower.filled) - 1
    return len(upper.filled) >= len(lower.filled) >= 3 and not spaced


def _has_figure(record: Record) -> bool:
    return any(re.search(r"(^| )-?\d", str(cell)) for cell in record.cells)


def _is_corner(cell: Any) -> bool:
    return cell == "" or cells.folded(cells.as_text(cell)) in NAME_HEADINGS


def _heads_values(record: Record, below: Record) -> bool:
    """Whether a line of numbers is a header, as times above covariates are."""
    margin = next(i for i, cell in enumerate(below.cells) if cell != "")
    if margin >= len(record.cells):
        return False
    if _heads_with_dates(record, below):
        return True
    corner = record.cells[margin]
    if _is_corner(corner) or (cells.is_text(corner) and cells.is_value(below.cells[margin])):
        return True
    return cells.is_value(corner) and len(record.cells) == len(below.cells) - 1 and not below.bare


def _heads_with_dates(record: Record, below: Record) -> bool:
    """Whether it has dates, or a run of years or week codes, where the next line has counts."""
    pairs = list(zip(record.cells, below.cells, strict=False))
    several = sum(map(cells.is_date, record.cells)) > 1
    if several or any(cells.is_date(mine) and cells.readings(theirs) for mine, theirs in pairs):
        return not any(map(cells.is_date, below.cells))
    stamps = [cells.as_text(mine) for mine, _ in pairs if cells.is_value(mine)]
    return (
        cells.is_text(record.cells[0])
        and _are_years(stamps)
        and not _are_years([cells.as_text(cell) for cell in below.cells[-len(stamps) :]])
    )


def _are_years(texts: list[str]) -> bool:
    fits = all(re.fullmatch(r"(1[89]|20)\d\d([0-5]\d)?", text) for text in texts)
    return fits and len(texts) > 2 and texts == sorted(set(texts))


def _is_units(record: Record) -> bool:
    """A dash is also a missing value, so a line of dashes with a time or a label is a row."""
    texts = [cells.as_text(cell).lower() for cell in record.cells]
    if record.has_values or record.extent < 2 or not all(map(_UNIT.fullmatch, texts[1:])):
        return False
    marked = any(re.search(r"[(\[<%/]|per |unit", text) for text in texts[1:])
    return marked or (bool(_UNIT.fullmatch(texts[0])) and ("-" in texts or texts[0] != ""))


def _is_note(record: Record, above: Record, typical: Record, spaced: bool) -> bool:
    """Whether a last line is prose, and not a row that was cut short."""
    first = record.filled[0]
    if not cells.is_text(first):
        return False
    apart = record.line > above.line + 1 or not above.has_values
    if len(record.filled) == 1:
        return apart or " " in first
    if spaced and _clashes(record, typical) and (apart or first.endswith(":")):
        return True
    prose = " " in first and (apart or ":" in first or len(record.cells) != len(typical.cells))
    return prose and not any(map(cells.readings, record.cells))


def _has_row_names(head: Record, body: list[Record]) -> bool:
    """As in write.table's files, whose header has no cell above the row names."""
    if any(r.bare and r.cells[0] != str(row) for row, r in enumerate(body, 1)):
        return False
    longer = sum(len(record.cells) == len(head.cells) + 1 for record in body)
    return 2 * longer > len(body) and any(record.extent > head.extent for record in body)


def _check_widths(path: str, body: list[Record], width: int, unit: str) -> None:
    """A row may stop short only of columns of text, such as notes."""
    if all(len(record.cells) == width for record in body):
        return
    ends = (i + 1 for r in body[:_SAMPLE] for i, c in enumerate(r.cells) if cells.readings(c))
    whole = any(len(record.cells) >= width for record in body)
    least = min(max(ends, default=width), width) if whole else width
    for record in body:
        if len(record.cells) < least or record.extent > width:
            cut = record is body[-1] and len(record.cells) < least
            raise FileError(
                f"{path}, {unit} {record.line}: the row that starts with "
                f"'{cells.as_text(record.filled[0])[:40]}' has {len(record.cells)} cells, and the "
                f"table has {width} columns.{' The file may be truncated.' * cut}"
                + " If another table starts there, give it a file of its own."
                * (not cut)
            )
