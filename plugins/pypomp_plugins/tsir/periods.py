"""Series over evenly spaced periods: their step, years, seasons and gaps."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]

SLACK = 1e-6  # of a year or a period, so that rounding never moves a time into the one before


def step_of(time: Floats) -> float:
    return float(time[-1] - time[0]) / (len(time) - 1)


def year_of(time: Floats) -> NDArray[np.int64]:
    """The year of each period. Years count from the first period, so only the last is partial."""
    return np.floor(time - time[0] + SLACK).astype(np.int64)


def whole_years(time: Floats) -> int:
    return int(time[-1] - time[0] + step_of(time) + SLACK)


def season_of(time: Any, periods: Any) -> Any:
    """The period of the year at each time, from 0. It takes NumPy's arrays and JAX's."""
    return (time * periods + SLACK) // 1 % periods


def filled(cases: Floats) -> Floats:
    """The series with its gaps interpolated on the logarithmic scale."""
    seen = ~np.isnan(cases)
    bridge = np.interp(np.arange(len(cases)), np.flatnonzero(seen), np.log1p(cases[seen]))
    return np.where(seen, cases, np.expm1(bridge))
