"""What we write ourselves: netCDF files, the files of `bake`, and checkpoint folders."""

import functools
import io
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

import pypomp_core as pomp
from fuzz import mutations
from pypomp_compat import Csnippet

_ARRAYS = [np.zeros(0), np.zeros((2, 3)), np.array("x"), np.array(-1), np.array([np.nan]), 10**12]


@functools.cache
def _model():
    return pomp.pomp(
        {"time": [1, 2, 3], "y": [0.5, 1, 0]},
        t0=0,
        rprocess=pomp.discrete_time(Csnippet("x = rnorm(a * x, z);")),
        dmeasure=Csnippet("lik = dnorm(y, x, 1, give_log);"),
        covar=pomp.covariate_table(z=[1, 2], times=[0, 3]),
        partrans=pomp.parameter_trans(log="a"),
        statenames=["x"],
        params={"a": 0.5, "x_0": 0},
    )


def _fit(**more):
    return pomp.mif(_model(), 8, 2, rw_sd={"a": 0.1}, cooling_fraction_50=0.5, threads=1, **more)


def _value():
    table = pd.DataFrame({"a": [1.0], "b": ["x"]})
    return {"fit": _fit(seed=1), "table": table, "rest": (np.arange(3), {1}, None, b"x")}


@functools.cache
def _samples():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pomp.save(_fit(seed=1, checkpoint=folder / "run"), folder / "fit.nc")
        pomp.bake(folder / "value", _value)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _loaded(path):
    return lambda: repr(pomp.load(path))


def _in_objects(rng, file):
    """An attribute or a variable is dropped or changed, as another program might do."""
    objects = [file]
    file.visititems(lambda _, found: objects.append(found))
    if rng.random() < 0.3:
        chosen = rng.choice(objects[1:])
        if isinstance(chosen, h5py.Dataset) and chosen.dtype.kind in "if" and rng.random() < 0.6:
            chosen[...] = rng.choice(mutations.REALS if chosen.dtype.kind == "f" else [0, -1, 99])
        else:
            del file[chosen.name]
        return
    groups = [found for found in objects if isinstance(found, h5py.Group)]
    places = [(group.attrs, name) for group in groups for name in group.attrs if name[0] != "_"]
    attributes, name = rng.choice(places)
    if isinstance(text := attributes[name], str) and text[:1] in "{[" and rng.random() < 0.9:
        attributes[name] = mutations.in_json(rng, text)
    elif rng.random() < 0.3:
        del attributes[name]
    else:
        attributes[name] = rng.choice([0, -1, 1.5, "", "pfilter", "model", [1, 2]])


def netcdf(rng, folder):
    path, data = folder / "fit.nc", _samples()["fit.nc"]
    if rng.random() < 0.3:
        path.write_bytes(mutations.in_bytes(rng, data))
    else:
        path.write_bytes(data)
        with h5py.File(path, "a") as file:
            _in_objects(rng, file)
    return _loaded(path)


def _spoilt(rng, name, data):
    if rng.random() < 0.2:
        return mutations.in_bytes(rng, data)
    if name.endswith(".json"):
        return mutations.in_json(rng, data).encode()
    if not name.endswith(".npy"):
        return mutations.in_archive(rng, data, functools.partial(_spoilt, rng))
    array, made = rng.choice(_ARRAYS), io.BytesIO()
    if isinstance(array, int):  # a header that claims terabytes
        header = {"descr": "<f8", "fortran_order": False, "shape": (array,)}
        np.lib.format.write_array_header_1_0(made, header)
    else:
        np.save(made, array)
    return made.getvalue()


def baked(rng, folder):
    path = folder / "value"
    path.write_bytes(_spoilt(rng, "value", _samples()["value"]))
    return _loaded(path) if rng.random() < 0.7 else lambda: pomp.bake(path, _value)


def checkpoint(rng, folder):
    files = {
        name[4:]: data for name, data in _samples().items() if name.startswith("run/") and data
    }
    chosen = rng.choice(list(files))
    files[chosen] = _spoilt(rng, chosen, files[chosen])
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return functools.partial(_fit, checkpoint=folder)
