"""R's dates and times, and the times of its time series."""

import contextlib
import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.model.data.dates import UNKNOWN_ZONE


def from_seconds(values: np.ndarray, zone: str | None, unit: int = 1) -> Any:
    """Times since 1970 in units of `unit` seconds, as `Date` and `POSIXct` store them."""
    with np.errstate(over="ignore"):
        micros = np.round(values * (unit * 1e6))
    known = np.abs(micros) < 2.0**63
    times = np.where(known, micros, 0).astype(np.int64).astype("datetime64[us]")
    times[~known] = np.datetime64("NaT", "us")
    if zone in ("UTC", "GMT"):
        return times
    instants = pd.DatetimeIndex(times, tz="UTC")
    if zone:
        with contextlib.suppress(KeyError, ValueError, OSError):
            return instants.tz_convert(zone)
    return _local(instants)


def _local(instants: pd.DatetimeIndex) -> Any:
    """Without a zone, the dates are known only if the instants are plainly midnights.

    They are if all are at midnight in UTC, or if they shift by an hour just when summer time
    starts or ends in a zone where all are midnights.
    """
    given = instants.dropna()
    hours = set(given - given.normalize())
    if hours <= {pd.Timedelta(0)}:
        return instants.tz_localize(None).to_numpy()
    if max(hours) - min(hours) in (pd.Timedelta(hours=1), pd.Timedelta(hours=23)):
        zones = sorted(zoneinfo.available_timezones())
        walls = (instants.tz_convert(zone).tz_localize(None) for zone in zones)
        days = [wall for wall in walls if wall.dropna().is_normalized]
        if days and all(each.equals(days[0]) for each in days):
            return days[0].to_numpy()
    return instants.tz_convert(UNKNOWN_ZONE)


def from_fields(fields: Mapping[str, np.ndarray]) -> np.ndarray:
    """A `POSIXlt`, which holds the calendar and the clock as R prints them."""
    year, month, day, hour, minute, second = np.broadcast_arrays(
        *(np.asarray(fields[name], float) for name in ("year", "mon", "mday", "hour", "min", "sec"))
    )
    months = (year - 70) * 12 + month
    first = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    days = np.where(np.isnan(months), np.nan, first.astype(np.int64) + day - 1)
    return from_seconds(((days * 24 + hour) * 60 + minute) * 60 + second, "UTC")


def series_times(attributes: Mapping[str, Any], size: int) -> pd.Index:
    """The times of a `ts`, as R's `time` gives them, or the index of a `zoo` or `xts`."""
    if "tsp" in attributes:
        start, _, frequency = attributes["tsp"]
        return pd.Index(start + np.arange(size) / frequency, name="time")
    index = attributes["index"]
    if "xts" in attributes["class"] and index.dtype.kind in "fi":  # seconds, without their class
        index = from_seconds(np.asarray(index), None)
    return pd.Index(index, name="time")
