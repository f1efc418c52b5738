"""Telling from the call stack whether the user's computation touched a file, or a library did."""

import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from types import FrameType

from pypomp_core.base.jax_internals import MACHINE_MODULES

_STANDARD = (os.path.dirname(os.__file__) + os.sep, "<frozen ")
_INSTALLED = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
_OURS = ("pypomp_core", "pypomp_plugins", "pypomp_datasets", "pypomp_compat")
_FREEZE = ("pypomp_core.files.baking.bake", "freeze")  # which calls the user's function

# Modules that look after checkpoints and workers.
_RUNNERS = ("pypomp_core.runner", "pypomp_core.methods.gradients.ifad")
# Modules whose files, processes and sockets have no effect on a value.
IGNORED_MODULES = (
    # Compiled code, limits, other caches, and data pinned by checksum.
    "pypomp_core.backend.cache",
    "pypomp_core.base.limits", "pypomp_core.base.digests", "pypomp_core.base.bytecode",
    "pypomp_core.files.baking", "pypomp_plugins.samplers", "pypomp_datasets",
    # Imports, versions, and the source lines in messages.
    "importlib._bootstrap", "importlib.metadata", "inspect", "traceback", "warnings",
    "_py_warnings",
    # Questions about the machine, and the background threads of Dask and Jupyter.
    *MACHINE_MODULES, "platform", "psutil", "threadpoolctl",
    "matplotlib.font_manager", "distributed", "dask_jobqueue", "tornado",
)  # fmt: skip


def is_installed(path: str) -> bool:
    """Whether this file is part of Python, of an installed library or of this package."""
    return path.startswith(_STANDARD + _our_folders()) or any(part in path for part in _INSTALLED)


@functools.cache
def _our_folders() -> tuple[str, ...]:
    specs = filter(None, map(importlib.util.find_spec, _OURS))
    return tuple(home + os.sep for spec in specs for home in spec.submodule_search_locations or ())


def _is_users(frame: FrameType) -> bool:
    return not is_installed(frame.f_code.co_filename)


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _frames() -> Iterator[FrameType]:
    """The frames from the reported call outwards, as far as the user's code or `freeze`."""
    frame: FrameType | None = sys._getframe()
    while frame and _module(frame) in (__name__, "pypomp_core.files.baking.monitor"):
        frame = frame.f_back
    while frame and (_module(frame), frame.f_code.co_name) != _FREEZE:
        yield frame
        frame = None if _is_users(frame) else frame.f_back


def comes_from(modules: tuple[str, ...]) -> bool:
    """Whether the reported call came through a library module with one of these prefixes."""
    return any(_module(frame).startswith(modules) and not _is_users(frame) for frame in _frames())


def is_ignored() -> bool:
    """Whether the reported call can't affect the value.

    The runner's checkpoints and workers can't, but a model's table or a method's own file can.
    """
    reading = comes_from(("pypomp_core.model.data", "pypomp_core.runner.runs"))
    running = comes_from(_RUNNERS) and not reading
    return running or comes_from(IGNORED_MODULES)


def is_globbing() -> bool:
    """Whether a glob made the call. It counts by its matches, not by the folders it lists."""
    return any(
        _module(frame) == "glob"
        or (_module(frame).startswith("pathlib") and frame.f_code.co_name in ("glob", "rglob"))
        for frame in _frames()
    )


def dependency_kind() -> str:
    """What the caller of `os.stat` or its kin depends on, as one of `path_states.KINDS`.

    A library that looks at a path may go on to open it from compiled code, which raises no audit
    event. So the file's contents count then.
    """
    kind = "stamps"
    for frame in _frames():
        file = frame.f_code.co_filename
        if _is_users(frame):
            break
        if not file.startswith(_STANDARD) or any(folder in file for folder in _INSTALLED):
            return "files"
        if frame.f_code.co_name not in ("stat", "lstat", "getsize", "getmtime", "getctime"):
            kind = "entries"
    return kind
