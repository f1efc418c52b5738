"""A CSV file of estimates that grows from run to run."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from pypomp_core.base.errors import ArgumentError, FileError
from pypomp_core.base.storage import PathLike, as_path, atomically
from pypomp_core.results.frames import write_csv
from pypomp_core.results.result import Result


def append_data(
    data: pd.DataFrame | pd.Series | Mapping[str, Any] | Result,
    /,
    path: PathLike,
    *,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Add rows to a CSV file, such as a table of estimates that grows from run to run.

    Columns are matched by name, and a new one is left empty in the old rows, which keep their
    text. Several processes may add to one file at once.

    Parameters
    ----------
    data : DataFrame, dict, Series or Result
        The rows, or one row by its columns' names. A result gives its ``summary()``.
    path : str or Path
        The file, which is made if it is absent. Its folder must exist.
    overwrite : bool, default False
        Whether to drop the rows that the file already has.

    Returns
    -------
    DataFrame
        All the rows that the file now holds.

    Examples
    --------
    >>> table = pomp.append_data({"R0": 12.5, "loglik": -310.2}, "fits.csv")
    >>> pomp.append_data({"R0": 14.0, "loglik": -308.9}, "fits.csv")
         R0  loglik
    0  12.5  -310.2
    1  14.0  -308.9
    """
    if isinstance(data, Result):
        data = data.summary()
    elif isinstance(data, Mapping | pd.Series):
        data = pd.DataFrame([dict(data)])
    if not isinstance(data, pd.DataFrame) or data.columns.astype(str).has_duplicates or data.empty:
        raise ArgumentError(
            "append_data takes a table with rows, whose columns have distinct names."
        )
    path = as_path(path)
    if not path.parent.is_dir():
        raise FileError(f"Can't write {path}: there is no folder {path.parent}.")
    named = any(name is not None and name not in data for name in data.index.names)
    write_csv(data.reset_index(drop=not named), text := io.StringIO())
    new = _cells(text.getvalue(), path)
    with _locked(path):
        old = _cells(_text(path), path) if path.exists() and not overwrite else pd.DataFrame()
        if len(old.columns) and old.columns.intersection(new.columns).empty:
            raise FileError(
                f"{path} has none of these columns, or is not separated by commas. "
                "It is left as it is."
            )
        with atomically(path) as draft:
            cells = pd.concat([old, new], ignore_index=True)
            cells.to_csv(draft, index=False, encoding="utf-8")
        table = pd.read_csv(path, skip_blank_lines=False)
    for place in np.flatnonzero(table.dtypes == "float64"):  # pandas may round the last digit
        exact = cells.iloc[:, place].where(table.iloc[:, place].notna())
        table.isetitem(place, exact.map(float))
    return table


def _locked(path: Path) -> Any:
    try:
        return filelock.FileLock(path.parent / f".{path.name}.lock").acquire()
    except (OSError, NotImplementedError) as error:
        raise FileError(f"Can't lock {path}: {error}.") from error


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise FileError(f"Can't read {path} as a CSV file in UTF-8: {error}") from error


def _cells(text: str, path: Path) -> pd.DataFrame:
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
    except csv.Error as error:
        raise FileError(f"Can't read {path} as a CSV file: {error}.") from error
    if len({*header}) < len(header) or any(len(row) != len(header) for row in rows):
        raise FileError(
            f"{path} is not a plain CSV table, with one name for each column. It is left as it is."
        )
    return pd.DataFrame(rows, columns=header, dtype=object)
