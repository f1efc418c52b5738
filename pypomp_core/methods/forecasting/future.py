"""The model beyond its data: other times, and perhaps other parameters and covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import ArgumentError, ModelError, listing, number, suggest, warn
from pypomp_core.model.components.steppers import warn_if_off_grid
from pypomp_core.model.data.calendars import time_text
from pypomp_core.model.data.covariates import (
    CovariateTable,
    check_coverage,
    interpolate,
    read_covariates,
)
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.tables import ReadOptions, read_sorted_column
from pypomp_core.model.parameters import read_sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.timing import covariate_options, rule_for, with_covariates_timed
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import Problem

_COMPONENTS = ("rprocess", "rmeasure")


def future_of(past: Problem, times: Any, params: Any, covar: Any) -> tuple[Problem, list[str]]:
    """The problem from the last observation on, and the names of the covariates that change."""
    model, start = past.model, float(past.model.times[-1])
    times, values = _times(model, times), _values(past, params)
    if params is not None:
        model = past._traced_for(values).model
    program = model._traced or past.program
    table, names = _covariates(model, covar, program.covariates(*_COMPONENTS), start, times[-1])
    assert model.rprocess
    warn_if_off_grid(model.rprocess, start, times)
    usual = np.diff(model.times).max(initial=0) or start - model.t0
    if model.accumvars and (longest := np.diff(times, prepend=start).max()) > 1.5 * usual > 0:
        warn(
            f"{listing(model.accumvars)} will accumulate over intervals of up to {number(longest)}"
            f", and the data's are at most {number(usual)}. For counts like the data's, "
            "give a time for every reporting period."
        )
    model = replace(model, t0=start, times=times, covar=table, _data=None, _timelines={})
    return replace(past, model=model, program=program, values=frozen(values)), names


def _times(model: Pomp, given: Any) -> Floats:
    end, calendar = model.times[-1], model._calendar
    last = time_text(model._calendar, end)
    if given is None:
        raise ArgumentError(f"times is required: those after the last observation, at {last}.")
    rule = rule_for(model, DateRule(unit=model.time_unit))
    times = read_sorted_column("times", given, rule).stamps
    if isinstance(times, pd.DatetimeIndex):
        if not calendar:
            raise ArgumentError("times has dates, and the model has none. Give it a time_unit=.")
        times = calendar.times(times)
    if times[0] <= end:
        raise ArgumentError(
            f"times must come after the last observation, at {last}, and start at "
            f"{number(times[0])}. To project from earlier, cut the data with window(model, end=)."
        )
    return frozen(times)


def _values(past: Problem, params: Any) -> Floats:
    names, values = past.model.paramnames, past.values.copy()
    reads = past.program.reads(*_COMPONENTS) | past.program.fixed.keys()
    if params is not None:
        sets = read_sets(params, names)
        if len(sets.rows) not in (1, len(values)):
            raise ArgumentError(
                f"future_params has {len(sets.rows)} sets, and the filters have {len(values)}. "
                "Give one for all, or one for each. To compare scenarios, call project for each "
                "with the same seed."
            )
        rows = sets.rows * (len(values) // len(sets.rows))
        labels: list[list] = [
            [] if own is None else own.tolist() for own in (past.labels, sets.labels)
        ]
        if labels[1] and {*labels[0]} == {*labels[1]}:
            rows = tuple(rows[labels[1].index(label)] for label in labels[0])
        for row, own in zip(rows, values, strict=True):
            for name in row.keys() - {*names}:
                raise ArgumentError(
                    f"future_params has '{name}', which is not a parameter. {suggest(name, names)}"
                )
            own[[names.index(name) for name in row]] = list(row.values())
        unused = [name for name in changed(names, past.values, values) if name not in reads]
        if unused:
            warn(
                f"future_params changes {listing(unused)}, which neither rprocess nor rmeasure "
                "reads, so that has no effect. To change the filter too, use params=."
            )
    blank: Any = np.isnan(values[past._status == OK]).any(axis=0)
    if unset := [name for name, held in zip(names, blank, strict=True) if held and name in reads]:
        raise ModelError(f"There is no value for {listing(unset)}. Give one in future_params=.")
    return values


def changed(names: tuple[str, ...], before: Floats, after: Floats) -> list[str]:
    """The parameters that differ in any set that has values."""
    differs = (before != after) & ~np.isnan(after)
    return [name for name, held in zip(names, differs.any(axis=0), strict=True) if held]


def _covariates(
    model: Pomp, given: Any, read: tuple[str, ...], start: float, end: float
) -> tuple[CovariateTable | None, list[str]]:
    old, span = model.covar, np.array([start, end])
    if given is None:
        if old and read:
            check_coverage(old, span)
        return old, []
    if old is None:
        raise ArgumentError("future_covar is given, and the model has no covariates.")
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        columns = {name: [value, value] for name, value in given.items()}
        order = "constant" if columns.keys() >= {*read} else old.order
        given = read_covariates(columns, span, order, ReadOptions("numbers"))
    elif not isinstance(given, CovariateTable):
        given = read_covariates(given, None, old.order, covariate_options(model, None, None))
    new = with_covariates_timed(replace(model, covar=given)).covar
    assert new
    for name in {*new.names} - {*old.names}:
        raise ArgumentError(
            f"future_covar has '{name}', which is not a covariate. {suggest(name, old.names)}"
        )
    if {*new.names}.isdisjoint(read):
        warn(f"Neither rprocess nor rmeasure reads {listing(new.names)} of future_covar.")
    else:
        check_coverage(new, span)
    if kept := [name for name in read if name not in new.names]:
        check_coverage(old, span)
        if new.order != old.order:
            raise ArgumentError(
                f"future_covar has order={new.order!r}, and the model's {listing(kept)} "
                f"{old.order!r}. Give it the same order, or those columns too."
            )
    rest = tuple(name for name in old.names if name not in new.names)
    return _joined(new, old, rest, span) if rest else new, list(new.names)


def _joined(
    new: CovariateTable, old: CovariateTable, rest: tuple[str, ...], span: Floats
) -> CovariateTable:
    """One table on the knots of both. Each knot stands twice, so that any jump is kept."""
    knots = np.unique(np.clip([*span, *new.times, *old.times], *span))

    def both_sides(table: CovariateTable, names: tuple[str, ...]) -> Floats:
        after = before = interpolate(table, knots, names)
        if table.order == "linear":
            mirrored = replace(table, times=-table.times[::-1], values=table.values[::-1])
            before = interpolate(mirrored, -knots, names)
        return np.stack([before, after], axis=1).reshape(-1, len(names))

    values = np.column_stack([both_sides(new, new.names), both_sides(old, rest)])
    return CovariateTable(frozen(knots.repeat(2)), new.names + rest, frozen(values), new.order)
