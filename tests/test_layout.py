"""What the contracts of import-linter in pyproject.toml can't see."""

import graphlib

import grimp
import pytest

PACKAGES = "pypomp_core", "pypomp_plugins", "pypomp_datasets", "pypomp_compat"


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph(*PACKAGES, cache_dir=None)


def test_no_files_import_one_another_in_a_cycle(graph):
    """`acyclic_siblings` misses a cycle that passes through a folder's own `__init__.py`."""
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" -> ".join(reversed(error.args[1])), pytrace=False)


def test_no_layer_reaches_a_higher_one_through_the_public_names(graph):
    """`pypomp_core` loads its names on first use, so it hides which layer they come from."""
    above_all_verbs = "pypomp_core.cli", "pypomp_core.testing"
    found = [
        f"{name}: {line['line_contents']}"
        for name in graph.find_modules_that_directly_import("pypomp_core")
        if name.startswith("pypomp_core.") and not name.startswith(above_all_verbs)
        for line in graph.get_import_details(importer=name, imported="pypomp_core")
        if line["line_contents"] != "from pypomp_core import __version__"
    ]
    assert found == []
