"""The benchmark suite: this package beside R pomp and pypomp. docs/speed.md has the method.

    python docs/benchmarks/speed.py run RESULTS.jsonl --pypomp PYTHON --rds FOLDER
    python docs/benchmarks/speed.py tables RESULTS.jsonl
    python docs/benchmarks/speed.py quick

It needs Linux with taskset, idle cores, and Rscript with the package pomp.
"""

import argparse
import datetime
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

from suite import markdown, tables
from suite.jobs import OURS, SIDES, VERBS, Job, timed
from suite.records import Results


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def chosen_models(args: argparse.Namespace) -> list[str]:
    from suite import models

    if folder := args.rds or os.environ.get(models.RDS):
        os.environ[models.RDS] = os.path.abspath(folder)  # the workers run elsewhere
    if unknown := set(args.model or ()) - set(models.NAMES):
        sys.exit(f"No model {', '.join(unknown)}. There are: {', '.join(models.NAMES)}.")
    if "polio" not in models.available():
        print("polio is left out: --rds names the folder of polio.rds.", file=sys.stderr)
    return [name for name in models.available() if name in (args.model or models.NAMES)]


def versions(sides: set[str], pypomp: str | None) -> dict[str, str]:
    in_r = 'cat("R ", format(getRversion()), ", pomp ", format(packageVersion("pomp")), sep = "")'
    in_python = "from importlib.metadata import version as v; print('pypomp', v('pypomp'))"
    commands = {"R": ["Rscript", "-e", in_r], "pypomp": [pypomp, "-c", in_python]}
    found = {
        side: subprocess.check_output(command, text=True).strip()
        for side, command in commands.items()
        if side in sides
    }
    ours = f"JAX {importlib.metadata.version('jax')}, Python {platform.python_version()}"
    return found | {"ours": ours}


def run(args: argparse.Namespace) -> int:
    """Time the jobs that the file lacks, and add them to it as they end."""
    from suite import plan, running

    models, done = chosen_models(args), Results(args.results).records
    sides = set(args.side or SIDES)
    if "pypomp" in sides and not args.pypomp:
        print("pypomp is left out: --pypomp names a Python that has it.", file=sys.stderr)
        sides.remove("pypomp")
    if "R" in sides and not shutil.which("Rscript"):
        print("R is left out: Rscript is not on the path.", file=sys.stderr)
        sides.remove("R")

    def wanted(job: Job) -> bool:
        filters = {"section": args.section, "verb": args.verb, "Np": args.Np}
        fits = all(not among or getattr(job, name) in among for name, among in filters.items())
        return fits and job.side in sides and job.model in models

    def left(trial: plan.Trial) -> plan.Trial:
        """A trial that lacks a job is run whole, so that its ratios come from the same rounds."""
        jobs = [job for job in trial.jobs if wanted(job)]
        lacking = args.again or any(job not in done for job in jobs)
        return trial._replace(jobs=jobs if lacking else [], rounds=args.rounds or trial.rounds)

    batches = [
        batch._replace(trials=trials)
        for batch in plan.plan(models, args.full)
        if (trials := [trial for trial in map(left, batch.trials) if trial.jobs])
    ]
    if not batches:
        print("No job is left. --again repeats those that are done.", file=sys.stderr)
        return 0
    cores = len(os.sched_getaffinity(0))
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    about = {
        "run": datetime.datetime.now().isoformat(),
        "full": args.full,
        "at_once": 1 if args.serial else min(2, cores),
        "cores": cores,
        "processor": processor[1] if processor else platform.machine(),
        "versions": versions(sides, args.pypomp),
    }
    return 1 if running.run(batches, args.results, about, args.pypomp) else 0


def show(args: argparse.Namespace) -> int:
    """Print the latest results as Markdown."""
    found = Results(args.results, "cpu" if args.cpu else "wall")
    if not found.runs:
        sys.exit(f"{args.results} holds no results.")
    print(tables.report(found))
    return 0


def quick(args: argparse.Namespace) -> int:
    """Our side alone, on one core: CPU nanoseconds per particle and step, the best of 3."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # before JAX counts the cores
    from suite import ours, plan

    print(markdown.table(["model", "form", "verb", "ns", "first call, s", "check"], []))
    for model in chosen_models(args):
        count = plan.observations(model, args.Np, full=False)
        work = args.Np * ours.case(model).steps(count)
        for side in args.side:
            for verb in args.verb:
                call = ours.prepare(Job("quick", side, model, verb, args.Np, count))
                first = timed(call, 1, 0)
                best = min(timed(call, 1, 0.1)["cpu"] for _ in range(3))
                cells = [model, side, verb, 1e9 * best / work, first["cpu"]]
                print(markdown.row([*cells, f"{first['value']:.6g}"]), flush=True)
    return 0


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    parsers = []
    for name, command in {"run": run, "tables": show, "quick": quick}.items():
        parsers.append(commands.add_parser(name, help=command.__doc__))
        parsers[-1].set_defaults(command=command)
    long, printed, short = parsers
    for own in (long, printed):
        own.add_argument("results", type=Path, help="a file of JSON lines")
    for own in (long, short):
        own.add_argument("--rds", metavar="FOLDER", help="where london.rds and polio.rds are")
        own.add_argument("--model", nargs="+")
    long.add_argument("--pypomp", type=os.path.abspath, metavar="PYTHON", help="one that has it")
    long.add_argument("--section", nargs="+", choices=tables.PARTS)
    long.add_argument("--side", nargs="+", choices=SIDES)
    long.add_argument("--verb", nargs="+", choices=(*VERBS, "search", "help", "command"))
    long.add_argument("--Np", nargs="+", type=positive, help="only the jobs of these sizes")
    long.add_argument("--rounds", type=positive, help="at most; default: 3, and 5 for the cores")
    long.add_argument("--again", action="store_true", help="also the jobs that are done")
    long.add_argument("--full", action="store_true", help="every size and verb, on whole series")
    long.add_argument("--serial", action="store_true", help="never two jobs at a time")
    printed.add_argument("--cpu", action="store_true", help="CPU time for jobs on one core")
    short.add_argument("--Np", type=positive, default=2000)
    short.add_argument("--side", nargs="+", choices=OURS, default=OURS[:1])
    short.add_argument("--verb", nargs="+", choices=VERBS, default=VERBS[:1])
    args = parser.parse_args(argv)
    return args.command(args)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
