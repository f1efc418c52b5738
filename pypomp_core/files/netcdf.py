"""Datasets as the groups of a netCDF-4 file. docs/files.md gives the conventions.

The conventions are xarray's, so xarray can open the file. We don't use its reader, whose results
depend on its version and on each variable's attributes, and which refuses dates before 1678.
"""

import hashlib
import io
import math
import re
from collections.abc import Mapping
from typing import Any

import h5netcdf
import h5py  # type: ignore[import-untyped]
import numpy as np
import xarray as xr

from pypomp_core.base import limits

SIGNATURE = b"\x89HDF\r\n\x1a\n"
ROOT = "/"

# HDF5 has checksums for only a part of a file, and can hang or crash on damage to the rest. So a
# digest follows its last byte. A library that edits the file cuts that off.
_SEAL = b"\npypomp-core sha256 "
_SEAL_SIZE = len(_SEAL) + 65
_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")
_OUR_ATTRIBUTES = ("_FillValue", "coordinates", "dtype")
_TICKS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_MOST_INFLATION = 1032  # the largest ratio by which zlib can compress


def encode(groups: Mapping[str, xr.Dataset]) -> bytes:
    """The whole file. What netCDF can't hold is a `ValueError`."""
    root = groups[ROOT]
    if taken := groups.keys() & {*root.variables, *root.dims}:
        raise ValueError(f"the name '{min(map(str, taken))}' is kept for a group of the file")
    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        for name, data in groups.items():
            _write(file if name == ROOT else file.create_group(name), data)
    contents = memory.getvalue()
    return contents + _seal(contents)


def _seal(contents: bytes | memoryview) -> bytes:
    return _SEAL + hashlib.sha256(contents).hexdigest().encode() + b"\n"


def is_sealed(contents: bytes) -> bool:
    """Whether the file is as `encode` made it. Any other ending is a `ValueError`."""
    # The superblock says where HDF5's part ends: from its version 2 on, at byte 28, else at 40.
    place = 28 if contents[len(SIGNATURE)] >= 2 else 40
    end = int.from_bytes(contents[place : place + 8], "little")
    if end >= len(contents) and not contents[-_SEAL_SIZE:].startswith(_SEAL):
        return False
    if contents[-_SEAL_SIZE:] != _seal(memoryview(contents)[:-_SEAL_SIZE]):
        raise ValueError("its checksum doesn't match. xarray may still open a part of it")
    return True


def _write(group: Any, data: xr.Dataset) -> None:
    extra = [str(name) for name in data.coords if name not in data.dims]
    for name in (*data.variables, *data.dims):
        # The attribute `coordinates` lists the extra ones between spaces.
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or (name in extra and " " in name):
            raise ValueError(f"netCDF forbids the name {name!r}")
    group.dimensions = dict(data.sizes)
    for name, variable in data.variables.items():
        cells, attrs = _stored(str(name), variable.values)
        options = _PACKED if cells.size > 1 and cells.dtype.kind in "iuf" else {}
        fill = cells.dtype.type(np.nan) if cells.dtype.kind == "f" else None
        dtype = h5py.string_dtype() if cells.dtype == object else cells.dtype
        made = group.create_variable(name, variable.dims, dtype, fillvalue=fill, **options)
        if cells.size:
            made[...] = cells
        own = [c for c in extra if name in data.data_vars and {*data[c].dims} <= {*variable.dims}]
        _annotate(made, variable.attrs, attrs, own)
    _annotate(group, data.attrs, {}, extra)


def _annotate(target: Any, given: Mapping, ours: dict[str, str], coords: list[str]) -> None:
    for name, value in given.items():
        if name in (*_OUR_ATTRIBUTES, *ours) or np.asarray(value).dtype.kind not in "iufU":
            raise ValueError(f"netCDF can't hold the attribute {name}={value!r}")
    target.attrs.update({**given, **ours, **({"coordinates": " ".join(coords)} if coords else {})})


def _stored(name: str, cells: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """The cells in one of netCDF's types, with the attributes that say what they stand for."""
    kind = cells.dtype.kind
    if kind == "b":
        return cells.astype(np.int8), {"dtype": "bool"}
    if kind in "mM" and (tick := _TICKS.get(np.datetime_data(cells.dtype)[0])):
        since = {"units": f"{tick} since 1970-01-01", "calendar": "proleptic_gregorian"}
        attrs = since if kind == "M" else {"units": tick, "dtype": str(cells.dtype)}
        return cells.astype(np.int64), attrs
    if kind in "iu" or cells.dtype in (np.float32, np.float64):
        return cells, {}
    for cell in cells.flat:
        if not isinstance(cell, str) or "\0" in cell:
            raise ValueError(f"netCDF can't hold {cell!r} in '{name}'")
    return np.array([*map(str, cells.flat)], object).reshape(cells.shape), {}


def root_attribute(contents: bytes, name: str) -> Any:
    """One number or text, or None, from a file that may be a stranger's."""
    with h5py.File(io.BytesIO(contents), "r") as file:
        return np.asarray(file.attrs.get(name)).item()


def decode(contents: bytes, job: str) -> dict[str, xr.Dataset]:
    """The root and the groups in it. `job` names the reading, if it would take too much memory."""
    with h5py.File(io.BytesIO(contents), "r") as file:
        groups = [file, *(item for item in _members(file) if isinstance(item, h5py.Group))]
        arrays = [item for g in groups for item in _members(g) if isinstance(item, h5py.Dataset)]
        if any(array.is_virtual or array.external for array in arrays):
            raise ValueError("it keeps an array in another file")
    with h5netcdf.File(io.BytesIO(contents), "r") as file:
        named = {ROOT: file, **file.groups}
        shapes = [v.shape for group in named.values() for v in group.variables.values()]
        if sum(map(math.prod, shapes)) > _MOST_INFLATION * len(contents):
            raise ValueError("its arrays are far larger than the file could hold")
        limits.check_memory(8 * sum(math.prod(filter(None, shape)) for shape in shapes), job)
        return {name: _read(group) for name, group in named.items()}


def _members(group: h5py.Group) -> list[Any]:
    if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in group):
        raise ValueError("it holds a link")
    return list(group.values())


def _read(group: Any) -> xr.Dataset:
    attrs = dict(group.attrs)
    variables, coords = {}, attrs.pop("coordinates", "").split()
    for name, stored in group.variables.items():
        own = dict(stored.attrs)
        own.pop("_FillValue", None)
        coords += own.pop("coordinates", "").split()
        variables[name] = xr.Variable(stored.dimensions, _decoded(_cells(stored), own), own)
    return xr.Dataset(variables, attrs=attrs).set_coords([c for c in coords if c in variables])


def _cells(stored: Any) -> np.ndarray:
    is_text = h5py.check_string_dtype(np.dtype(stored.dtype)) or stored.dtype in (str, object)
    if not is_text and np.dtype(stored.dtype).kind not in "iuf":
        raise ValueError(f"{stored.name} holds neither numbers nor text")
    if 0 in stored.shape:
        return np.empty(stored.shape, str if is_text else stored.dtype)
    if not is_text:
        return np.asarray(stored[...])
    cells = np.asarray(stored[...], object)
    return np.array([cell.decode() for cell in cells.flat], str).reshape(cells.shape)


def _decoded(cells: np.ndarray, attrs: dict[str, Any]) -> np.ndarray:
    """The inverse of `_stored`. It takes the attributes that it reads out of `attrs`."""
    dtype = attrs.pop("dtype", None)
    if dtype == "bool":
        return cells.astype(bool)
    for unit, tick in _TICKS.items():
        if dtype == f"timedelta64[{unit}]":
            del attrs["units"]
            return cells.astype(dtype)
        if "calendar" in attrs and attrs.get("units") == f"{tick} since 1970-01-01":
            del attrs["units"], attrs["calendar"]
            return cells.astype(f"datetime64[{unit}]")
    return cells
