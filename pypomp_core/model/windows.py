"""A model on a part of its data, or at other times."""

from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, number, warn
from pypomp_core.model.constructor import pomp
from pypomp_core.model.data.calendars import time_text
from pypomp_core.model.data.tables import Table, read_times
from pypomp_core.model.gaps import measured_accumulators
from pypomp_core.model.panels.panel import refuse_panel
from pypomp_core.model.pomp import HasModel, Pomp
from pypomp_core.model.timing import KEEP, on_clock


def window(
    model: Pomp | HasModel,
    /,
    start: Any = None,
    end: Any = None,
    *,
    times: Any = None,
    t0: Any = KEEP,
) -> Pomp:
    """Copy a model with only a part of its data, or at other times.

    Parameters
    ----------
    model : Pomp or Result
        The model, or a result that hands on its model and estimates.
    start, end : float or date, optional
        The first and the last time to keep, both included. By default there is no limit. A model
        with a `time_unit` takes dates.
    times : array_like, optional
        New times of observation. At one that had no observation, the data are missing values, as
        after R's ``time<-``.
    t0 : float or date, optional
        A new time for the initial state. As in R, it stays where it was unless it is given.

    Returns
    -------
    Pomp
        The copy.

    Examples
    --------
    >>> pomp.window(pomp.load_model("gompertz"), start=3, end=5, t0=2).times
    array([3., 4., 5.])
    """
    refuse_panel("window", model)
    old = pomp(model)
    wanted = old.times if times is None else read_times("times", on_clock(old, "times", times))
    rows = _rows(old.times, wanted)
    low, high = (
        default if edge is None else arguments.real(name, np.squeeze(on_clock(old, name, edge)))
        for name, edge, default in (("start", start, -np.inf), ("end", end, np.inf))
    )
    inside = (wanted >= low) & (wanted <= high)
    if not inside.any():
        raise ArgumentError(
            f"No time lies from {number(low)} to {number(high)}. "
            f"They run from {number(wanted[0])} to {number(wanted[-1])}."
        )
    wanted, rows = arguments.frozen(wanted[inside]), rows[inside]
    if not old._data:
        return pomp(old, times=wanted, t0=t0)
    if (rows < 0).all():
        warn("None of these times has an observation, so all the data are missing values.")
    values = np.where(rows[:, None] < 0, np.nan, old._data.values[rows])
    new = pomp(old, data=Table(wanted, old._data.names, arguments.frozen(values)), t0=t0)
    _check_periods(old, new)
    return new


def _check_periods(old: Pomp, new: Pomp) -> None:
    """Refuse new times that change the interval over which a report's accumulator counts.

    The first report of either model is not checked, since the choice of `t0` sets its interval.
    """
    if not (new._data and (names := measured_accumulators(new))):
        return
    rows = _rows(old.times, new.times)
    reported = (rows[1:] > 0) & ~np.isnan(new._data.values[1:]).all(axis=1)
    before, now = np.diff(old.times, prepend=old.t0)[rows[1:]], np.diff(new.times)
    if not (other := np.flatnonzero(reported & ~np.isclose(now, before, rtol=1e-6, atol=0))).size:
        return
    first = other[0]
    when = time_text(new._calendar, new.times[first + 1])
    message = (
        f"The report at time {when} follows an interval of "
        f"{before[first]:.6g}, and at these times {listing(names)} would accumulate over "
        f"{now[first]:.6g}. Keep the time before each report, and add none in between. To "
        "simulate at other times, write simulate(model, times=...)."
    )
    if new._gaps != "R":
        raise ArgumentError(message)
    warn(message)


def _rows(known: Floats, wanted: Floats) -> np.ndarray:
    """The row of each wanted time, up to rounding error, or -1. Tied times pair off in order."""
    slack = 1e-12 * np.abs(known).max()
    place = np.minimum(np.searchsorted(known, wanted - slack), len(known) - 1)
    matched = np.where(np.abs(known[place] - wanted) <= slack, known[place], wanted)
    rank_among_ties = np.arange(len(wanted)) - np.searchsorted(matched, matched)
    rows = np.searchsorted(known, matched) + rank_among_ties
    found = np.append(known, np.nan)[np.minimum(rows, len(known))] == matched
    return np.where(found, rows, -1)
