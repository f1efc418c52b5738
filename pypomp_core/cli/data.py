"""Applying the flags that give a model other data, covariates or times."""

import argparse
from typing import Any

from pypomp_core.cli.flags import path
from pypomp_core.errors import ArgumentError
from pypomp_core.model.constructor import pomp
from pypomp_core.model.covariates import read_covariates
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.tables import Reading
from pypomp_core.panels.panel import panel_in

_FLAGS = (
    "data", "times", "t0", "time_unit", "time_origin", "covar", "covar_times", "dates", "decimal",
)  # fmt: skip


def given(args: argparse.Namespace) -> dict[str, Any]:
    """As arguments of `pomp`. A command that didn't add these flags gives none."""
    if not all(flag in args for flag in _FLAGS):
        return {}
    found = {flag: value for flag in _FLAGS if (value := getattr(args, flag)) is not None}
    if args.params and found.keys().isdisjoint({"data", "covar"}):
        found.pop("decimal", None)  # it is for --params alone
    return found


def protect(args: argparse.Namespace) -> None:
    """Refuse to write the result over the data."""
    out = getattr(args, "out", None)
    for flag in ("data", "covar"):
        source = getattr(args, flag, None)
        files = (source, source.rpartition(":")[0]) if source else ()  # it may be FILE:TABLE
        if out and out.resolve() in [path(file).resolve() for file in files]:
            raise ArgumentError(f"--out would replace {source}, which is the --{flag}.")


def applied(source: Any, changes: dict[str, Any]) -> Any:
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
    if "data" in changes and model.obsnames:
        changes = {**changes, "obsnames": model.obsnames}
    if "covar" in changes:
        changes, order = dict(changes), model.covar.order if model.covar else "linear"
        reading = Reading(changes.get("dates"), changes.get("decimal"))
        times = changes.pop("covar_times", None)
        changes["covar"] = read_covariates(changes["covar"], times, order, reading)
    return pomp(model, **changes)
