"""The command `tsir`. Every `pypomp-core --help` imports this, so the rest is imported on use."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pypomp_core as pomp
from pypomp_plugins import tsir as method

_TABLES = {
    "births": "year, births; or a number a year",
    "ages": "age, and the cases or their share",
    "pyramid": "age, and the people or their share",
    "population": "year, population; or a number",
    "routine": "year, age, coverage, efficacy",
    "campaigns": "date, min_age, max_age, coverage, efficacy",
}
_OPTIONS = (
    "periods", "annual_smoothing", "seasonal_smoothing", "sigma_eps", "starts", "decimal", "dates"
)  # fmt: skip
_ESTIMATES = (
    "S0", "S0_sd", "alpha", "alpha_sd", "sigma_eps", "objective", "S0_prior", "S0_prior_sd",
    "constant_reporting", "constant_reporting_sd", "year", "annual_reporting",
    "annual_reporting_sd", "beta", "beta_sd", "time", "reporting", "reporting_sd",
)  # fmt: skip
_PAPER_BIRTHS = 100, 30_000, 1000  # the scan of figure 4b


def tsir(parser: argparse.ArgumentParser) -> Callable[[argparse.Namespace], None]:
    """Estimate how the share of cases reported changed over time (Thakkar 2022)."""
    add = parser.add_argument
    add("cases", nargs="?", metavar="CASES", help="a table: date, or year and period; cases")
    for name, columns in _TABLES.items():
        kind = _number_or_text if "number" in columns else str
        add(f"--{name}", type=kind, metavar="TABLE", help=columns)
    add("--paper", action="store_true", help="the paper's setting and, without CASES, its data")
    add("--periods", type=int, metavar="N", help="in a year; default: as the table shows")
    add("--annual-smoothing", type=float, metavar="YEARS", help="default: 5")
    add("--seasonal-smoothing", type=float, metavar="PERIODS", help="default: six weeks' worth")
    add("--sigma-eps", type=_number_or_text, metavar="HOW", help="marginal, joint or a number")
    add("--starts", type=int, metavar="N", help="with --paper; default: 6")
    add("--sensitivity", action="store_true", help="also fit at other smoothing constants")
    add(
        "--nsim",
        type=_number_or_text,
        default=10_000,
        metavar="N",
        help="paths; default: %(default)s",
    )
    add("--seed", type=int, help="of the paths; default: a fresh one")
    add("--decimal", metavar="MARK", help="settles numbers that read two ways")
    add("--dates", metavar="ORDER", help="dmy, mdy ...: settles dates that read two ways")
    add("--out", type=Path, metavar="DIR", help="write the tables, the figures and fit.nc there")
    add("--json", action="store_true", help="print the estimates as one JSON object")

    def run(args: argparse.Namespace) -> None:
        if not (args.cases or args.paper):
            parser.error("give a table of cases, or --paper")
        _run(args)

    return run


def _number_or_text(text: str) -> int | float | str:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text


def _run(args: argparse.Namespace) -> None:
    if args.out:
        args.out = Path(os.path.expanduser(args.out))
        nearest = next(path for path in (args.out, *args.out.absolute().parents) if path.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise pomp.FileError(f"Can't write to {args.out}: {nearest} is not a writable folder.")
    given = {n: value for n in (*_TABLES, *_OPTIONS) if (value := getattr(args, n)) is not None}
    fit = method.fit(args.cases or pomp.load_dataset("UKCities"), paper=args.paper, **given)
    prediction = method.predict(fit, args.nsim, seed=args.seed)
    results: dict[str, Any] = {"optima": fit, "scores": prediction}
    if args.sensitivity:
        results["sensitivity"] = method.sensitivity(fit)
    tables = {name: result.summary().reset_index() for name, result in results.items()}
    if args.json:
        estimates = {name: fit.estimates[name].values.tolist() for name in _ESTIMATES}
        rows = {name: _records(table) for name, table in tables.items()}
        scores = {row.pop("mode"): row for row in rows.pop("scores")}
        about = {"settings": {**fit.settings, **prediction.settings}, "seed": prediction.seed}
        print(json.dumps(estimates | scores | rows | about | {"versions": dict(fit.versions)}))
    else:
        for title, table in {"annual": fit.annual(), **tables}.items():
            print(f"{title}\n{table.to_string(index=False, float_format='{:.6g}'.format)}\n")
        print(f"nsim={args.nsim:.0f}, seed={prediction.seed}")
    if args.out:
        _write(args, results, tables)
    elif not args.json:
        print("Add --out DIR for each period's rates and the figures.", file=sys.stderr)


def _records(table: Any) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _write(args: argparse.Namespace, results: dict[str, Any], tables: dict[str, Any]) -> None:
    import numpy as np
    from matplotlib.figure import Figure

    fit, prediction = results["optima"], results["scores"]
    scan = method.attractor(fit, None if args.cases else np.linspace(*_PAPER_BIRTHS))
    figures = method.figures(fit, prediction, scan)
    drawn = {"predictions": (prediction, 2), "cycles": (scan, 1)}
    if args.sensitivity:
        drawn["sensitivity"] = results["sensitivity"], 1
    for name, (result, panels) in drawn.items():
        figures[name] = Figure(figsize=(9, 1 + 2.4 * panels), layout="constrained")
        result.plot(figures[name].subplots(panels, sharex=True))
    more = {"reporting": fit.to_dataframe(), "annual": fit.annual(), "cycles": scan.summary()}
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise pomp.FileError(f"Can't write to {args.out}: {error.strerror or error}.") from error
    for name, table in (tables | more).items():
        with pomp.atomically(args.out / f"{name}.csv") as draft:
            table.to_csv(draft, index=False)
    for name, figure in figures.items():
        with pomp.atomically(args.out / f"{name}.png") as draft:
            figure.savefig(draft, format="png", dpi=150)
    pomp.save(fit, args.out / "fit.nc")
    print(f"Wrote the tables, the figures and fit.nc to {args.out}.", file=sys.stderr)
