"""The core's commands. Each adds its arguments to a parser, and returns what runs it."""

import argparse

from pypomp_core.cli import flags
from pypomp_core.cli.flags import Run


def pfilter(parser: argparse.ArgumentParser) -> Run:
    """Estimate a model's log likelihood, with its standard error."""
    flags.add_filter_arguments(parser)
    parser.add_argument(
        "--reps", type=flags.number, default=10, help="filters; default: %(default)s"
    )
    return flags.Deferred("pypomp_core.cli.verbs:pfilter")


def simulate(parser: argparse.ArgumentParser) -> Run:
    """Simulate a model, and print the paths as CSV."""
    flags.add_shared_arguments(parser)
    parser.add_argument("--nsim", type=flags.number, default=1, help="default: %(default)s")
    return flags.Deferred("pypomp_core.cli.verbs:simulate")


def mif(parser: argparse.ArgumentParser) -> Run:
    """Estimate parameters by iterated filtering, then evaluate the estimates with plain filters."""
    flags.add_mif_arguments(parser, eval_reps=5)
    return flags.Deferred("pypomp_core.cli.searches:mif")


def search(parser: argparse.ArgumentParser) -> Run:
    """Run iterated filtering from many starts, and evaluate each end point."""
    flags.add_search_arguments(parser)
    return flags.Deferred("pypomp_core.cli.searches:search")


def profile(parser: argparse.ArgumentParser) -> Run:
    """Profile the likelihood along one or two parameters or options, and give intervals."""
    flags.add_search_arguments(parser)
    form = "NAME=LOW:HIGH:COUNT"
    parser.add_argument(
        "--over",
        type=flags.named(f"{form} or NAME=A,B,C", flags.grid),
        action="append",
        required=True,
        metavar=form,
        help="a parameter or an option of the model, and its values; or NAME=A,B,C",
    )
    parser.add_argument("--level", type=float, default=0.95, help="default: %(default)s")
    return flags.Deferred("pypomp_core.cli.searches:profile")


def check(parser: argparse.ArgumentParser) -> Run:
    """Run the conformance suite on a model, a sampler or a resampler.

    The exit status is 0 if it passes, 3 if a check fails, and 4 if none applies.
    """
    add = parser.add_argument
    add("model", metavar="NAME", help=f"{flags.MODEL}; or [sampler: or resampler:]NAME")
    flags.add_model_arguments(parser)
    flags.add_run_arguments(parser, out="write the report as a table (.csv)")
    add("--Np", type=flags.number, help="particles, to judge the step; default: 1000")
    add("--reps", type=flags.number, help="filters at each size of step; default: 10")
    return flags.Deferred("pypomp_core.cli.checking:check")


def plugins(parser: argparse.ArgumentParser) -> Run:
    """List the models, datasets, samplers and all else that plugins offer."""
    parser.add_argument("--json", action="store_true", help="print the list as JSON")
    return flags.Deferred("pypomp_core.cli.verbs:plugins")


def new_plugin(parser: argparse.ArgumentParser) -> Run:
    """Write a small working package, with a model or a method, to start your own from."""
    parser.add_argument("name", metavar="NAME", help="of the model or method, and of the folder")
    parser.add_argument("--method", action="store_true", help="write a filter, and not a model")
    return flags.Deferred("pypomp_core.cli.new_plugin:new_plugin")
