"""Checks on the options that a model computes with. `pomp` itself checks the parameters."""

import math
from numbers import Real
from typing import Any

import pypomp_core as pomp


def number(name: str, value: Any, above: float = -math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not above < float(value) < math.inf
    ):
        limit = f" above {above:g}" if above > -math.inf else ""
        raise pomp.ArgumentError(f"{name} must be a finite number{limit}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, most: float = math.inf) -> int:
    if number(name, value) % 1 or not 1 <= value <= most:
        limit = f"to {most}" if most < math.inf else "up"
        raise pomp.ArgumentError(f"{name} must be a whole number from 1 {limit}, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, *allowed: str) -> str:
    if not (isinstance(value, str) and value in allowed):
        listed = " or ".join(map(repr, allowed))
        raise pomp.ArgumentError(f"{name} must be {listed}, not {value!r}.")
    return value


def require_data(model: str, data: Any, columns: str) -> None:
    if data is None:
        raise pomp.ArgumentError(
            f"The model '{model}' comes without data. Give data=, a DataFrame or the path of a "
            f"table, with the columns {columns}."
        )
