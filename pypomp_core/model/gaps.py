"""Absent rows in a regular series, after which an accumulator holds more than one period."""

from dataclasses import replace

import numpy as np

from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import ArgumentError, listing, number, warn
from pypomp_core.model.data.calendars import Calendar, time_text
from pypomp_core.model.data.tables import Table
from pypomp_core.model.pomp import Pomp

GAPS = ("missing", "total", "R")

_ALIKE = 0.12  # intervals this close are one period: months have from 28 to 31 days
_SEVERAL = 1.75  # periods, in an interval that lacks a row
_ENOUGH = 5  # intervals of one period, to show that a longer one is no part of the design


def measured_accumulators(model: Pomp) -> list[str]:
    """The accumulators that the measurement model reads."""
    if not (program := model._traced):
        return []
    reads = program.reads("dmeasure", "rmeasure", "emeasure")
    return [name for name in program.accumvars if name in reads]


def period_of(times: Floats) -> float | None:
    """The reporting period of a regular series, even if it lacks rows. None for any other."""
    lengths = np.sort(np.diff(np.unique(times)))
    for usual in lengths[[(len(lengths) - 1) // 2, 0]] if len(lengths) else ():
        single = lengths[np.abs(lengths / usual - 1) <= _ALIKE]
        periods = lengths / single.mean()
        whole = (np.abs(periods - np.maximum(periods.round(), 1)) < 0.2).all()
        most, many = len(single) > len(lengths) / 2, len(single) >= _ENOUGH
        if (most and (whole or many)) or (whole and many and len(single) >= len(lengths) / 3):
            return float(single[(len(single) - 1) // 2])
    return None


def _reported(data: Table) -> np.ndarray:
    """Whether each row has a report. What an accumulator holds matters only at those."""
    return np.logical_not(np.isnan(data.values).all(axis=1))


def _after_gaps(data: Table, start: float, period: float) -> np.ndarray:
    """The rows whose report comes several periods after the time before it."""
    intervals = np.diff(data.times, prepend=start)
    return np.flatnonzero(_reported(data) & (intervals > _SEVERAL * period))


def gap_in(model: Pomp) -> str | None:
    """A description of the first gap after which a report meets several periods' counts."""
    data, names = model._data, measured_accumulators(model)
    if not (data and names and (period := period_of(data.times))):
        return None
    if not (rows := _after_gaps(data, data.times[0], period)).size:
        return None
    before = time_text(model._calendar, data.times[rows[0] - 1])
    after = time_text(model._calendar, data.times[rows[0]])
    return (
        f"The times are {period:.6g} apart, but the data have no row between {before} and {after}"
        + (f" (the first of {len(rows)} such gaps)" if len(rows) > 1 else "")
        + f". The measurement model reads {listing(names)}, which would accumulate over the "
        "whole gap."
    )


def check_gaps(model: Pomp) -> None:
    """Refuse a series with a gap, unless `gaps=` has said what a gap means."""
    if model._gaps == "total" or not (gap := gap_in(model)):
        return
    question = (
        'If the reports in between are missing, give pomp gaps="missing", or add their rows with '
        'NaN. If the report after a gap is the total since the one before, give gaps="total".'
    )
    if model._gaps != "R":
        raise ArgumentError(f"{gap} Are reports missing, or is the next one a total? {question}")
    warn(f"{gap} As in R, the next report is taken for a total. {question}")


def warn_of_long_start(model: Pomp) -> None:
    """Warn if the accumulators gather much more by the first report than by any other."""
    first, longest = model.times[0] - model.t0, np.diff(model.times).max(initial=0)
    if not model.accumvars or (model._data and not _reported(model._data)[0]):
        return
    regular = model._data and measured_accumulators(model) and period_of(model.times)
    if first > 2.5 * longest > 0 or (regular and first > _SEVERAL * longest):
        warn(
            f"The first interval, from t0={number(model.t0)} to {number(model.times[0])}, is much "
            f"the longest, and {listing(model.accumvars)} will accumulate over all of it. To "
            "count one reporting period, add a missing observation one period before the first, "
            'as gaps="missing" does.'
        )


def with_gaps_filled(model: Pomp) -> Pomp:
    """A copy with missing observations added, so that each report covers one period."""
    data = model._data
    if not data or len(times := np.unique(data.times)) < 2:
        return model
    months = _months_of(model)
    clock = data if months is None else replace(data, times=_moved(data.times, model, months))
    t0 = model.t0 if months is None else _moved(np.array([model.t0]), model, months)[0]
    lengths = np.diff(np.unique(clock.times))
    period = period_of(clock.times)
    if period is None:
        period = float(lengths.min())
        periods = np.diff(clock.times, prepend=clock.times[0])[_reported(data)] / period
        if (np.abs(periods - periods.round()) > 0.2).any():
            raise ArgumentError(
                f'gaps="missing" needs a regular series, and the times {listing(times.tolist())} '
                "have no one period. Add a row of NaN one reporting period before each report."
            )
    usual = lengths[np.abs(lengths / period - 1) <= _ALIKE].mean()
    added = []
    for row in _after_gaps(clock, t0, period):
        start, last = clock.times[row - 1], clock.times[row] - period
        count = max(round((last - start) / usual), 1)
        added += [*np.linspace(start, last, count + 1)[1:]] if row else [last]
    if not added:
        return model
    new = np.round(added) if (clock.times % 1 == 0).all() else np.array(added)
    if months and model._calendar:
        new = model._calendar.times(months.dates(new))
    places = np.searchsorted(data.times, new)
    times = frozen(np.insert(data.times, places, new))
    values = frozen(np.insert(data.values, places, np.nan, axis=0))
    return replace(model, times=times, _data=Table(times, data.names, values), _timelines={})


def _months_of(model: Pomp) -> Calendar | None:
    """A calendar of months, if the model's dates are a whole number of months apart."""
    if not model._calendar:
        return None
    dates = model._calendar.dates(model.times)
    months = replace(model._calendar, unit="month").turning_with(dates).starting(dates)
    return months if (months.times(dates) % 1 == 0).all() else None


def _moved(times: Floats, model: Pomp, months: Calendar) -> Floats:
    """The model's times on the calendar of months."""
    assert model._calendar
    return months.times(model._calendar.dates(times))
