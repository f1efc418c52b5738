import json
import subprocess
import sys

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypomp_core as pomp
from pypomp_core.files import registered_models
from support import live_r, models


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def test_a_result_comes_back_whole(result, path):
    pomp.save(result, path)
    loaded = pomp.load(path)
    assert type(loaded) is type(result) and repr(loaded) == repr(result)
    assert loaded.to_dataset().identical(result.to_dataset())
    assert (loaded.seed, loaded.settings, loaded.versions) == (
        result.seed,
        result.settings,
        result.versions,
    )
    assert loaded.to_dataframe().equals(result.to_dataframe())
    pomp.save(loaded.isel(set=0), path)
    assert pomp.load(path).to_dataset().identical(result.isel(set=0).to_dataset())


def test_a_user_s_model_needs_its_code_to_run_again(sir, gaussian, path):
    changed = {
        "rprocess": pomp.euler(models.sir_step, 0.5),
        "partrans": pomp.parameter_trans(log="N"),
    }
    fit = pomp.mif(sir, Np=20, rw_sd={"N": 0, "rho": 0.01}, cooling_fraction_50=0.5, **changed)
    fit = pomp.resume(fit)
    pomp.save(fit, path)
    pomp.save(pomp.load(path), path)  # a copy without the code loses nothing
    with pytest.raises(pomp.ModelError, match=r"load\(path, model="):
        pomp.resume(pomp.load(path))
    loaded = pomp.load(path, model=sir)
    assert loaded.settings == fit.settings
    assert pomp.resume(loaded, seed=1).to_dataset().identical(pomp.resume(fit, seed=1).to_dataset())
    with pytest.raises(pomp.ModelError, match="doesn't fit the saved model"):
        pomp.load(path, model=gaussian)


def test_other_code_than_made_the_file_warns(sir, path):
    pomp.save(pomp.pfilter(sir, Np=20), path)
    with pytest.warns(pomp.PompWarning, match="dmeasure .* not the code that made"):
        pomp.load(path, model=pomp.pomp(sir, dmeasure=lambda H: -H))


def test_a_registered_model_is_rebuilt_with_its_changes(path):
    mold = pomp.load_model("measles", town="Mold", delay=np.int64(3))
    short = pomp.pomp(mold, data=pomp.obs(mold)[:20], params={"R0": 30})
    first = pomp.pfilter(short, Np=20, seed=1)
    pomp.save(first, path)
    assert pomp.pfilter(pomp.load(path), seed=1).to_dataset().identical(first.to_dataset())
    pomp.save(short, path)
    assert repr(pomp.load(path)) == repr(short).replace("np.int64(3)", "3")
    pomp.save(pomp.pomp(short, dmeasure=lambda: 0.0), path)
    with pytest.raises(pomp.ModelError, match="needs the model's code"):
        pomp.pfilter(pomp.load(path), Np=20)


def test_the_numbers_outlive_their_plugin(offer, path):
    plugin = offer(models={"guest": lambda: models.sir()})
    first = pomp.pfilter(pomp.load_model("guest"), Np=20)
    pomp.save(first, path)
    pomp.unregister_plugin(plugin)
    with pytest.warns(pomp.PompWarning, match="'guest' can't be rebuilt"):
        assert pomp.logLik(pomp.load(path)) == pomp.logLik(first)


def test_a_bare_simulation(path):
    first = pomp.simulate(models.counter([1], 0, pomp.onestep(lambda x: {"x": x + 1})))
    pomp.save(first, path)
    assert pomp.load(path).to_dataframe().equals(first.to_dataframe())


class Guest(pomp.Result):
    kind = "guest"
    summary = to_dataframe = plot = None


def test_a_plugin_s_result(offer, path):
    pomp.save(Guest(xr.Dataset({"a": ("k", [1.0, 2.0])}), settings={"n": 3}), path)
    with pytest.raises(pomp.FileError, match="'guest', which needs its plugin"):
        pomp.load(path)
    offer(results={"guest": Guest})
    assert pomp.load(path).to_dataset()["a"].sum() == pomp.load(path).settings["n"]


def test_files_that_are_not_ours(sir, path):
    def refused(message):
        with pytest.raises(pomp.FileError, match=message):
            pomp.load(path)

    refused("No such file")
    path.touch()
    refused("is empty")
    path.write_text("time,cases\n1,2\n")
    refused("not a netCDF")
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    refused("not one that save wrote")
    pomp.save(sir, path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["pypomp_format_version"] = 99
    refused("version 99.*version 1")
    path.write_bytes(path.read_bytes()[:3000])
    refused("truncated or damaged")


def test_a_failed_write_keeps_the_old_file(sir, path, monkeypatch):
    pomp.save(sir, path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(pomp.FileError, match="No space"):
        pomp.save(pomp.pomp(sir, t0=-0.5), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_another_process_recognises_the_code(tmp_path):
    code = "import sys, pypomp_core as p; p.save(p.load_model('measles'), sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, tmp_path / "london.nc"], check=True)
    assert pomp.load(tmp_path / "london.nc").rprocess  # and no warning, which would be an error


ODD = xr.Dataset(
    {
        "flags": ("k", [True, False]),
        "words": ("k", np.array([2**64 - 1, 0], np.uint64)),
        "two words": ("k", ["", "é "]),
        "wait": ("k", np.array([1, 2], "m8[s]")),
        "age": ("k", [1.5, np.nan], {"units": "weeks since onset", "scale_factor": 2}),
        "none": (("k", "nothing"), np.empty((2, 0))),
        "verdict": "ok",
    },
    {"k": ["a", "b"], "day": ("k", pd.DatetimeIndex(["1665-09-19", None]).as_unit("us"))},
    {"source": "bills"},
)


def test_each_type_of_array_comes_back_as_it_was(offer, path):
    offer(results={"guest": Guest})
    pomp.save(Guest(ODD, settings={"n": np.int64(3)}), path)
    loaded = pomp.load(path)
    assert loaded.to_dataset().identical(ODD) and loaded.settings == {"n": 3}
    assert loaded.to_dataset().dtypes == ODD.dtypes and loaded.to_dataset()["day"].dtype == "M8[us]"


@pytest.mark.parametrize(
    "data",
    [
        *({name: 1.0} for name in ("a/b", "a ", "-a", 1, "model")),
        *({"a": ("k", np.array(cells, object))} for cells in (["a\0"], ["a", 1], [None])),
        {"a": ((), 1.0, {"known": True})},
    ],
)
def test_what_netcdf_cannot_hold_is_refused(data, sir, path):
    with pytest.raises(pomp.FileError, match="Can't save this"):
        pomp.save(Guest(xr.Dataset(data), model=sir), path)
    assert not path.exists()


def test_xarray_opens_a_file(result, path):
    pomp.save(result, path)
    assert xr.load_dataset(path, engine="h5netcdf").equals(result.to_dataset())


def test_r_opens_a_file(tmp_path):
    pomp.save(Guest(ODD, model=pomp.pomp(times=[3, 4], t0=0)), tmp_path / "a.nc")
    (tmp_path / "show.R").write_text(
        'f <- ncdf4::nc_open("a.nc"); get <- function(name) ncdf4::ncvar_get(f, name);'
        'cat(get("age"), get("flags"), get("verdict"), f$dim$k$vals, get("model/times"),'
        'ncdf4::ncatt_get(f, 0, "pypomp_kind")$value)'
    )
    shown = live_r.run(tmp_path / "show.R", tmp_path, package="ncdf4")
    assert shown.endswith("3 NaN 1 0 ok a b 3 4 guest")


def test_a_date_before_1678_and_a_zone_of_dateutil(path):
    days = pd.date_range("1665-09-05", periods=2, freq="7D", unit="us")
    plague = pomp.pomp(times=days, t0=days[0], time_unit="week")
    pomp.save(Guest(xr.Dataset(coords={"time": plague.times}), model=plague), path)
    with h5netcdf.File(path) as file:
        assert (file["date"][:].astype("M8[us]") == days).all()
    days = pd.date_range("2020-01-06", periods=2, tz="dateutil/Europe/London")
    pomp.save(pomp.pomp(times=days, t0=days[0], time_unit="day"), path)
    assert "(dateutil/Europe/London)" in repr(pomp.load(path))


@pytest.fixture
def filtered(tied, path):
    pomp.save(pomp.pfilter(tied, Np=20, seed=1), path)
    return path


def test_any_flipped_byte_is_noticed(filtered):
    whole = filtered.read_bytes()
    for place in range(8, len(whole) - 100, 101):
        filtered.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(pomp.FileError, match="checksum"):
            pomp.load(filtered)
    filtered.write_bytes(whole + bytes(100))  # which would hide the seal
    with pytest.raises(pomp.FileError, match="checksum"):
        pomp.load(filtered)


def described(**changes):
    def edit(file):
        about = json.loads(file["model"].attrs["description"])
        file["model"].attrs["description"] = json.dumps(about | changes)

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        lambda file: file.pop("coef"),
        lambda file: file.pop("model/times"),
        lambda file: file.attrs.update(pypomp_kind="mif"),
        lambda file: file.attrs.update(pypomp_about="[]"),
        lambda file: file.attrs.update(pypomp_format_version="1"),
        lambda file: file.update(other=h5py.ExternalLink("other.nc", "/")),
        lambda file: file["model/times"].write_direct(np.array([3.0, 2, 1, 0])),
        described(observables=["a", "b"]),
        described(states=7),
        described(stepper=["euler", -1]),
        described(calendar={"unit": "day"}),
    ],
)
def test_an_edit_that_breaks_a_file_is_damage(filtered, edit):
    with h5py.File(filtered, "a") as file:
        edit(file)
    with pytest.raises(pomp.FileError, match="damaged") as caught:
        pomp.load(filtered)
    assert "checksum" not in str(caught.value)


def test_an_edited_file_loads_unless_it_is_absurd(filtered):
    before = pomp.load(filtered)
    with h5netcdf.File(filtered, "a") as file:
        file.attrs["note"] = "mine"
    assert pomp.load(filtered).to_dataset().equals(before.to_dataset())
    with h5netcdf.File(filtered, "a") as file:
        file.dimensions["vast"] = 10**10
        file.create_variable("hollow", ("vast",), float, chunks=(10,))
    with pytest.raises(pomp.FileError, match="far larger than the file"):
        pomp.load(filtered)


def counting(by):
    return pomp.pomp(
        times=[1], t0=0, rprocess=pomp.onestep(lambda x: {"x": x + by}), params={"x_0": 0}
    )


def test_a_registered_model_outlives_a_change_of_its_defaults(offer, path):
    plugin = offer(models={"guest": lambda by=1: counting(by)})
    pomp.save(pomp.load_model("guest"), path)
    pomp.unregister_plugin(plugin)
    plugin = offer(models={"guest": lambda by=5: counting(by)})
    assert "by=1" in repr(pomp.load(path))  # and no warning of other code
    pomp.unregister_plugin(plugin)
    offer(models={"guest": lambda: 1 / 0})
    with pytest.warns(pomp.PompWarning, match="can't be rebuilt. ZeroDivisionError"):
        assert pomp.load(path).params == {"x_0": 0}


def test_another_release_of_a_plugin_warns_if_the_code_cannot_be_compared(offer, path, monkeypatch):
    offer(models={"guest": lambda: counting(1)})
    monkeypatch.setattr(registered_models, "_release", lambda package: "guests 1.0")
    pomp.save(pomp.load_model("guest"), path)
    monkeypatch.setattr(registered_models, "_release", lambda package: "guests 2.0")
    assert pomp.load(path).rprocess
    with h5py.File(path, "a") as file:
        described(code={"jax": "0.1", "fingerprints": {}})(file)
    with pytest.warns(pomp.PompWarning, match="guests 1.0.*guests 2.0"):
        pomp.load(path)


def test_the_estimation_scale_is_the_file_s(path):
    same = lambda x_0: {"x_0": -x_0}  # noqa: E731
    plain, custom = counting(1), pomp.pomp(counting(1), partrans=pomp.parameter_trans(same, same))
    pomp.save(plain, path)
    assert pomp.load(path, model=custom).partrans.toEst is None
    pomp.save(custom, path)
    with pytest.raises(pomp.ModelError, match="lacks toEst, fromEst"):
        pomp.load(path, model=plain)


@pytest.mark.parametrize("bad", [None, 3, "a\0b", ".", "x" * 5000])
def test_what_is_no_path_of_a_file(sir, bad, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call in (pomp.load, lambda p: pomp.save(sir, p), lambda p: pomp.append_data({"a": 1}, p)):
        with pytest.raises(pomp.PompError):
            call(bad)


def test_unset_parameters_and_dated_covariates_stay_so(path):
    covar = pomp.covariate_table(times=["1950-01-01", "1960-01-01"], c=[0, 1])
    model = pomp.pomp(times=[1952], t0=1951, covar=covar, params={"a": 1}, paramnames=["b"])
    pomp.save(model, path)
    loaded = pomp.load(path)
    assert (loaded.params, loaded.paramnames) == ({"a": 1}, ("a", "b"))
    assert pomp.lookup(loaded.covar, "1955-01-01").equals(pomp.lookup(covar, "1955-01-01"))
