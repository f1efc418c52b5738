"""The folder of compiled code. Whatever goes wrong with it only costs a compilation.

An entry is a SHA-256 digest of its name and contents, and then the contents, compressed.
"""

import contextlib
import hashlib
import os
import re
import secrets
import stat
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from pypomp_core.base import limits
from pypomp_core.base.errors import warn

VARIABLE = "PYPOMP_COMPILE_CACHE"
_OFF = ("off", "0", "no", "false", "none")
_OURS = re.compile(r"[0-9a-f]{64}\.xla(\.[0-9a-f]{16}\.part)?")  # nothing else is ever removed
_DRAFT_SECONDS = 3600
_DIGEST = hashlib.sha256().digest_size
_warned: set[Path] = set()


def location() -> Path | None:
    """The folder; or None if the cache is off, or if files have no owners that can be checked."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen.strip().lower() in _OFF or not hasattr(os, "geteuid"):
        return None
    if chosen:
        return Path(os.path.expanduser(chosen))
    homes = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")
    return next(
        (Path(home, "pypomp-core", "compiled") for home in filter(os.path.isabs, homes)), None
    )


def read(path: Path, key: str) -> bytes | None:
    name = f"{key}.xla"
    with contextlib.suppress(OSError), _entered(path) as folder:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        with open(name, "rb", opener=lambda *_: os.open(name, flags, dir_fd=folder)) as file:
            about = os.fstat(file.fileno())
            if not (stat.S_ISREG(about.st_mode) and _private(about)):
                return None
            digest, packed = file.read(_DIGEST), file.read()
            if digest != _digest(key, packed):
                return None
            with contextlib.suppress(OSError):
                os.utime(file.fileno())  # the least recently used go first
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
                with open(os.open(draft, flags, 0o600, dir_fd=folder), "wb") as file:
                    file.write(_digest(key, packed) + packed)
                os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
            finally:
                _remove(folder, draft)
            _trim(folder, room)
    except OSError as error:
        if os.environ.get(VARIABLE) and path not in _warned:  # the user chose this folder
            _warned.add(path)
            warn(f"Compiled code can't be kept in {path} ({VARIABLE}): {error.strerror or error}.")


@contextlib.contextmanager
def _entered(path: Path) -> Iterator[int]:
    """Open and check the folder. Using its descriptor means that it can't be swapped later."""
    folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        if not _private(os.fstat(folder)):
            raise PermissionError("the folder must be yours, and no one else may write to it")
        yield folder
    finally:
        os.close(folder)


def _private(about: os.stat_result) -> bool:
    """Whether only this user can write it. An entry is machine code, which we go on to run."""
    return about.st_uid == os.geteuid() and not about.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _remove(folder: int, name: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(name, dir_fd=folder)


def _trim(folder: int, room: float) -> None:
    """Remove what doesn't fit, and the drafts of processes that were killed."""
    entries = []
    for name in filter(_OURS.fullmatch, os.listdir(folder)):
        with contextlib.suppress(FileNotFoundError):  # another process is trimming too
            about = os.stat(name, dir_fd=folder, follow_symlinks=False)
            if not name.endswith(".part"):
                entries.append((about.st_mtime_ns, about.st_size, name))
            elif about.st_mtime < time.time() - _DRAFT_SECONDS:
                _remove(folder, name)
    for _, size, name in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            _remove(folder, name)
