"""A program that follows a released manual keeps working, and a release's files open whole."""

import json
import re
import shutil
import warnings
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import pypomp_core as pomp
from support import manual, released
from support.released import interface, stored

RELEASES = sorted(files.parent for files in Path(released.__file__).parent.glob("*/files"))
FACTS = {one: json.loads((one / "files/facts.json").read_text()) for one in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
TEXTS = manual.texts()

# Deliberate breaks, by the release whose programs they break. Each is a line that
# `test_what_the_manual_showed_is_still_there` prints, in which `*` stands for anything, with words
# from its step under "Upgrading" in the changelog.
BREAKS = {"0.1.0": {}}

# The examples that those breaks reach, by release and page. Each has the code that no longer runs,
# the code that takes its place, and words from its step in the changelog.
UPGRADES = {"0.1.0": {}}


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def upgrade_steps(changelog, release):
    """The sections "Upgrading" of the versions after `release`, which stand above it."""
    later = re.split(rf"^## {re.escape(release)}\b", changelog, flags=re.MULTILINE)[0]
    return "".join(re.findall(r"^### Upgrading\n(.*?)(?=^###? |\Z)", later, re.M | re.S))


def unexplained(found, deliberate, steps):
    """The breaks that have no upgrade step, and the deliberate ones that are no breaks."""
    explained = [pattern for pattern, words in deliberate.items() if words and words in steps]
    faults = [one for one in found if not any(fnmatchcase(one, p) for p in explained)]
    stale = [p for p in deliberate if not any(fnmatchcase(one, p) for one in found)]
    return faults + [f"nothing matches {pattern}" for pattern in stale]


def opened(path):
    """A later release may have mended the model's code, and says so."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not the code that made", pomp.PompWarning)
        return pomp.load(path)


def test_a_released_version_is_on_record():
    versions = {release.name for release in RELEASES}
    assert "0.1.0" in versions
    assert "dev" in pomp.__version__ or pomp.__version__ in versions, "See docs/compatibility.md"


@each_release
def test_what_the_manual_showed_is_still_there(release):
    found = list(interface.breaks(recorded(release, "interface"), interface.described()))
    steps = upgrade_steps(TEXTS["changelog.md"], release.name)
    if faults := unexplained(found, BREAKS.get(release.name, {}), steps):
        advice = "Mend these, or see 'Breaking a program on purpose' in docs/compatibility.md:"
        pytest.fail("\n".join([advice, *faults]), pytrace=False)


def changed_pages():
    """Where today's page starts with the same examples, test_docs.py runs them already."""
    for release in RELEASES:
        for page, blocks in recorded(release, "examples").items():
            if blocks != manual.examples(TEXTS.get(page, ""))[: len(blocks)]:
                yield pytest.param(release, page, blocks, id=f"{release.name}-{page}")


@pytest.mark.slow
@pytest.mark.parametrize(("release", "page", "blocks"), list(changed_pages()))
def test_a_released_example_runs(release, page, blocks, tmp_path):
    for old, new, words in UPGRADES.get(release.name, {}).get(page, []):
        assert words and words in upgrade_steps(TEXTS["changelog.md"], release.name)
        assert old in "".join(blocks)
        blocks = [block.replace(old, new) for block in blocks]
    assert len(manual.run(blocks, tmp_path)) > 1


@pytest.mark.parametrize(
    ("deliberate", "expected"),
    [
        ({"f*": "Call `g`"}, []),
        ({}, ["f is gone"]),
        ({"f*": "Call `h`"}, ["f is gone"]),
        ({"f*": "Call `e`"}, ["f is gone"]),
        ({"f*": "Call `g`", "x is gone": "Call `g`"}, ["nothing matches x is gone"]),
    ],
)
def test_a_break_passes_only_with_its_upgrade_step(deliberate, expected):
    changelog = "## 2.0\n### Upgrading\nCall `g`.\n### New\nCall `h`.\n"
    changelog += "## 1.0\n### Upgrading\nCall `e`.\n"
    assert unexplained(["f is gone"], deliberate, upgrade_steps(changelog, "1.0")) == expected


def test_only_what_the_manual_shows_is_promised():
    texts = {
        "reference/index.md": "| `pomp` | `pypomp_core` |\n\n`pomp.f`, `pomp.C`\n",
        "guide.md": "Call `g(x, y=2)` or `run --n`, and never h.",
    }
    promised = {"pypomp_core.f": "(a, *, b=1)", "pypomp_core.C.size": "", "command run --n": ""}
    free = {"pypomp_core.h": "()", "command run --m": ""}
    described = promised | free | {"other.g": "(x, z=0, *, y=1, w=1, **unknown)"}
    assert interface.shown(described, texts) == promised | {"other.g": "(x, _1=0, *, y=1)"}
    assert not [*interface.breaks({"g": "(x, _1)"}, {"g": "(x, renamed)"})]
    assert [*interface.breaks({"g": "(x, _1)"}, {"g": "(x)"})] == ["g: _1 can't be given as it was"]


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
