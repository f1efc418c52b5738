"""The folder of compiled code. Whatever goes wrong with it only costs a compilation.

An entry is a SHA-256 digest of its name and contents, and then the contents, compressed.
"""

import contextlib
import functools
import hashlib
import os
import re
import secrets
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pypomp_core.base import limits
from pypomp_core.base.errors import warn
from pypomp_core.base.storage import patiently

VARIABLE = "PYPOMP_COMPILE_CACHE"
_OFF = ("off", "0", "no", "false", "none")
_OURS = re.compile(r"[0-9a-f]{64}\.xla(\.[0-9a-f]{16}\.part)?")  # nothing else is ever removed
_DRAFT_SECONDS = 3600
_DIGEST = hashlib.sha256().digest_size
_FLAGS = sum(getattr(os, name, 0) for name in ("O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
_warned: set[Path] = set()


class _Folder(NamedTuple):
    """A checked folder. It is known by a descriptor, or on Windows by its path."""

    descriptor: int | None
    path: str = ""

    def file(self, name: str) -> str:
        return os.path.join(self.path, name)

    def open(self, name: str, flags: int) -> int:
        return os.open(self.file(name), flags | _FLAGS, 0o600, dir_fd=self.descriptor)

    def rename(self, old: str, new: str) -> None:
        inside = self.descriptor
        os.replace(self.file(old), self.file(new), src_dir_fd=inside, dst_dir_fd=inside)

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.file(name), dir_fd=self.descriptor)


def location() -> Path | None:
    """The folder, or None if the cache is off."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen.strip().lower() in _OFF:
        return None
    if chosen:
        return Path(os.path.expanduser(chosen))
    usual = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    homes = os.environ.get(usual, ""), os.path.expanduser("~/.cache")
    return next(
        (Path(home, "pypomp-core", "compiled") for home in filter(os.path.isabs, homes)), None
    )


def read(path: Path, key: str) -> bytes | None:
    name = f"{key}.xla"
    with contextlib.suppress(OSError), _entered(path) as folder:
        opened = functools.partial(folder.open, name, os.O_RDONLY)
        with open(name, "rb", opener=lambda *_: patiently(opened)) as file:
            about = os.fstat(file.fileno())
            if not (stat.S_ISREG(about.st_mode) and _private(about)):
                return None
            digest, packed = file.read(_DIGEST), file.read()
            if digest != _digest(key, packed):
                return None
            with contextlib.suppress(OSError):  # the least recently used go first
                os.utime(folder.file(name) if folder.path else file.fileno())
            return zlib.decompress(packed)
    return None


def write(path: Path, key: str, contents: bytes) -> None:
    """Store an entry. It appears whole or not at all, however many processes write it."""
    room, packed = limits.cache_bytes(), zlib.compress(contents, 1)
    name = f"{key}.xla"
    draft = f"{name}.{secrets.token_hex(8)}.part"
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
        with _entered(path) as folder:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            try:
                with open(folder.open(draft, flags), "wb") as file:
                    file.write(_digest(key, packed) + packed)
                patiently(lambda: folder.rename(draft, name))
            finally:
                folder.remove(draft)
            _trim(folder, room)
    except OSError as error:
        if os.environ.get(VARIABLE) and path not in _warned:  # the user chose this folder
            _warned.add(path)
            warn(f"Compiled code can't be kept in {path} ({VARIABLE}): {error.strerror or error}.")


@contextlib.contextmanager
def _entered(path: Path) -> Iterator[_Folder]:
    """Open and check the folder. Using its descriptor means that it can't be swapped later."""
    if sys.platform == "win32":
        # Python can't read who may write there, but Windows keeps a profile to its user.
        homes = os.environ.get("LOCALAPPDATA", ""), os.path.expanduser("~")
        path = path.resolve()
        if not any(path.is_relative_to(Path(x).resolve()) for x in filter(os.path.isabs, homes)):
            raise PermissionError("the folder must be yours, inside your user profile")
        yield _Folder(None, str(path))
    else:
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            if not _private(os.fstat(descriptor)):
                raise PermissionError("the folder must be yours, and no one else may write to it")
            yield _Folder(descriptor)
        finally:
            os.close(descriptor)


def _private(about: os.stat_result) -> bool:
    """Whether only this user can write it. An entry is machine code, which we go on to run."""
    if sys.platform == "win32":
        return True  # by its place, which `_entered` has checked
    return about.st_uid == os.geteuid() and not about.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _trim(folder: _Folder, room: float) -> None:
    """Remove what doesn't fit, and the drafts of processes that were killed."""
    entries = []
    for name in filter(_OURS.fullmatch, os.listdir(folder.path or folder.descriptor)):
        # Another process may be trimming too. Windows refuses a file that is being removed.
        with contextlib.suppress(FileNotFoundError, PermissionError):
            about = os.stat(folder.file(name), dir_fd=folder.descriptor, follow_symlinks=False)
            if not name.endswith(".part"):
                entries.append((about.st_mtime_ns, about.st_size, name))
            elif about.st_mtime < time.time() - _DRAFT_SECONDS:
                folder.remove(name)
    for _, size, name in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            folder.remove(name)
