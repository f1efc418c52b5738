"""Recording which files, processes and networks a computation uses while it runs.

Python's audit events report most of it. The few functions that raise no event, such as `os.stat`,
are wrapped for as long as something is being recorded.
"""

import contextlib
import functools
import genericpath
import glob
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

from pypomp_core.files.baking import call_stack
from pypomp_core.files.baking.dependencies import Dependencies

_PROCESS, _NETWORK = "starts a process", "uses the network"
_UNTRACKED = {
    **dict.fromkeys(("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"), _PROCESS),
    **dict.fromkeys(("os.fork", "os.forkpty", "os.startfile", "start"), _PROCESS),
    **dict.fromkeys(("socket.connect", "socket.sendto", "http.client.send"), _NETWORK),
    "sqlite3.connect": "opens a database",
    "builtins.input": "asks for input",
}
# The module, class and name of each function that is wrapped, and the event that it is given.
_WRAPPED = (
    ("os", "", "stat", "look"),
    ("os", "", "lstat", "look"),
    ("os", "", "access", "look"),
    ("os", "", "readlink", "look"),
    ("os.path", "", "expanduser", "expand"),  # as xarray, Arrow and Polars do before they open
    ("h5py.h5f", "", "open", "read"),
    ("h5py.h5f", "", "create", "write"),
    ("multiprocessing.process", "BaseProcess", "start", "start"),
    ("concurrent.futures.process", "ProcessPoolExecutor", "submit", "submit"),
    ("joblib.externals.loky.process_executor", "ProcessPoolExecutor", "submit", "submit"),
    *(("distributed", "Client", name, "submit") for name in ("submit", "map", "get", "compute")),
)
# On Windows these are compiled, and don't call `os.stat`. The versions in Python stand in for them.
COMPILED_TESTS = {
    name: test
    for name in ("exists", "lexists", "isdir", "isfile", "islink")
    if isinstance(test := getattr(os.path, name), BuiltinFunctionType)
}
_ALWAYS_IMPORTED = ("h5py", "multiprocessing.process", "concurrent.futures.process")
_GLOBS = ("glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob")
_LISTINGS = ("os.listdir", "os.scandir")
_NOT_READ = os.O_WRONLY | os.O_TRUNC | os.O_EXCL  # with these flags, the old contents go unread
_EVENTS = frozenset(
    {"open", "exec", "os.rename", "os.mkdir", "ctypes.dlopen", *_GLOBS, *_LISTINGS, *_UNTRACKED}
    | {event for *_, event in _WRAPPED}
)

_active: list[Dependencies] = []
_lock, _wrappings, _thread = threading.Lock(), contextlib.ExitStack(), threading.local()


@contextlib.contextmanager
def recording(cache: Path) -> Iterator[Dependencies]:
    """Record what all threads touch in this block. `cache` is the file that will keep the value."""
    with _lock:
        if not _active:
            _add_hook()
            _wrap_functions()
        _active.append(record := Dependencies(cache))
    try:
        yield record
    finally:
        with _lock:
            _active.remove(record)
            if not _active:
                _wrappings.close()


def add_dependency(kind: str, path: str) -> None:
    """Add a path to every recording in progress, since one `bake` may run inside another."""
    for record in tuple(_active):
        record.depends_on(kind, path)


def add_untracked(reason: str) -> None:
    """Tell every recording in progress that the computation has an input that can't be followed."""
    for record in tuple(_active):
        record.untracked.add(reason)


@functools.cache
def _add_hook() -> None:
    sys.addaudithook(_on_event)  # it can't be removed, and is idle outside `recording`


def _on_event(event: str, args: tuple[Any, ...]) -> None:
    if not _active or event not in _EVENTS or getattr(_thread, "busy", False):
        return
    _thread.busy = True  # finding a file's state raises events too
    try:
        _interpret(event, args)
    except (OSError, ValueError):  # the computation must not fail on our account
        add_untracked("uses a path that can't be examined")
    finally:
        _thread.busy = False


def _interpret(event: str, args: tuple[Any, ...]) -> None:
    if event == "exec":  # a script that is run by its path is not in the digest of the inputs
        if os.path.isfile(script := getattr(args[0], "co_filename", "")):
            add_dependency("files", script)
    elif event == "submit":
        if not call_stack.comes_from(("pypomp_core.runner",)):
            add_untracked("sends work to other processes")
    elif call_stack.is_ignored():
        pass
    elif event in _UNTRACKED:
        add_untracked(_UNTRACKED[event])
    elif event in _GLOBS:
        folder, pattern = (args[2], args[0]) if event == "glob.glob/2" else args
        middle = ["**"] * event.endswith("rglob")
        add_dependency("globs", os.path.join(glob.escape(_text(folder)), *middle, _text(pattern)))
    elif event in _LISTINGS:
        if not (isinstance(args[0], int) or call_stack.is_globbing()):
            add_dependency("folders", _text(args[0]) or ".")
    elif path := _text(args[event == "os.rename"]):
        _touched(event, path, args[2] if event == "open" else os.O_RDONLY)


def _touched(event: str, path: str, flags: int) -> None:
    if path.startswith(("/proc/", "/sys/")) and call_stack.dependency_kind() == "files":
        return  # a library is asking about the machine, as pandas does to count the cores
    if event == "look" and not call_stack.is_globbing():
        add_dependency(call_stack.dependency_kind(), path)
    elif event == "expand" and call_stack.dependency_kind() == "files":
        add_dependency("files", path := os.path.expanduser(path))
        many = os.path.isdir(path) or "*" in path or "://" in path
        if many and call_stack.comes_from(("pyarrow", "polars", "pandas.io.parquet")):
            add_untracked(f"has Arrow or Polars read {path}, which is not a single local file")
    elif event in ("open", "read", "ctypes.dlopen") and not flags & _NOT_READ:
        for record in tuple(_active):
            record.reads(path)
    if event in ("write", "os.rename", "os.mkdir") or flags & (os.O_WRONLY | os.O_RDWR):
        for record in tuple(_active):
            record.writes(path)


def _text(path: Any) -> str:
    """A path as text, or "" for a file descriptor or anything else that is not a path."""
    return os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""


class _Wrapper:
    """Reports each call of a function, and otherwise behaves as that function."""

    def __init__(self, function: Callable[..., Any], event: str) -> None:
        functools.update_wrapper(self, function, updated=())
        self._function, self._event = function, event

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        _on_event(self._event, (*args, *kwargs.values(), None))
        return self._function(*args, **kwargs)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        binds = instance is not None and isinstance(self._function, FunctionType)
        return MethodType(self, instance) if binds else self

    # shutil asks whether `os.stat` is in the set `os.supports_follow_symlinks`.
    def __eq__(self, other: object) -> bool:
        return other is self or other is self._function

    def __hash__(self) -> int:
        return hash(self._function)


def _wrap_functions() -> None:
    for module in _ALWAYS_IMPORTED:
        importlib.import_module(module)
    for name, test in COMPILED_TESTS.items():
        _wrappings.callback(setattr, os.path, name, test)
        setattr(os.path, name, getattr(genericpath, name))
    for module, kind, name, event in _WRAPPED:
        if owner := sys.modules.get(module):
            owner = getattr(owner, kind) if kind else owner
            _wrappings.callback(setattr, owner, name, function := getattr(owner, name))
            setattr(owner, name, _Wrapper(function, event))
