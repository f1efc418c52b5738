"""Checks on the plain arguments that verbs and constructors share."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypomp_core.base import hints
from pypomp_core.base.errors import ArgumentError, listing, suggest
from pypomp_core.base.signatures import signature_of

Floats = NDArray[np.float64]
Names = str | Iterable[str] | None


def real(name: str, value: Any) -> float:
    """Check that an argument is a single finite number.

    Parameters
    ----------
    name : str
        The argument's name, for the message of the `ArgumentError`.
    value : object
        What the user gave.

    Returns
    -------
    float
        The number.

    Examples
    --------
    >>> from pypomp_core.extend import real
    >>> real("drift", -2)
    -2.0
    """
    if (
        isinstance(value, list | tuple)
        or np.ndim(value) != 0
        or np.asarray(value).dtype.kind not in "iuf"
    ):
        raise ArgumentError(f"{name} must be a single number, not {value!r}.")
    if not math.isfinite(value):
        raise ArgumentError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Check that an argument is a single finite number above zero.

    Parameters
    ----------
    name : str
        The argument's name, for the message of the `ArgumentError`.
    value : object
        What the user gave.

    Returns
    -------
    float
        The number.

    Examples
    --------
    >>> from pypomp_core.extend import positive
    >>> positive("bandwidth", 0.5)
    0.5
    """
    if real(name, value) <= 0:
        raise ArgumentError(f"{name} must be positive, not {value}.")
    return float(value)


def count(name: str, value: Any) -> int:
    """Check that an argument is a whole number, 1 or more.

    Parameters
    ----------
    name : str
        The argument's name, for the message of the `ArgumentError`.
    value : object
        What the user gave. It may be written as 1e4, and None is reported as missing.

    Returns
    -------
    int
        The number.

    Examples
    --------
    >>> from pypomp_core.extend import count
    >>> count("Np", 1e4)
    10000
    """
    if value is None:
        raise ArgumentError(f"{name} is required.")
    if real(name, value) < 1 or value != int(value):
        raise ArgumentError(f"{name} must be a whole number, 1 or more, not {value}.")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of a few words."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise ArgumentError(f"{name} must be one of {listing(map(repr, allowed))}, not {value!r}.")
    return value


def names(name: str, value: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, none of them twice."""
    found = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    seen = set()
    for item in found:
        if not isinstance(item, str) or not item:
            raise ArgumentError(f"The names in {name} must be strings, and {item!r} is not one.")
        if item in seen:
            raise ArgumentError(f"'{item}' stands twice in {name}.")
        seen.add(item)
    return tuple(map(str, found))


def keywords(owner: str, given: Iterable[str], *takers: Callable[..., Any]) -> None:
    """Refuse a keyword that none of the functions takes."""
    if not (given := list(given)):
        return
    known = [
        parameter.name
        for taker in takers
        for parameter in signature_of(taker).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    for keyword in given:
        if keyword not in known:
            hint = hints.former_name(keyword) or suggest(keyword, known)
            raise ArgumentError(f"{owner} has no argument '{keyword}'. {hint}")


def frozen(values: Any) -> Floats:
    """A read-only float64 copy."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
