"""Distinct names for the entries of R's vectors.

R lets a name occur twice in a vector, and in several vectors at once. A snippet reads the first
entry of that name in the vector for which it was declared, but a pointer steps over all entries.
Here each entry needs a name of its own, so the later ones get a suffix.
"""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pypomp_compat.csnippet.frames import FRAMES, c_name
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_core.model.names import RESERVED, binding_name

SLOTS = {
    "state": "statenames",
    "parameter": "paramnames",
    "observable": "obsnames",
    "covariate": "covarnames",
}


def distinct(kind: str, names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """A name that is `taken` ends in `_parameter` or the like, and a repeated one in `_again`."""
    others = {binding_name(name) for name in (*RESERVED, *taken)}
    own, given = {binding_name(name) for name in names}, dict[str, str]()
    for place, name in enumerate(names, 1):
        new = f"{name}_{kind}" if binding_name(name) in others else name or f"{kind}{place}"
        while (bound := binding_name(new)) in given or (new != name and bound in own | others):
            new += "_again"
        given[bound] = new
    return list(given.values())


class Vector:
    """One of R's vectors: its entries under R's names, and under ours."""

    def __init__(self, kind: str, theirs: Sequence[str], taken: Iterable[str]) -> None:
        self.theirs, self.ours = list(theirs), distinct(kind, theirs, taken)
        self._firsts = dict(zip(self.theirs[::-1], self.ours[::-1], strict=True))

    def first(self, name: str) -> str:
        """Our name for the entry that R finds by this name."""
        return self._firsts.get(name, name)

    @property
    def renamed(self) -> dict[str, str]:
        """R's names, by ours."""
        return {new: old for new, old in zip(self.ours, self.theirs, strict=True) if new != old}


def points_into(snippet: Csnippet, vector: Vector) -> bool:
    """Whether a snippet may take the address of one of this vector's entries."""
    code = f"{snippet._globals}\n{snippet.text}"
    pointed = {*re.findall(r"(?<!&)&[\s(]*(\w+)\b(?!\s*\[)", code)}
    if not pointed or re.search(r"#\s*define", code):
        return bool(pointed)
    forms = itertools.product(("", "T_", "D"), map(c_name, vector.theirs), ("", "_1", "_2"))
    return not pointed.isdisjoint(map("".join, forms))


def respelt(
    snippet: Csnippet, role: str, function: Mapping[str, Any], vectors: Mapping[str, Vector]
) -> Csnippet:
    """Give a snippet a macro for each of R's names that we have had to rename."""
    names = {
        kind: {name: vectors[kind].first(name) for name in function[slot]}
        for kind, slot in SLOTS.items()
    }
    observables = names["observable"].items()
    pairs = {f"{a}_{b}": f"{c}_{d}" for a, c in observables for b, d in observables}
    macros = [
        f"#define {vector.pattern.format(c_name(old))} {vector.pattern.format(c_name(new))}"
        for vector in FRAMES[role].vectors
        for old, new in names.get(vector.kind, pairs).items()
        if new != old
    ]
    return replace(
        snippet,
        _names=tuple(new for own in names.values() for new in own.values()),
        _globals="\n".join([snippet._globals, *macros]),
    )
