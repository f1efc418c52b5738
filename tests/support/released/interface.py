"""The public names, signatures and flags as plain data, and what would break a user's program."""

import argparse
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pypomp_compat.pypomp
import pypomp_core as pomp
from pypomp_core.base import hooks

OURS = ("pypomp-core",)
ROOT = Path(__file__).parents[3]
MODULES = [
    "pypomp_core",
    "pypomp_core.testing",
    "pypomp_compat",
    "pypomp_compat.c99",
    "pypomp_compat.rmath",
    "pypomp_compat.pypomp",
    *(
        found.name
        for found in pkgutil.walk_packages(pypomp_compat.pypomp.__path__, "pypomp_compat.pypomp.")
        if "._" not in found.name
    ),
    "pypomp_plugins.tsir",
    "pypomp_plugins.models.measles",
]


def shown(default):
    plain = isinstance(default, bool | int | float | str | tuple | list | range | None)
    return repr(default) if plain else "..."


def signature(thing):
    """As in a `def`, without the annotations."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # a class that Python itself constructs
        return ""
    bare = [
        one.replace(
            annotation=one.empty,
            default=one.empty if one.default is one.empty else _Text(shown(one.default)),
        )
        for one in parameters
    ]
    return str(inspect.Signature(bare))


class _Text(str):
    __repr__ = str.__str__


def members(name, kind):
    """Results and models come from the verbs, so their constructors are no part of the promise."""
    made_by_users = kind in (pomp.Result, pomp.Sampler) or not issubclass(
        kind, pomp.Result | pomp.Pomp | pomp.Panel | pomp.Objective | Exception
    )
    yield name, signature(kind) if made_by_users else ""
    for base in kind.__mro__[1:]:
        if base.__name__ in pomp.__all__ or (base.__module__ == "builtins" and base is not object):
            yield f"{name} is {base.__name__}", ""
    for base in (base for base in kind.__mro__ if base.__module__.startswith("pypomp_")):
        for member in {*vars(base), *inspect.get_annotations(base)}:
            if not member.startswith("_"):
                found = getattr(kind, member, None)
                yield f"{name}.{member}", signature(found) if inspect.isroutine(found) else ""


def flags(name):
    parser = argparse.ArgumentParser(add_help=False)
    pomp.load_plugin("command", name)(parser)
    for action in parser._actions:
        terms = f"required={action.required}, nargs={action.nargs}, default={shown(action.default)}"
        for flag in action.option_strings or [action.dest]:
            yield f"command {name} {flag}", terms
            yield from ((f"command {name} {flag} {choice}", "") for choice in action.choices or ())


def variables(*patterns):
    texts = (file.read_bytes() for pattern in patterns for file in ROOT.glob(pattern))
    return {name.decode() for text in texts for name in re.findall(rb"PYPOMP_[A-Z_]+", text)}


def described():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for member in module.__all__:
            name, thing = f"{module.__name__}.{member}", getattr(module, member)
            if inspect.isclass(thing):
                found |= members(name, thing)
            else:
                found[name] = signature(thing) if callable(thing) else ""
    found |= {f"hook {name}": "" for name in vars(hooks) if name.startswith("pypomp_")}
    source = variables("pypomp_core/**/*.py", "*/pypomp_*/**/*.py", "plugins/**/cpp/*")
    found |= {f"variable {name}": "" for name in source & variables("docs/*.md")}
    offers = pomp.list_plugins()
    for kind, name, *_ in offers[offers["plugin"].str.split(":").str[0].isin(OURS)].values:
        built = kind in ("model", "dataset")
        found[f"{kind} {name}"] = signature(pomp.load_plugin(kind, name)) if built else ""
        found |= flags(name) if kind == "command" else {}
    private = {"hook pypomp_languages", "language C"}
    return {name: found[name] for name in sorted(found.keys() - private)}


def breaks(before, now):
    """Each way in which a program written against `before` could fail, or change its meaning."""
    for name, old in before.items():
        if name not in now:
            yield f"{name} is gone"
        elif old.startswith("(") and now[name].startswith("("):
            yield from (f"{name}: {fault}" for fault in _changes(old, now[name]))
        elif old != now[name]:
            yield f"{name} was {old}, and is {now[name]}"
    for name, terms in now.items():
        command = " ".join(name.split()[:2])
        if name not in before and command in before and terms.startswith("required=True"):
            yield f"{name} is new and required"


def _changes(*signatures):
    scope = {"inf": float("inf"), "nan": "nan"}
    old, new = (
        inspect.signature(eval(f"lambda {text[1:-1]}: 0", scope)).parameters for text in signatures
    )
    for place, one in enumerate(old.values()):
        by_place = [*new.values()][place : place + 1]
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            if not any(other.kind == one.kind for other in new.values()):
                yield f"{one} is gone"
            continue
        twin = next(iter(by_place), None) if one.kind == one.POSITIONAL_ONLY else new.get(one.name)
        if twin is None or twin.kind not in (one.kind, one.POSITIONAL_OR_KEYWORD):
            yield f"{one.name} can't be given as it was"
        elif one.kind != one.KEYWORD_ONLY and [twin] != by_place:
            yield f"{one.name} has moved"
        elif one.default is not one.empty and repr(one.default) != repr(twin.default):
            yield f"{one.name} has another default"
    required = [one for one in new.values() if one.default is one.empty and "*" not in str(one)]
    for one in required:
        renamed = one.kind == one.POSITIONAL_ONLY and [*new].index(one.name) < len(old)
        if one.name not in old and not renamed:
            yield f"{one.name} is new and required"
