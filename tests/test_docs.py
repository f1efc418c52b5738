"""The manual's examples run, and its links and names exist. A `py` block is only an outline."""

import importlib
import inspect
import re
from collections import Counter

import pytest

import pypomp_core
from support import manual
from support.manual import ROOT, aliases, entries, examples

PAGES, TEXTS = manual.pages(), manual.texts()
REFERENCE = "\n".join(text for name, text in TEXTS.items() if name.startswith("reference/"))
MODULES = {alias: importlib.import_module(name) for alias, name in aliases(REFERENCE).items()}
PUBLIC = {
    f"{alias}.{name}": getattr(module, name)
    for alias, module in MODULES.items()
    for name in module.__all__
}


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def links(name):
    """The page's links within the repository, each as a path and an anchor."""
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(TEXTS[name])):
        yield (PAGES[name].parent / target if target else PAGES[name]).resolve(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in PAGES if examples(TEXTS[n]) and n != "first-model.md"])
def test_the_examples_run(name, tmp_path):
    assert len(manual.run(examples(TEXTS[name]), tmp_path)) > 1


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, capsys):
    """Within Monte Carlo error, since a seed's draws depend on the machine."""
    scope = manual.run(examples(TEXTS["first-model.md"]), tmp_path)
    printed = capsys.readouterr().out
    table, *lines = re.findall(r"```text\n(.*?)\n```", TEXTS["first-model.md"], re.DOTALL)
    assert (tmp_path / "consett.csv").read_text().startswith(table.removesuffix("..."))
    number = r"(-?\d+\.\d+)"
    for line, tolerance in zip(lines, (1, 0.2, 0.1), strict=True):
        ours = [
            float(x) for x in re.search(re.sub(number, lambda _: number, line), printed).groups()
        ]
        assert ours == pytest.approx([float(x) for x in re.findall(number, line)], abs=tolerance)
    assert scope["again"].intervals.equals(scope["along_R"].intervals)


@pytest.mark.parametrize("name", PAGES)
def test_links_and_names_exist(name):
    assert [path for path, _ in links(name) if not path.exists()] == []
    assert [(path, at) for path, at in links(name) if at and at not in anchors(path)] == []
    named = re.findall(rf"`((?:{'|'.join(MODULES)})\.(?!py`)\w+)", TEXTS[name])
    assert [found for found in named if found not in PUBLIC] == []
    rmath = importlib.import_module("pypomp_compat.rmath")
    assert set(re.findall(r"`rmath\.(\w+)", TEXTS[name])) <= set(rmath.__all__)


def test_the_contents_list_every_page():
    listed = {path for name in ("index.md", "reference/index.md") for path, _ in links(name)}
    missing = {name for name, page in PAGES.items() if not listed & {page, page.parent}}
    assert missing - {"README.md", "index.md"} == set()


def test_the_architecture_names_the_folders_and_files_that_there_are():
    named = set(re.findall(r"`([\w/]+(?:/|\.pyi?))`", TEXTS["architecture.md"]))
    core = ROOT / "pypomp_core"
    assert {
        name for name in named if not ((core / name).exists() or (ROOT / name).exists())
    } == set()
    assert {f"{file.parent.name}/" for file in core.glob("*/__init__.py")} <= named


def test_the_reference_has_each_public_name_once():
    assert set(MODULES) == {"pomp", "extend", "testing", "compat", "tsir"}
    repeated = {f"extend.{name}" for name in pypomp_core.__all__}
    listed, expected = Counter(entries(REFERENCE)), Counter(PUBLIC.keys() - repeated)
    assert (list(expected - listed), list(listed - expected)) == ([], []), "(missing, extra)"


def is_verb(value):
    """A function that takes a model first, or gives a result."""
    if not inspect.isfunction(value) or value is pypomp_core.mif2:
        return False
    signature = inspect.signature(value)
    gives = signature.return_annotation
    gives_result = isinstance(gives, type) and issubclass(gives, pypomp_core.Result)
    return gives_result or next(iter(signature.parameters), "") == "model"


VERBS = {name for name, value in PUBLIC.items() if is_verb(value) and not name.startswith("extend")}
VERBS.add("pomp.resume")


@pytest.mark.parametrize("verb", sorted(VERBS))
def test_a_verb_has_an_example_and_its_paper(verb):
    (section,) = [part for part in re.split(r"\n##? ", REFERENCE) if verb in entries(part)]
    assert f"{verb}(" in "".join(examples(section))
    (line,) = re.findall(r"^Papers?: .*", section, re.MULTILINE)
    cited = re.findall(r"\[([^]]+)\]\(papers\.md#", line)
    works = re.findall(r"(?:^|\) and )(\w+).*?\((\d{4})(?=\))", "\n".join(cited), re.MULTILINE)
    assert works
    for author, year in works:
        assert re.search(rf"^- {author}\b.*\({year}\)", TEXTS["reference/papers.md"], re.MULTILINE)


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
