"""Every public function and class has a whole numpydoc docstring, and its examples run."""

import doctest
import functools
import inspect
import re
import types
import typing
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpydoc.docscrape import NumpyDocString, ParseError

import pypomp_core as pomp
from support.public import MODULES, public_names

GIVEN = {"pomp": pomp, "np": np, "pd": pd, "xr": xr, "jax": jax, "jnp": jnp}  # to each example
MADE_FOR_USERS = pomp.Result, pomp.Pomp, pomp.Panel, pomp.Objective, BaseException
PROPERTIES = property, functools.cached_property


def public_things():
    """Each function and class, under the first of its names."""
    found = {}
    for name, thing in public_names().items():
        if inspect.isclass(thing) or inspect.isroutine(inspect.unwrap(thing)):
            found.setdefault(thing, name)
    return {name: thing for thing, name in found.items() if is_ours(thing)}


def is_ours(thing):
    return thing.__module__.startswith("pypomp_")


def public_members(things):
    """The classes' methods and properties. One that several inherit comes once."""
    found = {}
    for name, kind in things.items():
        for member in dir(kind) if inspect.isclass(kind) else ():
            owner = next((base for base in kind.__mro__ if member in vars(base)), object)
            is_field = member in inspect.get_annotations(owner)  # its default may be a function
            if not member.startswith("_") and is_ours(owner) and not is_field:
                value = getattr(kind, member, None)
                if inspect.isfunction(value) or inspect.ismethod(value):
                    found.setdefault(getattr(value, "__func__", value), (f"{name}.{member}", value))
                elif isinstance(value, PROPERTIES):
                    found.setdefault(value, (f"{name}.{member}", value))
    return dict(found.values())


THINGS = public_things()
MEMBERS = public_members(THINGS)


def docstring(thing):
    """A method may inherit its docstring, but a class must have its own."""
    return (
        inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing)
    )


def arguments(thing):
    """Those that a caller can give. `**unknown` is there only to refuse a misspelt one."""
    found = inspect.signature(thing).parameters.values()
    hidden = "self", "unknown"
    return {one.name: one for one in found if one.name not in hidden and one.name[0] != "_"}


def is_any(annotation):
    if isinstance(annotation, str):
        return "Any" in re.sub(r"\[.*\]", "", annotation).replace("typing.", "").split(" | ")
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return annotation is Any or (is_union and Any in typing.get_args(annotation))


def is_constructed(kind, sections):
    """Whether users call the class. If they don't, it may have Attributes for Parameters."""
    is_protocol = typing.Protocol in kind.__bases__
    return not (issubclass(kind, MADE_FOR_USERS) or is_protocol or sections["Attributes"])


def argument_faults(thing, sections):
    entries = sections["Parameters"] + sections["Other Parameters"]
    if inspect.isclass(thing) and not entries and not is_constructed(thing, sections):
        return
    given = arguments(thing)
    listed = {name.strip(r"\* "): entry for entry in entries for name in entry.name.split(",")}
    if missing := [name for name in given if name not in listed or not listed[name].desc]:
        yield f"doesn't describe {', '.join(missing)}"
    if extra := [name for name in listed if name not in given]:
        yield f"describes {', '.join(extra)}, which it doesn't take"
    for name in ("model", "params", "executor"):
        if name in given and is_any(given[name].annotation):
            yield f"annotates {name} as Any"


def faults(thing, needs_example=True):
    try:
        sections = NumpyDocString(docstring(thing) or "")
    except (ParseError, ValueError, UserWarning) as error:
        yield f"can't be parsed: {str(error).splitlines()[0]}"
        return
    if not "".join(sections["Summary"]):
        yield "has no summary"
    if isinstance(thing, PROPERTIES):
        return
    yield from argument_faults(thing, sections)
    if not inspect.isclass(thing):
        gives = inspect.signature(thing).return_annotation
        gives_nothing = gives in (None, "None", typing.NoReturn, "NoReturn")
        if not (gives_nothing or sections["Returns"] or sections["Yields"]):
            yield "has no Returns"
    if needs_example and not any(line.startswith(">>> ") for line in sections["Examples"]):
        yield "has no Examples"


def home(thing):
    """The module in which the docstring is to be written."""
    return (getattr(thing, "fget", None) or getattr(thing, "func", thing)).__module__


@pytest.mark.parametrize("module", MODULES)
def test_the_docstrings_are_whole(module):
    lines = []
    for name, thing in (THINGS | MEMBERS).items():
        owner = name.rpartition(".")[0] if name in MEMBERS else name
        if owner.rpartition(".")[0] == module and (found := [*faults(thing, name in THINGS)]):
            lines.append(f"{home(thing)}: {name.removeprefix(f'{module}.')} {'; '.join(found)}")
    if lines:
        pytest.fail("\n".join([f"{len(lines)} to mend:", *sorted(lines)]), pytrace=False)


def run_examples(name, text):
    """Gives doctest's report of those that fail."""
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__", **GIVEN}, name, "", 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE | doctest.FAIL_FAST
    report = []
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    return "".join(report)


TEXTS = {name: docstring(thing) or "" for name, thing in (THINGS | MEMBERS).items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if ">>> " in text])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = run_examples(name, TEXTS[name])
    plt.close("all")
    if report:
        pytest.fail(report, pytrace=False)


WHOLE = """Scale a model.

Parameters
----------
model : Pomp
    The model.
low, *high : float
    The bounds.

Returns
-------
float
    The scale.

Examples
--------
>>> int(np.sum([1, 2]))
3
"""


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", []),
        ("Scale a model.\n\n", "", ["has no summary"]),
        ("low, *high", "low", ["doesn't describe high"]),
        ("    The model.\n", "", ["doesn't describe model"]),
        ("low, ", "low, Np, ", ["describes Np, which it doesn't take"]),
        ("Returns\n-------", "Notes\n-----", ["has no Returns"]),
        (">>> ", "", ["has no Examples"]),
    ],
)
def test_a_planted_gap_is_found(old, new, expected):
    def scale(model: pomp.Pomp, low: float, *high: float) -> float: ...

    scale.__doc__ = WHOLE.replace(old, new)
    assert list(faults(scale)) == expected


@pytest.mark.parametrize("annotation", [Any, Any | None, "Any", "Pomp | Any"])
def test_a_planted_any_is_found(annotation):
    def scale(model: annotation, low: float, *high: float) -> float: ...

    scale.__doc__ = WHOLE
    assert list(faults(scale)) == ["annotates model as Any"]


def test_a_planted_wrong_example_is_found():
    assert not run_examples("scale", WHOLE)
    assert "Expected:\n    4" in run_examples("scale", WHOLE.replace("\n3\n", "\n4\n"))
