"""Putting a model's data, times and covariates on one clock."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import ArgumentError, listing, number
from pypomp_core.model.data.calendars import UNITS, YEARS, Calendar, time_text
from pypomp_core.model.data.covariates import CovariateTable
from pypomp_core.model.data.date_rule import DateRule, Ways
from pypomp_core.model.data.dates import DATES, join_time_columns, named_rows, read_dated_column
from pypomp_core.model.data.periods import Stamps, from_numbers
from pypomp_core.model.data.tables import (
    ReadOptions,
    Table,
    read_sorted_column,
    read_table,
    read_times,
)
from pypomp_core.model.data.weeks import system_of
from pypomp_core.model.pomp import Pomp


class _Keep:
    def __repr__(self) -> str:
        return "<unchanged>"


KEEP: Any = _Keep()
_CENTURY = 100  # years: times further apart than this are taken to be on different clocks
_CODES = (150_000, 220_100)  # numbers between these may be weeks or months, such as 201552


@dataclass
class _WeeksByStart:
    """Chooses between ISO and MMWR weeks by `t0`, where the table fits both."""

    t0: Any
    rule: DateRule
    counted_from_t0: bool  # whether the model's times only count the time since t0
    rough: bool = False  # whether either system would have done

    def __call__(self, ways: Ways) -> str | None:
        starts = {}
        for system in ways if self.t0 is not KEEP else ():
            with suppress(ArgumentError):
                start = _instant("t0", self.t0, self.rule.adding(f"weeks {system}"))
                if isinstance(start, pd.DatetimeIndex):
                    starts[system] = start
        if len(starts) < 2:  # t0 is a number, or a week 53 that only one system has
            return next(iter(starts), None)
        apart = ways["iso"] - ways["mmwr"]
        if starts["iso"].equals(starts["mmwr"]):
            # If both systems mean the same weeks, a Monday or Sunday shows where they start.
            return system_of(starts["iso"]) if (apart.days == 1).all() else None
        self.rough = self.counted_from_t0 and all(apart == starts["iso"][0] - starts["mmwr"][0])
        return "iso" if self.rough else None


def with_data(
    old: Pomp | None, data: Any, times: Any, t0: Any, unit: Any, origin: Any, options: ReadOptions
) -> Pomp:
    """An untraced copy of `old`, or a new model without code, with these data and times."""
    table = old._data if old and data is KEEP else None
    rows, stamps, spelling = None, None, None
    before = old._calendar if old else None
    unit = (before.unit if before else None) if unit is KEEP else unit
    given = replace(DateRule.read(options.dates), unit=unit)
    since_t0 = not before and origin is None and unit in (None, "hour", "day", "week")
    settle = _WeeksByStart(t0, given, since_t0)
    rule = replace(given, settle=settle, dated_start=isinstance(t0, (str, *DATES)))
    if isinstance(data, Table):
        table, stamps = data, data.times
    elif data is not KEEP and data is not None:
        named = None if times is KEEP else times
        rows = read_table("the data", data, named, options._replace(dates=rule))
        stamps, spelling = rows.stamps, rows.spelling
    elif not (old and times is KEEP):
        if times is KEEP or times is None or isinstance(times, str):
            raise ArgumentError(
                "Give data with a column of times, or the times themselves in times=."
            )
        stamps, spelling = read_sorted_column("the times", times, rule_for(old, rule))
    if t0 is KEEP and not old:
        raise ArgumentError("t0, the time of the initial state, is required.")
    # t0 is spelt as the times are, or else as those of the model were.
    if spelling:
        given = replace(given, kind=None).adding(spelling)
    elif isinstance(stamps, pd.DatetimeIndex):
        given = replace(_beside(stamps, given), system=given.system)
    elif stamps is None:
        given = rule_for(old, given)
    start = None if t0 is KEEP else _instant("t0", t0, given)

    calendar = _calendar(before, unit, origin, stamps, start, given)
    if calendar and (settle.rough or rows):
        calendar = replace(calendar, rough=settle.rough)
    if old:
        stamps = _kept(old.times, before, calendar) if stamps is None else stamps
        start = _kept(np.array([old.t0]), before, calendar) if start is None else start
    assert stamps is not None and start is not None
    times, t0 = _on(calendar, stamps), float(_on(calendar, start)[0])
    _check_start(calendar, t0, times[0], mixed=type(stamps) is not type(start))

    if rows:
        table = Table(times, rows.names, rows.values)
    elif table and not np.array_equal(times, table.times):
        if not np.array_equal(times, _on(calendar, _kept(table.times, before, calendar))):
            raise ArgumentError(
                "New times don't fit the model's data. Give data= too, or data=None. To keep the "
                "data at the times that have some, write window(model, times=...)."
            )
        table = replace(table, times=times)
    if not old:
        return Pomp(t0, times, _data=table, _calendar=calendar)
    declared = old._declared
    if old._data and not table:  # the observables outlive the data
        declared = replace(declared, observable=old._data.names)
    timed = replace(old, t0=t0, times=times, _data=table, _calendar=calendar)
    if before and not calendar and old.covar:
        timed = replace(timed, covar=replace(old.covar, _dates=None, _calendar=None))
    return replace(timed, _declared=declared, _traced=None, _timelines={})


def with_covariates_timed(model: Pomp) -> Pomp:
    """The model, with the dates of its covariates converted to its own times."""
    covar, calendar = model.covar, model._calendar
    if covar is None or covar._calendar == calendar:
        return model
    if calendar and calendar.rough and covar._dates is not None:
        raise ArgumentError(
            "The covariates have dates, and the data's weeks could be ISO or MMWR weeks, which "
            "start on different days. Read the data with dates='iso' or dates='mmwr'."
        )
    if calendar is None:
        _check_years(covar, model.times[0])
        return model
    times = covar.times if covar._dates is None else frozen(calendar.times(covar._dates))
    dates = calendar.dates(times) if covar._dates is None else covar._dates
    return replace(model, covar=replace(covar, times=times, _dates=dates, _calendar=calendar))


def _check_years(covar: CovariateTable, first: float) -> None:
    """Refuse dated covariates for a model without a calendar, unless both are plainly in years."""
    in_years = covar._calendar and covar._calendar.at_origin
    if not (in_years and covar.times[0] - _CENTURY < first < covar.times[-1] + _CENTURY):
        raise ArgumentError(
            f"The covariates have dates, and the model's times are numbers from {number(first)}. "
            "Relate them with time_unit= and time_origin=, the date of time 0."
        )


def rule_for(model: Pomp | None, rule: DateRule) -> DateRule:
    """How to read more times for a model, so that a week is numbered as in its data."""
    if model is None:
        return rule
    # Times in the range of codes such as 201552 show that these are the model's own numbers.
    if (not model._calendar and not rule.unit) or model.times[-1] > _CODES[0] / 2:
        rule = replace(rule, kind=rule.kind or "numbers")
    return _beside(model._calendar.dates(model.times), rule) if model._calendar else rule


def on_clock(model: Pomp, name: str, given: Any) -> Any:
    """A date or week, or a row of them, as the model's times. Anything else stays as it is."""
    if not model._calendar or given is None:
        return given
    rule = rule_for(model, DateRule(unit=model.time_unit))
    stamps = _dates_among(name, given, rule)
    return model._calendar.times(stamps) if isinstance(stamps, pd.DatetimeIndex) else given


def covariate_options(model: Pomp, dates: str | None, decimal: str | None) -> ReadOptions:
    """How to read a model's covariates. Weeks that fit both systems are numbered as the data's."""
    rule, calendar = replace(DateRule.read(dates), unit=model.time_unit), model._calendar
    system = system_of(calendar.dates(model.times)) if calendar and not calendar.rough else None
    return ReadOptions(replace(rule, settle=lambda _: system), decimal)


def _beside(dates: pd.DatetimeIndex, rule: DateRule) -> DateRule:
    """The rule for reading 2015-03 beside these dates: a week if they are weekly, else a month."""
    if system := system_of(dates):
        return replace(rule, system=rule.system or system, unit=None, vague=not rule.system)
    return replace(rule, unit="month")


def _instant(name: str, value: Any, rule: DateRule) -> Stamps:
    """Read one time or date, such as `t0`, as an array of length 1."""
    if isinstance(value, list | tuple) and len(value) == 2 and rule.kind in ("weeks", "months"):
        columns = {"year": value[:1], rule.kind: value[1:]}
        with named_rows(name, list(columns.values())):
            return join_time_columns(name, columns, rule).stamps
    stamps = _dates_among(name, value, rule) if np.ndim(value) == 0 else None
    return np.array([arguments.real(name, value)]) if stamps is None else stamps


def _dates_among(name: str, given: Any, rule: DateRule) -> Stamps | None:
    """The dates in `given`, or None. A code such as 201552 counts only beside weeks or months."""
    if parsed := read_dated_column(name, "", given, rule):
        return parsed.stamps
    with suppress(TypeError, ValueError):
        values = np.atleast_1d(np.asarray(given, float))
        is_week = (rule.system or rule.kind == "months") and _CODES[0] < values.min() < _CODES[1]
        if is_week or (rule.order == "ymd" and values.min() > 1e7):
            with named_rows(name, [values]):
                return from_numbers("", values, rule).stamps
    return None


def _calendar(
    before: Calendar | None,
    unit: Any,
    origin: Any,
    stamps: Stamps | None,
    start: Stamps | None,
    rule: DateRule,
) -> Calendar | None:
    """The calendar of a new model or a copy, or None if it has no `time_unit`."""
    dated = [given for given in (stamps, start) if isinstance(given, pd.DatetimeIndex)]
    origin = None if origin is None else _instant("time_origin", origin, rule)
    if isinstance(origin, np.ndarray):
        raise ArgumentError("time_origin must be a date, such as '2020-01-06'.")
    if unit is None:
        if dated or origin is not None:
            raise ArgumentError(
                "With dates or weeks, say in which unit the model's rates and delta_t are: "
                f"time_unit= (--time-unit) is one of {listing(map(repr, UNITS))}. If times such "
                "as 201552 are plain numbers, give dates='numbers'."
            )
        return None
    arguments.choice("time_unit", unit, UNITS)
    if before and before.unit == unit:
        calendar = before
    else:
        calendar = replace(YEARS, unit=unit, zone=before.zone if before else None)
        if origin is None and unit != "year":
            origin = _default_origin(before, unit, start)
    for dates in dated:
        calendar = calendar.in_zone_of(dates)
    if origin is not None:
        calendar = calendar.starting(origin)
    # A single date, or numbers, say nothing of how the dates are spaced.
    if isinstance(stamps, pd.DatetimeIndex) and len(stamps) > 1:
        return calendar.turning_with(stamps)
    return calendar if origin is None else calendar.turning_with(origin)


def _default_origin(before: Calendar | None, unit: str, start: Stamps | None) -> pd.DatetimeIndex:
    if isinstance(start, pd.DatetimeIndex):
        return start
    if before and not before.at_origin:
        return before.dates(0)
    raise ArgumentError(
        f"From which date do the {unit}s count? Give t0 as a date, which is then time 0, "
        "or give the date of time 0 in time_origin= (--time-origin)."
    )


def _kept(times: Floats, before: Calendar | None, calendar: Calendar | None) -> Stamps:
    """The old times for a copy. If the calendar changes, they are given as their dates."""
    return before.dates(times) if before and calendar and before != calendar else times


def _on(calendar: Calendar | None, stamps: Stamps) -> Floats:
    """The stamps as the model's times. Numbers stay as they are."""
    if isinstance(stamps, pd.DatetimeIndex):
        assert calendar
        return frozen(calendar.times(stamps))
    return stamps


def _check_start(calendar: Calendar | None, t0: float, first: float, *, mixed: bool) -> None:
    """Check `t0` against the first time. `mixed` says that one was a date and one a number."""
    if calendar and mixed:
        year = abs(np.diff(calendar.times(YEARS.dates([1950, 1951])))[0])
        if abs(first - t0) > _CENTURY * year:
            raise ArgumentError(
                f"t0 is the time {number(t0)} and the first time is {number(first)}, over a "
                f"century apart in {calendar.unit}s. Give both as dates, or both as numbers. "
                "To read 20200316 as a date, give dates='ymd'."
            )
    if t0 > first:
        raise ArgumentError(
            f"t0={time_text(calendar, t0)} is after the first time, "
            f"{time_text(calendar, first)} (row 0, counting from 0)."
        )


def retimed(old: Pomp, t0: float | None, times: Any) -> Pomp:
    """A copy at other times, without data. What is None stays, and nothing is traced again."""
    t0 = old.t0 if t0 is None else arguments.real("t0", t0)
    times = old.times if times is None else read_times("times", times)
    if t0 > times[0]:
        raise ArgumentError(f"t0={number(t0)} is after the first time, {number(times[0])}.")
    return replace(old, t0=t0, times=times, _data=None, _timelines={})
