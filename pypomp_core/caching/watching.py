"""The files that a computation turns out to read, as Python's audit events report them."""

import contextlib
import functools
import glob
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pypomp_core.errors import FileError

_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/")
_CODE = (".py", ".pyc", ".so")  # code counts through the function's fingerprint


class Watch:
    def __init__(self) -> None:
        self.home = os.getcwd()
        self.writes: dict[str, bool] = {}  # whether each file was first opened to be written
        self.patterns: set[str] = set()

    def found(self) -> dict[str, dict[str, str]]:
        """The state of each input, named from the working folder so that a project can move."""
        files = [path for path, written in self.writes.items() if not written and _is_input(path)]
        names = {"files": files, "globs": [*self.patterns]}
        return present({k: [os.path.relpath(n, self.home) for n in v] for k, v in names.items()})


_watches: list[Watch] = []


def _hear(event: str, args: tuple[Any, ...]) -> None:
    if not _watches:
        return
    if event == "open" and not isinstance(args[0], int):
        for watch in _watches:
            written = bool(args[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC))
            watch.writes.setdefault(os.path.abspath(os.fsdecode(args[0])), written)
    elif event == "os.rename":
        for watch in _watches:
            watch.writes.setdefault(os.path.abspath(os.fsdecode(args[1])), True)
    elif event in ("glob.glob", "pathlib.Path.glob", "pathlib.Path.rglob"):
        middle = ["**"] * event.endswith("rglob")
        pieces = args[:1] if event == "glob.glob" else (args[0], *middle, args[1])
        pattern = os.path.abspath(os.path.join(*map(os.fsdecode, pieces)))
        for watch in _watches if not _is_ours(pattern) else ():
            watch.patterns.add(pattern)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # it can't be removed, and is idle outside `watching`


@contextlib.contextmanager
def watching() -> Iterator[Watch]:
    _listen()
    _watches.append(watch := Watch())
    try:
        yield watch
    finally:
        _watches.remove(watch)


def _is_ours(path: str) -> bool:
    """Of the system, an installed package or a checkpoint."""
    parts = set(Path(path).parts)
    installed = {"site-packages", "dist-packages", "pypomp_datasets"} & parts
    homes = (*_SYSTEM, os.path.dirname(os.__file__))
    return (
        bool(installed)
        or path.startswith(homes)
        or Path(path).with_name("checkpoint.json").exists()
    )


def _is_input(path: str) -> bool:
    return os.path.isfile(path) and not path.endswith(_CODE) and not _is_ours(path)


def present(names: dict[str, Any]) -> dict[str, dict[str, str]]:
    """What these "files" hold now, and what these "globs" match."""
    files = {name: file_digest(name) for name in names["files"]}
    globs = {name: _joined(sorted(glob.glob(name, recursive=True))) for name in names["globs"]}
    return {"files": {name: own for name, own in files.items() if own}, "globs": globs}


def _joined(names: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()


def file_digest(name: str) -> str:
    """Nothing for what is no file that can be read, or for a cache inside a cache."""
    from pypomp_core.caching.archive import is_archive

    if not (os.path.isfile(name) and os.access(name, os.R_OK)):
        return ""
    try:
        with open(name, "rb") as file:
            return "" if is_archive(file) else hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise FileError(f"Can't tell whether {name} has changed: {error}.") from error
