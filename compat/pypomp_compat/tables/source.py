"""Any file of ours as a grid. Its contents, not its suffix, say how to read it."""

import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pypomp_compat.rfiles.file_types import R_HEADER, other_file_type
from pypomp_compat.rfiles.memory_budget import MemoryBudget
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.rfiles.unpack import unpack
from pypomp_compat.rfiles.values import values_from
from pypomp_compat.tables.dput import DPUT, read_dput
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.layout import arrange
from pypomp_compat.tables.r_values import as_frame, as_grid
from pypomp_compat.tables.sheets import WORKBOOKS, read_sheets
from pypomp_compat.tables.text import decode, read_text
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, FileError, listing, suggest
from pypomp_core.base.storage import PathLike


def read_grid(
    path: PathLike, table: str | None, decimal: str | None, names: Iterable[str] | None = None
) -> Grid:
    if decimal is not None:
        arguments.choice("decimal", decimal, (".", ","))
    if table is None and isinstance(path, str | os.PathLike):
        path, table = _split(path)
    budget, name = MemoryBudget(path), str(path)
    data = unpack(path, budget)
    if R_HEADER.match(data):
        grid = _from_r(name, values_from(data, path, budget), table, budget)
    elif data.startswith(WORKBOOKS):
        sheets = read_sheets(name, data, budget)
        shown = [sheet for sheet, (visible, _) in sheets.items() if visible]
        sheet = _pick(name, shown if shown and table is None else sheets, table)
        grid = arrange(f"{name}, sheet '{sheet}'", sheets[sheet][1], unit="row")
    elif kind := other_file_type(data):
        raise FileError(f"{path} is not a table. It is {kind}.")
    elif DPUT.match(text := decode(name, data)):
        grid = _from_r(name, read_dput(name, text, budget), table, budget)
    else:
        _refuse_table(name, table)
        grid = read_text(name, text, budget)
    if names is not None:
        grid = grid.named(arguments.names("names", names))
    return replace(grid, decimal=decimal)


def _split(path: PathLike) -> tuple[PathLike, str | None]:
    """FILE:TABLE, unless a file has that very name."""
    whole = os.path.expanduser(path)
    file, _, table = whole.rpartition(":")
    return (file, table) if os.path.isfile(file) and not os.path.exists(whole) else (path, None)


def _refuse_table(path: str, table: str | None) -> None:
    if table is not None:
        raise ArgumentError(f"{path} holds one table, with no name. Leave out {table!r}.")


def _pick(path: str, names: Collection[str], table: str | None) -> str:
    if not names:
        raise FileError(f"{path} holds no table of numbers.")
    if table is None and len(names) > 1:
        raise FileError(
            f"{path} holds several tables: {listing(map(repr, names), most=30)}. "
            f"Choose one with table=, or as {path}:NAME."
        )
    if table is not None and table not in list(names):
        raise ArgumentError(f"{path} has no table '{table}'. {suggest(str(table), names)}")
    return next(iter(names)) if table is None else table


def _from_r(path: str, value: Any, table: str | None, budget: MemoryBudget) -> Grid:
    frame = None if table is not None and isinstance(value, dict) else as_frame(value)
    if frame is None and isinstance(value, dict):
        frames = {k: f for k, member in value.items() if (f := as_frame(member)) is not None}
        # If a workspace has tables, its loose numbers are not candidates.
        tables = [name for name in frames if not isinstance(value[name], np.ndarray)]
        frame = frames[_pick(path, tables if tables and table is None else frames, table)]
    elif frame is None:
        kind = f"of the class '{value.classname}'" if isinstance(value, S4) else "of another kind"
        raise FileError(
            f"{path} holds no vector, matrix or data frame, but an R object {kind}. Try read_rds."
        )
    else:
        _refuse_table(path, table)
    return as_grid(path, frame, budget)
