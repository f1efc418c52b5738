"""Signatures and docstrings for the pages in `reference/`, and links to them from all pages.

A line that holds only names, such as "`pomp.mif`, `pomp.MifResult`", becomes their entries.
"""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

INDEX = (Path(__file__).parents[1] / "reference/index.md").read_text(encoding="utf-8")
MODULES = dict(re.findall(r"^\| `(\w+)` \| `(pypomp[\w.]+)` \|$", INDEX, re.MULTILINE))
NAME = rf"({'|'.join(MODULES)})\.(\w+)"
NAMES = re.compile(rf"^(`{NAME}`(, )?)+$", re.MULTILINE)
ATTRIBUTE = re.compile(r"^(\w+(?:, \w+)*)(?: : .*)?$", re.MULTILINE)  # as numpydoc lists one
EMPTY = inspect.Parameter.empty
LIBRARIES = ("jax", "pandas", "xarray")  # whose types say something as a return type
PIECES = re.compile(
    r"""
    (?P<verbatim>
        ^[ ]*>>>.*(\n.+)*          # an example
      | ::\n(\n|[ ].*\n)+          # a block of code
      | ^See[ ]Also\n-+(\n.+)*     # napoleon links these names itself
      | :\w+:`[^`]+`               # a role
    )
    | (?P<ticks>``?)(?P<code>[^`]+)(?P=ticks)
    | [*|\\] | _(?!\w)
    """,
    re.MULTILINE | re.VERBOSE,
)


class Dots:
    def __repr__(self) -> str:
        return "..."


def is_public(kind: Any) -> bool:
    modules = map(importlib.import_module, MODULES.values())
    return any(getattr(module, kind.__name__, None) is kind for module in modules)


def public_base(kind: type) -> type | None:
    return next(filter(is_public, kind.__mro__[1:]), None)


def entry(alias: str, name: str) -> str:
    module = MODULES[alias]
    value = getattr(importlib.import_module(module), name)
    head = f".. currentmodule:: {module}\n\n"
    if inspect.isfunction(value):
        return head + f".. autofunction:: {name}\n"
    if not isinstance(value, type):  # its docstring is its type's, so the page describes it
        return head + f".. data:: {name}\n"
    # What a public base class has is described there, and the rest here.
    base = public_base(value)
    own = [c for c in value.__mro__ if c.__module__.startswith("pypomp")]
    own = [c for c in own if not (base and issubclass(base, c))]
    fields = [n for c in own for n in inspect.get_annotations(c) if n[0] != "_"]
    members = [n for c in own for n in vars(c) if n[0] != "_" and n not in (*fields, "kind")]
    lines = [f":members: {', '.join(dict.fromkeys(members))}", ":undoc-members:"] if members else []
    described = re.findall(r"\w+", " ".join(ATTRIBUTE.findall(inspect.getdoc(value) or "")))
    lines += ["", *(f".. attribute:: {n}" for n in dict.fromkeys(fields) if n not in described)]
    return head + f".. autoclass:: {name}\n" + "".join(f"   {line}\n" for line in lines)


def expand_names(app: Sphinx, page: str, source: list[str]) -> None:
    def entries(line: re.Match[str]) -> str:
        return "\n".join(["```{eval-rst}", *(entry(*n) for n in re.findall(NAME, line[0])), "```"])

    if page.startswith("reference/"):
        source[0] = NAMES.sub(entries, source[0])


def plain_signature(
    app: Sphinx, what: str, name: str, value: Any, options: Any, given: str | None, returns: Any
) -> tuple[str, str] | None:
    """Arguments and defaults, without types: most take many forms, which the docstring names."""
    if given is None or what not in ("class", "function", "method"):
        return None
    if what == "class" and "Parameters\n" not in (value.__doc__ or ""):
        return "", ""  # users don't construct it
    signature = inspect.signature(value)
    shown = []
    for parameter in signature.parameters.values():
        if parameter.name in ("self", "unknown") or parameter.name.startswith("_"):
            continue
        sentinel = repr(parameter.default).startswith("<") and parameter.default is not EMPTY
        default = Dots() if sentinel else parameter.default
        shown.append(parameter.replace(annotation=EMPTY, default=default))
    kind = signature.return_annotation
    known = (
        what != "class"
        and isinstance(kind, type)
        and (kind.__module__.startswith(LIBRARIES) or is_public(kind))
    )
    return str(inspect.Signature(shown)), kind.__name__.rpartition(".")[2] if known else ""


def plain_docstring(
    app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Our docstrings have numpydoc's sections, and plain prose with code in backticks.

    This makes the prose reStructuredText, before napoleon renders the sections.
    """
    arguments = inspect.signature(value).parameters if inspect.isfunction(value) else ()

    def piece(found: re.Match[str]) -> str:
        if found["verbatim"]:
            return found[0]
        if (code := found["code"]) is None:
            return "\\" + found[0]
        may_link = code.isidentifier() and code not in arguments
        return rf"\ `{code}`\ " if may_link else rf"\ ``{code}``\ "

    text = PIECES.sub(piece, "\n".join(lines))
    # An escaped space at the end of a line would swallow the break, and join two words.
    lines[:] = re.sub(r"\\ (?=\s|$)|(?<=\s)\\ (?=`)", "", text).split("\n")
    if isinstance(value, type) and (base := public_base(value)):
        after_summary = [*lines, ""].index("")
        lines[after_summary:after_summary] = ["", f"A kind of :class:`.{base.__name__}`."]


def link_names(app: Sphinx, tree: nodes.document) -> None:
    for code in list(tree.findall(nodes.literal)):
        found = re.match(NAME, code.astext())
        linked = nodes.reference | nodes.title | nodes.inline | addnodes.pending_xref
        if found and not isinstance(code.parent, linked):
            target = f"{MODULES[found[1]]}.{found[2]}"
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand_names)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("autodoc-process-docstring", plain_docstring, priority=400)
    app.connect("doctree-read", link_names)
