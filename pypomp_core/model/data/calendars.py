"""The correspondence between a model's times and dates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import number
from pypomp_core.model.data.dates import date_text

UNITS = ("hour", "day", "week", "month", "year")

_DAY = np.timedelta64(86_400_000, "ms")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "year": 365.25}


@dataclass(frozen=True)
class Calendar:
    """Converts between dates and times. The date `origin` is the time `at_origin`.

    The fields are JSON values, since saved files record them.
    """

    unit: str
    origin: str
    at_origin: float = 0.0
    zone: str | None = None  # that of the wall clock, to which dates with a zone are converted
    turn: float = 0.0  # each month of time starts this many days after the 1st; 30 is the last day
    # The data's weeks fit both ISO and MMWR, so the dates may be a few days off. Not saved.
    rough: bool = field(default=False, compare=False, repr=False)

    def times(self, dates: pd.DatetimeIndex) -> Floats:
        start, wall = np.array([self.origin], "datetime64[us]"), self._wall(dates)
        if self.unit == "month":
            (months, part), (first, begun) = self._months(wall), self._months(start)
            return self.at_origin + (months - first) + (part - begun)
        if self.unit == "hour":
            return self.at_origin + (wall - start) / np.timedelta64(1, "h")
        return self.at_origin + (wall - start) / _DAY / _DAYS[self.unit]

    def dates(self, times: ArrayLike) -> pd.DatetimeIndex:
        """The wall-clock dates of these times, to the millisecond, as a float of years allows."""
        elapsed = np.atleast_1d(np.asarray(times, float)) - self.at_origin
        start = np.array([self.origin], "datetime64[us]")
        if self.unit == "month":
            first, begun = self._months(start)
            whole, part = np.divmod(elapsed + begun, 1)
            months = first + whole.astype(int)
            start = self._turning(months)
            days = part * ((self._turning(months + 1) - start) / _DAY)
        else:
            days = elapsed * _DAYS[self.unit]
        return pd.DatetimeIndex(start + _duration(days)).as_unit("us")

    def starting(self, origin: pd.DatetimeIndex) -> "Calendar":
        """A copy with time 0 at this date."""
        return replace(self, origin=str(self._wall(origin)[0]), at_origin=0.0)

    def in_zone_of(self, dates: pd.DatetimeIndex) -> "Calendar":
        """A copy with the time zone of these dates, unless the calendar has one already."""
        if self.zone or dates.tz is None:
            return self
        # dateutil's zones have no name but that of their file, whose folder is this machine's.
        name = getattr(dates.tz, "_filename", "").replace("\\", "/").rpartition("zoneinfo/")[2]
        zone = f"dateutil/{name}" if name else str(dates.tz)
        return replace(self, zone="UTC" + dates[0].isoformat()[-6:] if "(" in zone else zone)

    def turning_with(self, dates: pd.DatetimeIndex) -> "Calendar":
        """A copy in which dates on one day of each month, or its last, are whole months apart."""
        if self.unit != "month":
            return self
        wall = self._wall(dates)
        days = (wall - wall.astype("datetime64[M]")) / _DAY
        for turn in (self.turn, 30 + days[0] % 1, days.max()):
            if not (tried := replace(self, turn=float(turn)))._months(wall)[1].any():
                return tried
        return self

    def _wall(self, dates: pd.DatetimeIndex) -> np.ndarray:
        if dates.tz is not None:
            dates = (dates.tz_convert(self.zone) if self.zone else dates).tz_localize(None)
        return dates.to_numpy("datetime64[us]")

    def _turning(self, months: np.ndarray) -> np.ndarray:
        """When each of these months of time starts. They count from January 1970."""
        first, after = ((months + n).astype("datetime64[M]").astype("M8[us]") for n in (0, 1))
        day, part = divmod(self.turn, 1)
        return first + _duration(np.minimum(day, (after - first) / _DAY - 1) + part)

    def _months(self, wall: np.ndarray) -> tuple[np.ndarray, Floats]:
        """Each date's month of time, and the share of it that has passed."""
        months = wall.astype("datetime64[M]").astype(int)
        months -= wall < self._turning(months)
        start = self._turning(months)
        return months, (wall - start) / (self._turning(months + 1) - start)


def time_text(calendar: Calendar | None, time: float) -> str:
    """A time for a message, with its date if it has one."""
    return number(time) + (f" ({date_text(calendar.dates(time)[0])})" if calendar else "")


def _duration(days: Floats) -> np.ndarray:
    return np.round(days * 86_400_000).astype("timedelta64[ms]")


# The clock of He et al.'s measles data.
YEARS = Calendar("year", "1950-01-01T00:00:00.000000", 1950.0)
