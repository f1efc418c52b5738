import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.base import bytecode
from pypomp_core.methods.mle.if2 import IF2
from pypomp_core.runner import driver, executors
from support import long_run

FIT = {"Np": 200, "Nmif": 4, "rw_sd": {"a": 0.05}, "cooling_fraction_50": 0.5}


@pytest.fixture(scope="module")
def unbroken():
    return long_run.search(seed=1, threads=1).to_dataset()


@pytest.fixture
def passes(monkeypatch):
    """The iterations of IF2 that this process makes, with a save after each."""
    made, real = [], IF2.step
    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    monkeypatch.setattr(IF2, "step", lambda *args: made.append(args[1].iteration) or real(*args))
    return made


def started(how, folder):
    env = {**os.environ, "PYTHONPATH": str(Path(long_run.__file__).parents[1])}
    return subprocess.Popen([sys.executable, "-P", long_run.__file__, how, folder], env=env)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"], ids=["kill -9", "Ctrl-C"])
def test_a_stopped_search_carries_on_to_the_same_bits(tmp_path, unbroken, passes, name):
    folder, sign = tmp_path / "run", getattr(signal, name)
    with started("threads", folder) as process:
        long_run.wait_for_files(folder, 4)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(pomp.FileError, match="Another run is using"):
                long_run.search(checkpoint=folder)
        finally:
            process.send_signal(sign)
            process.send_signal(signal.SIGCONT)
    assert process.returncode == -sign
    resumed = long_run.search(checkpoint=folder)
    assert resumed.seed == 1 and resumed.to_dataset().equals(unbroken)
    assert 0 < len(passes) <= 6 * 2 * 40 - 4


@pytest.mark.slow
def test_dask_gives_the_same_bits_though_a_worker_is_killed(tmp_path, unbroken):
    pytest.importorskip("distributed", reason="the extra `dask` is not installed")
    with started("dask", tmp_path / "run") as process:
        assert process.wait(400) == 0
    assert pomp.load(tmp_path / "run.nc").to_dataset().equals(unbroken)


def test_other_executors(gaussian, sir, monkeypatch):
    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    here = pomp.resume(pomp.mif(gaussian, reps=2, seed=1, **FIT), 2, seed=2)
    with ThreadPoolExecutor(2) as pool:
        there = pomp.mif(gaussian, reps=2, seed=1, executor=pool, **FIT)
        assert pomp.resume(there, 2, seed=2, executor=pool).to_dataset().equals(here.to_dataset())
        with pytest.warns(pomp.PompWarning, match="1 of 2 runs failed.*size=990.5"):
            pomp.pfilter(sir, 100, params=[{"N": 1000.5}, {}], executor=pool)
    with pytest.raises(pomp.RunError, match="executor failed.*after shutdown"):
        pomp.pfilter(gaussian, 200, executor=pool)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system can't fork.")
def test_a_forking_pool_is_refused(gaussian):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as forking,
        pytest.raises(pomp.ArgumentError, match="spawn"),
    ):
        pomp.pfilter(gaussian, 200, executor=forking)


def test_a_worker_never_runs_other_code(monkeypatch):
    model = long_run.build()
    monkeypatch.setattr(long_run, "SPREAD", 2.0)
    with ThreadPoolExecutor(1) as pool:
        there = pomp.pfilter(model, 200, seed=1, executor=pool)
    assert pomp.logLik(there) == pomp.logLik(pomp.pfilter(model, 200, seed=1))


def test_a_worker_with_another_release_unpickles_nothing(gaussian, monkeypatch):
    versions = iter(["version 1", "version 2", "version 2"])
    monkeypatch.setattr(executors, "_versions", versions.__next__)
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(pomp.ModelError, match="worker has version 2"),
    ):
        pomp.pfilter(gaussian, 200, executor=pool)


def test_added_starts_reuse_the_finished_ones(gaussian, tmp_path, passes):
    def search(count, **more):
        starts = pomp.sobol_design({"a": 0}, {"a": 1}, count)
        return pomp.search(gaussian, starts, eval_reps=2, **FIT, **more)

    first = search(2, checkpoint=tmp_path)
    more = search(3, checkpoint=tmp_path)
    assert len(passes) == 3 * 4
    assert more.to_dataset().equals(search(3, seed=first.seed).to_dataset())


def test_a_full_disk_keeps_what_was_finished(gaussian, tmp_path, passes, monkeypatch):
    def full_after_two(file, **arrays):
        if len(passes) > 2:
            file.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, **arrays)

    real = np.savez
    with monkeypatch.context() as patch, pytest.raises(pomp.FileError, match="No space left"):
        patch.setattr(np, "savez", full_after_two)
        pomp.mif(gaussian, seed=1, checkpoint=tmp_path, **FIT)
    fit = pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    assert passes == [0, 1, 2, 2, 3]
    assert fit.to_dataset().equals(pomp.mif(gaussian, seed=1, **FIT).to_dataset())


@pytest.mark.parametrize("changes", [None, {"swarm": np.zeros(1)}, {"done": -1}, {"status": 0}])
def test_a_damaged_part_is_run_again(gaussian, tmp_path, changes):
    fit = pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    (part,) = tmp_path.glob("*.npz")
    if changes:
        with np.load(part) as file:
            arrays = dict(file)
        np.savez(part, **arrays | changes)
    else:
        part.write_bytes(part.read_bytes()[:-100])
    with pytest.warns(pomp.PompWarning, match="damaged"):
        assert pomp.mif(gaussian, checkpoint=tmp_path, **FIT).to_dataset().equals(fit.to_dataset())


@pytest.mark.parametrize(
    "changes", [{"settings": []}, {"settings": {"seed": "1"}}, {"starts": {}}, {"models": {"": 1}}]
)
def test_a_damaged_header_is_refused(gaussian, tmp_path, changes):
    pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    path = tmp_path / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(pomp.FileError, match="damaged"):
        pomp.mif(gaussian, checkpoint=tmp_path, **FIT)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"Np": 100}, "Np was 200, and is now 100"),
        ({"rw_sd": {"a": 0.1}}, "rw_sd of a was 0.05, and is now 0.1"),
        ({"params": {"r": 2}}, "r was 0.8, and is now 2.0"),
        ({"data": {"time": np.arange(1, 26), "y": np.zeros(25)}}, "differs in its data"),
        ({"dmeasure": lambda y, x: -((y - x) ** 2)}, "differs in its dmeasure"),
        ({"partrans": None}, "differs in its partrans"),
    ],
)
def test_a_folder_from_another_job_is_refused_and_untouched(gaussian, tmp_path, changes, message):
    settings = FIT | {"seed": 1, "checkpoint": tmp_path}
    pomp.mif(gaussian, **settings)
    before = contents(tmp_path)
    with pytest.raises(pomp.FileError, match=message):
        pomp.mif(gaussian, **settings | changes)
    assert contents(tmp_path) == before


def test_other_folders(gaussian, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(pomp.FileError, match="not a checkpoint folder"):
        pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    assert contents(tmp_path) == {"thesis.tex": b"mine"}
    with pytest.raises(pomp.FileError, match="Can't keep a checkpoint"):
        pomp.mif(gaussian, checkpoint=tmp_path / "thesis.tex", **FIT)


def test_other_versions(gaussian, tmp_path, passes, monkeypatch):
    gaussian = pomp.pomp(gaussian, dmeasure=lambda y, x: -jnp.square(y - x))
    with monkeypatch.context() as patch:
        real = bytecode._release
        patch.setattr(
            bytecode, "_release", lambda top, at: "0.1" if top == "jax" else real(top, at)
        )
        pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    path = tmp_path / "checkpoint.json"
    header = json.loads(path.read_text())
    header["models"][""]["traces"] = {}
    path.write_text(json.dumps(header | {"versions": {"jax": "0.1"}}))
    with pytest.warns(pomp.PompWarning, match="was begun with"):
        pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
    assert len(passes) == 4
    with pytest.raises(pomp.FileError, match="nothing shows that the model has the same"):
        pomp.mif(gaussian, checkpoint=tmp_path, userdata={"k": 2}, **FIT)
    path.write_text(json.dumps(header | {"format_version": 7}))
    with pytest.raises(pomp.FileError, match="format version 7.*up to version 1"):
        pomp.mif(gaussian, checkpoint=tmp_path, **FIT)
