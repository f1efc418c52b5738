"""Making a command from a verb that has the decorator `extend.verb`."""

import argparse
import inspect
import re
from collections.abc import Callable
from typing import Any

from pypomp_core.base.docstrings import described
from pypomp_core.base.errors import PluginError
from pypomp_core.cli import flags, models, output
from pypomp_core.runner.options import Options, shared_names


def configure(verb: Callable[..., Any], parser: argparse.ArgumentParser) -> flags.Run:
    """Add the shared flags and one for each of the verb's own arguments, and return the command."""
    text = inspect.getdoc(verb) or ""
    parser.description = re.split(r"^.*\n-{3,}$", text, flags=re.MULTILINE)[0]
    flags.add_shared_arguments(parser)
    parser.add_argument("--reps", type=flags.number, help="runs for each set; default: one")
    flags.add_long_run_arguments(parser)
    taken = {*vars(parser.parse_args(["MODEL"])), "help", "run"}
    _, *arguments, _ = inspect.signature(verb).parameters.values()  # less the model and **options
    own = [argument for argument in arguments if argument.name not in shared_names(Options)]
    add = parser.add_argument_group("the method's settings, as JSON or text").add_argument
    for argument in own:
        name, required = argument.name, argument.default is argument.empty
        flag = "--" + name.replace("_", "-")
        if name in taken:
            raise PluginError(
                f"The verb {verb.__name__} has an argument named {name}, and the command line "
                f"keeps {flag} for itself. Rename the argument, or write the command as a function."
            )
        add(
            flag,
            type=flags.json_or_text,
            required=required,
            help=_help(described(text).get(name, "")),
        )

    def run(args: argparse.Namespace) -> None:
        model, shared = models.open_model(args)
        names = ("reps", "checkpoint", *(argument.name for argument in own))
        with models.dask_client(args.scheduler) as executor:
            given = shared | {name: getattr(args, name) for name in names} | {"executor": executor}
            result = verb(model, **{name: x for name, x in given.items() if x is not None})
        table = output.flat(result.summary())
        output.write_out(args.out, result, table)
        if args.json:
            output.print_json(output.provenance(result) | {"table": table.to_dict("records")})
        else:
            print(result)

    return run


def _help(entry: str) -> str:
    """An argument's description and type, from its entry in a docstring."""
    heading, _, text = entry.partition("\n")
    kind = heading.partition(" : ")[2]
    return " ".join(f"{text} {kind and f'({kind})'}".split()).replace("%", "%%")
