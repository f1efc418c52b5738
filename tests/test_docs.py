"""The manual's examples run, and its links and names exist. A `py` block is only an outline."""

import re
from pathlib import Path

import pytest

import pypomp_compat
import pypomp_core
from pypomp_compat import rmath
from pypomp_plugins import tsir

ROOT = Path(__file__).parent.parent
MANUAL = ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/case-studies/*.md")
PAGES = {page.relative_to(ROOT).as_posix().removeprefix("docs/"): page for page in MANUAL}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}


@pytest.mark.parametrize("name", [name for name in PAGES if "```python" in TEXTS[name]])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", TEXTS[name], re.DOTALL):
        exec(block, scope)
    assert len(scope) > 1


@pytest.mark.parametrize("name", PAGES)
def test_links_and_names_exist(name):
    links = re.findall(r"\]\((?!http)([^)#]+)", TEXTS[name])
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []
    modules = {"pomp": pypomp_core, "compat": pypomp_compat, "rmath": rmath, "tsir": tsir}
    named = re.findall(r"`(pomp|compat|rmath|tsir)\.(\w+)", TEXTS[name])
    assert [pair for pair in named if pair[1] not in modules[pair[0]].__all__] == []


def rows_under(heading):
    section = TEXTS["coming-from-r.md"].split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^\| (`.*?) \| (.*) \|$", section, re.MULTILINE)


def test_coming_from_r_answers_for_each_of_r_s_exports():
    exports = (ROOT / "tests/support/r/exports.txt").read_text().split()
    rows = rows_under("The exports of pomp 6.4")
    listed = [(name, ours) for theirs, ours in rows for name in re.findall("`(.+?)`", theirs)]
    assert sorted(name for name, _ in listed) == sorted(exports)
    models = set(pypomp_core.list_plugins().query("kind == 'model'")["name"])
    for name, ours in listed:
        if name in pypomp_core.__all__:
            assert f"`pomp.{name}" in ours
        elif "`load_model" in ours:
            assert set(re.findall(r'load_model\("(\w+)', ours) or [name]) <= models
        else:
            assert re.search(r"`(pomp|compat|rmath)\.|A result's|Not needed: ", ours)


def test_coming_from_r_names_each_of_our_functions():
    ours = {name: getattr(pypomp_core, name) for name in pypomp_core.__all__}
    functions = {name for name, value in ours.items() if not isinstance(value, type)}
    assert functions - {*re.findall(r"`pomp\.(\w+)", TEXTS["coming-from-r.md"])} == set()
