"""Running `mif`, `search` and `profile`."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

import pandas as pd

import pypomp_core as pomp
from pypomp_core.base import arguments
from pypomp_core.base.errors import suggest
from pypomp_core.cli import models, output
from pypomp_core.cli.flags import IVP_SD, SD
from pypomp_core.cli.verbs import report
from pypomp_core.model.names import binding_name
from pypomp_core.model.panels.flat_names import split_name


@contextlib.contextmanager
def _mif_settings(args: argparse.Namespace, model: Any) -> Iterator[dict[str, Any]]:
    """The arguments of `mif`, which `search` and `profile` take too."""
    arguments.count("--eval-reps", args.eval_reps)
    arguments.count("--eval-Np", args.Np if args.eval_Np is None else args.eval_Np)
    arguments.names("--rw-sd and --ivp", (name for name, _ in args.rw_sd + args.ivp))
    sizes = dict(args.rw_sd) | {name: pomp.ivp(sd) for name, sd in args.ivp}
    sizes = sizes or _default_rw_sd(model, [name for name, _ in getattr(args, "box", [])])
    names = ("Np", "Nmif", "cooling_fraction_50", "cooling_type", "block", "reps", "resampler")
    given = {name: getattr(args, name) for name in (*names, "checkpoint")}
    with models.dask_client(args.scheduler) as executor:
        yield given | {"rw_sd": sizes, "executor": executor}


def _model_of(source: Any) -> Any:
    return source._own_model() if isinstance(source, pomp.Result) else source


def _default_rw_sd(source: pomp.Pomp | pomp.Result, boxed: list[str]) -> dict[str, Any]:
    boxed = list(models.for_each_unit("--box", [(name, None) for name in boxed], source))
    names = {
        binding_name(n): n for n in (*boxed, *_model_of(source)._program("mif").transform.scales)
    }
    if not names:
        raise pomp.ArgumentError("Name the parameters to estimate, with --rw-sd NAME=SD.")
    initial = {own for name, own in names.items() if split_name(name)[0].endswith("_0")}
    return {own: pomp.ivp(IVP_SD) if own in initial else SD for own in names.values()}


def mif(args: argparse.Namespace) -> None:
    model, shared = models.open_model(args)
    with _mif_settings(args, model) as settings:
        fit = pomp.mif(model, **settings, **shared)
        output.write_out(args.out, fit, output.flat(fit.summary()))  # in case the rest fails
        where = {"threads": args.threads, "executor": settings["executor"]}
        checked = pomp.pfilter(fit, args.eval_Np, reps=args.eval_reps, seed=fit.seed, **where)
    report(args, fit, checked.summary().set_axis(fit.summary().index))


def _starts(args: argparse.Namespace, model: Any, given: Any) -> Any:
    """Points in the box, with the other parameters as given."""
    if not args.box:
        if args.starts is not None:
            raise pomp.ArgumentError("--starts needs a --box. To repeat a start, use --reps.")
        return given
    if isinstance(given, pd.DataFrame):
        raise pomp.ArgumentError(
            "The starts come from --box or from --params, not both: add --row."
        )
    arguments.names("--box", (name for name, _ in args.box))
    box = models.for_each_unit("--box", args.box, model)
    boxed = {binding_name(name) for name in box}
    lower, upper = ({name: ends[side] for name, ends in box.items()} for side in (0, 1))
    design = pomp.sobol_design(lower, upper, 20 if args.starts is None else args.starts)
    others = {} if given is None else dict(given)
    return design.assign(**{n: x for n, x in others.items() if binding_name(n) not in boxed})


def search(args: argparse.Namespace) -> None:
    model, shared = models.open_model(args)
    shared |= {"params": _starts(args, model, shared["params"])}
    with _mif_settings(args, model) as settings:
        found = pomp.search(
            model, eval_Np=args.eval_Np, eval_reps=args.eval_reps, **settings, **shared
        )
    table = found.summary().sort_values("loglik", ascending=False, kind="stable")
    report(args, found, table, agree=found.agree, near_best=found.near_best)


def profile(args: argparse.Namespace) -> None:
    names = arguments.names("--over", (name for name, _ in args.over))
    model, shared = models.open_model(args)
    shared |= {"params": _starts(args, model, shared["params"]), "level": args.level}

    def with_options(*values: float) -> Any:
        words = [f"--{name}={value}" for name, value in zip(names, values, strict=True)]
        own = {**vars(args), "model_options": [*args.model_options, *words]}
        try:
            return models.open_model(argparse.Namespace(**own))[0]
        except pomp.ArgumentError as error:
            hint = suggest(names[0], _model_of(model).paramnames)
            raise pomp.ArgumentError(f"{error} If a parameter is meant: {hint}") from None

    known = {binding_name(split_name(name)[0]) for name in _model_of(model).paramnames}
    bare = (binding_name(split_name(name)[0]) for name in names)
    source = with_options if known.isdisjoint(bare) else model
    with _mif_settings(args, model) as settings:
        settings |= {"eval_Np": args.eval_Np, "eval_reps": args.eval_reps}
        found = pomp.profile(source, dict(args.over), **settings, **shared)
    report(args, found, found.summary(), intervals=found.intervals.to_dict("index"))
