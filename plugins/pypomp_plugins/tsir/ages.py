"""The tables by age: of the cases, and of the people."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pypomp_plugins.tsir.periods import Floats
from pypomp_plugins.tsir.reading import Table

AGE = ("age", "ages", "age group", "age band", "age years", "pyramid_age")
POPULATION = ("population", "pop")
_BAND = r"(?:<\s*(?P<under>\d+)|(?P<low>\d+)\s*(?:\+|(?:-|\u2013|to)\s*(?P<high>\d+)))"


def _age_band(table: Table, label: Any, row: int) -> tuple[int, int | None]:
    """A row's first age, and the first age beyond it if the label says."""
    text = re.sub(r"\.0$|\s*(years?|yrs?|y)$", "", str(label).strip(), flags=re.IGNORECASE)
    if re.fullmatch(r"\d{1,3}", text):
        return int(text), None
    band = re.fullmatch(_BAND, text)
    if not band or re.search(r"\d{4}", text):
        raise table.error(f"the age '{label}' is not whole years, such as 3, 5-9, <1 or 65+.", row)
    if band["under"]:
        return 0, int(band["under"])
    return int(band["low"]), int(band["high"]) + 1 if band["high"] else None


def _by_age(table: Table) -> tuple[Floats, Floats]:
    """At each year of age: its band's amount, spread evenly, and the band's width."""
    column = table.need(*AGE)
    others = [name for name in table.frame if name != column]
    others = [name for name in others if pd.api.types.is_numeric_dtype(table.frame[name])] or others
    sexes = [table.find("m", "male", "males"), table.find("f", "female", "females")]
    named = table.find("total", "cases", *POPULATION, "share", "fraction")
    chosen = others if len(others) == 1 else [named] if named else sexes
    if None in chosen:
        raise table.error("give one column of numbers beside the ages, or 'male' and 'female'.")
    amounts = sum(table.numbers(name) for name in chosen)
    bands = [_age_band(table, label, row) for row, label in enumerate(table.frame[column])]
    table.once([low for low, _ in bands], "age")
    order = np.argsort([low for low, _ in bands])
    edges = [bands[row][0] for row in order]
    if edges[0]:
        raise table.error(f"the ages start at {edges[0]}. Add a row for age 0, even if it has 0.")
    edges.append(bands[order[-1]][1] or edges[-1] + (edges[-1] - edges[-2] if edges[1:] else 1))
    for row, start, end in zip(order, edges, edges[1:], strict=False):
        if bands[row][1] not in (None, end) or end <= start:
            label = table.frame[column].iloc[row]
            raise table.error(f"the band '{label}' doesn't end where the next starts.", row)
    if not np.sum(amounts):
        raise table.error("every age has 0.")
    widths = np.diff(edges)
    return np.repeat(np.asarray(amounts)[order] / widths, widths), np.repeat(widths, widths)


def _sums_to_one(total: float) -> bool:
    return min(abs(total - 1), abs(total / 100 - 1)) <= 0.02


def shares_of_cases(table: Table) -> tuple[Floats, float]:
    """The share of the cases at each year of age, and the relative error of their mean age."""
    amounts, widths = _by_age(table)
    if len(amounts) > 3 and (np.diff(amounts) >= 0).all() and amounts[-1] > amounts[0]:
        raise table.error("the numbers never fall, so they look cumulative. Give each age's own.")
    if amounts.sum() < 2 and not _sums_to_one(amounts.sum()):
        raise table.error(
            f"the shares sum to {amounts.sum():.3g}, not 1. Give every age, or, if the rest are "
            "cases of unknown age, divide the shares by their sum."
        )
    shares, age = amounts / amounts.sum(), np.arange(len(amounts)) + 0.5
    mean = shares @ age
    # Spreading a band evenly moves its mean by this much, if the ages are about exponential.
    grouping = shares @ widths**2 / (12 * mean)
    sampling = 0 if _sums_to_one(amounts.sum()) else shares @ (age - mean) ** 2 / amounts.sum()
    return shares, np.sqrt(grouping**2 + sampling) / mean


def people_by_age(table: Table, population: Floats | None, births: float, oldest: int) -> Floats:
    """The number at each age in the first period."""
    people, _ = _by_age(table)
    if len(people) < oldest - 1:
        raise table.error(
            f"the ages stop at {len(people) - 1}, and those of cases at {oldest - 1}."
        )
    if people.sum() < 2 and not _sums_to_one(people.sum()):
        raise table.error(f"the shares sum to {people.sum():.3g}, not 1. Give every age.")
    if population is not None:
        people = people / people.sum() * population[0]
    elif _sums_to_one(people.sum()):
        raise table.error("these are shares, so give population= too.")
    if not 1 / 3 < people[0] / births < 3:
        raise table.error(
            f"there are {people[0]:,.0f} infants, and the first year has {births:,.0f} births. "
            "Check the units: births= is by year, and a column beside the cases is by period."
        )
    return people
