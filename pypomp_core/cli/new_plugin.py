"""Running `new-plugin`: filling in template/shared/, and template/model/ or template/method/."""

import argparse
import ast
import importlib.util
import re
import shutil
import string
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from pypomp_core import __version__
from pypomp_core.base.errors import ArgumentError, FileError
from pypomp_core.base.hooks import HOOK_VERSION
from pypomp_core.base.registry import check_method_names, registry

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([_-][A-Za-z0-9]+)*")
_SUFFIX = ".in"
_TEMPLATE = resources.files(__package__) / "template"
_OFFERS = {"model": ("model", "dataset"), "method": ("method", "command", "result")}


def new_plugin(args: argparse.Namespace) -> None:
    name, kind = args.name, "method" if args.method else "model"
    fields = _fields(name, kind)
    files = dict((*_files(_TEMPLATE / "shared"), *_files(_TEMPLATE / kind)))
    if args.method:
        _check_verb_name(name, files["package", "method.py"])
    folder = Path(name)
    try:
        folder.mkdir()
    except FileExistsError:
        raise FileError(f"{folder} exists already. Move it, or choose another name.") from None
    except OSError as error:
        raise FileError(f"Can't make the folder {folder}: {error.strerror}.") from error
    try:
        for parts, text in files.items():
            path = folder.joinpath(*(fields[part] if part == "package" else part for part in parts))
            path.parent.mkdir(exist_ok=True)
            path.write_text(string.Template(text).substitute(fields), encoding="utf-8")
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise FileError(f"Can't write in {folder}: {error.strerror}.") from error
    print(
        f"Wrote the package {fields['distribution']} in {folder}/. Next:",
        f'  pip install -e "./{folder}[test]"',
        f"  pypomp-core {name} gompertz --Np 500" if args.method else f"  pypomp-core check {name}",
        f"  pytest {folder}",
        sep="\n",
    )


def _fields(name: str, kind: str) -> dict[str, str]:
    if not _NAME.fullmatch(name):
        raise ArgumentError(
            f"{name!r} can't name a {kind} and its package. Start with a letter, and use letters "
            "and digits from ASCII, with a single _ or - between words, as in my_sir."
        )
    for offer in (offer for offered in _OFFERS[kind] for offer in registry().offers(offered)):
        if offer.name == name:
            raise ArgumentError(
                f"The plugin {offer.plugin} offers a {offer.kind} named '{name}' already. "
                "Choose another name."
            )
    package = f"pypomp_{name.lower().replace('-', '_')}"
    if importlib.util.find_spec(package):
        raise ArgumentError(f"A package named {package} is installed already. Choose another name.")
    return {
        "name": name,
        "kind": kind,
        "package": package,
        "distribution": package.replace("_", "-"),
        "version": __version__,
        "hook_version": str(HOOK_VERSION),
    }


def _check_verb_name(name: str, source: str) -> None:
    """The name must be free in `pypomp_core`, and in the module that defines the verb."""
    try:
        check_method_names([name])
    except ValueError as error:
        raise ArgumentError(f"{name!r} can't name a method: {error}") from None
    nodes = ast.walk(ast.parse(source.replace("$name", "_")))
    if name in {node.id for node in nodes if isinstance(node, ast.Name)}:
        raise ArgumentError(f"The new package's code uses the name {name}. Choose another name.")


def _files(folder: Traversable) -> Iterator[tuple[tuple[str, ...], str]]:
    for item in folder.iterdir():
        if item.is_dir():
            yield from (((item.name, *parts), text) for parts, text in _files(item))
        elif item.name.endswith(_SUFFIX):
            yield (item.name.removesuffix(_SUFFIX),), item.read_text(encoding="utf-8")
