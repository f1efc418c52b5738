"""The data of Thakkar (2022), which are not in the repository."""

import os
from pathlib import Path

import pytest

from support import SHARED


def folder(monkeypatch):
    """Reads datasets from the offline folder. Without the files there, the test is skipped."""
    data = Path(os.environ.get("PYPOMP_DATA") or SHARED / "data")
    if not (data / "thakkar").is_dir():
        pytest.skip(f"Thakkar's data are not in {data}. Set PYPOMP_DATA.")
    monkeypatch.setenv("PYPOMP_DATA", str(data))
    return data / "thakkar"
