"""Covariate tables, interpolated as R pomp does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import ArgumentError, listing, number, warn
from pypomp_core.model.data.calendars import YEARS, Calendar
from pypomp_core.model.data.dates import date_text, read_dates
from pypomp_core.model.data.tables import ReadOptions, Table, numbers, read_table

ORDERS = ("linear", "constant")
EXTRAPOLATIONS = ("linear", "constant", "R")

_ON_A_ROW = 1e-9  # of the spacing: a time this close to a row differs by rounding error alone


@dataclass(frozen=True, eq=False, repr=False)
class CovariateTable(Table):
    """Made by `covariate_table`."""

    order: str
    _dates: pd.DatetimeIndex | None = None
    _calendar: Calendar | None = None  # which turns those dates into `times`
    extrapolate: str | None = None

    def __repr__(self) -> str:
        return f"<covariate_table: {listing(self.names)}; {self.order}, {_span(self, self.times)}>"


def covariate_table(
    table: Any = None,
    /,
    *,
    times: Any = None,
    order: str = "linear",
    extrapolate: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    **columns: ArrayLike,
) -> CovariateTable:
    """Covariates from a table or a file's path, or from keyword columns.

    Parameters
    ----------
    table : table, path or covariate table, optional
        A DataFrame, a dictionary of columns, xarray data or the path of a file. Or an earlier
        covariate table, such as ``model.covar``, which keeps its times and its order and takes
        the new `extrapolate`.
    times : str or array_like, optional
        The name of the column of times, or the times themselves. A repeated time makes a jump.
        Dates become years, 1950 + days since 1 January 1950 / 365.25, until a model with a
        `time_unit` puts them on its own clock.
    order : {"linear", "constant"}
        The interpolation between rows. "constant" gives a right-continuous step function.
    extrapolate : {"constant", "linear", "R"}, optional
        How to go on beyond the table's ends. "constant" holds the first and last values, and
        "linear" continues the first and last segments. "R" continues them in the table's own
        order, with a warning. By default that is done for one spacing of the table, and a time
        further out is an error.
    dates, decimal : str, optional
        As in `pomp`.
    **columns : array_like
        The covariates, in place of `table`. A two-dimensional `xi` becomes `xi1`, `xi2` and so on.

    Returns
    -------
    CovariateTable
        A table for `pomp`'s argument `covar`.

    Examples
    --------
    >>> rain = pomp.covariate_table(rain=[5, 3], times=[0, 1], extrapolate="constant")
    >>> pomp.lookup(rain, [0.5, 10]).values.ravel()
    array([4., 3.])
    """
    arguments.choice("order", order, ORDERS)
    if table is not None and columns:
        raise ArgumentError(
            f"covariate_table takes a table or keyword columns, not both ({listing(columns)})."
        )
    if not isinstance(table, CovariateTable):
        source = columns if table is None else table
        table = read_covariates(source, times, order, ReadOptions(dates, decimal))
    elif times is not None or order not in ("linear", table.order):
        raise ArgumentError(
            "A covariate table keeps its times and its order. To change them, use "
            "repair_lookup_table."
        )
    return _extrapolating(table, extrapolate)


def _extrapolating(table: CovariateTable, how: str | None) -> CovariateTable:
    """The table with this extrapolation.

    To hold its end values, a linear table repeats its end rows: a segment of no width has no slope.
    """
    if how is not None:
        arguments.choice("extrapolate", how, EXTRAPOLATIONS)
    if (how, table.order) == ("linear", "constant"):
        raise ArgumentError('A step function has no slope to continue: use extrapolate="constant".')
    rows = np.arange(len(table.times))
    if table.order == "linear" and table.extrapolate == "constant":
        rows = rows[1:-1]
    if table.order == "linear" and how == "constant":
        rows = np.pad(rows, 1, "edge")
    return replace(
        table,
        times=frozen(table.times[rows]),
        values=frozen(table.values[rows]),
        _dates=None if table._dates is None else table._dates[rows],
        extrapolate=how,
    )


def read_covariates(source: Any, times: Any, order: str, options: ReadOptions) -> CovariateTable:
    stamps, names, values, _ = read_table("the covariate table", source, times, options)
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
        found = (1 - share[:, None]) * values[row] + share[:, None] * values[row + 1]
    # At a row, an empty neighbour has no weight, and must not spoil the value.
    second = share > 0.5
    on_row = np.abs(share - second) <= _ON_A_ROW
    return np.where(np.isnan(found) & on_row[:, None], values[row + second], found)


def empty_cells(table: CovariateTable, names: list[str], time: float) -> str:
    """A sentence that names the rows whose empty cells make these covariates NaN at this time."""
    row = int(np.searchsorted(table.times, time, side="right")) - 1
    first = np.clip(row, 0, len(table.times) - 2)
    used = [max(row, 0)] if table.order == "constant" else [first, first + 1]
    columns = [table.names.index(name) for name in names]
    rows = [one for one in used if not np.isfinite(table.values[one, columns]).all()]
    empty = " and ".join(_shown(table, np.unique(table.times[rows])))
    return f"The covariate table has no value at time {empty}: fill that in, or leave the row out."


def falls_short(table: CovariateTable, needed: Floats) -> bool:
    """Whether a time lies further beyond an end of the table than the rows there are apart."""
    spacings = np.diff(np.unique(table.times))
    if not spacings.size:  # one row of a step function is a constant
        return False
    beyond = np.array([table.times[0] - needed.min(), needed.max() - table.times[-1]])
    # Months differ in length, so take the longest spacing that is within 11% of the end's own.
    reach = np.array([spacings[spacings <= 1.11 * end].max() for end in spacings[[0, -1]]])
    return bool((beyond > reach * (1 + 1e-6)).any())


def check_coverage(table: CovariateTable, needed: Floats) -> None:
    """Warn of times just beyond the table, and refuse any far beyond, unless it extrapolates."""
    covered = table.times[0] <= needed.min() and needed.max() <= table.times[-1]
    if covered or table.extrapolate in ("linear", "constant"):
        return
    ranges = (
        f"The covariate table runs {_span(table, table.times)}, but is needed "
        f"{_span(table, needed)}."
    )
    if table.extrapolate is None and falls_short(table, needed):
        line = ' and "linear" continues their slopes' * (table.order == "linear")
        raise ArgumentError(
            f"{ranges} Give rows for those times (in project, with future_covar=), or say how to "
            'go on: covariate_table(table, extrapolate="constant") holds the values at its ends'
            f"{line}. The table may be a model's own, model.covar."
        )
    warn(f"{ranges} It is extrapolated, as in R.")


def _checked(table: Any) -> CovariateTable:
    if not isinstance(table, CovariateTable):
        raise ArgumentError(f"table must be made by covariate_table, not a {type(table).__name__}.")
    return table


def lookup(table: CovariateTable, t: ArrayLike) -> xr.DataArray:
    """Interpolate a table of covariates, as a model's components would see it.

    Parameters
    ----------
    table : CovariateTable
        A table made by `covariate_table`, or a model's own, ``model.covar``.
    t : float or array_like
        The times. A table that was made with dates also takes dates.

    Returns
    -------
    DataArray
        The values, over (time, covariate).

    Examples
    --------
    >>> rain = pomp.covariate_table(rain=[5, 3], times=[0, 1])
    >>> pomp.lookup(rain, 0.5).item()
    4.0
    """
    table = _checked(table)
    if table._calendar and (dates := read_dates("t", t)) is not None:
        t = table._calendar.times(dates)
    at = numbers("t", t).ravel()
    if not at.size or not np.isfinite(at).all():
        raise ArgumentError("t must be one or more finite times.")
    check_coverage(table, at)
    coords = {"time": at, "covariate": list(table.names)}
    return xr.DataArray(interpolate(table, at, table.names), coords, tuple(coords))


def repair_lookup_table(
    table: CovariateTable, t: ArrayLike, order: str | None = None
) -> CovariateTable:
    """Lay a table of covariates out at other times, or change how it is interpolated.

    Parameters
    ----------
    table : CovariateTable
        A table made by `covariate_table`, or a model's own, ``model.covar``.
    t : array_like
        The times of the new table's rows, in order.
    order : {"linear", "constant"}, optional
        The interpolation that gives the new rows, and that the new table has. By default it is
        the old table's.

    Returns
    -------
    CovariateTable
        The new table.

    Examples
    --------
    >>> rain = pomp.covariate_table(rain=[5, 3], times=[0, 1])
    >>> pomp.repair_lookup_table(rain, [0, 0.5, 1], order="constant").values.ravel()
    array([5., 5., 3.])
    """
    table = _checked(table)
    order = arguments.choice("order", order or table.order, ORDERS)
    how = "constant" if (table.extrapolate, order) == ("linear", "constant") else table.extrapolate
    reordered = _extrapolating(replace(_extrapolating(table, None), order=order), how)
    values = lookup(reordered, t).values.T
    columns = dict(zip(table.names, values, strict=True))
    return covariate_table(columns, times=t, order=order, extrapolate=how)


def _span(table: CovariateTable, times: Floats) -> str:
    return "from {} to {}".format(*_shown(table, np.array([times.min(), times.max()])))


def _shown(table: CovariateTable, times: Floats) -> list[str]:
    calendar = table._calendar
    return [*(map(date_text, calendar.dates(times)) if calendar else map(number, times))]
