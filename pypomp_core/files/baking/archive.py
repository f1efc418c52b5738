"""The cache's file: a zip archive of JSON and NumPy arrays. docs/caching.md gives the format."""

import contextlib
import json
import os
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from pypomp_core.base import storage
from pypomp_core.base.digests import Digest
from pypomp_core.base.errors import FileError, warn
from pypomp_core.files.baking import monitor
from pypomp_core.files.baking.dependencies import changes
from pypomp_core.files.baking.packing import Packer, Unpacker

FORMAT_VERSION = 1
MISSING = object()

_HEADER, _VALUE = "pypomp-cache.json", "value.json"


def is_archive(file: IO[bytes]) -> bool:
    """Whether `bake` wrote this file, by its first member's name, which survives truncation."""
    start = file.read(30 + len(_HEADER))
    file.seek(0)
    return start[:4] == b"PK\x03\x04" and start[30:] == _HEADER.encode()


def read(path: Path, key: Mapping[str, Any], inputs: Digest) -> Any:
    """The value that was stored under this key, or else `MISSING`."""
    try:
        with storage.reading(path):
            contents = _contents(path, key)
            return MISSING if contents is None else _unpack(*contents, inputs)
    except storage.Damaged as error:
        warn(f"{error} Its value is computed again.")
        return MISSING


def load(path: Path, given: Any) -> Any:
    """The stored value, whatever made it. `given` supplies the code that its models lack."""
    with storage.reading(path):
        body, arrays = _contents(path, key=None) or ({}, [])
        return Unpacker(arrays, body["models"], None, given).unpack(body["value"])


def _contents(path: Path, key: Mapping[str, Any] | None) -> tuple[Any, list[np.ndarray]] | None:
    """The stored JSON and arrays, or None if the file is absent or out of date.

    With no `key`, it is never out of date. It is opened only once, because another process
    may replace it at any time.
    """
    foreign = FileError(
        f"{path} exists, and is not a file that bake or stew wrote. Give another path, or "
        "remove it yourself."
    )
    try:
        if path.exists() and not path.is_file():
            raise foreign
        file = storage.patiently(lambda: path.open("rb"))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise FileError(f"Can't read {path}: {error.strerror}.") from error
    with file:
        if not is_archive(file):
            raise foreign
        archive = storage.Zip(file)
        header = json.loads(archive.text(_HEADER))
        storage.check_version(path, header["format_version"], FORMAT_VERSION)
        if key is not None and not _is_current(header, key, path):
            return None
        body = json.loads(archive.text(_VALUE))
        return body, [archive.array(str(number)) for number in range(body["arrays"])]


def _is_current(header: Mapping[str, Any], key: Mapping[str, Any], path: Path) -> bool:
    # A file without the list "unseen" comes from a release that tracked fewer inputs.
    if header["key"] != key or header.get("unseen") != [] or changes(header["read"], path):
        return False
    for kind, names in header["read"].items():
        for name in names:
            monitor.add_dependency(kind, name)
    return True


def _unpack(body: Mapping[str, Any], arrays: Sequence[np.ndarray], inputs: Digest) -> Any:
    return Unpacker(arrays, body["models"], inputs).unpack(body["value"])


def check_writable(path: Path) -> None:
    """Make the folder, and fail now if the file could not be written to it later."""
    try:
        folder = path.resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        # A name as long as that of the draft which `write` makes.
        tempfile.NamedTemporaryFile(dir=folder, prefix=f".{path.name}.", suffix=".part").close()
    except OSError as error:
        raise FileError(f"Can't write {path}: {error.strerror}.") from error
    if path.exists() and not os.access(path, os.W_OK):
        raise FileError(f"{path} is out of date, and is read-only.")


def write(path: Path, about: Mapping[str, Any], value: Any, inputs: Digest) -> Any:
    """Store the value under the header `about`, and return it as `read` will give it."""
    packer = Packer(inputs.callables)
    packed = packer.pack(value)
    body = json.dumps({"value": packed, "models": packer.models, "arrays": len(packer.arrays)})
    stored = _unpack(json.loads(body), [array.copy() for array in packer.arrays], inputs)
    header = json.dumps({"format_version": FORMAT_VERSION, **about}, indent=1)
    with storage.atomically(path) as draft:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_HEADER, header)
            archive.writestr(_VALUE, body)
            for number, array in enumerate(packer.arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        with contextlib.suppress(storage.Damaged), storage.reading(path):
            _contents(path, key={})  # refuses to replace another program's file, new since `read`
    return stored
