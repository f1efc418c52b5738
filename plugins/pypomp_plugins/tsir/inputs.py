"""Cases, births, the population and the tables of ages, checked and put in one dataset."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import PchipInterpolator

import pypomp_core as pomp
from pypomp_plugins.models.options import number
from pypomp_plugins.tsir.reading import AGE, Floats, Reader, Table, age_band, warn
from pypomp_plugins.tsir.series import SLACK, Grid, read_cases, read_grid, step_of

_BIRTHS, _POPULATION = ("births", "live births"), ("population", "pop")
_MARKS = ("holidays", "milestones")  # that the figures show


def read_inputs(
    data: Any, tables: dict[str, Any], read: Reader, periods: int | None, paper: bool
) -> tuple[xr.Dataset, int]:
    """`tables` has the arguments births, ages, pyramid and population. Also gives the periods."""
    marks = {}
    if isinstance(data, xr.Dataset):
        marks = {name: data[name] for name in _MARKS if name in data}
        data, tables = _unpack(data, tables)
    table = read("cases", data)
    grid = read_grid(table, periods)
    cases, span = read_cases(table, grid)
    time = grid.time[span]
    if tables.get("births") is not None:
        births = _annual_births(tables["births"], read, time, paper)
    elif (column := _beside_cases(table, grid, _BIRTHS)) is not None:
        births = column[span]
    else:
        raise pomp.ArgumentError(
            f"Give births=, a table of each year's, or add each period's to {table.name}."
        )
    if tables.get("ages") is None:
        raise pomp.ArgumentError("Give ages=, a table of the cases at each age.")
    ages = _shares(read("ages", tables["ages"]))
    population = _population(tables.get("population"), read, time)
    if population is None and (column := _beside_cases(table, grid, _POPULATION)) is not None:
        population = column[span]
    variables = {"cases": ("time", cases), "births": ("time", births), "ages": ("age", ages)}
    coords = {"time": time, "age": np.arange(len(ages))}
    if tables.get("pyramid") is not None:
        pyramid = read("pyramid", tables["pyramid"])
        people = _people(pyramid, population, births[: grid.periods].sum(), len(ages))
        population = np.full(len(time), people.sum()) if population is None else population
        variables["pyramid"], coords["pyramid_age"] = (
            ("pyramid_age", people),
            np.arange(len(people)),
        )
    if population is not None:
        if (population <= births).any():
            raise pomp.ArgumentError("The population is smaller than the births of one period.")
        variables["population"] = "time", population
    return xr.Dataset(variables | marks, coords), grid.periods


def _unpack(data: xr.Dataset, tables: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The variables by period, and the other tables unless they were given. Places are summed."""
    if "cases" not in data:
        raise pomp.ArgumentError("The dataset has no variable 'cases'.")
    columns, tables = {}, dict(tables)
    for name in ("cases", *tables):
        if name in data and tables.get(name) is None:
            places = [dim for dim in data[name].dims if dim not in ("time", "date", "year", *AGE)]
            total = data[name].sum(places, skipna=False)
            if total.ndim and (name == "cases" or {"time", "date"} & {*total.dims}):
                columns[name] = total.to_series()
            else:
                tables[name] = total if total.ndim else total.item()
    if "cases" not in columns:
        raise pomp.ArgumentError("The dataset's cases must run along 'time' or 'date'.")
    return pd.DataFrame(columns), tables


def _beside_cases(table: Table, grid: Grid, names: tuple[str, ...]) -> Floats | None:
    if (column := table.find(*names)) is None:
        return None
    values = grid.spread(table.numbers(column, gaps=True))
    seen = ~np.isnan(values)
    if seen.sum() < len(grid.rows) / 2 and names == _BIRTHS:
        raise table.error(f"most of '{column}' is missing. Give each year's total with births=.")
    return np.interp(grid.time, grid.time[seen], values[seen]) if seen.any() else None


def _annual_births(source: Any, read: Reader, time: Floats, paper: bool) -> Floats:
    step, calendar = step_of(time), np.floor(time + SLACK).astype(int)
    if isinstance(source, Real):
        return np.full(len(time), number("births", source, above=0) * step)
    table = read("births", source)
    given = pd.Series(table.numbers(table.need(*_BIRTHS), gaps=True), table.by_year())
    totals = given.reindex(range(calendar[0], calendar[-1] + 1))
    if len(absent := totals.index[~(totals > 0)]):
        raise table.error(f"there are no births for {absent[0]}, a year of the cases.")
    if paper:
        return (totals[calendar].to_numpy() * step).round(6).round()  # a half goes to even
    # A smooth curve through the running total keeps each year's births.
    running = PchipInterpolator([*totals.index, calendar[-1] + 1], [0, *totals.cumsum()])
    return running(time + step) - running(time)


def _population(source: Any, read: Reader, time: Floats) -> Floats | None:
    if source is None:
        return None
    if isinstance(source, Real):
        return np.full(len(time), number("population", source, above=0))
    table = read("population", source)
    sizes = pd.Series(table.numbers(table.need(*_POPULATION), gaps=True), table.by_year())
    sizes = sizes.dropna().sort_index()
    if sizes.empty:
        raise table.error("every population is missing.")
    return np.interp(time, sizes.index, sizes)


def _by_age(table: Table) -> Floats:
    """The table's amounts, with each band's spread evenly over its years of age."""
    column = table.need(*AGE)
    others = [name for name in table.frame if name != column]
    others = [name for name in others if pd.api.types.is_numeric_dtype(table.frame[name])] or others
    sexes = [table.find("m", "male", "males"), table.find("f", "female", "females")]
    named = table.find("total", "cases", *_POPULATION, "share", "fraction")
    chosen = others if len(others) == 1 else [named] if named else sexes
    if None in chosen:
        raise table.error("give one column of numbers beside the ages, or 'male' and 'female'.")
    amounts = sum(table.numbers(name) for name in chosen)
    bands = [age_band(table, label, row) for row, label in enumerate(table.frame[column])]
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
    return np.repeat(np.asarray(amounts)[order] / np.diff(edges), np.diff(edges))


def _sums_to_one(total: float) -> bool:
    return min(abs(total - 1), abs(total / 100 - 1)) <= 0.02


def _shares(table: Table) -> Floats:
    amounts = _by_age(table)
    if len(amounts) > 3 and (np.diff(amounts) >= 0).all() and amounts[-1] > amounts[0]:
        raise table.error("the numbers never fall, so they look cumulative. Give each age's own.")
    if amounts.sum() < 2 and not _sums_to_one(amounts.sum()):
        warn(f"The shares in {table.name} sum to {amounts.sum():.3g}, and are scaled to sum to 1.")
    return amounts / amounts.sum()


def _people(table: Table, population: Floats | None, births: float, oldest: int) -> Floats:
    """The number at each age in the first period."""
    people = _by_age(table)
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
