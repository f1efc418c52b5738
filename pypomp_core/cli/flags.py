"""The flags that commands share. So that `--help` is quick, this imports nothing heavy."""

import argparse
import contextlib
import json
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

Run = Callable[[argparse.Namespace], int | None]

MODEL = "a registered name, FILE.py:OBJECT, or a saved file"
SD, IVP_SD = 0.02, 0.1
_NP = 2000
_COOLINGS = ("geometric", "hyperbolic")
_UNITS = ("hour", "day", "week", "month", "year")


class Deferred:
    """What runs a command, as "module:function", imported once the command has been chosen."""

    def __init__(self, target: str) -> None:
        self._target = target

    def __call__(self, args: argparse.Namespace) -> int | None:
        return pkgutil.resolve_name(self._target)(args)


def number(text: str) -> int | float:
    """Read an int if possible, or else a float. A verb takes 1e4 as a count."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    raise argparse.ArgumentTypeError(f"expected a number, such as 2000 or 1e4, not {text!r}")


def json_or_text(text: str) -> Any:
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except ValueError:
        return text


def path(text: str) -> Path:
    """Expand the ~, which the shell does not do in --out=~/fit.nc."""
    return Path(os.path.expanduser(text))


def named(form: str, read: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    """Make a parser of NAME=VALUE. `form` is how an error shows what was expected."""

    def parse(text: str) -> tuple[str, Any]:
        name, _, values = text.partition("=")
        try:
            return name.strip(), read(values)
        except ValueError:
            advice = "; repeat the flag for each name" * (text.count("=") > 1)
            raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}{advice}") from None

    return parse


def add_assignments(
    parser: argparse.ArgumentParser,
    flag: str,
    form: str,
    help: str,
    read: Callable[[str], Any] = float,
) -> None:
    kind, text = named(form, read), f"{help}; repeat for more"
    parser.add_argument(flag, type=kind, action="append", default=[], metavar=form, help=text)


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    add_model_arguments(parser)
    add_run_arguments(parser)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_assignments(parser, "--set", "NAME=NUMBER", "change a parameter")
    add("--params", type=path, metavar="FILE", help="parameters from a table, .rds or .rda file")
    add("--row", metavar="LABEL", help="the one row of --params to use, or 'best'; default: all")
    add("--param-names", type=comma_separated, metavar="A,B,...", help="if --params has no header")
    _add_data_arguments(parser)


def add_run_arguments(
    parser: argparse.ArgumentParser, out: str = "write a table (.csv) or the whole result (.nc)"
) -> None:
    parser.epilog = "Any other --NAME VALUE is an option of the model: --town London."
    parser.set_defaults(model_options=[])
    add = parser.add_argument
    add("--seed", type=int, help="default: a fresh one, which is reported")
    add("--sampler", help="default: native, or else portable")
    add("--threads", type=int, help="default: all the cores")
    add("--json", action="store_true", help="print the result as JSON")
    add("--out", type=path, metavar="FILE", help=out)


def add_long_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--checkpoint", type=path, metavar="DIR", help="keep progress here, and carry on from it")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def _add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("your own data").add_argument
    add("--data", metavar="FILE", help="a table with a column for each of the model's observables")
    add("--times", metavar="COLUMN", help="its times, or YEAR,WEEK; default: the evident column")
    pair, form = named("NAME=VALUE", str), "NAME=VALUE"
    add("--where", type=pair, action="append", metavar=form, help="keep such rows; repeat for more")
    add("--sort", action="store_true", default=None, help="put the rows of --data in order of time")
    add("--t0", type=_time, metavar="TIME", help="a number or a date; default: the model's")
    add("--time-unit", choices=_UNITS, help="with dates, the unit of the model's rates")
    add("--time-origin", metavar="DATE", help="the date of time 0; default: --t0")
    add("--gaps", choices=("missing", "total"), help="what an absent row of the data means")
    add("--covar", metavar="FILE", help="a table of covariates, in place of the model's")
    add("--covar-times", metavar="COLUMN", help="its column of times; default: the evident one")
    add("--dates", metavar="FORM", help="dmy, mdy, iso, mmwr ..., if the times leave it open")
    add("--decimal", metavar="MARK", help="'.' or ',', if the numbers leave it open")


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_filter_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)
    parser.add_argument("--Np", type=number, default=_NP, help="particles; default: %(default)s")
    parser.add_argument("--resampler", help="default: systematic")


def add_mif_arguments(parser: argparse.ArgumentParser, eval_reps: int) -> None:
    add_filter_arguments(parser)
    add = parser.add_argument
    add("--Nmif", type=number, default=50, help="iterations; default: %(default)s")
    add_assignments(parser, "--rw-sd", "NAME=SD", "estimate a parameter")
    add_assignments(parser, "--ivp", "NAME=SD", "estimate an initial value")
    add("--cooling-fraction-50", type=float, default=0.5, help="default: %(default)s")
    add("--cooling-type", choices=_COOLINGS, default="geometric", help="default: %(default)s")
    add("--block", action="store_true", default=None, help="for a panel: the marginalised form")
    add("--reps", type=number, help="runs from each start; default: one")
    add(
        "--eval-reps",
        type=number,
        default=eval_reps,
        help="filters for each estimate; default: %(default)s",
    )
    add("--eval-Np", type=number, help="their particles; default: as --Np")
    add_long_run_arguments(parser)
    parser.description = (
        f"{parser.description} Without --rw-sd or --ivp, each parameter that has a transform or "
        f"a --box is estimated: with an sd of {SD}, or as an initial value with {IVP_SD} if its "
        "name ends in _0."
    )


def _bounds(text: str) -> tuple[float, float]:
    low, high = map(float, text.split(":"))
    return low, high


def grid(text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return np.array([float(word) for word in text.split(",")])
    low, high, count = text.split(":")
    return np.linspace(float(low), float(high), int(count))


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    add_mif_arguments(parser, eval_reps=10)
    add_assignments(parser, "--box", "NAME=LOW:HIGH", "spread the starts over this range", _bounds)
    parser.add_argument("--starts", type=number, help="Sobol points in the box; default: 20")
