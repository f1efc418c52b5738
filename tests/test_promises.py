"""A program written against any release keeps working, and what it stored opens whole."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import pypomp_core as pomp
from support import released
from support.released import interface, stored

RELEASES = sorted(files.parent for files in Path(released.__file__).parent.glob("*/files"))
CURRENT = Path(released.__file__).parent / pomp.__version__
FACTS = {one: json.loads((one / "files/facts.json").read_text()) for one in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release):
    return json.loads((release / "interface.json").read_text())


def opened(path):
    """A later release may have mended the model's code, and says so."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not the code that made", pomp.PompWarning)
        return pomp.load(path)


def test_every_public_name_and_kind_of_result_is_on_record():
    assert interface.described() == recorded(CURRENT), "See 'Releasing' in docs/compatibility.md"
    kinds = {name.split()[1] for name in recorded(CURRENT) if name.startswith("result ")}
    assert kinds == {kind for facts in FACTS.values() for kind in facts}


@each_release
def test_no_program_breaks(release):
    assert list(interface.breaks(recorded(release), interface.described())) == []


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("(z, /, Np=1, more=2, *, seed=None, extra=0, **rest)", None),
        ("(x, Np=1, seed=None, **rest)", None),
        ("(x, /, n=1, *, seed=None, **rest)", "Np can't be given"),
        ("(x, /, *, Np=1, seed=None, **rest)", "Np can't be given"),
        ("(x, /, more=2, Np=1, *, seed=None, **rest)", "Np has moved"),
        ("(x, /, Np=2, *, seed=None, **rest)", "Np has another default"),
        ("(x, /, Np=1, *, seed, **rest)", "seed has another default"),
        ("(x, /, Np=1, *, seed=None, key, **rest)", "key is new and required"),
        ("(x, /, Np=1, *, seed=None)", "rest is gone"),
    ],
)
def test_a_break_is_told_from_an_addition(now, fault):
    found = list(interface.breaks({"f": "(x, /, Np=1, *, seed=None, **rest)"}, {"f": now}))
    assert [fault in one for one in found] == [True] * bool(fault)


def test_a_lost_name_and_a_new_required_flag_are_breaks():
    before = {"f": "", "command run": "", "command run --n": "required=False, default=1"}
    now = {"command run": "", "command run --n": "required=False, default=2"}
    now["command run --m"] = "required=True"
    assert len(list(interface.breaks(before, now))) == 3


@pytest.mark.parametrize(
    ("release", "kind"),
    [pytest.param(one, kind, id=f"{one.name}-{kind}") for one in RELEASES for kind in FACTS[one]],
)
def test_a_saved_result_opens_whole(release, kind):
    path, then = release / f"files/{kind}.nc", FACTS[release][kind]
    result = opened(path)
    now = stored.facts(result)
    assert (now["class"], now["seed"]) == (then["class"], then["seed"])
    new, old = (pd.DataFrame(facts["summary"]) for facts in (now, then))
    if (release.name, kind) == ("0.1.0", "project"):  # Its summary smoothed the paths' quantiles.
        assert new.shape == old.shape and np.isin(new.round(9), pomp.obs(result).round(9)).all()
    else:
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
    assert len(result.to_dataframe()) and repr(result)
    axes = result.plot()
    assert isinstance(axes, np.ndarray)
    pyplot.close(axes.flat[0].figure)
    arrays = result.to_dataset()
    for name, array in xr.load_dataset(path, engine="h5netcdf").data_vars.items():
        if not any(dim.endswith("row") for dim in array.dims) and not name.endswith("rows"):
            np.testing.assert_array_equal(arrays[name].transpose(*array.dims), array)
        elif array.dtype.kind == "f":  # a panel's units, end to end
            assert np.nansum(arrays[name]) == pytest.approx(np.nansum(array))


@each_release
def test_stored_models_and_fits_feed_the_verbs(release):
    def loglik(model):
        return pomp.logLik(pomp.pfilter(model, **stored.RUN)).item()

    scope, files = {}, release / "files"
    exec((files / "translated.py.txt").read_text(), scope)
    expected = pytest.approx(loglik(stored.in_c()), rel=1e-12)
    assert (loglik(opened(files / "model.nc")), loglik(scope["model"])) == (expected, expected)
    assert list(opened(files / "panel.nc").units) == ["north", "south"]
    fit = opened(files / "mif.nc")
    assert pomp.traces(pomp.resume(fit, Nmif=1)).sizes["iteration"] == 4


@each_release
def test_a_cache_opens(release):
    value = opened(release / "files/stewed.zip")
    assert value["table"]["n"].tolist() == [1, 2] and pomp.obs(value["paths"]).shape == (2, 12, 1)


@each_release
@pytest.mark.parametrize(
    ("kind", "folder", "run"),
    [
        ("search", "checkpoint", stored.checkpointed),
        ("polish", "polish-checkpoint", stored.polished),
    ],
)
def test_a_checkpoint_opens(release, tmp_path, kind, folder, run):
    shutil.copytree(release / "files" / folder, tmp_path / "copy")
    runs = {file: file.stat().st_mtime_ns for file in (tmp_path / "copy").glob("*.npz")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The checkpoint .* was begun with", pomp.PompWarning)
        again = run(tmp_path / "copy")
    then = opened(release / f"files/{kind}.nc").summary()
    # polish works its last step out again, and the last bits of that depend on the processor.
    pd.testing.assert_frame_equal(again.summary(), then, check_exact=kind == "search", rtol=1e-6)
    assert runs == {file: file.stat().st_mtime_ns for file in (tmp_path / "copy").glob("*.npz")}
