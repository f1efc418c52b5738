"""Results and models as netCDF files. docs/files.md gives the format."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.errors import ArgumentError, FileError, PluginError
from pypomp_core.model.pomp import Pomp
from pypomp_core.panels import record as panel_record
from pypomp_core.panels.panel import Panel
from pypomp_core.registry.manager import registry
from pypomp_core.results import model_record
from pypomp_core.results.result import Result

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 1
_VERSION = "pypomp_format_version"
_BARE_MODEL = "model"
_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """A draft to write, which replaces `path` only once it is whole."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Can't write {path}: {error.strerror or error}.") from error


def save(result: Result | Pomp | Panel, /, path: PathLike) -> None:
    """Write a result, a model or a panel. The file appears whole or not at all."""
    model: Pomp | Panel | None
    if isinstance(result, Result):
        data, model, kind = result._data, result._model, result.kind
        about = {"seed": result.seed, "settings": result._settings, "versions": result._versions}
    elif isinstance(result, Pomp | Panel):
        data, model, kind, about = xr.Dataset(), result, _BARE_MODEL, {}
    else:
        raise ArgumentError(f"save takes a result or a model, not a {type(result).__name__}.")
    header = {_VERSION: FORMAT_VERSION, "pypomp_kind": kind, "pypomp_about": json.dumps(about)}
    groups = {"/": data.assign_attrs(header)}
    if isinstance(model, Panel):
        groups["model"] = panel_record.describe(model)
    elif model:
        groups["model"] = model_record.describe(model)
    with atomically(path) as draft:
        for name, group in groups.items():
            packed = {
                variable: {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
                for variable, array in group.data_vars.items()
                if array.dtype.kind == "f" and array.size > 1
            }
            group.drop_encoding().to_netcdf(
                draft, "w" if name == "/" else "a", group=name, engine="h5netcdf", encoding=packed
            )


def load(path: PathLike, *, model: Any = None) -> Any:
    """Read what `save` wrote, or the value in a file of `bake`.

    A registered model is rebuilt. The code of any other is not in the file: its result
    loads with all its numbers, and feeds another verb only if `model` supplies the code.
    """
    from pypomp_core.caching import archive

    with contextlib.suppress(OSError), Path(path).expanduser().open("rb") as file:
        if archive.is_archive(file) and model is None:
            return archive.load(Path(path).expanduser())
    data, record = _read(Path(path).expanduser())
    try:
        kind = data.attrs.pop("pypomp_kind")
        about = json.loads(data.attrs.pop("pypomp_about"))
        kept = (
            panel_record if record is not None and panel_record.is_panel(record) else model_record
        )
        rebuilt = None if record is None else kept.restore(record, model)
    except (KeyError, json.JSONDecodeError) as error:
        raise FileError(f"{path} is damaged: {type(error).__name__}: {error}.") from error
    if kind == _BARE_MODEL:
        return rebuilt
    try:
        result_type = registry().find("result", kind).load()
    except PluginError as error:
        raise FileError(
            f"{path} holds a result of '{kind}', which needs its plugin. {error}"
        ) from None
    return result_type(data, model=rebuilt, **about)


def _read(path: Path) -> tuple[xr.Dataset, xr.Dataset | None]:
    import h5netcdf

    try:
        with path.open("rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise FileError(f"Can't read {path}: {error.strerror}.") from error
    if start != _HDF5:
        what = "not a netCDF-4 file" if start else "empty"
        raise FileError(f"{path} is {what}, so it is not one that save wrote.")
    try:
        with h5netcdf.File(path, "r") as file:
            version, has_model = file.attrs.get(_VERSION), "model" in file.groups
        if not isinstance(version, int | np.integer):
            raise FileError(f"{path} is a netCDF file, but not one that save wrote.")
        if version > FORMAT_VERSION:
            raise FileError(
                f"{path} has format version {version}, and this release reads up to version "
                f"{FORMAT_VERSION}. Upgrade pypomp-core."
            )
        data = xr.load_dataset(path, engine="h5netcdf")
        record = xr.load_dataset(path, group="model", engine="h5netcdf") if has_model else None
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise FileError(f"{path} is truncated or damaged: {error}") from error
    del data.attrs[_VERSION]
    return data, record
