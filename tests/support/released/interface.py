"""The names, signatures and flags as plain data, those that a manual shows, and their breaks."""

import argparse
import inspect
import re

import pypomp_core as pomp
from pypomp_core.base import hooks
from support import manual
from support.public import offers, public_names

# The manual shows these by pointing elsewhere: to pypomp's functions, to the options of R's
# example models, and to `rmath.__all__`, whose functions take their arguments by place as in C.
SHOWN_WHOLE = ("pypomp_compat.pypomp.", "model ")
SHOWN_BY_NAME = ("pypomp_compat.rmath.",)


def as_text(default):
    plain = isinstance(default, bool | int | float | str | tuple | list | range | None)
    return repr(default) if plain else "..."


def signature(thing):
    try:
        return written(inspect.signature(thing).parameters.values())
    except ValueError:  # a class that Python itself constructs
        return ""


def written(parameters):
    """As in a `def`, without the annotations."""
    bare = [
        one.replace(
            annotation=one.empty,
            default=one.empty if one.default is one.empty else _Text(as_text(one.default)),
        )
        for one in parameters
    ]
    return str(inspect.Signature(bare))


def parsed(text):
    scope = {"inf": float("inf"), "nan": "nan"}
    return inspect.signature(eval(f"lambda {text[1:-1]}: 0", scope)).parameters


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
                is_method = inspect.isroutine(found) and callable(found)  # not a cached property
                yield f"{name}.{member}", signature(found) if is_method else ""


def flags(name):
    parser = argparse.ArgumentParser(add_help=False)
    pomp.load_plugin("command", name)(parser)
    for action in parser._actions:
        terms = (
            f"required={action.required}, nargs={action.nargs}, default={as_text(action.default)}"
        )
        for flag in action.option_strings or [action.dest]:
            yield f"command {name} {flag}", terms
            yield from ((f"command {name} {flag} {choice}", "") for choice in action.choices or ())


def variables():
    patterns = "pypomp_core/**/*.py", "*/pypomp_*/**/*.py", "plugins/**/cpp/*"
    texts = (file.read_bytes() for pattern in patterns for file in manual.ROOT.glob(pattern))
    return {name.decode() for text in texts for name in re.findall(rb"PYPOMP_[A-Z_]+", text)}


def described():
    """All that today's code offers, whether or not the manual shows it."""
    found = {}
    for name, thing in public_names().items():
        if inspect.isclass(thing):
            found |= members(name, thing)
        else:
            found[name] = signature(thing) if callable(thing) else ""
    found |= {f"hook {name}": "" for name in vars(hooks) if name.startswith("pypomp_")}
    found |= {f"variable {name}": "" for name in variables()}
    for kind, name in offers()[["kind", "name"]].values:
        built = kind in ("model", "dataset")
        found[f"{kind} {name}"] = signature(pomp.load_plugin(kind, name)) if built else ""
        found |= flags(name) if kind == "command" else {}
    return dict(sorted(found.items()))


def shown(described, texts):
    """The part of `described` that a manual shows, given the text of each of its pages.

    An entry in the reference shows a whole signature, and a class's members. Any other name counts
    if some page has it as code, with those of its arguments that the same pages have.
    """
    reference = "\n".join(text for name, text in texts.items() if name.startswith("reference/"))
    modules = manual.aliases(reference)
    entries = [entry.split(".") for entry in manual.entries(reference)]
    entries = {f"{modules[alias]}.{name}" for alias, name in entries}
    pages = [_words_of_code(text) for name, text in texts.items() if name != "changelog.md"]
    found = {}
    for name, terms in described.items():
        showing = [page for page in pages if _words_of_name(name) <= page]
        in_reference = entries & {name, name.rpartition(".")[0]}
        if in_reference or name.startswith(SHOWN_WHOLE):
            found[name] = _with_arguments(terms, lambda _: True)
        elif showing or name.startswith(SHOWN_BY_NAME):
            found[name] = _with_arguments(terms, set().union(*showing).__contains__)
    return found


def _words_of_code(text):
    """The flag `--rw-sd` and the argument `rw_sd` are one word, since they mean the same."""
    code = " ".join(found[2] for found in re.finditer(r"(```|`)(.+?)\1", text, re.DOTALL))
    return {*re.findall(r"\w+", code), *map(_as_word, re.findall(r"[\w-]+", code))}


def _words_of_name(name):
    kind, *rest = name.split()
    if kind == "command":  # a positional argument has a name only in the code
        is_flag = len(rest) > 1 and rest[1].startswith("-")
        return set(map(_as_word, rest[1:] if is_flag else rest[:1]))
    return {name.split()[-1].rpartition(".")[2]}


def _as_word(flag):
    return flag.lstrip("-").replace("-", "_")


def _with_arguments(terms, is_shown):
    """A positional argument that isn't shown keeps its place, under a name such as `_2`."""
    if not terms.startswith("("):
        return terms
    kept = []
    for place, one in enumerate(parsed(terms).values()):
        if one.name == "unknown" or one.name.startswith("_"):  # the site leaves these out
            continue
        if is_shown(one.name) or "*" in str(one):
            kept.append(one)
        elif one.kind != one.KEYWORD_ONLY:
            kept.append(one.replace(name=f"_{place}"))
        elif one.default is one.empty:
            kept.append(one)
    return written(kept)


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
    old, new = map(parsed, signatures)
    nameless = [one.kind == one.POSITIONAL_ONLY or one.name[0] == "_" for one in old.values()]
    for place, one in enumerate(old.values()):
        by_place = [*new.values()][place : place + 1]
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            if not any(other.kind == one.kind for other in new.values()):
                yield f"{one} is gone"
            continue
        twin = next(iter(by_place), None) if nameless[place] else new.get(one.name)
        kind = one.POSITIONAL_ONLY if nameless[place] else one.kind
        if twin is None or twin.kind not in (kind, one.POSITIONAL_OR_KEYWORD):
            yield f"{one.name} can't be given as it was"
        elif one.kind != one.KEYWORD_ONLY and [twin] != by_place:
            yield f"{one.name} has moved"
        elif one.default is not one.empty and repr(one.default) != repr(twin.default):
            yield f"{one.name} has another default"
    required = [one for one in new.values() if one.default is one.empty and "*" not in str(one)]
    for one in required:
        place = [*new].index(one.name)
        if one.name not in old and not any(nameless[place : place + 1]):
            yield f"{one.name} is new and required"
