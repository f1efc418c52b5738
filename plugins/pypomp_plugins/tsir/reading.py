"""The user's tables, from files or from memory, with errors that name the table and the row."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import Floats


@dataclass(frozen=True)
class Table:
    name: str
    frame: pd.DataFrame
    order: str | None  # of the parts of a date

    def error(self, problem: str, row: Any = None) -> pomp.ArgumentError:
        place = "" if row is None else f", row {row + 1}"
        return pomp.ArgumentError(f"In {self.name}{place}: {problem}")

    def find(self, *names: str) -> Any:
        """The first of these columns that there is, whatever its case, spaces and unit."""
        for name in names:
            found = [column for column in self.frame if _key(column) == _key(name)]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are named '{name}'. Keep one.")
            if (
                found
                and re.search(r"(\b|_)age", name)
                and re.search("month|week|day", str(found[0]).lower())
            ):
                raise self.error(f"'{found[0]}' must be in years: 9 months is 0.75.")
            if found:
                return found[0]
        return None

    def need(self, *names: str) -> Any:
        if (column := self.find(*names)) is None:
            have = ", ".join(f"'{column}'" for column in self.frame)
            raise self.error(f"there is no column '{names[0]}'. The columns are {have}.")
        return column

    def numbers(self, column: Any, most: float = np.inf, *, gaps: bool = False) -> Floats:
        """A column that runs from 0 to `most`."""
        given = self.frame[column]
        values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        if most == 1 and "%" in str(column) and (values > 1).any():
            values = values / 100
        absent = given.isna().to_numpy()
        bad = ~((values >= 0) & (values <= most) & np.isfinite(values)) & ~(absent & gaps)
        if bad.any():
            row = int(bad.argmax())
            limit = "from 0 to 1" if most == 1 else "of 0 or more"
            hint = " Write 85% or 0.85." if most == 1 and values[row] > 1 else ""
            cell = "missing" if absent[row] else f"'{given.iloc[row]}'"
            raise self.error(f"'{column}' is {cell}, and must be a number {limit}.{hint}", row)
        return values

    def whole(self, column: Any) -> NDArray[np.int64]:
        values = self.numbers(column)
        if (bad := (values % 1 > 0) | (values > 9999)).any():
            problem = f"is {values[bad][0]:g}, and must be a whole number below 10,000."
            raise self.error(f"'{column}' {problem}", bad.argmax())
        return values.astype(np.int64)

    def once(self, labels: Any, what: str) -> None:
        if (again := pd.Index(labels).duplicated()).any():
            raise self.error(
                f"this {what} has a row already. Give one series, with a row for each {what}.",
                again.argmax(),
            )

    def by_year(self) -> NDArray[np.int64]:
        years = self.whole(self.need("year"))
        self.once(years, "year")
        return years

    def dates(self, column: Any) -> pd.DatetimeIndex | None:
        """None if the column holds numbers, which are then years."""
        given = self.frame[column]
        if (absent := given.isna().to_numpy()).any():
            raise self.error(f"'{column}' is missing.", absent.argmax())
        if pd.api.types.is_numeric_dtype(given):
            if given.max() <= 9999:
                return None
            if self.order is None:
                raise self.error(
                    f"'{column}' is {given.max():.10g}, which is not a year. If it is a date, say "
                    "dates='excel' for serial days, or dates='ymd'.",
                    given.argmax(),
                )
        if isinstance(given.dtype, pd.PeriodDtype):
            given = given.dt.start_time
        if pd.api.types.is_datetime64_any_dtype(given):
            return pd.DatetimeIndex(given).tz_localize(None)
        texts = [str(cell).removesuffix(".0") for cell in given]
        return pomp.load_plugin("reader", "dates")(self.name, texts, dates=self.order)

    def years(self, column: Any) -> Floats:
        """Dates or years, as years on the clock of the core's models."""
        if (dates := self.dates(column)) is None:
            return self.numbers(column)
        return 1950 + ((dates - pd.Timestamp("1950")) / pd.Timedelta(days=365.25)).to_numpy()


@dataclass(frozen=True)
class Reader:
    decimal: str | None = None
    dates: str | None = None

    def __call__(self, argument: str, source: Any) -> Table:
        """A path, a DataFrame, a dictionary of columns, or an array with one labelled axis."""
        name = f"the {argument} table"
        if isinstance(source, str | os.PathLike):
            name = os.fspath(source)
            read = pomp.load_plugin("reader", "data")
            frame = read(name, times=(), decimal=self.decimal)  # (): no column is the index
        elif isinstance(source, pd.DataFrame | pd.Series | xr.DataArray | Mapping):
            frame = _frame(argument, source)
        else:
            raise pomp.ArgumentError(
                f"{argument} must be a table or the path of one, not {type(source).__name__}."
            )
        if frame.empty:
            raise pomp.ArgumentError(f"There are no rows in {name}.")
        return Table(name, frame, self.dates)


def _frame(argument: str, source: Any) -> pd.DataFrame:
    try:
        if isinstance(source, xr.DataArray):
            source = source.to_series()
        if isinstance(source, pd.Series):
            source = source.to_frame(argument)
        one_row = isinstance(source, Mapping) and not any(map(np.ndim, source.values()))
        frame = pd.DataFrame([source] if one_row else source)
    except ValueError as error:
        raise pomp.ArgumentError(f"{argument} is not a table: {error}") from None
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not frame.index.name:
        frame = frame.rename_axis("date")
    return frame.reset_index(drop=any(n is None or n in frame for n in frame.index.names))


def _key(name: Any) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", str(name)).casefold()
