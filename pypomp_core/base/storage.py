"""What all stored formats share: files that appear whole, and readers that expect damage."""

import contextlib
import os
import secrets
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pypomp_core.base import limits
from pypomp_core.base.errors import ArgumentError, FileError, PompError, PompWarning

PathLike = str | os.PathLike[str]
T = TypeVar("T")

# The pauses of `patiently`, in seconds. They come to about four.
_PAUSES = [0.002 * 1.5**n for n in range(17)] if os.name == "nt" else []
_JSON_GROWTH = 30  # bytes of Python objects that one byte of JSON can become


class Damaged(FileError):
    """A file is of our format, and doesn't hold what it should."""


def as_path(path: Any, name: str = "path") -> Path:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or "\0" in text:
        raise ArgumentError(f"{name} must be text or a Path, not {path!r}.")
    return Path(os.path.expanduser(text))


def patiently(action: Callable[[], T]) -> T:
    """Open or replace a file, and on Windows wait a little if that is refused.

    There a file can't be replaced while any program has it open, as a virus scanner briefly does,
    nor opened while it is being replaced.
    """
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


@contextlib.contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Write a file so that it appears whole or not at all.

    Use it in a ``with`` statement. If the block raises an error, or the process is killed, any
    earlier file is left as it was.

    Parameters
    ----------
    path : str or Path
        The file to make or replace. Its folder must exist.

    Yields
    ------
    Path
        An empty temporary file in the same folder. It replaces `path` when the block ends.

    Examples
    --------
    >>> with pomp.atomically("estimates.csv") as draft:
    ...     pd.DataFrame({"R0": [12.5]}).to_csv(draft, index=False)
    """
    try:
        target = Path(os.path.realpath(as_path(path)))
        draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.part"
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Can't write {path}: {error.strerror or error}.") from error


def _replace(draft: Path, target: Path) -> None:
    try:
        patiently(lambda: draft.replace(target))
    except PermissionError as error:
        if _PAUSES and target.is_file() and os.access(target, os.W_OK):
            raise PermissionError("it may be open in another program, such as Excel") from error
        raise


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Report any error in this block as `Damaged`, unless it is one of ours already."""
    try:
        yield
    except (PompError, PompWarning):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error)[:300]}".rstrip(".: ")
        raise Damaged(f"{path} is truncated or damaged ({reason}).") from error


def check_version(path: PathLike, version: Any, newest: int) -> None:
    """Refuse a file of a later format. Call it inside `reading`, which words the ValueError."""
    if isinstance(version, bool) or not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(f"its format version is {version!r}")
    if version > newest:
        raise FileError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{newest}. Upgrade pypomp-core."
        )


class Zip:
    """JSON and NumPy arrays in a zip archive. All that is read from it must fit in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._archive, self._name, self._taken = zipfile.ZipFile(file), file.name, 0

    def text(self, name: str) -> bytes:
        with self._open(name, _JSON_GROWTH) as member:
            # With no size, a member that understates its own would be inflated whole.
            return member.read(self._archive.getinfo(name).file_size + 1)

    def array(self, name: str) -> np.ndarray:
        with self._open(f"{name}.npy", 1) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # the checksum is verified at the end
                raise ValueError(f"{name}.npy is longer than its shape says")
        if array.size and not array.itemsize:  # any number of these fit in no bytes
            raise ValueError(f"the cells of {name}.npy have no size")
        return array

    def _open(self, name: str, growth: int) -> IO[bytes]:
        member = self._archive.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed by another method")
        self._taken += growth * member.file_size
        limits.check_memory(self._taken, f"Reading {self._name}")
        return self._archive.open(member)
