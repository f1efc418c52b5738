"""Models, exact answers and statistical checks that the tests share."""

import json
from pathlib import Path

import pytest

R_NUMBERS = Path(__file__).parent / "r"
EXACT = json.loads((R_NUMBERS / "exact.json").read_text())
R_FILES = R_NUMBERS / "files"
SHARED = Path(__file__).parents[3] / "shared"


def slow(*values):
    """A case of `parametrize` that belongs to the slow tier."""
    return pytest.param(*values, marks=pytest.mark.slow)
