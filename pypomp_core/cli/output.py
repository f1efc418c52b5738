"""What the commands print and write."""

import json
import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from pypomp_core.base.errors import ArgumentError, FileError
from pypomp_core.base.storage import atomically
from pypomp_core.files.save_load import save
from pypomp_core.results.frames import write_csv
from pypomp_core.results.result import Result


def check_out(
    path: Path | None, flag: str = "--out", suffixes: tuple[str, ...] = (".csv", ".nc")
) -> None:
    """Check an output file before the run, so that no work is lost to a mistyped path."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ArgumentError(f"{flag} must end in {' or '.join(suffixes)}, and {path} does not.")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise FileError(f"Can't write {path}: it must be a file in a writable folder.")


def write_out(path: Path | None, result: Result, table: pd.DataFrame) -> None:
    if path and path.suffix.lower() == ".csv":
        write_table(path, table)
    elif path:
        save(result, path)


def write_table(path: Path, table: pd.DataFrame) -> None:
    with atomically(path) as draft:
        write_csv(table, draft)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Turn any named index into columns."""
    return table.reset_index(drop=table.index.names == [None])


def print_json(content: Any) -> None:
    print(json.dumps(_strict(content), allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity. They become null, "Inf" and "-Inf"."""
    if isinstance(value, pd.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    return value


def provenance(result: Result) -> dict[str, Any]:
    return {"seed": result.seed, **result.settings, "versions": dict(result.versions)}


def settings_line(result: Result, **more: Any) -> str:
    settings = {**more, **result.settings, "seed": result.seed}
    return ", ".join(
        f"{name}={value}" for name, value in settings.items() if not isinstance(value, list | None)
    )
