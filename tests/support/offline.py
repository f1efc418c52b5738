"""The folder of data that are not in the repository."""

import os
from pathlib import Path

import pytest

from support import SHARED


def folder(name, monkeypatch):
    """Points the datasets at it, and gives its part `name`, or else skips the test."""
    data = Path(os.environ.get("PYPOMP_DATA") or SHARED / "data")
    if not (data / name).is_dir():
        pytest.skip(f"There is no folder {name} in {data}. Set PYPOMP_DATA.")
    monkeypatch.setenv("PYPOMP_DATA", str(data))
    return data / name
