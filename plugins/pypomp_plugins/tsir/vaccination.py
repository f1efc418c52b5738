"""Tables of routine vaccination and of campaigns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypomp_plugins.tsir.periods import SLACK, Floats
from pypomp_plugins.tsir.reading import Reader, Table

_OLDEST_DOSE = 7  # years. A 9 or a 12 is meant as months


class Routine(NamedTuple):
    """One dose at one age. There is none before the first year."""

    age: float
    years: list[int]
    immunised: list[float]  # coverage times efficacy

    def at(self, times: Floats) -> Floats:
        return np.append(0, self.immunised)[np.searchsorted(self.years, times, "right")]


class Campaign(NamedTuple):
    time: float
    min_age: float
    max_age: float  # the first age that is too old
    immunised: float


def read_routine(source: Any, read: Reader, time: Floats) -> list[Routine]:
    """A dose for each age in the table, youngest first."""
    if source is None:
        return []
    table = read("routine", source)
    ages = table.numbers(table.need("age"))
    if (old := ages > _OLDEST_DOSE).any():
        raise table.error(
            f"the age {ages[old][0]:g} must be in years: 9 months is 0.75.", old.argmax()
        )
    years, immunised = table.whole(table.need("year")), _immunised(table)
    table.once(list(zip(years, ages, strict=True)), "year and age")
    first, last = (int(moment + SLACK) for moment in time[[0, -1]])
    if absent := sorted({*range(years.min(), last + 1)} - {*years}):
        raise table.error(f"there is no coverage for {absent[0]}. Write 0 if there was none.")
    if years.min() == first and immunised[years == first].any():
        raise table.error(
            f"the coverage starts with the cases, in {first}, so it doesn't say whether the older "
            f"children were vaccinated. Add the earlier years, or a row for {first - 1} with a "
            "coverage of 0 if there was none."
        )
    doses = []
    for age in np.unique(ages):
        own = pd.Series(immunised, years)[ages == age]
        own = own.reindex(range(years.min(), years.max() + 1), fill_value=0.0)
        doses.append(Routine(float(age), own.index.tolist(), own.tolist()))
    return doses


def read_campaigns(source: Any, read: Reader) -> list[Campaign]:
    if source is None:
        return []
    table = read("campaigns", source)
    time = table.years(table.need("date", "time"))
    ends = [table.need(name) for name in ("min_age", "max_age")]
    youngest, oldest = map(table.numbers, ends)
    if (bad := oldest <= youngest).any():
        raise table.error("max_age, the first age left out, must be above min_age.", bad.argmax())
    odd = (youngest >= 6) & (youngest <= 12) & (oldest >= 23)
    if odd.any() and not any("year" in str(column).lower() for column in ends):
        raise table.error(
            f"the ages {youngest[odd][0]:g} to {oldest[odd][0]:g} look like months. If they are, "
            "divide them by 12. If they are years, name the column 'max_age (years)'.",
            odd.argmax(),
        )
    rows = np.column_stack([time, youngest, oldest, _immunised(table)])
    return sorted(Campaign(*row) for row in rows.tolist())


def _immunised(table: Table) -> Floats:
    coverage, efficacy = (table.numbers(table.need(name), 1) for name in ("coverage", "efficacy"))
    return coverage * efficacy
