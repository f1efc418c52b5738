"""Errors and warnings, and the helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Mapping
from types import FrameType


class PompError(Exception):
    """The base class of every error that this package raises.

    Examples
    --------
    >>> try:
    ...     pomp.load_model("no such model")
    ... except pomp.PompError as error:
    ...     print(type(error).__name__)
    PluginError
    """


class ArgumentError(PompError, ValueError):
    """An argument has a value that can't be used. It is also a `ValueError`.

    Examples
    --------
    >>> try:
    ...     pomp.euler(lambda x: {"x": x}, delta_t=0)
    ... except pomp.ArgumentError as error:
    ...     print(error)
    delta_t must be positive, not 0.
    """


class ModelError(PompError):
    """A model lacks a component that a verb needs, or its parts don't fit together.

    Examples
    --------
    >>> try:
    ...     pomp.simulate(pomp.pomp(times=[1, 2], t0=0, params={"x_0": 0}))
    ... except pomp.ModelError as error:
    ...     print(error)
    simulate needs rprocess..., which the model lacks.
    """


class RunError(PompError):
    """A model gave an impossible value while it ran, such as a NaN, or it met a `stop_if`.

    Examples
    --------
    >>> try:
    ...     pomp.stop_if(True, "The population is negative.")
    ... except pomp.RunError as error:
    ...     print(error)
    The population is negative.
    """


class LimitError(PompError):
    """A job would need more memory or steps than the limit allows.

    The message names the environment variable that raises the limit.

    Examples
    --------
    >>> try:
    ...     pomp.pfilter(pomp.load_model("gompertz"), Np=10**9, reps=10**4)
    ... except pomp.LimitError as error:
    ...     print("PYPOMP_MAX_MEMORY_GB" in str(error))
    True
    """


class PluginError(PompError):
    """No plugin offers a name, two plugins offer it, or the plugin is broken.

    Examples
    --------
    >>> try:
    ...     pomp.load_model("gomperts")
    ... except pomp.PluginError as error:
    ...     print(error)
    No plugin offers a model named 'gomperts'. Did you mean 'gompertz'?
    """


class FileError(PompError):
    """A file can't be read or written, or it doesn't hold what it should.

    Examples
    --------
    >>> try:
    ...     pomp.load("absent.nc")
    ... except pomp.FileError as error:
    ...     print(error)
    Can't read absent.nc: ...
    """


class PompWarning(UserWarning):
    """The category of this package's warnings: something is allowed, but is probably a mistake.

    Examples
    --------
    To treat the warnings of a block as errors:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pomp.PompWarning)
    ...     model = pomp.load_model("gompertz")
    """


def warn(message: str) -> None:
    """Issue a `PompWarning` that points at the user's own line.

    A plugin calls this so that the warning skips the frames of JAX, and of every package whose
    name starts with ``pypomp_``.

    Parameters
    ----------
    message : str
        What is probably wrong, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     pomp.warn("The counts are all 0.")
    >>> print(caught[0].message)
    The counts are all 0.
    """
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
    """The items as `a, b, c`, with only a count of any beyond the first `most`."""
    words = [number(item) if isinstance(item, float) else str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def number(value: float) -> str:
    """A number to twelve digits, or in full if twelve would make a fraction look whole."""
    if value != value:
        return "NaN"
    text = f"{value:.12g}"
    return repr(float(value)) if text.lstrip("-").isdigit() and float(text) != value else text


def assignments(values: Mapping[str, float]) -> str:
    """Named numbers as `a=1, b=2`."""
    return listing((f"{name}={number(value)}" for name, value in values.items()), most=60)
