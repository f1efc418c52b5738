"""Covariate tables, interpolated as R pomp does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core import arguments
from pypomp_core.arguments import Floats, frozen
from pypomp_core.errors import ArgumentError, listing, number, warn
from pypomp_core.model.calendars import YEARS, Calendar
from pypomp_core.model.dates import date_text, read_dates
from pypomp_core.model.tables import Reading, Table, numbers, read_rows

ORDERS = ("linear", "constant")


@dataclass(frozen=True, eq=False, repr=False)
class CovariateTable(Table):
    """Made by `covariate_table`."""

    order: str
    _dates: pd.DatetimeIndex | None = None
    _calendar: Calendar | None = None  # which turns those dates into `times`

    def __repr__(self) -> str:
        return f"<covariate_table: {listing(self.names)}; {self.order}, {_span(self, self.times)}>"


def covariate_table(
    table: Any = None,
    /,
    *,
    times: Any = None,
    order: str = "linear",
    dates: str | None = None,
    decimal: str | None = None,
    **columns: ArrayLike,
) -> CovariateTable:
    """Covariates from a table or a file's path, or from keyword columns.

    `times` is a column's name or the times themselves. `order` is "linear", or "constant"
    for a right-continuous step function. A repeated time makes a jump. A two-dimensional
    column `xi` becomes `xi1`, `xi2` and so on.

    Dates become years, 1950 + days since 1 January 1950 / 365.25, until a model with a
    `time_unit` puts them on its own clock. `dates` and `decimal` are as in `pomp`.
    """
    arguments.choice("order", order, ORDERS)
    if table is not None and columns:
        raise ArgumentError(
            f"covariate_table takes a table or keyword columns, not both ({listing(columns)})."
        )
    return read_covariates(
        columns if table is None else table, times, order, Reading(dates, decimal)
    )


def read_covariates(source: Any, times: Any, order: str, reading: Reading) -> CovariateTable:
    stamps, names, values = read_rows("the covariate table", source, times, reading)
    if order == "linear" and stamps[0] == stamps[-1]:
        raise ArgumentError(
            'Linear interpolation needs two different times. For one, use order="constant".'
        )
    if not isinstance(stamps, pd.DatetimeIndex):
        return CovariateTable(stamps, names, values, order)
    calendar = YEARS.in_zone_of(stamps)
    return CovariateTable(frozen(calendar.times(stamps)), names, values, order, stamps, calendar)


def interpolate(table: CovariateTable, at: Floats, names: tuple[str, ...]) -> Floats:
    """The named columns at these times. Beyond its ends, the table's end segments continue."""
    knots, values = table.times, table.values[:, [table.names.index(name) for name in names]]
    row = np.searchsorted(knots, at, side="right") - 1
    if table.order == "constant":
        return values[np.maximum(row, 0)]
    row = np.clip(row, 0, len(knots) - 2)
    width = knots[row + 1] - knots[row]
    # An end segment of no width has no slope: the outer of its two values continues.
    share = np.divide(at - knots[row], width, out=(at >= knots[row]) * 1.0, where=width > 0)
    with np.errstate(invalid="ignore"):
        return (1 - share[:, None]) * values[row] + share[:, None] * values[row + 1]


def warn_if_uncovered(table: CovariateTable, needed: Floats) -> None:
    if needed.min() < table.times[0] or needed.max() > table.times[-1]:
        warn(
            f"The covariate table runs {_span(table, table.times)}, but is needed "
            f"{_span(table, needed)}. It is extrapolated, as in R."
        )


def _checked(table: Any) -> CovariateTable:
    if not isinstance(table, CovariateTable):
        raise ArgumentError(f"table must be made by covariate_table, not a {type(table).__name__}.")
    return table


def lookup(table: CovariateTable, t: ArrayLike) -> xr.DataArray:
    """The covariates at the times `t`, over (time, covariate). A table of dates takes dates."""
    table = _checked(table)
    if table._calendar and (dates := read_dates("t", t)) is not None:
        t = table._calendar.times(dates)
    at = numbers("t", t).ravel()
    if not at.size or not np.isfinite(at).all():
        raise ArgumentError("t must be one or more finite times.")
    warn_if_uncovered(table, at)
    coords = {"time": at, "covariate": list(table.names)}
    return xr.DataArray(interpolate(table, at, table.names), coords, tuple(coords))


def repair_lookup_table(
    table: CovariateTable, t: ArrayLike, order: str | None = None
) -> CovariateTable:
    """The table interpolated by `order`, by default its own, and laid out at the times `t`."""
    table = _checked(table)
    order = arguments.choice("order", order or table.order, ORDERS)
    values = lookup(replace(table, order=order), t).values.T
    return covariate_table(dict(zip(table.names, values, strict=True)), times=t, order=order)


def _span(table: CovariateTable, times: Floats) -> str:
    ends = [times.min(), times.max()]
    shown = map(date_text, table._calendar.dates(ends)) if table._calendar else map(number, ends)
    return "from {} to {}".format(*shown)
