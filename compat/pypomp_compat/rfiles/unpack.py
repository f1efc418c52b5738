"""A file's bytes, decompressed within the limit."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import sys
import zlib
from typing import Any

from pypomp_compat.rfiles.memory_budget import MemoryBudget
from pypomp_core.base.errors import FileError
from pypomp_core.base.storage import PathLike, as_path


def unpack(path: PathLike, budget: MemoryBudget) -> bytes:
    """Read a file and decompress it. An empty file is an error."""
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise FileError(f"Can't read {path}: {error.strerror}.") from error
    contents = io.BytesIO()
    with file:
        stream, failure = _decompressor(file)
        try:
            while chunk := stream.read(1 << 20):
                budget.spend(len(chunk))
                contents.write(chunk)
        except (EOFError, OSError, failure) as error:
            raise FileError(f"{path} is truncated or damaged: {error}.") from error
    if not contents.tell():
        raise FileError(f"{path} is empty.")
    return contents.getvalue()


def _decompressor(file: io.BufferedReader) -> tuple[Any, type[Exception]]:
    """A stream of the contents, and what it raises on damage."""
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file), zlib.error
    if re.match(rb"BZh[1-9](1AY|\x17rE)", start):
        return bz2.open(file), OSError
    if start.startswith((b"\xfd7zXZ\0", b"]\0\0\x80\0")):
        return lzma.open(file), lzma.LZMAError
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        package = "compression" if sys.version_info >= (3, 14) else "backports"
        zstd = importlib.import_module(f"{package}.zstd")
        return zstd.open(file), zstd.ZstdError
    return file, OSError
