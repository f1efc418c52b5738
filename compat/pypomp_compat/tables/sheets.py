"""The sheets of an .xlsx or .xls workbook. Formulas give their stored values, and never run."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from pypomp_compat.rfiles.memory_budget import CELL, NUMBER, OBJECT, MemoryBudget
from pypomp_compat.tables import cells
from pypomp_compat.tables.layout import Record
from pypomp_core.base.errors import FileError, PompError

WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")

Sheets = Iterator[tuple[str, bool, Iterable[Iterable[Any]]]]  # name, visible, rows


def read_sheets(
    path: str, data: bytes, budget: MemoryBudget
) -> dict[str, tuple[bool, list[Record]]]:
    """For each sheet that has numbers, whether it is visible, and its rows."""
    found = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions
            sheets = _xlsx(path, data, budget) if data.startswith(b"PK") else _xls(data)
            for name, visible, rows in sheets:
                records = _records(rows, budget)
                if any(record.has_values for record in records):
                    found[name] = visible, records
    except (PompError, ImportError):
        raise
    except Exception as error:  # the two libraries have no common class for a damaged file
        raise FileError(
            f"{path} is not an Excel workbook, or is truncated or encrypted: {error}."
        ) from error
    return found


def _records(rows: Iterable[Iterable[Any]], budget: MemoryBudget) -> list[Record]:
    records = []
    for number, row in enumerate(rows, 1):
        record = Record(number, [_cell(value) for value in row])
        budget.spend(OBJECT + CELL * len(record.cells))
        if record.filled and not str(record.filled[0]).startswith("# "):
            records.append(record)
    width = max((record.extent for record in records), default=0)
    budget.spend(NUMBER * width * len(records))
    return [Record(r.line, (r.cells + [""] * width)[:width]) for r in records]


def _cell(value: Any) -> Any:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value
    return "" if value is None else cells.clean(str(value))


def _xlsx(path: str, data: bytes, budget: MemoryBudget) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        budget.spend(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise FileError(
                f"{path} is a zip archive or an OpenDocument file. Unpack it, or save it as "
                ".csv or .xlsx."
            )
    stored, typed = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for values in (True, False)
    )
    for sheet, formulas in zip(stored.worksheets, typed.worksheets, strict=True):
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        formulas.reset_dimensions()
        # A formula that was never calculated stays as text, so it can't pass for a gap.
        rows = (
            [
                f if c.value is None and c.data_type == "n" else c.value
                for c, f in zip(*pair, strict=True)
            ]
            for pair in zip(sheet.rows, formulas.values, strict=True)
        )
        yield sheet.title, sheet.sheet_state == "visible", rows


def _xls(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, (map(value, row) for row in sheet.get_rows())
