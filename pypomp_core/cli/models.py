"""Finding the model, the parameters and the workers that a command line names."""

import argparse
import contextlib
import runpy
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pypomp_core.base import arguments
from pypomp_core.base.errors import (
    ArgumentError,
    FileError,
    ModelError,
    PompError,
    listing,
    suggest,
)
from pypomp_core.base.registry import registry
from pypomp_core.base.signatures import signature_of
from pypomp_core.cli import data, output
from pypomp_core.cli.flags import json_or_text
from pypomp_core.cli.flags import path as path_of
from pypomp_core.model.loaders import call_with_options, load_model
from pypomp_core.model.names import binding_name
from pypomp_core.model.panels.panel import Panel, panel_in
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result


def open_model(args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The model, and the arguments that every verb takes."""
    output.check_out(args.out)
    model = find_model(args, panels=True)
    return model, {"params": find_params(args, model), **shared_settings(args)}


def dask_client(address: str | None) -> contextlib.AbstractContextManager[Any]:
    """The executor for --scheduler, which is None if that flag is not given."""
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client

        return Client(address)
    except ImportError:
        raise ArgumentError("--scheduler needs Dask: install the extra `dask`.") from None
    except (OSError, ValueError) as error:
        raise ArgumentError(f"There is no Dask scheduler at {address}: {error}") from None


def shared_settings(args: argparse.Namespace) -> dict[str, Any]:
    return {"seed": args.seed, "sampler": args.sampler, "threads": args.threads}


def for_each_unit(flag: str, pairs: Sequence[tuple[str, Any]], model: Any) -> dict[str, Any]:
    """A panel's bare names become one for each unit, so that they override a table's values."""
    panel = panel_in(model)
    return panel._names.spelt_out(flag, dict(pairs)) if panel else dict(pairs)


def find_params(args: argparse.Namespace, model: Pomp | Panel | Result) -> Any:
    """The sets in --params, with --set on top."""
    arguments.names("--set", (name for name, _ in args.set))
    changes = for_each_unit("--set", args.set, model)
    if args.params is None:
        if args.row is not None:
            raise ArgumentError("--row picks from the table in --params, and none is given.")
        if getattr(args, "param_names", None):
            raise ArgumentError("--param-names names the columns of --params, and none is given.")
        return changes or None
    like = None if panel_in(model) else model  # a panel also takes columns with bare names
    reader = registry().find("reader", "params").load()
    decimal, names = (getattr(args, flag, None) for flag in ("decimal", "param_names"))
    read = reader(args.params, row=args.row, model=like, decimal=decimal, names=names)
    spelling = {binding_name(name): name for name in read.keys()}  # noqa: SIM118
    for name, value in changes.items():
        read[spelling.get(binding_name(name), name)] = value
    return read


def find_model(args: argparse.Namespace, name: str | None = None, *, panels: bool = False) -> Any:
    name, options = name or args.model, _options(args.model_options)
    flags = {flag.lower(): flag.replace("_", "-") for flag in vars(args)}
    for option in options:
        if flags.get(option.lower()) not in (None, "model", "run"):
            raise ArgumentError(f"There is no --{option}. Did you mean --{flags[option.lower()]}?")
    changes = data.model_changes(args)
    data.refuse_overwriting(args)
    registered = [offer.name for offer in registry().offers("model")]
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py"):
        found = from_script(path_of(file), attribute)
        if callable(found):
            # A function that names these flags builds the model from them itself.
            if changes.keys() <= signature_of(found).parameters.keys():
                options, changes = options | changes, {}
            found, options = call_with_options(name, found, options), {}
    elif name.endswith(".py"):
        raise ArgumentError(f"Name the model in that file too: {name}:OBJECT.")
    elif Path(name).suffix and name not in registered:
        found = (
            _from_file(path_of(file), attribute) if Path(file).suffix else _from_file(path_of(name))
        )
    else:
        late = [value for value in options.values() if value in registered]
        if late and name not in registered:
            raise ArgumentError(f"Put the model, {late[0]}, before its options.")
        takes = signature_of(registry().find("model", name).load()).parameters
        if "data" in changes and "data" in takes:
            options["data"] = changes.pop("data")
            if reading := [
                flag for flag in ("times", "dates", "decimal", "where", "sort") if flag in changes
            ]:
                raise ArgumentError(f"{name} reads --data itself, so it takes no --{reading[0]}.")
        found, options = load_model(name, **options), {}
    if options:
        raise ArgumentError(f"{name} takes no options, and was given --{next(iter(options))}.")
    if not isinstance(found, Pomp | Panel | Result):
        raise ModelError(f"{name} is a {type(found).__name__}, not a model.")
    if panel_in(found) and not panels:
        raise ArgumentError(f"{name} is a panel, and this command takes one model.")
    return data.changed_model(found, changes)


def _from_file(path: Path, attribute: str | None = None) -> Any:
    """A file of several objects gives the one that is named, or else its only model."""
    suffixes = [offer.name for offer in registry().offers("reader") if offer.name.startswith(".")]
    if (suffix := path.suffix.lower()) not in suffixes:
        raise ArgumentError(
            f"No plugin offers a reader named '{suffix}', so {path} can't be the model. Give a "
            f"registered name, FILE.py:OBJECT or a file in {listing(suffixes)}. "
            "A table of data goes in --data."
        )
    found = registry().find("reader", suffix).load()(path)
    if not isinstance(found, dict) and attribute is None:
        return found
    objects = found if isinstance(found, dict) else {}
    names = [name for name, value in objects.items() if isinstance(value, Pomp | Panel | Result)]
    if attribute is None and len(names) != 1:
        advice = f" Name one, as {path}:NAME: {listing(names)}." if names else ""
        raise ArgumentError(f"{path} holds {len(names)} models.{advice}")
    if attribute is not None and attribute not in objects:
        raise ArgumentError(f"{path} has no object '{attribute}'. {suggest(attribute, names)}")
    return objects[attribute or names[0]]


def from_script(path: Path, attribute: str) -> Any:
    if not path.is_file():
        raise FileError(f"There is no file {path}.")
    sys.path.insert(0, str(path.resolve().parent))  # as for `python FILE`
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what it prints would spoil JSON and CSV
            names = runpy.run_path(str(path))
    except PompError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" in line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise ModelError(
            f"{path} raised {type(error).__name__}{''.join(lines[-1:])}: {error}"
        ) from error
    if attribute not in names:
        hint = suggest(attribute, (name for name in names if not name.startswith("_")))
        raise ArgumentError(f"{path} defines no '{attribute}'. {hint}")
    return names[attribute]


def _options(words: Sequence[str]) -> dict[str, Any]:
    """`--name value`, `--name=value`, or `--name` alone for true."""
    options: dict[str, Any] = {}
    waiting = None
    for word in words:
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            if (name := name.replace("-", "_").replace(".", "_")) in options:
                raise ArgumentError(f"--{name} is given twice.")
            options[name], waiting = (json_or_text(value), None) if equals else (True, name)
        elif waiting:
            options[waiting], waiting = json_or_text(word), None
        elif word.startswith("-"):
            raise ArgumentError(f"There is no {word}. Flags and options start with two dashes.")
        elif "=" in word:
            raise ArgumentError(f"'{word}' follows no flag. Each needs its own: --set {word}.")
        else:
            raise ArgumentError(f"'{word}' follows no option. Quote a value that has spaces.")
    return options
