import datetime
import errno
import io
import json
import os
import random
import secrets
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypomp_core as pomp
from pypomp_compat import Csnippet
from pypomp_core.base.digests import fingerprint
from pypomp_core.files.baking.bake import bake, freeze, stew
from pypomp_core.variates.keys import resolve_seed
from support import models


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def token(*args, **kwargs):
    """Differs whenever it is computed."""
    return secrets.token_hex()


def draws():
    return [resolve_seed(None), resolve_seed(None), np.random.random(), random.random()]


def test_freeze_seeds_everything_and_restores_the_generators():
    np.random.seed(1), random.seed(1)
    expected = draws()[2:]
    np.random.seed(1), random.seed(1)
    first = freeze(draws, seed=1)
    assert first == freeze(draws, seed=1) and len(set(first)) == 4
    assert set(first).isdisjoint(freeze(draws, seed=2))
    assert freeze(resolve_seed, 7, seed=1) == 7
    with pytest.raises(ZeroDivisionError):
        freeze(lambda: 1 / 0, seed=1)
    after = draws()
    assert after[2:] == expected and after[0] not in first


def test_a_change_of_seed_or_argument_computes_again():
    calls = [((), {}), ((), {"seed": 1}), ((), {"seed": 2}), ((1,), {"seed": 2}), ((), {"n": 1})]
    found = [bake("a/b.zip", token, *args, **kw) for args, kw in calls for _ in range(2)]
    assert found[::2] == found[1::2] and len(set(found)) == len(calls)
    assert os.listdir("a") == ["b.zip"]


def test_a_cache_inside_freeze_follows_its_seed():
    def both():
        return bake("inner", draws), draws()

    assert freeze(both, seed=1) == freeze(both, seed=1) == bake("outer", both, seed=1)
    assert freeze(both, seed=2)[0] != freeze(both, seed=1)[0]


@pytest.mark.parametrize(
    "read", [lambda: Path("in/data.csv").read_text(), lambda: (Path("in") / "data.csv").read_text()]
)
def test_a_named_file_counts(read):
    Path("in").mkdir()
    for text in "12":
        Path("in/data.csv").write_text(text)
        assert bake("cache", read) == text


def test_a_file_that_the_function_makes_is_no_change():
    def save():
        Path("out.txt").write_text(text := token())
        return text

    assert bake("cache", save) == bake("cache", save)
    with pytest.warns(pomp.PompWarning, match="out.txt changed while"):
        bake("cache", save, seed=1)


def test_a_named_variable_or_plugin_counts(monkeypatch, offer):
    for level in "12":
        monkeypatch.setenv("RUN_LEVEL", level)
        assert bake("cache", lambda: os.environ["RUN_LEVEL"]) == level
        monkeypatch.setenv("run_size", level)  # Windows lists it in capitals
        assert bake("lower", lambda: os.environ["run_size"]) == level  # noqa: SIM112
        plugin = offer(datasets={"mine": lambda n=level: xr.Dataset(attrs={"n": n})})
        assert bake("other", pomp.load_dataset, "mine").attrs["n"] == level
        pomp.unregister_plugin(plugin)


DAYS = pd.date_range("2020-01-01", periods=2, name="day")
TABLE = pd.DataFrame(
    {
        "x": [1.5, np.nan],
        "text": ["a", None],
        "mixed": pd.Series([1, ("a", 2)], dtype=object),
        "words": pd.Series(["a", "b"], dtype=object),
        "kind": pd.Categorical(["b", "a"], ["b", "a"], ordered=True),
        "n": pd.array([1, None], "Int64"),
        "day": DAYS,
        "zoned": DAYS.tz_localize("UTC"),
        "month": DAYS.to_period("M"),
        0: pd.cut([1, 2], 2),
    }
)
GRID = xr.DataArray(np.eye(2), {"t": ("t", [1, 1], {"unit": "d"}), "s": ["a", "b"]}, name="g")
STACKED = xr.DataArray(np.eye(2), dims=["a", "b"]).stack(z=["a", "b"])


@pytest.mark.parametrize(
    "value",
    [
        None,
        [1, 2**70, -0.0, np.inf, np.nan, 1j, "é", b"\0", (True,), {3}, {(1, 2): {}}, range(3)],
        [np.float32(1), np.str_("a"), np.array(2), np.empty((0, 3)), np.array([[None, "a"]])],
        [np.zeros(2, "i4,f8"), np.ma.array([1, 2], mask=[0, 1]), jax.random.key(1)],
        [datetime.date(2020, 1, 2), datetime.datetime(2020, 1, 2, 3), DAYS[0], Path("a")],
        pomp.logmeanexp([1.0, 2.0], se=True),
        [TABLE, TABLE[:0], TABLE[[]], TABLE.set_index(["kind", "n"]), TABLE[["x", "x"]]],
        pd.Series([1, 2], DAYS, name="cases"),
        [GRID, GRID.isel(t=0), STACKED, GRID.to_dataset().assign_attrs(a=[1])],
    ],
)
def test_a_value_comes_back_as_it_was(value):
    for _ in range(2):
        stored = bake("cache", lambda: value)
        assert repr(stored) == repr(value)
        assert fingerprint(stored) == fingerprint(value)


def test_a_stored_result_feeds_the_next_verb(gaussian):
    def fit():
        walk = {"rw_sd": {"a": 0.1}, "cooling_fraction_50": 0.5}
        return {"fit": pomp.mif(gaussian, Np=20, Nmif=1, **walk), "token": token()}

    first, again = stew("cache", fit, seed=1), stew("cache", fit, seed=1)
    assert first["token"] == again["token"]
    assert bake("next", token, first["fit"]) == bake("next", token, again["fit"])
    direct = freeze(fit, seed=1)["fit"]
    carried = [pomp.resume(one, Nmif=1, seed=2).to_dataset() for one in (again["fit"], direct)]
    xr.testing.assert_identical(*carried)


def step(x):
    return {"x": x + 2}


def start():
    return {"x": 1.0}


@pytest.mark.parametrize(
    "build",
    [
        lambda: pomp.pomp(times=[1], t0=0, rinit=start, rprocess=pomp.onestep(step)),
        lambda: pomp.pomp(
            times=[1],
            t0=0,
            rinit=Csnippet("x = 1;"),
            rprocess=pomp.onestep(Csnippet("x += 2;")),
            statenames=["x"],
        ),
    ],
)
def test_a_model_made_inside_keeps_its_code(build):
    for _ in range(2):
        assert pomp.states(pomp.simulate(bake("cache", build))).item() == 3


def test_code_that_is_defined_inside_is_not_kept():
    def build():
        return models.counter([1], 0, pomp.onestep(step))

    result = bake("cache", lambda: pomp.simulate(build()))
    assert pomp.states(result).item() == 2
    with pytest.raises(pomp.ModelError, match="outside the cached function"):
        pomp.simulate(result)
    with pytest.raises(pomp.FileError, match="would lose its code"):
        bake("cache", build)


def test_a_stored_model_keeps_the_constants_that_it_was_built_on():
    gain = 1.0
    model = models.counter([1], 0, pomp.onestep(lambda x: {"x": x + gain}))
    gain = 2.0
    for _ in range(2):
        stored = bake("cache", pomp.simulate, model)
        assert pomp.states(stored).item() == pomp.states(pomp.simulate(stored)).item() == 1


def test_a_stored_model_whose_constant_is_lost_does_not_run():
    gain = [1.0]
    stepper = pomp.onestep(lambda x: {"x": x + gain[0]})

    def work():
        made = pomp.simulate(pomp.pomp(times=[1], t0=0, rinit=start, rprocess=stepper))
        gain[0] = 2.0
        return made

    stored = bake("cache", work)
    assert pomp.states(stored).item() == 2
    with pytest.raises(pomp.ModelError, match="has changed since the model was built"):
        pomp.simulate(stored)


def test_a_value_that_is_not_stored_is_handed_back(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    kept = bake("cache", token)
    with pytest.raises(pomp.FileError, match="holds a function") as caught:
        bake("cache", lambda: [1, token])
    assert caught.value.value == [1, token]
    with pytest.raises(pomp.FileError, match="dictionary") as caught:
        stew("other", lambda: 3)
    assert caught.value.value == 3
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pomp.FileError, match="No space") as caught:
        bake("cache", lambda: 4)
    assert caught.value.value == 4
    assert bake("cache", token) == kept and sorted(os.listdir()) == ["cache", "other"]


@pytest.mark.parametrize("path", ["notes", "empty", "arrays.npz", ".", "notes/cache", "x" * 250])
def test_a_bad_path_fails_before_the_computation(path):
    Path("notes").write_text("mine"), Path("empty").touch(), np.savez("arrays.npz", a=1)
    before = {file: file.read_bytes() for file in Path().iterdir()}
    with pytest.raises(pomp.FileError):
        bake(path, lambda: 1 / 0)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_file_that_appears_meanwhile_is_kept():
    with pytest.raises(pomp.FileError, match="not a file that bake"):
        bake("cache", lambda: Path("cache").write_text("mine"))
    assert Path("cache").read_text() == "mine"


def test_a_damaged_file_is_computed_again():
    value = bake("cache", np.random.random, 2000, seed=1)
    whole = Path("cache").read_bytes()
    for damaged in (whole[:-50], whole[:60], whole[:5000] + b"abcd" + whole[5004:]):
        Path("cache").write_bytes(damaged)
        with pytest.warns(pomp.PompWarning, match="damaged"):
            np.testing.assert_array_equal(bake("cache", np.random.random, 2000, seed=1), value)


def test_a_newer_format_is_refused():
    with zipfile.ZipFile("cache", "w") as archive:
        archive.writestr("pypomp-cache.json", json.dumps({"format_version": 2}))
    with pytest.raises(pomp.FileError, match="version 2.*version 1"):
        bake("cache", token)


SCRIPT = """
import secrets
import pypomp_core as pomp
from pypomp_core.files.baking.bake import bake

step = pomp.onestep(lambda x, key: {"x": pomp.rnorm(pomp.split(key)[1], x, 1)})
inputs = pomp.pomp(times=[1], t0=0, rprocess=step, params={"x_0": 0}), set("abcdef")
token = bake("model", lambda: (inputs[0], secrets.token_hex()))[1]

def contend():
    for n in range(60):
        assert bake("shared", lambda n: [n] * 500, n % 3) == [n % 3] * 500
"""


@pytest.mark.slow
def test_processes_share_a_file():
    exec(SCRIPT, here := {"__name__": "__main__"})
    source = f"# moved down\n{SCRIPT}\nprint(token, flush=True)\ncontend()"
    command = [sys.executable, "-W", "error", "-c", source]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as other:
        assert other.stdout.readline().strip() == here["token"]
        here["contend"]()
    assert other.returncode == 0


def test_files_whose_names_are_computed_are_inputs_too(tmp_path):
    def total(stem):
        return sum(int(path.read_text()) for path in Path().glob(f"{stem}?.txt"))

    def baked():
        value = bake("total.zip", total, "part")
        return value, Path("total.zip").stat().st_ino

    Path("part1.txt").write_text("1")
    assert baked() == baked()
    Path("part1.txt").write_text("2")
    assert baked()[0] == 2
    Path("part2.txt").write_text("5")
    assert baked()[0] == 7


def test_a_checkpoint_is_no_input_and_load_reads_any_cache(gaussian):
    def fit(model):
        folder = "".join(["check", "point"])
        return pomp.mif(model, 200, rw_sd={"a": 0.1}, cooling_fraction_50=0.5, checkpoint=folder)

    freeze(fit, gaussian, seed=1)
    first, inode = bake("fit.zip", fit, gaussian, seed=1), Path("fit.zip").stat().st_ino
    shutil.rmtree("checkpoint")
    bake("fit.zip", fit, gaussian, seed=1)
    assert Path("fit.zip").stat().st_ino == inode
    assert pomp.load("fit.zip").to_dataset().equals(first.to_dataset())


def rewritten(path, changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in (members | changes).items():
            archive.writestr(name, contents)


def hollow_array(descr, shape):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


@pytest.mark.parametrize(
    "changes",
    [
        {"pypomp-cache.json": "[]"},
        {"pypomp-cache.json": '{"format_version": "1"}'},
        {"value.json": "[" * 100_000},
        {"value.json": '{"value": {"array": [7]}, "models": [], "arrays": 1}'},
        {"value.json": '{"value": {"unheard of": []}, "models": [], "arrays": 0}'},
        {"value.json": '{"value": 1, "models": [[1, 2, 3]], "arrays": 0}'},
        {"value.json": '{"value": {"panel": [1, 2]}, "models": [], "arrays": 0}'},
        {"0.npy": hollow_array("<f8", (10**15,))},
        {"0.npy": hollow_array("<f8", (0,)) + bytes(8)},
    ],
)
def test_an_edited_file_is_damage(changes):
    bake("cache", np.ones, 2)
    rewritten("cache", changes)
    with pytest.raises(pomp.FileError, match="damaged"):
        pomp.load("cache")
    with pytest.warns(pomp.PompWarning, match="damaged"):
        assert bake("cache", np.ones, 2).tolist() == [1, 1]


def test_an_archive_is_not_inflated_beyond_the_memory(monkeypatch):
    bake("cache", np.zeros, 10**6)
    monkeypatch.setenv("PYPOMP_MAX_MEMORY_GB", "0.001")
    with pytest.raises(pomp.LimitError, match="Reading"):
        pomp.load("cache")


def test_load_gives_a_cached_model_its_code():
    def build():
        return pomp.pomp(times=[1], t0=0, rinit=start, rprocess=pomp.onestep(step))

    bake("cache", lambda: [build(), pomp.panel({"a": build()})])
    assert pomp.load("cache")[0].rprocess is None
    one, panel = pomp.load("cache", model=build())
    assert one.rprocess.step_fun is panel.sel(unit="a").rprocess.step_fun is step
    assert pomp.load("cache", model=panel)[1].sel(unit="a").rinit is start


def test_after_an_upgrade_load_does_not_blame_the_model(offer, monkeypatch):
    offer(models={"guest": lambda: models.counter([1], 0, pomp.onestep(step))})
    bake("cache", lambda: pomp.load_model("guest"))
    monkeypatch.setattr(pomp.Pomp, "_trace_digest", lambda model: "by another JAX")
    assert pomp.load("cache").rprocess.step_fun is step
