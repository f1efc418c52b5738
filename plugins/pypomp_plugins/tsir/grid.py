"""Placing the rows of a table of cases on a regular grid of periods."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import Floats, whole_years
from pypomp_plugins.tsir.reading import Table

_PERIODS = {"period": None, "biweek": 26, "fortnight": 26, "month": 12, "week": 52}
_LONGEST_GAP = 0.25  # years
_FEWEST_YEARS = 3

# Each row's place, the periods in a year, and the grid's origin and step.
Placed: TypeAlias = tuple[NDArray[np.int64], int, float, float]


class Grid(NamedTuple):
    time: Floats  # of each period's start, in years
    periods: int  # in a year
    rows: NDArray[np.int64]  # the period of each of the table's rows

    def spread(self, values: Floats) -> Floats:
        """A column, with NaN in the periods that have no row."""
        full = np.full(len(self.time), np.nan)
        full[self.rows] = values
        return full


def read_grid(table: Table, periods: int | None) -> Grid:
    if len(table.frame) < _FEWEST_YEARS * 2:
        raise table.error(f"{len(table.frame)} rows are too few: it takes {_FEWEST_YEARS} years.")
    within = next((name for name in _PERIODS if table.find(name)), None)
    clock = table.find("date", "time")
    numbered = within and pd.api.types.is_numeric_dtype(table.frame[table.find(within)])
    if within and table.find("year") and (numbered or not clock) and not table.find("date"):
        index, found, origin, step = _from_numbers(table, within, periods)
    elif clock:
        index, found, origin, step = _from_times(table, clock, periods)
    else:
        raise table.error(
            "nothing says when the cases were. Give the column 'date', or 'time' in years, or "
            "'year' with one of 'period', 'biweek', 'month' and 'week'."
        )
    table.once(index, "period")
    if found < 2:
        raise table.error("the method needs several periods a year.")
    if np.ptp(index) > 100 * len(index):
        raise table.error(
            "this time is far from the others.", abs(index - np.median(index)).argmax()
        )
    time = origin + step * np.arange(index.min(), index.max() + 1)
    return Grid(time, found, index - index.min())


def _from_numbers(table: Table, kind: str, periods: int | None) -> Placed:
    column = table.find(kind)
    years, within = table.whole(table.find("year")), table.whole(column)
    # Weeks 2, 4 ... 52 are biweeks.
    stride = max(int(np.gcd.reduce(within - within.min())), 1) if kind in ("week", "month") else 1
    place = (within - (within.min() > 0)) // stride
    if kind == "week" and place.max() == 52 and periods in (None, 52):
        # Only some years have a week 53. The weeks are taken as equal, and as following on.
        weeks = 52 + np.isin(np.arange(years.min(), years.max() + 1), years[place == 52])
        before = np.cumsum([0, *weeks])[years - years.min()]
        return before + place, 52, float(years.min()), 1 / weeks.mean()
    usual = _PERIODS[kind]
    periods = periods or (usual // stride if usual else int(place.max()) + 1)
    if (beyond := place >= periods).any():
        raise table.error(
            f"{kind} {within[beyond.argmax()]} is beyond the {periods} periods of a year. Give "
            "dates in place of numbers, or say how many there are with periods=.",
            beyond.argmax(),
        )
    if periods > place.max() + 1 + _LONGEST_GAP * periods:
        raise table.error(f"a year has {place.max() + 1} periods, not {periods}.")
    return years * periods + place, periods, 0.0, 1 / periods


def _from_times(table: Table, column: Any, periods: int | None) -> Placed:
    time, dates = table.years(column), table.dates(column)
    table.once(time, "period")
    gaps = np.diff(np.sort(time))
    usual = gaps[gaps < 1.5 * np.median(gaps)].mean()
    if periods and abs(periods * usual - 1) > 0.1:
        raise table.error(f"the rows come {1 / usual:.3g} times a year, not periods={periods}.")
    if (periods := periods or round(1 / usual)) < 2:
        raise table.error(
            f"'{column}' steps by {usual:g}. It must be dates or years, with several rows a year."
        )
    steps = (time - time.min()) / gaps.min()
    if abs(steps - steps.round()).max() < 1e-4 and 1e-4 < abs(gaps.min() * periods - 1) < 0.1:
        # A fixed interval, such as 14 days, drifts against the calendar.
        return (
            steps.round().astype(np.int64),
            periods,
            time.min(),
            np.ptp(time) / round(steps.max()),
        )
    if dates is not None and periods == 12:
        return (dates.year * 12 + dates.month - 1).to_numpy(np.int64), 12, 0.0, 1 / 12
    phase = (np.angle(np.exp(2j * np.pi * time * periods).mean()) / (2 * np.pi) + 0.25) % 1 - 0.25
    place = time * periods - phase
    if (off := abs(place - place.round())).max() > 0.3:
        raise table.error(f"'{column}' is off the grid of {periods} periods a year.", off.argmax())
    return place.round().astype(np.int64), periods, 0.0, 1 / periods


def read_cases(table: Table, grid: Grid) -> tuple[Floats, slice]:
    """The cases, and the periods from the first report to the last."""
    column = table.need("cases", "reports", "reported cases")
    given = table.numbers(column, gaps=True)
    if (bad := given % 1 > 0).any():
        raise table.error(f"{given[bad.argmax()]:g} is not a whole number of cases.", bad.argmax())
    if not np.nansum(given):
        raise table.error("there are no cases.")
    cases = grid.spread(given)
    seen = np.flatnonzero(~np.isnan(cases))
    span, gaps = slice(seen[0], seen[-1] + 1), np.diff(seen) - 1
    if len(seen) < 2 or whole_years(grid.time[span]) < _FEWEST_YEARS:
        raise table.error(
            f"the cases span {(seen[-1] - seen[0] + 1) / grid.periods:.3g} years, and the method "
            f"needs {_FEWEST_YEARS} whole ones."
        )
    if gaps.any():
        start = grid.time[seen[gaps.argmax()] + 1]
        longest = f"{gaps.max()} period{'s' if gaps.max() > 1 else ''} from {start:.2f}"
        if gaps.max() > max(_LONGEST_GAP * grid.periods, 1):
            raise table.error(
                f"there is a gap of {longest}. Susceptibles can't be counted across more than a "
                "quarter of a year: fit each side apart, or write 0 where there were no cases."
            )
        if gaps.sum() > len(seen) / 4:
            raise table.error(f"{gaps.sum()} periods have no report, and only {len(seen)} have.")
        pomp.warn(
            f"There is no report for {gaps.sum()} of the periods in {table.name}; the longest gap "
            f"is {longest}. Their cases count as unknown. Write 0 where there were no cases."
        )
    return cases[span], span
