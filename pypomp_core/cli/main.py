"""`pypomp-core`: find the commands, run one, and turn errors into messages."""

import argparse
import codecs
import errno
import functools
import inspect
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pypomp_core import __version__
from pypomp_core.base.errors import PluginError, PompError, PompWarning, warn
from pypomp_core.base.registry import registry


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 for an error, 2 for bad usage, or 130 after Ctrl-C."""
    _escape_what_cannot_be_shown()
    with warnings.catch_warnings():
        warnings.simplefilter("default", PompWarning)
        warnings.showwarning = _show_warning
        try:
            words = sys.argv[1:] if argv is None else argv
            parser = _parser(words)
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
        except OSError as error:
            if not _is_closed_pipe(error):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0


def _escape_what_cannot_be_shown() -> None:
    """On Windows, a pipe or a file gets the local code page, which may lack a name's letters."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
        stream.reconfigure(errors="backslashreplace")


def _is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of the output, such as `head`, has seen enough."""
    on_windows = os.name == "nt" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"pypomp-core: warning: {message}", file=sys.stderr)


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """Only the chosen command is imported, except by `--help` and by `plugins`, which checks all.

    `--help` lists a verb without importing it, since that would import JAX.
    """
    parser = argparse.ArgumentParser(
        prog="pypomp-core", description="Partially observed Markov process models."
    )
    parser.add_argument("--version", action="version", version=f"pypomp-core {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    names = dict.fromkeys(offer.name for offer in registry().offers("command"))
    methods = [offer.target for offer in registry().offers("method")]
    chosen = words[0] if words and words[0] in names else None
    for name in [chosen] if chosen and chosen != "plugins" else names:
        try:
            offer = registry().find("command", name)
            if offer.target in methods and not chosen and name not in words:
                commands.add_parser(name, help=f"Run this method of the plugin {offer.plugin}.")
            else:
                _add_command(commands, name, offer.load())
        except Exception as error:
            if name == chosen:
                raise PluginError(f"The command '{name}' can't be used. {error}") from error
            commands.choices.pop(name, None)
            warn(f"The command '{name}' is left out. {error}")
    return parser


def _add_command(commands: Any, name: str, configure: Any) -> None:
    about = inspect.getdoc(configure) or ""
    summary = about.split("\n")[0].replace("%", "%%")
    parser = commands.add_parser(name, help=summary, description=about, allow_abbrev=False)
    if hasattr(configure, "algorithm"):
        from pypomp_core.cli import verb_command

        configure = functools.partial(verb_command.configure, configure)
    parser.set_defaults(run=configure(parser))
