"""What a cached function reads from outside Python: each is an input, or else is not trusted."""

import contextlib
import functools
import glob
import importlib.util
import multiprocessing
import os
import random
import runpy
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from os import stat
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr

import pypomp_core as pomp
from pypomp_core import bake
from pypomp_core.files.baking.call_stack import IGNORED_MODULES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def name(suffix=""):
    """No string among a function's inputs is this name, so only watching can find it."""
    return "".join(["DA", "TA", suffix])  # not by its case, which Windows and macOS ignore


def stamped(function):
    """The value, and a token that differs whenever it is computed."""
    return bake("cache.zip", lambda: (function(), secrets.token_hex()))


def assert_follows(write, read, values=(1, 2)):
    for value in values:
        write(value)
        first = stamped(read)
        assert first[0] == value
        assert stamped(read) == first


def write_text(value):
    Path(name()).write_text(str(value))


def read_text():
    return int(Path(name()).read_text())


def write_hdf5(value):
    with h5py.File(name(), "w") as file:
        file["y"] = value


def read_hdf5():
    with h5py.File(name()) as file:
        return int(file["y"][()])


def in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(pd.read_csv, name(), header=None).result().iat[0, 0]


@pytest.mark.parametrize(
    ("write", "read"),
    [
        (lambda n: bake(name(), int, n), lambda: pomp.load(name())),
        (lambda n: bake("fit.zip", int, n), lambda: pomp.load("fit.zip")),
        (
            lambda n: pomp.save(pomp.pomp(times=[9], t0=n), name()),
            lambda: pomp.load(name()).t0,
        ),
        (write_hdf5, read_hdf5),
        (
            lambda n: xr.Dataset({"y": n}).to_netcdf(name(), engine="h5netcdf"),
            lambda: int(xr.load_dataset(name(), engine="h5netcdf")["y"]),
        ),
        (
            lambda n: Path(name(".py")).write_text(f"y = {n}"),
            lambda: runpy.run_path(name(".py"))["y"],
        ),
        (
            write_text,
            lambda: int(Path(shutil.copy2(name(), name("2"), follow_symlinks=False)).read_text()),
        ),
        (write_text, in_a_thread),
        (write_text, lambda: bake("inner.zip", read_text)),
        (lambda n: Path(name()).write_text("x" * n), lambda: os.path.getsize(name())),
        (lambda n: Path(name()).write_text("x" * n), lambda: Path(name()).stat().st_size),
    ],
)
def test_a_file_is_an_input_however_it_is_read(write, read):
    assert_follows(write, read)


def test_an_inner_cache_that_is_current_hands_on_its_inputs():
    def outer():
        return bake("inner.zip", read_text, seed=1)

    assert_follows(lambda n: (write_text(n), outer()), outer)


@pytest.mark.parametrize(
    "count",
    [
        lambda: len(list(Path(name()).iterdir())),
        lambda: len(os.listdir(name())),
        lambda: len(list(os.scandir(name()))),
        lambda: sum(len(files) for _, _, files in os.walk(name())),
        lambda: len(glob.glob("*.csv", root_dir=name())),
        lambda: len(list(Path().rglob("*.csv"))),
    ],
)
def test_a_listing_is_an_input(count):
    Path(name()).mkdir()
    assert_follows(lambda n: Path(name(), f"{n}.csv").touch(), count)


def test_a_cache_in_the_folder_that_it_lists_is_still_used():
    def total():
        return sum(path.is_file() and path.suffix == ".csv" for path in Path().iterdir())

    assert_follows(lambda n: Path(f"{n}.csv").touch(), total)


def test_a_glob_depends_on_its_matches_alone():
    def count():
        return len(glob.glob("*.csv")) + len(list(Path().glob("*.csv")))

    first = stamped(count)
    Path("slurm-1.out").touch()
    assert stamped(count) == first


def opens():
    with contextlib.suppress(FileNotFoundError), open(name()):
        return True
    return False


@pytest.mark.parametrize(
    "exists",
    [
        lambda: os.path.exists(name()),
        lambda: os.path.isfile(name()),
        lambda: Path(name()).exists(),
        lambda: Path(name()).is_file(),
        lambda: os.access(name(), os.R_OK),
        opens,
    ],
)
def test_whether_a_file_exists_is_an_input(exists):
    def write(there):
        Path(name()).touch() if there else Path(name()).unlink(missing_ok=True)

    assert_follows(write, exists, (False, True, False))


def test_whether_a_folder_exists_is_an_input():
    def write(there):
        os.mkdir(name()) if there else shutil.rmtree(name(), ignore_errors=True)

    assert_follows(write, lambda: os.path.isdir(name()), (False, True, False))


def test_a_file_on_another_drive_is_an_input(tmp_path, monkeypatch):
    def no_way(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", no_way)
    (tmp_path / "data").mkdir()
    assert_follows(
        lambda n: (tmp_path / "data" / name(str(n))).touch(),
        lambda: len(os.listdir(tmp_path / "data")),
    )


@pytest.mark.skipif(sys.platform == "win32", reason="A link needs special rights there.")
def test_a_link_that_is_pointed_elsewhere_is_a_change():
    def point(n):
        Path(f"run{n}").write_text(str(n))
        Path(name()).unlink(missing_ok=True)
        Path(name()).symlink_to(f"run{n}")

    assert_follows(point, lambda: int(Path(name()).resolve().read_text()))


@pytest.mark.parametrize("memoize", [functools.cache, functools.lru_cache(4)])
def test_a_warm_loader_reads_its_file_again(memoize):
    loader = memoize(read_text)
    assert_follows(lambda n: (write_text(n), loader.cache_clear(), loader()), lambda: loader())
    assert_follows(write_text, lambda: loader(), (3, 4))


def test_a_loader_s_dictionary_is_an_input():
    held = {}

    def loader():
        return held.get("y") or held.setdefault("y", read_text())

    assert_follows(lambda n: (write_text(n), held.clear(), loader()), loader)


@pytest.mark.skipif(
    sys.platform == "win32" or not os.access("/dev/shm", os.W_OK), reason="There is no /dev/shm."
)
def test_a_file_in_a_system_folder_is_an_input():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as shared:
        assert_follows(
            lambda n: Path(shared, name()).write_text(str(n)),
            lambda: int(Path(shared, name()).read_text()),
        )


def test_outputs_and_scratch_files_are_no_inputs():
    def work():
        os.makedirs(name(), exist_ok=True)
        pd.DataFrame({"y": [random.random()]}).to_csv(Path(name(), name(".csv")))
        pomp.save(pomp.pomp(times=[1], t0=0), Path(name(), name(".nc")))
        xr.Dataset({"y": 1}).to_netcdf(Path(name(), name(".h5")), engine="h5netcdf")
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "a").write_text("1")
            return [file.read_text() for file in Path(scratch).iterdir()]

    first = stamped(work)
    shutil.rmtree(name())
    assert stamped(work) == first


def test_a_file_that_is_made_if_absent_is_an_input_from_then_on():
    def read():
        if not os.path.exists(name()):
            write_text(0)
        return read_text()

    assert stamped(read) == stamped(read)
    assert_follows(write_text, read)


def test_a_file_that_changes_during_the_run_is_not_taken_as_read():
    def read():
        write_text((value := read_text()) + 1)
        return value

    write_text(1)
    with pytest.warns(pomp.PompWarning, match="DATA changed while"):
        assert [stamped(read)[0] for _ in range(2)] == [1, 2]


def test_a_project_can_be_moved(monkeypatch):
    def read():
        return [pd.read_csv(file.resolve()).columns[0] for file in Path().glob("*.csv")]

    Path("here [1]").mkdir()
    Path("here [1]/a.csv").write_text("y")
    monkeypatch.chdir("here [1]")
    first = stamped(read)
    monkeypatch.chdir(shutil.copytree(".", "../far/away"))
    assert stamped(read) == first
    Path("b.csv").write_text("y")
    assert stamped(read)[0] == ["y", "y"]


def query():
    with contextlib.closing(sqlite3.connect(name(".db"))) as database:
        return database.execute("select 1").fetchone()


def connect():
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(server.getsockname()).close()


def read_device():
    with open("/dev/zero", "rb") as device:
        return device.read(1)


def use_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(int).result()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda: subprocess.run([sys.executable, "-V"]).returncode, "starts a process"),
        (lambda: os.system("exit 0"), "starts a process"),
        (use_pool, "sends work to other processes"),
        (query, "opens a database"),
        (lambda: bake("inner.zip", query), "opens a database"),
        (connect, "uses the network"),
        pytest.param(
            read_device,
            "a pipe or a device",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="There is no /dev/zero."),
        ),
        (lambda: stat(".").st_size, "write os.stat"),
    ],
)
def test_what_cannot_be_followed_is_computed_every_time(function, reason):
    with pytest.warns(pomp.PompWarning, match=f"{reason}.*on every call"):
        first, second = stamped(function), stamped(function)
    assert first != second == pomp.load("cache.zip")


def test_a_library_that_reads_from_compiled_code_is_not_trusted(monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", library := types.ModuleType("duckdb"))
    with pytest.warns(pomp.PompWarning, match="uses duckdb"):
        assert stamped(lambda: bool(library)) != stamped(lambda: bool(library))


def test_an_ordinary_fit_depends_on_no_file(gaussian, monkeypatch, tmp_path):
    def fit():
        pomp.load_dataset("UKMeasles")
        model = pomp.load_model("gompertz")
        return pomp.pfilter(model, 17, reps=2), pomp.mif(gaussian, 200, checkpoint=name(), **walk)

    walk = {"rw_sd": {"a": 0.1}, "cooling_fraction_50": 0.5}
    monkeypatch.setenv("PYPOMP_COMPILE_CACHE", str(tmp_path / "compiled"))
    originals = os.stat, h5py.h5f.open
    first = stamped(fit)[1]
    shutil.rmtree(name()), shutil.rmtree("compiled")
    assert stamped(fit)[1] == first
    assert os.stat is originals[0] and h5py.h5f.open is originals[1]


def test_any_sequence_of_changes_gives_the_current_value():
    def contents():
        paths = (Path(top, file) for top, _, files in os.walk(name()) for file in files)
        return {str(path): path.read_text() for path in paths}

    rng = random.Random(1)
    for _ in range(40):
        path = Path(name(), *rng.choices("ab", k=rng.randrange(3)), rng.choice("xy"))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True) if rng.random() < 0.4 else path.write_text(rng.choice("01"))
        assert (found := stamped(contents))[0] == contents()
        assert stamped(contents) == found


@pytest.mark.parametrize("verb", ["pfilter", "ifad"])
def test_a_table_that_a_verb_reads_is_an_input(tmp_path, verb):
    model, run = pomp.load_model("gompertz"), getattr(pomp, verb)
    steps = {"Nmif": 1, "Ngrad": 1, "rw_sd": {"r": 0.02}, "cooling_fraction_50": 0.5}
    settings = steps if verb == "ifad" else {}

    def observed():  # no one string names the file
        path = tmp_path / "".join(["counts", ".csv"])
        return pomp.obs(run(model, Np=200, data=path, **settings)).values.ravel().tolist()

    for value in (1.1, 1.2):
        (tmp_path / "counts.csv").write_text(f"time,Y\n1,{value}\n")
        assert pomp.bake(tmp_path / "cache.zip", observed) == [value]


def test_the_modules_of_ours_that_are_ignored_exist():
    ours = [name for name in IGNORED_MODULES if name.startswith("pypomp_")]
    assert ours and all(map(importlib.util.find_spec, ours))
