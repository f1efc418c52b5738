"""Applying the flags that give a model other data, covariates or times."""

import argparse
from dataclasses import replace
from typing import Any

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.base.registry import registry
from pypomp_core.cli.flags import comma_separated, path
from pypomp_core.model.constructor import pomp
from pypomp_core.model.data.covariates import read_covariates
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.tables import ReadOptions
from pypomp_core.model.panels.panel import panel_in
from pypomp_core.model.pomp import Pomp

_FLAGS = (
    "data", "times", "t0", "time_unit", "time_origin", "covar", "covar_times", "dates", "decimal",
    "where", "sort", "gaps",
)  # fmt: skip


def model_changes(args: argparse.Namespace) -> dict[str, Any]:
    """The data flags that were given, as arguments of `pomp`. A command may lack these flags."""
    if not all(flag in args for flag in _FLAGS):
        return {}
    found = {flag: value for flag in _FLAGS if (value := getattr(args, flag)) is not None}
    if args.params and found.keys().isdisjoint({"data", "covar"}):
        found.pop("decimal", None)  # it is for --params alone
    return found


def refuse_overwriting(args: argparse.Namespace) -> None:
    """Refuse to write the result over the data."""
    out = getattr(args, "out", None)
    for flag in ("data", "covar"):
        source = getattr(args, flag, None)
        files = (source, source.rpartition(":")[0]) if source else ()  # it may be FILE:TABLE
        if out and out.resolve() in [path(file).resolve() for file in files]:
            raise ArgumentError(f"--out would replace {source}, which is the --{flag}.")


def changed_model(source: Any, changes: dict[str, Any]) -> Any:
    if not changes:
        return source
    if panel_in(source):
        flag = next(iter(changes)).replace("_", "-")
        raise ArgumentError(f"--{flag} is for one model: each unit of a panel has its own data.")
    for column, table in (("times", "data"), ("covar_times", "covar")):
        if column in changes and table not in changes:
            flag = column.replace("_", "-")
            raise ArgumentError(f"--{flag} names a column of --{table}, and none is given.")
    model = source if isinstance(source, Pomp) else source.model
    changes = dict(changes)
    rule = replace(
        DateRule.read(changes.get("dates")), unit=changes.get("time_unit", model.time_unit)
    )
    for flag in ("times", "covar_times"):
        if "," in changes.get(flag, ""):
            changes[flag] = comma_separated(changes[flag])
    if "data" in changes and model.obsnames:
        changes["obsnames"] = model.obsnames
    if "where" in changes or "sort" in changes:
        changes = _with_rows_selected(changes, rule)
    if "covar" in changes:
        order = model.covar.order if model.covar else "linear"
        reading = ReadOptions(rule, changes.get("decimal"))
        times = changes.pop("covar_times", None)
        changes["covar"] = read_covariates(changes["covar"], times, order, reading)
    return pomp(model, **changes)


def _with_rows_selected(changes: dict[str, Any], rule: DateRule) -> dict[str, Any]:
    """Replace the file in --data by its table, with --where and --sort applied."""
    if "data" not in changes:
        raise ArgumentError("--where and --sort apply to the rows of --data, and none is given.")
    where = changes.get("where", [])
    arguments.names("--where", (name for name, _ in where))
    table = (
        registry()
        .find("reader", "data")
        .load()(
            changes["data"],
            times=changes.get("times"),
            dates=rule,
            decimal=changes.get("decimal"),
            columns=changes.get("obsnames"),
            where=dict(where),
        )
    )
    rest = {
        flag: value for flag, value in changes.items() if flag not in ("times", "where", "sort")
    }
    return rest | {"data": table.sort_index(kind="stable") if "sort" in changes else table}
