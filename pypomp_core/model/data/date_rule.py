"""The option `dates=`, which settles what a column of times leaves open."""

import re
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from pypomp_core.base.errors import ArgumentError

ORDERS = ("dmy", "mdy", "ymd")
SYSTEMS = ("iso", "mmwr")
_KINDS = ("weeks", "months", "seasons", "excel", "numbers")

Ways = Mapping[str, pd.DatetimeIndex]  # the first days of some weeks, in each system


class BadTime(Exception):
    """A time that can't be read. The caller knows the row's line, and raises the user's error."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = int(row), problem


@dataclass(frozen=True)
class DateRule:
    """What the user said in `dates=`, and what the model adds to it."""

    order: str | None = None
    earliest: int | None = None  # the first year of the century of two-digit years
    kind: str | None = None
    system: str | None = None  # of weeks
    vague: bool = False  # whether `system` is only what the weekdays of the model's dates suggest
    zone: str | None = None  # for R's times that were saved without one
    unit: str | None = None  # the model's `time_unit`
    dated_start: bool = False  # whether `t0` is a date, to which numbers are then compared
    settle: Callable[[Ways], str | None] | None = None  # chooses, if the weeks fit both systems

    @classmethod
    def read(cls, dates: "str | DateRule | None") -> "DateRule":
        return dates if isinstance(dates, DateRule) else cls().adding(dates)

    def adding(self, dates: str | None) -> "DateRule":
        """A copy with the words of a `dates=` argument applied."""
        rule = self
        for word in [] if dates is None else re.split(r"[, ]+", str(dates).strip()):
            if word.lower() in ORDERS:
                rule = replace(rule, order=word.lower())
            elif word.lower() in SYSTEMS:
                rule = replace(rule, system=word.lower())
            elif word.lower() in _KINDS:
                rule = replace(rule, kind=word.lower())
            elif rule.order and re.fullmatch(r"[0-9]{4}", word):
                rule = replace(rule, earliest=int(word))
            elif word in zoneinfo.available_timezones():
                rule = replace(rule, zone=word)
            else:
                raise ArgumentError(
                    "dates must be 'dmy', 'mdy' or 'ymd', followed for two-digit years by the "
                    "earliest year, as in 'dmy 1944'; 'iso' or 'mmwr' for weeks; 'weeks', "
                    "'months', 'seasons', 'excel' or 'numbers'; or a time zone, such as "
                    f"'Europe/Paris'. It is {dates!r}."
                )
        return rule
