"""Cases, births, the population and the tables of ages, checked and put in one dataset."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import PchipInterpolator

import pypomp_core as pomp
from pypomp_plugins.options import number
from pypomp_plugins.tsir.ages import AGE, POPULATION, people_by_age, shares_of_cases
from pypomp_plugins.tsir.grid import Grid, read_cases, read_grid
from pypomp_plugins.tsir.periods import SLACK, Floats, step_of
from pypomp_plugins.tsir.reading import Reader, Table

_BIRTHS = ("births", "live births")
_MARKS = ("holidays", "milestones")  # that the figures show


def read_inputs(
    data: Any, tables: dict[str, Any], read: Reader, periods: int | None, paper: bool
) -> tuple[xr.Dataset, int]:
    """Check the tables, and give them as one dataset, with the number of periods in a year.

    `tables` holds the arguments births, ages, pyramid and population.
    """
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
    ages, age_error = shares_of_cases(read("ages", tables["ages"]))
    population = _population(tables.get("population"), read, time)
    if population is None and (column := _beside_cases(table, grid, POPULATION)) is not None:
        population = column[span]
    variables: dict[str, Any] = {"cases": ("time", cases), "births": ("time", births)}
    variables |= {"ages": ("age", ages), "mean_age_error": age_error}
    coords = {"time": time, "age": np.arange(len(ages))}
    if tables.get("pyramid") is not None:
        pyramid = read("pyramid", tables["pyramid"])
        people = people_by_age(pyramid, population, births[: grid.periods].sum(), len(ages))
        population = np.full(len(time), people.sum()) if population is None else population
        variables["pyramid"] = "pyramid_age", people
        coords["pyramid_age"] = np.arange(len(people))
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
    sizes = pd.Series(table.numbers(table.need(*POPULATION), gaps=True), table.by_year())
    sizes = sizes.dropna().sort_index()
    if sizes.empty:
        raise table.error("every population is missing.")
    return np.interp(time, sizes.index, sizes)
