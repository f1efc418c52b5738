"""Results and models as netCDF files. docs/files.md gives the format."""

import contextlib
import json
from pathlib import Path
from typing import Any

import xarray as xr

from pypomp_core.base import limits, storage
from pypomp_core.base.errors import ArgumentError, FileError, PompError
from pypomp_core.base.storage import PathLike, atomically
from pypomp_core.files import records
from pypomp_core.files.registered_models import json_value
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result

FORMAT_VERSION = 1
_VERSION, _KIND, _ABOUT = "pypomp_format_version", "pypomp_kind", "pypomp_about"
_MODEL = "model"  # the name of the model's group, and the kind of a file that holds only a model


def save(result: Result | Pomp | Panel, /, path: PathLike) -> None:
    """Write a result, a model or a panel to a netCDF file, which `load` reads.

    The file holds the numbers, the data and the settings, and never Python code. xarray can open
    it too. It appears whole or not at all.

    Parameters
    ----------
    result : Result, Pomp or Panel
        What to save.
    path : str or Path
        The file, by custom with the suffix ".nc". An existing one is replaced.

    Examples
    --------
    >>> filtered = pomp.pfilter(pomp.load_model("gompertz"), Np=100, seed=1)
    >>> pomp.save(filtered, "filter.nc")
    >>> pomp.load("filter.nc").seed
    1
    """
    from pypomp_core.files import netcdf

    model: Pomp | Panel | None
    if isinstance(result, Result):
        data, model, kind, about = result._data, result._model, result.kind, result._about
    elif isinstance(result, Pomp | Panel):
        data, model, kind, about = xr.Dataset(), result, _MODEL, {}
    else:
        raise ArgumentError(
            f"save takes a result or a model, not a {type(result).__name__}, and then the path."
        )
    record = {} if model is None else {_MODEL: records.describe(model)}
    try:
        text = json.dumps(about, default=json_value)
        header = {_VERSION: FORMAT_VERSION, _KIND: kind, _ABOUT: text}
        contents = netcdf.encode({netcdf.ROOT: data.assign_attrs(header), **record})
    except (TypeError, ValueError) as error:
        raise FileError(f"Can't save this in {path}: {str(error).rstrip('.')}.") from error
    with atomically(path) as draft:
        draft.write_bytes(contents)


def load(path: PathLike, *, model: Pomp | Panel | Result | None = None) -> Any:
    """Read what `save` wrote, or the value in a file of `bake` or `stew`.

    A model that came from `load_model`, or is made of snippets, is rebuilt with its code. The
    code of any other is not in the file. Its result loads with all its numbers, and can feed
    another verb only if `model` supplies the code.

    Parameters
    ----------
    path : str or Path
        The file.
    model : Pomp, Panel or Result, optional
        A model with the components of the saved one. The data and parameters still come from the
        file. For a saved panel, give a panel with its units, or one model for them all.

    Returns
    -------
    object
        The result, model or panel that was saved, or the cached value.

    Examples
    --------
    >>> pomp.save(pomp.load_model("gompertz"), "model.nc")
    >>> pomp.load("model.nc").statenames
    ('X',)
    """
    from pypomp_core.files import netcdf
    from pypomp_core.files.baking import archive

    path = storage.as_path(path)
    try:
        if path.exists() and not path.is_file():
            raise FileError(f"{path} is not a file.")
        with storage.patiently(lambda: path.open("rb")) as file:
            if archive.is_archive(file):
                return archive.load(path, model)
            if (start := file.read(len(netcdf.SIGNATURE))) != netcdf.SIGNATURE:
                what = "not a netCDF-4 file" if start else "empty"
                raise FileError(f"{path} is {what}, so it is not one that save wrote.")
            limits.check_memory(path.stat().st_size, f"Reading {path}")
            file.seek(0)
            contents = file.read()
    except OSError as error:
        raise FileError(f"Can't read {path}: {error.strerror}.") from error
    with storage.reading(path):
        return _decoded(path, contents, model)


def _decoded(path: Path, contents: bytes, given: Any) -> Any:
    from pypomp_core.files import netcdf

    sealed = netcdf.is_sealed(contents)
    if (version := netcdf.root_attribute(contents, _VERSION)) is None:
        raise FileError(f"{path} is a netCDF file, but not one that save wrote.")
    storage.check_version(path, version, FORMAT_VERSION)
    groups = netcdf.decode(contents, f"Reading {path}")
    data = groups[netcdf.ROOT]
    _, kind, about = (data.attrs.pop(name) for name in (_VERSION, _KIND, _ABOUT))
    if kind == _MODEL:
        return records.restore(groups[_MODEL], given)
    model = records.restore(groups[_MODEL], given) if _MODEL in groups else None
    result = records.restore_result(kind, data, model, json.loads(about))
    if not sealed:  # another program has edited it, and may have taken out what a result needs
        for show in (result.__repr__, result.to_dataset, result.to_dataframe):
            with contextlib.suppress(PompError):
                show()
    return result
