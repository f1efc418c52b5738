"""Times that are a year and a number: weeks, months, quarters and seasons, in all their spellings.

A period stands for its first day. A season has no agreed first day, and stands for the number of
its first year.
"""

import calendar
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Floats
from pypomp_core.model.data.date_rule import BadTime, DateRule
from pypomp_core.model.data.weeks import week_starts

Stamps: TypeAlias = Floats | pd.DatetimeIndex

_YEAR, _N, _GAP = r"(?P<year>[12]\d{3})", r"(?P<n>\d\d?)", r"[-_/., ]"
_WEEK = r"(?P<mark>w|wk|week|ew|epi[-_ ]?week|[ck]w|se|semana|semaine|woche)\.?[-_ ]?"
_LABELS = [
    (kind, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for kind, pattern in (
        ("weeks", rf"{_YEAR}{_GAP}*{_WEEK}{_N}(?:-?(?P<day>[1-7]))?"),
        ("weeks", rf"{_WEEK}{_N}{_GAP}+(?:of )?{_YEAR}"),
        ("months", rf"{_YEAR}{_GAP}?m{_N}"),
        ("quarters", rf"{_YEAR}{_GAP}?q{_N}"),
        ("quarters", rf"q{_N}{_GAP}{_YEAR}"),
        ("seasons", rf"{_YEAR}[-_/](?P<n>[12]\d{{3}})"),
        (None, rf"{_YEAR}(?:[-_/ ]|\. ){_N}"),
        (None, rf"{_N}[-_/]{_YEAR}"),
    )
]
# What a column's name says that it holds. The first that fits counts.
_HEADINGS = {
    "others": r"bi.?(week|month)|fortnight|season.?(week|month)|(week|month).?(of|in).?season",
    "days": r"^(d|dd|day|doy|yday|mday|d[ií]a|jour|tag)$|day.?of.?(year|month)",
    "weeks": r"week|semana|semaine|woche|settimana|(?<![a-z])(w|ww|wk|ew|kw|yw)(?![a-z])",
    "months": r"month|monat|(?<![a-z])(m|mm|mo|mon|mes|mois|ym|yyyymm|yearmon)(?![a-z])",
    "quarters": r"quarter|^(q|qtr)$",
    "seasons": r"season|saison|temporada",
}
_MONTHS = {name.lower(): str(number) for number, name in enumerate(calendar.month_abbr) if name}
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_LAST = 2_958_465  # 31 December 9999
_EARLIEST, _LATEST = 1500, 2200  # the years that a code such as 201552 may have


class TimeColumn(NamedTuple):
    """A column's times, and the `dates=` that reads one more time, such as `t0`, the same way."""

    stamps: Stamps
    spelling: str | None = None


class Label(NamedTuple):
    kind: str | None  # None if it could be a week, a month or a season
    year: int
    number: int
    day: int = 1
    iso_notation: bool = False


def label(text: str) -> Label | None:
    """The parts of text such as 2015-W03, 2015-03 or 2014/2015."""
    for kind, pattern in _LABELS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            year, number = int(parts["year"]), int(parts["n"])
            if kind == "seasons" and number != year + 1:
                return None
            notation = parts.get("mark") in ("W", "w") and match.start("year") == 0
            return Label(kind, year, number, int(parts.get("day") or 1), notation)
    return None


def heading_kind(name: str) -> str | None:
    return next((kind for kind, words in _HEADINGS.items() if re.search(words, name.lower())), None)


def parts_of_dates(names: Sequence[str]) -> list[str]:
    """The columns that seem to give the times together, such as YEAR and WEEK, for a message."""
    years = [n for n in names if re.fullmatch(r"(\w+[ ._]?)?year|yr|y{4}", n, re.IGNORECASE)]
    others = [n for n in names if n not in years and not re.search("(?i)date|start|end", n)]
    first = {heading_kind(name): name for name in reversed(others)}
    years += [first["seasons"]] if "seasons" in first else []
    for kinds in (("months", "days"), ("weeks",), ("months",), ("quarters",), ("days",)):
        if years and all(kind in first for kind in kinds):
            return [years[0], *(first[kind] for kind in kinds)]
    return []


def from_labels(name: str, texts: Sequence[str], rule: DateRule) -> TimeColumn | None:
    """Read texts such as 2015-W03. Return None unless most of them are such periods."""
    known = {text: label(text) for text in set(texts)}
    labels = [found for text in texts if (found := known[text])]
    if 2 * len(labels) <= len(texts):
        return None
    kind = next((each.kind for each in labels if each.kind), None)
    for row, text in enumerate(texts):
        if not (found := known[text]) or found.kind not in (kind, None):
            raise BadTime(
                row,
                "is not a week, month or season like those of the other rows. "
                "Correct it, or give the times themselves in times=.",
            )
    years, numbers, days = np.array([each[1:4] for each in labels]).T
    kind = kind or _kind(name, years, numbers, rule)
    iso_notation = all(each.iso_notation for each in labels)
    parsed = _period_starts(name, kind, years, numbers, rule, iso_notation)
    if (days > 1).any():
        return parsed._replace(stamps=parsed.stamps + (days - 1).astype("timedelta64[D]"))
    return parsed


def from_numbers(name: str, values: Floats, rule: DateRule) -> TimeColumn:
    """Read finite numbers, which may be plain times or codes such as 201552 and 20200316."""
    if rule.kind == "numbers":
        return TimeColumn(values, "numbers")
    if rule.kind == "excel":
        _require((values >= 0) & (values <= _EXCEL_LAST), "is not a spreadsheet's serial day.")
        elapsed = np.round(values * 864e5).astype("timedelta64[ms]")
        return TimeColumn(pd.DatetimeIndex(_EXCEL_EPOCH + elapsed))
    if rule.order == "ymd" and ((values >= 1e7) & (values < 1e8)).all():
        return TimeColumn(_dates(values // 10_000, values // 100 % 100, values % 100))
    if codes := week_codes(name, values, rule):
        return _period_starts(name, _kind(name, *codes, rule), *codes, rule)
    if not rule.dated_start and _are_day_codes(values):
        raise BadTime(
            0,
            "is a number that looks like a date. Give dates='ymd' if it is one, or "
            "dates='numbers' if it is the time as it stands.",
        )
    if _in_years(values).all() and np.allclose(100 * values, np.round(100 * values), 0, 1e-6):
        years, numbers = np.divmod(np.round(100 * values).astype(int), 100)
        steps = np.diff(np.unique(100 * years + numbers))
        if numbers.max() <= 53 and _turns(years, numbers, 12, 52, 53) and np.median(steps) == 1:
            raise BadTime(
                0,
                "seems to be a year with a week or month after the point. Write them as 2015-03, "
                "or give dates='numbers' if they are the times as they stand.",
            )
    return TimeColumn(values)


def week_codes(name: str, values: Floats, rule: DateRule) -> tuple[np.ndarray, np.ndarray] | None:
    """The years and the weeks or months, if the numbers are codes such as 201552."""
    digits = np.where(values < 1e5, 10, 100)  # 20159 comes before 201510
    years, numbers = np.divmod(values, digits)
    if (values % 1).any() or (digits == 10).all() or not _in_years(years).all():
        return None
    years, numbers = years.astype(int), numbers.astype(int)
    named = rule.system or {heading_kind(name), rule.kind} & {"weeks", "months"}
    plausible = numbers.min() >= 1 and numbers.max() <= 53 and (digits == 100).all()
    return (years, numbers) if named or plausible or _turns(years, numbers, 52, 53) else None


def _are_day_codes(values: Floats) -> bool:
    """Whether the numbers all look like 20200316."""
    months, days = values // 100 % 100, values % 100
    fits = _in_years(values // 10_000) & np.isin(months, range(1, 13)) & np.isin(days, range(1, 32))
    return bool(fits.all())


def from_columns(columns: Mapping[str, Sequence[str]], rule: DateRule) -> TimeColumn | None:
    """Read a year or season with a week, month, quarter or day. None if no column has years."""
    first = next((name for name, texts in columns.items() if _has_years(texts)), None)
    if first is None:
        return None
    rest = {name: _whole(texts) for name, texts in columns.items() if name != first}
    kinds = [heading_kind(name) or _named_months(columns[name]) for name in rest]
    numbers = next(iter(rest.values()))
    if label(columns[first][0]):
        years = _years_of_seasons(columns[first], numbers)
    else:
        years = _whole(columns[first])
        _require((years >= 1000) & (years < 3000), "has no year of four digits.")
    if kinds == ["days", "months"]:
        return TimeColumn(_dates(years, *reversed(rest.values())))
    if kinds in (["months", "days"], ["months", None], [None, "days"]):
        return TimeColumn(_dates(years, *rest.values()))
    if kinds == ["days"]:
        dates = _dates(years, 1, 1) + (np.minimum(numbers, 367) - 1).astype("timedelta64[D]")
        _require(dates.year == years, "is not a day of that year.")
        return TimeColumn(dates)
    if len(kinds) > 1:
        raise BadTime(0, "is not a date. Name the three columns year, month and day.")
    name = " ".join(columns)
    kind = kinds[0] if kinds[0] in ("weeks", "months", "quarters") else None
    kind = kind or _kind(next(iter(rest)), years, numbers, rule, apart=True)
    return _period_starts(name, kind, years, numbers, rule)


def _kind(
    name: str, years: np.ndarray, numbers: np.ndarray, rule: DateRule, *, apart: bool = False
) -> str:
    """Whether 2015-03 is a week, a month or a season. `apart` says that they are two columns."""
    if rule.kind in ("weeks", "months", "seasons"):
        return rule.kind
    fits = ["weeks", *["months"] * bool(numbers.max() <= 12)]
    fits += ["seasons"] * bool(not apart and (numbers == (years + 1) % 100).all())
    if (named := heading_kind(name)) in fits or named == "months":
        return named
    if named == "others":
        raise BadTime(0, "is not a week or month of the calendar. Give dates, or numbers.")
    several_years = years.min() < years.max()
    steps = np.unique(np.diff(np.unique(12 * years + numbers)))
    even = several_years and len(steps) == 1 and steps[0] < 12 and len(set(numbers)) > 2
    if "months" in fits and (even or _turns(years, numbers, 12)):
        return "months"
    if (rule.system and not rule.vague) or _turns(years, numbers, 52, 53):
        return "weeks"
    # Years of 13 or 26 periods aren't in weeks, and nor is 2014-15 followed by 2015-16.
    if not (several_years and ("seasons" in fits or _turns(years, numbers, numbers.max()))):
        if f"{rule.unit}s" in fits:
            return f"{rule.unit}s"
        if fits == ["weeks"] and not apart:
            return "weeks"
    options = {
        "weeks": "a week, with dates='iso' or dates='mmwr'",
        "months": "a month, with dates='months'",
        "seasons": "a season, with dates='seasons'",
    }
    raise BadTime(
        0,
        f"could be {', or '.join(options[kind] for kind in fits)}. Say which, or write it in "
        "full, as in 2015-W03 or 2015-03-01. If the times are plain numbers, give dates='numbers'.",
    )


def _period_starts(
    name: str,
    kind: str,
    years: np.ndarray,
    numbers: np.ndarray,
    rule: DateRule,
    iso_notation: bool = False,
) -> TimeColumn:
    if kind == "weeks":
        dates, system = week_starts(name, years, numbers, rule, iso_notation=iso_notation)
        return TimeColumn(dates, f"weeks {system}")
    if kind == "seasons":
        _require(numbers % 100 == (years + 1) % 100, "is not a season of two successive years.")
        if rule.unit not in (None, "year"):
            raise BadTime(
                0,
                f"is a season, which stands for its first year, but time is in {rule.unit}s. "
                "Give time_unit='year', or a date for each season in times=.",
            )
        return TimeColumn(years.astype(float), kind)
    months = numbers if kind == "months" else 3 * numbers - 2
    _require((months >= 1) & (months <= 12), f"is not a {kind[:-1]}.")
    return TimeColumn(_dates(years, months, 1), "months")


def _years_of_seasons(seasons: Sequence[str], numbers: np.ndarray) -> np.ndarray:
    """The calendar year of each row of a season, from where its numbers restart at New Year."""
    labels = [label(text) for text in seasons]
    _require([x and x.number % 100 == (x.year + 1) % 100 for x in labels], "has no season.")
    years = np.array([each.year for each in labels if each])
    for direction in (1, -1):
        runs = [pd.unique(numbers[years == year])[::direction] for year in np.unique(years)]
        falls = [(run, np.flatnonzero(np.diff(run) < 0) + 1) for run in runs]
        halves = [np.split(run, at) for run, at in falls if len(at)]
        if halves and all(len(pair) == 2 and pair[0][-1] > 2 * pair[1][0] for pair in halves):
            opening, closing = min(x[0] for x, _ in halves), max(x[-1] for _, x in halves)
            if closing < opening and not ((numbers > closing) & (numbers < opening)).any():
                return years + (numbers <= closing)
    raise BadTime(
        0,
        "could be in either year of its season, since the rows don't show where New Year falls. "
        "Give a column of calendar years or of dates.",
    )


def _turns(years: np.ndarray, numbers: np.ndarray, *last: int) -> bool:
    """Whether a year ends with one of these numbers, and the next has a first period."""
    return bool(np.isin(years[np.isin(numbers, last)] + 1, years[numbers == 1]).any())


def _has_years(texts: Sequence[str]) -> bool:
    return bool(label(texts[0]) or re.fullmatch(r"[12][0-9]{3}", texts[0]))


def _named_months(texts: Sequence[str]) -> str | None:
    return "months" if texts[0][:3].lower() in _MONTHS else None


def _whole(texts: Sequence[str]) -> np.ndarray:
    """Read whole numbers from texts such as 3, W03, Q3 or March."""
    pattern = re.compile(rf"(?:{_WEEK}|[qm])?(?P<n>[0-9]{{1,4}})", re.IGNORECASE)
    found = [pattern.fullmatch(_MONTHS.get(text[:3].lower(), text)) for text in texts]
    _require(found, "is not a year with a whole number of the week, month or day.")
    return np.array([int(match["n"]) for match in found if match])


def _dates(years: np.ndarray, months: np.ndarray | int, days: np.ndarray | int) -> pd.DatetimeIndex:
    # Not pandas's to_datetime, whose older versions stop at the year 1677.
    first = ((years - 1970) * 12 + months - 1).astype(int).astype("datetime64[M]")
    dates = pd.DatetimeIndex(first.astype("M8[us]") + np.array(days - 1, int).astype("m8[D]"))
    _require((dates.month == months) & (dates.day == days), "is not a date.")
    return dates


def _in_years(values: np.ndarray) -> np.ndarray:
    return (values >= _EARLIEST) & (values <= _LATEST)


def _require(valid: np.ndarray | Sequence[object], problem: str) -> None:
    """Raise `BadTime` for the first row that is not valid."""
    for row, each in enumerate(valid):
        if not each:
            raise BadTime(row, problem)
