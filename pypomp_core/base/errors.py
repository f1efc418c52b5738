"""Errors and warnings, and the helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Mapping
from types import FrameType


class PompError(Exception):
    """The base of every error that this package raises."""


class ArgumentError(PompError, ValueError):
    """An argument has a value that can't be used."""


class ModelError(PompError):
    """A model is incomplete, or its parts don't fit together."""


class RunError(PompError):
    """A model gave an impossible value while it ran."""


class LimitError(PompError):
    """A job would need more memory or steps than the limit allows."""


class PluginError(PompError):
    """A plugin is missing, broken or ambiguous."""


class FileError(PompError):
    """A file can't be read or written."""


class PompWarning(UserWarning):
    """Something that is allowed, but is probably not what was meant."""


def warn(message: str) -> None:
    """Issue a `PompWarning` that points at the caller's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("pypomp_", "jax.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PompWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that gives the nearest valid name, or else lists them."""
    names = list(known)
    if not names:
        return "There are none."

    def likeness(other: str) -> tuple[float, float]:
        return (
            difflib.SequenceMatcher(None, name.lower(), other.lower()).ratio(),
            difflib.SequenceMatcher(None, name, other).ratio(),
        )

    nearest = max(names, key=likeness)
    if likeness(nearest)[0] >= 0.5:
        return f"Did you mean '{nearest}'?"
    return f"The choices are {listing(names, most=30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """`a, b, c`, cut short when it is long."""
    words = [number(item) if isinstance(item, float) else str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def number(value: float) -> str:
    """Twelve digits, or all of them if twelve would make a fraction look whole."""
    if value != value:
        return "NaN"
    text = f"{value:.12g}"
    return repr(float(value)) if text.lstrip("-").isdigit() and float(text) != value else text


def assignments(values: Mapping[str, float]) -> str:
    """`a=1, b=2`."""
    return listing((f"{name}={number(value)}" for name, value in values.items()), most=60)
