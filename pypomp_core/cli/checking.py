"""Running `check`."""

import argparse
from typing import Any

from pypomp_core import testing
from pypomp_core.base.errors import ArgumentError
from pypomp_core.base.registry import load_plugin
from pypomp_core.cli import data, flags, models, output
from pypomp_core.results.result import current_versions
from pypomp_core.testing.report import FAILED
from pypomp_core.testing.suite import kind_and_name


def check(args: argparse.Namespace) -> int:
    output.check_out(args.out, suffixes=(".csv",))
    subject, name, params = _what_to_check(args)
    settings = {"params": params, "Np": args.Np, "reps": args.reps}
    report = testing.check(subject, **settings, **models.shared_settings(args))
    report.name, table = name, report.to_dataframe()
    if args.out:
        output.write_table(args.out, table)
    if args.json:
        about = {"kind": report.kind, "name": name, "passed": report.passed, "seed": report.seed}
        output.print_json(
            about | {"table": table.to_dict("records"), "versions": current_versions()}
        )
    else:
        print(report)
    return 0 if report.passed else 3 if (table["status"] == FAILED).any() else 4


def _what_to_check(args: argparse.Namespace) -> tuple[Any, str, Any]:
    """The model, sampler or resampler; its name; and any parameters."""
    kind, name = kind_and_name(args.model)
    if kind is None or kind == "model":
        model = models.find_model(args, name, panels=True)
        return model, name, models.find_params(args, model)
    if args.set or args.params or args.row or args.model_options or data.model_changes(args):
        raise ArgumentError(f"{name} is a {kind}, so it takes no parameters, data or options.")
    file, _, attribute = name.rpartition(":")
    in_script = file.endswith(".py")
    found = (
        models.from_script(flags.path(file), attribute) if in_script else load_plugin(kind, name)
    )
    return found, name, None
