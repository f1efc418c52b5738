"""Running the commands `crosscheck` and `translate`."""

import argparse
import sys
from pathlib import Path

import pypomp_compat as compat
import pypomp_core as pomp
from pypomp_compat.checking.reference import r_object
from pypomp_core.base.storage import atomically
from pypomp_core.cli import models, output

_STATUS = {"agree": 0, "differ": 3, "too noisy": 4}


def crosscheck(args: argparse.Namespace) -> int:
    output.check_out(args.out)
    output.check_out(args.plot, "--plot", (".png", ".pdf", ".svg"))
    if args.model:
        source, port = args.source, models.find_model(args)
    elif r_object(args.source) and not args.model_options:
        source, port = args.source, None
    else:
        source, port = models.find_model(args, args.source), None
    names = ("logliks", "row", "rscript", "Np", "reps", "false_alarm", "max_se")
    settings = {name: getattr(args, name) for name in names} | models.shared_settings(args)
    result = compat.crosscheck(source, port, **settings)
    output.write_out(args.out, result, result.summary())
    if args.json:
        table = result.summary().to_dict("records")
        head = {"verdict": result.verdict, "component": result.component}
        output.print_json(head | table[0] | {"table": table} | output.provenance(result))
    else:
        print(result)
    if args.plot:
        from matplotlib.figure import Figure

        result.plot(result._axes_in(figure := Figure()))
        with atomically(args.plot) as draft:
            figure.savefig(draft, format=args.plot.suffix[1:].lower(), dpi=150)
    return _STATUS[result.verdict]


def translate(args: argparse.Namespace) -> int:
    target = args.out or Path(Path(args.model).stem + ".py")
    printed = str(target) == "-"
    if not printed:
        output.check_out(target, "--out", (".py",))
        if target.exists() and not args.force:
            raise pomp.FileError(f"{target} exists. Name another with --out, or add --force.")
    text = compat.translate(models.find_model(args))
    if printed:
        sys.stdout.write(text)
        return 0
    with atomically(target) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {target}. Try: pypomp-core pfilter {target}:model")
    return 0
