"""Links to folders. A repository's browser lists their files, so the site does too."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def folder_links(app: Sphinx, page: str, tree: nodes.document) -> Iterator[tuple[Any, Path]]:
    for link in list(tree.findall(addnodes.pending_xref)):
        folder = ((app.srcdir / page).parent / link["reftarget"]).resolve()
        if link["reftype"] == "myst" and not link["refdomain"] and folder.is_dir():
            yield link, folder


def listing_page(app: Sphinx, folder: Path) -> str:
    return f"_folders/{folder.relative_to(app.srcdir.parent).as_posix()}/index"


def point_at_listings(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    for link, folder in folder_links(app, page, tree):
        vars(app.env).setdefault("linked_folders", set()).add(folder)
        address = app.builder.get_relative_uri(page, listing_page(app, folder))
        link.replace_self(nodes.reference("", "", *link[0].children, refuri=address))


def listings(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    folders = set(vars(app.env).get("linked_folders", ()))
    while folders:
        folder = folders.pop()
        page, entries = listing_page(app, folder), {}
        copies = (app.outdir / page).parent
        copies.mkdir(parents=True, exist_ok=True)
        for path in sorted(folder.iterdir()):
            if path.name.startswith((".", "__pycache__")):
                continue
            if path.is_dir():
                folders.add(path)
                entries[f"{path.name}/"] = f"{path.name}/index.html"
            elif (name := app.env.path2doc(path)) in app.env.found_docs:
                entries[path.name] = app.builder.get_relative_uri(page, name)
            else:
                shutil.copyfile(path, copies / path.name)
                entries[path.name] = path.name
        yield page, {"title": folder.name, "entries": entries}, "folder.html"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", point_at_listings)
    app.connect("html-collect-pages", listings)
