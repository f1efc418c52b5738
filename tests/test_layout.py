"""The four packages import one another only as the design allows."""

import ast
from pathlib import Path

import pytest

import pypomp_core
from pypomp_core import extend

ROOT = Path(__file__).parent.parent
PACKAGES = [
    "pypomp_core",
    "plugins/pypomp_plugins",
    "datasets/pypomp_datasets",
    "compat/pypomp_compat",
]


def imports(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", PACKAGES)
def test_a_package_imports_only_itself_and_the_core(folder):
    ours = {name.split(".")[0] for name in imports(folder) if name.startswith("pypomp")}
    assert ours <= {Path(folder).name, "pypomp_core"}


@pytest.mark.parametrize("folder", PACKAGES[1:3])
def test_built_in_plugins_use_only_the_public_names(folder):
    used = {name.partition(".")[2] for name in imports(folder) if name.startswith("pypomp_core.")}
    assert used <= {*pypomp_core.__all__, "extend", *(f"extend.{name}" for name in extend.__all__)}
