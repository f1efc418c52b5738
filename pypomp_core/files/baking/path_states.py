"""The present state of a file, a folder or a pattern, as text that changes when it does."""

import glob
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from pypomp_core.base.errors import FileError

# What a computation can depend on: a file's contents, whether a path exists, its size and time,
# the names in a folder, and the matches of a pattern.
KINDS = ("files", "entries", "stamps", "folders", "globs")


def path_state(kind: str, path: str, cache: Path) -> str:
    """The state of an absolute path. It stays the same if the whole project is moved."""
    if kind == "globs":
        matches = glob.glob(path, recursive=True, include_hidden=True)
        return _names_digest(matches, str(cache.parent), cache)
    if kind == "files" and (digest := file_digest(path)):
        return digest
    if kind == "stamps" and os.path.exists(path):
        about = os.stat(path)
        return f"{about.st_size} bytes, modified at {about.st_mtime_ns}"
    if kind == "folders" and os.path.isdir(path) and os.access(path, os.R_OK):
        return _names_digest((os.path.join(path, name) for name in os.listdir(path)), path, cache)
    entry = "folder" if os.path.isdir(path) else "file" if os.path.exists(path) else "absent"
    return f"{entry}, linked to {os.readlink(path)}" if os.path.islink(path) else entry


def file_digest(name: str) -> str:
    """A digest of the contents, or "" if there is no such file that can be read."""
    if not (os.path.isfile(name) and os.access(name, os.R_OK)):
        return ""
    try:
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise FileError(f"Can't tell whether {name} has changed: {error}.") from error


def relative(path: str, folder: str) -> str:
    """The way to a path from a folder, or the path itself if it is on another drive."""
    try:
        return os.path.relpath(path, folder)
    except ValueError:
        return path


def _names_digest(paths: Iterable[str], folder: str, cache: Path) -> str:
    """The cache's own file is left out, since it may be in a folder that its function lists."""
    names = sorted(
        relative(path, folder)
        for path in paths
        if path != os.path.normpath(cache) and "__pycache__" not in path
    )
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()
