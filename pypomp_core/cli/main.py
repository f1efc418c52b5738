"""`pypomp-core`: find the commands, run one, and turn errors into messages."""

import argparse
import inspect
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pypomp_core import __version__
from pypomp_core.base.errors import PompError, PompWarning, warn
from pypomp_core.base.registry import registry


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 for an error, 2 for bad usage, or 130 after Ctrl-C."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", PompWarning)
        warnings.showwarning = _show_warning
        try:
            words = sys.argv[1:] if argv is None else argv
            parser = _parser(words[0] if words else None)
            args, extra = parser.parse_known_args(words)
            if extra and "model_options" not in args:
                parser.error(f"unrecognized arguments: {' '.join(extra)}")
            args.model_options = extra
            status = args.run(args)
            sys.stdout.flush()
            return status or 0
        except PompError as error:
            print(f"pypomp-core: error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("pypomp-core: stopped", file=sys.stderr)
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"pypomp-core: warning: {message}", file=sys.stderr)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """A command that is `chosen` waits for no other's imports, but `plugins` checks them all."""
    parser = argparse.ArgumentParser(
        prog="pypomp-core", description="Partially observed Markov process models."
    )
    parser.add_argument("--version", action="version", version=f"pypomp-core {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    names = dict.fromkeys(offer.name for offer in registry().offers("command"))
    for name in [chosen] if chosen in names and chosen != "plugins" else names:
        try:
            configure = registry().find("command", name).load()
            about = inspect.getdoc(configure) or ""
            own = commands.add_parser(
                name, help=about.split("\n")[0], description=about, allow_abbrev=False
            )
            own.set_defaults(run=configure(own))
        except Exception as error:
            commands.choices.pop(name, None)
            warn(f"The command '{name}' is left out. {error}")
    return parser
