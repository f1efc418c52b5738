"""The flags of `crosscheck` and `translate`. So that `--help` is quick, the work is elsewhere."""

import argparse
from pathlib import Path

from pypomp_core.cli import flags
from pypomp_core.cli.flags import Run


def crosscheck(parser: argparse.ArgumentParser) -> Run:
    """Compare log likelihoods with R's, and find where a port departs from R's model.

    The exit status is 0 if they agree, 3 if they differ, and 4 if it is too noisy to tell.
    """
    add = parser.add_argument
    add("source", metavar="FILE", help="R's pfilter results or model: .rds, .rda or FILE.rda:NAME")
    add("--model", metavar="PORT", help="a port to check: a registered name or FILE.py:OBJECT")
    add("--logliks", type=Path, metavar="TABLE", help="R's log likelihoods, a row for each filter")
    add("--row", metavar="LABEL", help="use the table's rows that have this label")
    add("--rscript", action="store_true", help="have R filter FILE, and so run the code in it")
    add("--Np", type=flags.number, help="particles; default: as in R")
    add("--reps", type=flags.number, help="filters; default: as in R, and 20 at least")
    add("--false-alarm", type=float, default=0.01, help="the chance of one; default: %(default)s")
    add("--max-se", type=float, default=1.5, help="the most for agreement; default: %(default)s")
    add("--plot", type=Path, metavar="FILE", help="draw the comparison (.png, .pdf or .svg)")
    flags.add_run_arguments(parser)
    return flags.Deferred("pypomp_compat.command_runs:crosscheck")


def translate(parser: argparse.ArgumentParser) -> Run:
    """Write a model of C snippets as a Python file, for you to keep editing."""
    parser.set_defaults(model_options=[])
    add = parser.add_argument
    add("model", metavar="FILE", help="R's model: .rds, .rda or FILE.rda:NAME")
    add("--out", type=Path, metavar="FILE.py", help="default: FILE's name, here; - prints it")
    add("--force", action="store_true", help="replace a file that exists")
    return flags.Deferred("pypomp_compat.command_runs:translate")
