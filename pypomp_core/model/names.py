"""A model's names: how they bind to arguments, and how numbered ones form vectors."""

import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pypomp_core.base import arguments
from pypomp_core.base.errors import ModelError, listing, suggest

DICTIONARIES = {"X_": "state", "theta_": "parameter", "covars": "covariate", "Y_": "observable"}
RESERVED = ("key", "t", "t0", "dt", *DICTIONARIES)
ONE_TABLE = (
    " If one table holds both data and covariates, name the data's columns in obsnames=, "
    "and give covar= only its own."
)


class UnknownName(ModelError):
    """A component asks for a name that the model doesn't have."""


def binding_name(name: str) -> str:
    """The argument that receives `name`: `S.0` and `S 0` as `S_0`, `lambda` as `lambda_`."""
    name = name.replace(".", "_").replace(" ", "_")
    return f"{name}_" if keyword.iskeyword(name) else name


_indexed: dict[int, tuple[tuple[str, ...], dict[str, str]]] = {}
_MOST_INDEXED = 64


def by_binding(known: Sequence[str]) -> Mapping[str, str]:
    """The first of these names that each argument would receive.

    The latest tuples are remembered by their identities, since hashing thousands of names for
    each look-up would cost as much as searching them.
    """
    if held := _indexed.get(id(known)):
        return held[1]
    index: dict[str, str] = {}
    for name in known:
        index.setdefault(binding_name(name), name)
    if isinstance(known, tuple) and len(known) > 16:
        if len(_indexed) >= _MOST_INDEXED:
            _indexed.clear()
        _indexed[id(known)] = known, index
    return index


def lookup(name: str, known: Sequence[str]) -> str | list[str] | None:
    """The known name that `name` stands for, or the members of the vector that it names."""
    wanted = binding_name(name)
    if wanted in (bound := by_binding(known)):
        return bound[wanted]
    pattern = re.compile(f"(?:{re.escape(wanted)}|{re.escape(name)})([0-9]+)")
    matches = ((pattern.fullmatch(argument), other) for argument, other in bound.items())
    numbered = sorted((int(match[1]), other) for match, other in matches if match)
    if not any(index == 1 for index, _ in numbered):
        return None
    members = [other for _, other in numbered]
    if [index for index, _ in numbered] != list(range(1, len(members) + 1)):
        raise ModelError(
            f"'{name}' can't be a vector of {listing(members)}: "
            "the members of a vector are numbered 1, 2, 3 and so on."
        )
    return members


def members(found: str | list[str]) -> list[str]:
    return [found] if isinstance(found, str) else found


def expand(owner: str, wanted: Iterable[str], kind: str, known: Sequence[str]) -> list[str]:
    """The scalar names that `wanted` stands for, vectors spelt out."""
    expanded, known = [], tuple(known)
    for name in wanted:
        found = lookup(name, known)
        if found is None:
            hint = suggest(name, known)
            raise UnknownName(f"{owner} names '{name}', which is not among the {kind}s. {hint}")
        expanded += members(found)
    return expanded


def positive_by_name(owner: str, given: Any, known: Sequence[str]) -> dict[str, float]:
    """An argument's positive number for each parameter that it names."""
    return {
        member: arguments.positive(f"The {owner} of '{name}'", value)
        for name, value in given.items()
        for member in expand(owner, arguments.names(owner, name), "parameter", known)
    }


def numbered(name: str, size: int) -> list[str]:
    return [f"{name}{index + 1}" for index in range(size)]


@dataclass(frozen=True)
class Layout:
    """All of a model's names, each kind in the user's order.

    Every name stands for one number. A vector `b` is there as `b1`, `b2` and so on.

    Parameters
    ----------
    state, parameter, covariate, observable : tuple of str, optional
        The names of each kind. No two of them may be the same.
    event : tuple of str, optional
        The events of a Gillespie simulator.

    Examples
    --------
    >>> from pypomp_core.extend import Layout
    >>> layout = Layout(state=("S", "I"), parameter=("b1", "b2"))
    >>> layout.of("state", "parameter")
    ('S', 'I', 'b1', 'b2')
    >>> layout.kind_of("b")
    'parameter'
    """

    state: tuple[str, ...] = ()
    parameter: tuple[str, ...] = ()
    covariate: tuple[str, ...] = ()
    observable: tuple[str, ...] = ()
    event: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        seen: dict[str, str] = {}
        for kind in DICTIONARIES.values():
            for name in self.of(kind):
                bound = binding_name(name)
                if bound in RESERVED:
                    raise ModelError(
                        f"The {kind} '{name}' needs another name: components receive "
                        f"{listing(RESERVED)} from the model itself."
                    )
                if bound in seen:
                    shared = kind == "observable" and seen[bound].startswith("covariate")
                    raise ModelError(
                        f"The {seen[bound]} and the {kind} '{name}' have one name, "
                        f"so a component can't tell them apart. Rename one.{ONE_TABLE * shared}"
                    )
                seen[bound] = f"{kind} '{name}'"

    @property
    def pair(self) -> tuple[str, ...]:
        """The entries of the observables' covariance matrix, down its columns."""
        return tuple(f"{a}_{b}" for b in self.observable for a in self.observable)

    def of(self, *kinds: str) -> tuple[str, ...]:
        """List the names of some kinds.

        Parameters
        ----------
        *kinds : {"state", "parameter", "covariate", "observable", "event"}
            The kinds.

        Returns
        -------
        tuple of str
            Their names, kind after kind.
        """
        return sum((tuple(getattr(self, kind)) for kind in kinds), ())

    def kind_of(self, name: str) -> str | None:
        """Say what a name stands for.

        Parameters
        ----------
        name : str
            One of the model's names, or the stem of a vector.

        Returns
        -------
        str or None
            "state", "parameter", "covariate" or "observable". None for any other name.
        """
        kinds = DICTIONARIES.values()
        exact = (kind for kind in kinds if binding_name(name) in by_binding(self.of(kind)))
        return next(exact, None) or next((k for k in kinds if lookup(name, self.of(k))), None)
