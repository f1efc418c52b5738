"""The site's navigation, from the links in each `index.md`.

A line of a list or a table that starts with a link puts its pages into the sidebar, under the
heading above it. A link to a folder stands for the pages in it that are not yet listed.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

ENTRY = re.compile(r"^[-|] (\[[^|\n]*)", re.MULTILINE)
TARGET = re.compile(r"\]\(([\w/-]+)(?:\.md|(/))\)")


def pages_of(section: str, root: Path) -> Iterator[str]:
    for entry in ENTRY.findall(section):
        for name, folder in TARGET.findall(entry):
            files = sorted((root / name).glob("*.md"))
            yield from (f"{name}/{file.stem}" for file in files) if folder else [name]


def toctree(section: str, root: Path) -> str:
    pages = dict.fromkeys(pages_of(section, root))
    heading = re.match(r"## (.*)", section)
    caption = [f":caption: {heading[1]}"] if heading else []
    lines = ["```{toctree}", ":hidden:", *caption, "", *pages, "```"]
    return "\n".join(lines) if pages else ""


def add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    if page.rpartition("/")[2] == "index":
        sections = re.split(r"^(?=## )", source[0], flags=re.MULTILINE)
        trees = [toctree(section, (app.srcdir / page).parent) for section in sections]
        # Under the title, and not under the last heading, which would become their parent.
        source[0] = "\n\n".join([sections[0], *trees, *sections[1:]])


def readme_is_front_page(app: Sphinx, tree: nodes.document) -> None:
    for link in tree.findall(addnodes.pending_xref):
        if link["reftarget"] == (app.srcdir.parent / "README").as_posix():
            link["reftarget"] = "index"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", readme_is_front_page)
    app.connect("source-read", add_toctrees)
