"""The dates of numbered weeks. ISO weeks start on a Monday, and MMWR weeks on a Sunday."""

import re

import epiweeks
import numpy as np
import pandas as pd

from pypomp_core.model.data.date_rule import SYSTEMS, BadTime, DateRule

_NAMED = {"iso": r"(?<![a-z])iso", "mmwr": r"mmwr|(?<![a-z])cdc"}
_WEEKDAYS = {0: "iso", 6: "mmwr"}
_CHOICES = (
    "ISO weeks start on a Monday, as at ECDC and WHO, and MMWR weeks on a Sunday, as at CDC and "
    "in Project Tycho."
)


def week_starts(
    name: str, years: np.ndarray, weeks: np.ndarray, rule: DateRule, *, iso_notation: bool
) -> tuple[pd.DatetimeIndex, str]:
    """The first day of each week, and the system by which the weeks are numbered."""
    named = [system for system in SYSTEMS if re.search(_NAMED[system], name.lower())]
    systems = [rule.system] if rule.system else named or SYSTEMS
    tried = {system: _starts(years, weeks, system) for system in systems}
    ways = {system: dates for system, dates in tried.items() if not dates.hasnans}
    if not ways:
        row = max(int(np.argmax(dates.isna())) for dates in tried.values())
        lacking = " or ".join(s.upper() for s, dates in tried.items() if pd.isna(dates[row]))
        mixed = len(tried) > 1 and " or " not in lacking
        raise BadTime(
            row,
            f"is not a week: {years[row]} has no {lacking} week {weeks[row]}."
            + " An earlier row doesn't fit the other system either." * mixed,
        )
    # A system doesn't fit if it has a week 53 where the table goes from week 52 to week 1.
    fitting = [system for system, dates in ways.items() if not _skips_week_53(dates, weeks)]
    if len(ways) == 1:
        system = next(iter(ways))
    elif iso_notation and fitting != ["mmwr"]:
        system = "iso"
    elif not iso_notation and len(fitting) == 1 and not _lacks_rows(ways[fitting[0]]):
        system = fitting[0]
    elif rule.settle and (settled := rule.settle(ways)):
        system = settled
    else:
        row = int(np.argmax(abs(ways["iso"] - ways["mmwr"])))
        days = (f"{dates[row]:%Y-%m-%d} with dates='{system}'" for system, dates in ways.items())
        raise BadTime(row, f"is a week that starts on {', and on '.join(days)}. {_CHOICES}")
    return ways[system], system


def system_of(dates: pd.DatetimeIndex) -> str | None:
    """The system whose weeks start on all these dates, if there is one."""
    weekdays = set(dates.day_of_week)
    return _WEEKDAYS.get(weekdays.pop()) if len(weekdays) == 1 else None


def _starts(years: np.ndarray, weeks: np.ndarray, system: str) -> pd.DatetimeIndex:
    """The first day of each week, or NaT for a week that its year doesn't have."""
    known, places = np.unique(years, return_inverse=True)
    calendar = [epiweeks.Year(int(year), "iso" if system == "iso" else "cdc") for year in known]
    first = np.array([year.startdate() for year in calendar], "datetime64[us]")[places]
    total = np.array([year.totalweeks() for year in calendar])[places]
    starts = pd.DatetimeIndex(first + (weeks - 1) * np.timedelta64(7, "D"))
    return starts.where((weeks >= 1) & (weeks <= total))


def _lacks_rows(dates: pd.DatetimeIndex) -> bool:
    """Whether short runs of weeks are absent, so that week 53 may be too. Long breaks are fine."""
    steps = np.diff(np.unique(dates)) / np.timedelta64(7, "D")
    return bool(((steps > 1) & (steps < 6)).any())


def _skips_week_53(dates: pd.DatetimeIndex, weeks: np.ndarray) -> bool:
    last = dates[weeks == 52]
    one, two = (last + pd.Timedelta(weeks=n) for n in (1, 2))
    return bool((~one.isin(dates) & two.isin(dates[weeks == 1])).any())
