"""Running `pfilter`, `simulate` and `plugins`."""

import argparse
import io
import sys
from typing import Any

import pandas as pd

import pypomp_core as pomp
from pypomp_core.cli import models, output
from pypomp_core.methods.mle.result import IteratedFiltering
from pypomp_core.results.frames import write_csv
from pypomp_core.variates.sampler import find_sampler


def report(args: argparse.Namespace, result: pomp.Result, table: pd.DataFrame, **more: Any) -> None:
    """Print and write log likelihoods and parameters. JSON repeats the best row at its top."""
    table = output.flat(table)
    output.write_out(args.out, result, table)
    best = table.sort_values("loglik", ascending=False).to_dict("records")[0]
    params = {name: best[name] for name in pomp.coef(result)["parameter"].values.tolist()}
    if args.json:
        figures = {"loglik": best["loglik"], "loglik_se": best["loglik_se"], "params": params}
        rows = {"table": table.to_dict("records")}
        output.print_json(figures | more | rows | output.provenance(result))
        return
    if len(table) > 1:
        print(table.to_string(index=False, max_colwidth=40), end="\n\nbest ")
    print(f"log likelihood {best['loglik']:.2f}, standard error {best['loglik_se']:.2f}")
    if isinstance(result, IteratedFiltering):
        print("\n".join(f"  {name:<12} {value:.6g}" for name, value in params.items()))
    print(*result._notes(), output.settings_line(result, reps=args.reps), sep="\n")


def pfilter(args: argparse.Namespace) -> None:
    model, shared = models.open_model(args)
    result = pomp.pfilter(model, Np=args.Np, reps=args.reps, resampler=args.resampler, **shared)
    report(
        args,
        result,
        result.summary(),
        reps=args.reps,
        logliks=pomp.logLik(result).values.tolist(),
    )


def simulate(args: argparse.Namespace) -> None:
    model, shared = models.open_model(args)
    result = pomp.simulate(model, nsim=args.nsim, **shared)
    table = result.to_dataframe()
    output.write_out(args.out, result, table)
    if args.json:
        paths = {} if args.out else {"table": table.to_dict("list")}
        output.print_json({"nsim": args.nsim, **output.provenance(result), **paths})
    elif args.out:
        print(result)
    else:
        write_csv(table, text := io.StringIO(newline=None))  # or Windows would end each line twice
        sys.stdout.write(text.getvalue())
        print(output.settings_line(result), file=sys.stderr)


def plugins(args: argparse.Namespace) -> None:
    table = pomp.list_plugins()
    for place, name in table["name"][
        (table["kind"] == "sampler") & (table["problem"] == "")
    ].items():
        try:
            find_sampler(name)
        except pomp.PluginError as error:
            table.loc[place, "problem"] = str(error)
    if args.json:
        output.print_json(table.to_dict("records"))
        return
    widths = [table[column].str.len().max() for column in table]
    for row in table.itertuples(index=False):
        print("  ".join(map(str.ljust, row, widths)).rstrip())
