"""Checks on the options of the models and of the TSIR method. `pomp` itself checks parameters."""

import math
from numbers import Real
from typing import Any

import numpy as np

import pypomp_core as pomp


def number(name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf) -> float:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and above < value < math.inf and value >= least):
        limit = f" above {above:g}" if above > -math.inf else ""
        limit += f", {least:g} or more" if least > -math.inf else ""
        raise pomp.ArgumentError(f"{name} must be a finite number{limit}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    if number(name, value) % 1 or not least <= value <= most:
        limit = f"to {most}" if most < math.inf else "up"
        raise pomp.ArgumentError(
            f"{name} must be a whole number from {least} {limit}, not {value!r}."
        )
    return int(value)


def choice(name: str, value: Any, *allowed: str) -> str:
    if not (isinstance(value, str) and value in allowed):
        listed = " or ".join(map(repr, allowed))
        raise pomp.ArgumentError(f"{name} must be {listed}, not {value!r}.")
    return value


def switch(name: str, value: Any, advice: str = "") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise pomp.ArgumentError(f"{name} must be True or False, not {value!r}. {advice}".strip())
    return bool(value)


def require_data(model: str, data: Any, columns: str) -> None:
    if data is None:
        raise pomp.ArgumentError(
            f"The model '{model}' comes without data. Give data=, a DataFrame or the path of a "
            f"table, with the columns {columns}."
        )
