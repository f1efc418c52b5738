"""The paths on which a computation turned out to depend, and whether they have changed since."""

import glob
import os
import sys
from pathlib import Path

from pypomp_core.files.baking.call_stack import is_installed
from pypomp_core.files.baking.path_states import KINDS, path_state, relative

Record = dict[str, dict[str, str]]  # for each of `KINDS`, the state of each path


class Dependencies:
    """The paths that a computation has touched, each in its state at the first touch."""

    def __init__(self, cache: Path) -> None:
        self.untracked: set[str] = set()  # what the computation does that can't be followed
        self._cache, self._home = cache, os.getcwd()
        self._states: dict[tuple[str, str], str] = {}
        self._absolute: set[str] = set()  # the paths that were given in full
        self._read: set[str] = set()  # opened before anything was written to them
        self._written: set[str] = set()
        self._read_back: set[str] = set()

    def depends_on(self, kind: str, name: str) -> None:
        path = _located(kind, name)
        # The folders above the project and above Python are looked at to resolve paths.
        above = any(Path(inner).is_relative_to(path) for inner in (self._home, sys.prefix))
        if is_installed(path) or (above and kind in ("files", "entries")):
            return
        if os.path.isabs(name):
            self._absolute.add(path)
        if (kind, path) not in self._states:
            self._states[kind, path] = path_state(kind, path, self._cache)

    def reads(self, name: str) -> None:
        path = os.path.abspath(name)
        if path == os.path.abspath(os.devnull):
            return
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            self.untracked.add(f"reads {name}, which is a pipe or a device")
        else:
            (self._read_back if path in self._written else self._read).add(path)
            self.depends_on("files", name)

    def writes(self, name: str) -> None:
        self._written.add(os.path.abspath(name))

    def record(self) -> Record:
        """The inputs, named from the working folder so that a project can be moved."""
        found: Record = {kind: {} for kind in KINDS}
        scratch = tuple(path + os.sep for path in self._written if not os.path.lexists(path))
        outputs = (self._written | {os.path.normpath(self._cache)}) - self._read
        for (kind, path), then in list(self._states.items()):
            if (path + os.sep).startswith(scratch) and path not in self._read:
                continue
            if path in outputs and kind not in ("folders", "globs"):
                if path not in self._read_back:
                    continue
                then = path_state(kind, path, self._cache)  # as the next call will find it
            home = glob.escape(self._home) if kind == "globs" else self._home
            found[kind][relative(path, home)] = then
            if path in self._absolute and not Path(path).is_relative_to(home):
                found[kind][path] = then  # it may or may not move with the project
        return found


def changes(record: Record, cache: Path) -> list[str]:
    """The paths whose state is no longer the recorded one."""
    return [
        name
        for kind in KINDS
        for name, then in record[kind].items()
        if path_state(kind, _located(kind, name), cache) != then
    ]


def _located(kind: str, name: str) -> str:
    home = glob.escape(os.getcwd()) if kind == "globs" else os.getcwd()
    return os.path.normpath(os.path.join(home, name))
