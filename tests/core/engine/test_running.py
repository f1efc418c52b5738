"""Seeds, threads, chunks, compilations and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_core.backend import reductions, workers
from pypomp_core.engine import time_loop
from support import models

WALK = {"rw_sd": {"Beta": 0.02}, "cooling_fraction_50": 0.5}


def everything(model, **how):
    results = (
        pomp.pfilter(model, Np=200, reps=3, filter_mean=True, **how),
        pomp.mif(model, Np=200, Nmif=2, reps=3, **WALK, **how),
        pomp.simulate(model, nsim=1100, **how),  # two blocks of paths
    )
    return [result.to_dataset() for result in results]


def identical(these, those):
    return [one.identical(other) for one, other in zip(these, those, strict=True)]


def test_the_bits_ignore_threads_and_chunks(sir, monkeypatch):
    usual = everything(sir, seed=1, threads=1)
    assert all(identical(usual, everything(sir, seed=jax.random.key(1), threads=3)))
    assert not any(identical(usual, everything(sir, seed=2)))
    monkeypatch.setattr(time_loop, "_CHUNK_SECONDS", 1e-9)
    assert all(identical(usual, everything(sir, seed=1)))


def test_a_long_interval_is_crossed_in_pieces(monkeypatch):
    model = models.sir(data={"week": [1, 2, 4, 5], "reports": [6, 11, 60, 60]}, gaps="total")
    usual = everything(model, seed=1)
    monkeypatch.setattr(time_loop, "_LONG_INTERVAL", 1000)
    monkeypatch.setattr(time_loop, "_CHUNK_SECONDS", 1e-9)
    for one, other in zip(usual, everything(model, seed=1), strict=True):
        for name in one.drop_vars("status"):
            np.testing.assert_allclose(one[name], other[name], rtol=1e-12)


def test_a_series_longer_than_a_chunk():
    model = models.linear_gaussian(n=700)
    terms = pomp.cond_logLik(pomp.pfilter(model, Np=400, seed=1))
    assert np.median(np.abs(terms - models.kalman(model)["cond_loglik"].values)[-100:]) < 0.1


ON_CORES = """
import os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:int(sys.argv[1])])
import pypomp_core as pomp
from support import models
model = models.linear_gaussian(n=4)
flags = dict(Np=300_000, seed=1)
pf = pomp.pfilter(model, filter_mean=True, pred_var=True, **flags)
fit = pomp.mif(model, rw_sd={"a": 0.1, "q": 0.1}, cooling_fraction_50=0.5, **flags)
arrays = pomp.cond_logLik(pf), pomp.filter_mean(pf), pomp.pred_var(pf), pomp.coef(fit)
print([array.values.tolist() for array in arrays])
"""


def child(code, *args, **options):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(
        [sys.executable, "-c", code, *args],
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        **options,
    )


@pytest.mark.slow
@pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs two cores"
)
def test_the_bits_ignore_the_number_of_cores():
    one, two = (process.communicate()[0] for process in [child(ON_CORES, n) for n in "12"])
    assert one.startswith("[[-") and one == two


@given(st.sampled_from([1, 2, 7, 8, 9, 65, 2000]), st.integers(0, 9))
def test_reductions(size, seed):
    values = np.random.default_rng(seed).normal(-3, 1, (2, size))
    np.testing.assert_allclose(jax.jit(reductions.total)(values), values.sum(axis=1), rtol=1e-13)
    np.testing.assert_array_equal(jax.jit(reductions.largest)(values), values.max(axis=1))


def test_new_values_never_recompile(compilations):
    def run(scale, times):
        model = models.sir(
            data={"week": np.arange(1, times) * scale, "reports": np.arange(1, times)},
            covar=pomp.covariate_table(
                z=np.arange(1, times) * scale, times=np.linspace(0, 99, times - 1)
            ),
            dmeasure=lambda reports, H, z: pomp.dnorm(reports, H, z, log=True),
            rprocess=pomp.euler(models.sir_step, scale / 3),
        )
        common = {"params": [{"Beta": scale}] * times, "seed": times}
        pomp.pfilter(model, Np=31, reps=times, **common)
        pomp.simulate(model, **common)
        sd = pomp.rw_sd(Beta=scale / 100, gamma=pomp.ivp(scale / 10))
        kind = "geometric" if scale == 1 else "hyperbolic"
        fit = pomp.mif(
            model, 31, times, rw_sd=sd, cooling_fraction_50=1 / scale, cooling_type=kind, **common
        )
        pomp.resume(fit)

    before = compilations()
    run(1, 3)
    warm = compilations()
    run(2, 6)
    assert before < warm == compilations()


def test_the_progress_bar_shows_the_time_left(gaussian, capsys):
    pomp.pfilter(gaussian, Np=60, progress=True)
    assert "left" in capsys.readouterr().err
    pomp.pfilter(gaussian, Np=60)
    assert capsys.readouterr().err == ""


def test_the_ticks_add_up_to_the_work(sir, monkeypatch):
    counted = []

    def spy(function, tasks, *, work, **_):
        for task, size in zip(tasks, work, strict=True):
            ticks = []
            function(task, ticks.append)
            counted.append(sum(ticks) / size)

    monkeypatch.setattr("pypomp_core.runner.driver.run_tasks", spy)
    everything(sir)
    assert counted == [1] * 8


def test_an_error_in_one_task_stops_the_others():
    started = threading.Event()

    def task(fails, tick):
        while not fails:
            started.set()
            tick(1)
        started.wait()
        raise KeyError("planted")

    with pytest.raises(KeyError, match="planted"):
        workers.run_tasks(task, [False, True], work=[1, 1], threads=2, label="", progress=False)


def test_later_calls_use_the_idle_threads_and_a_task_may_start_others():
    how = {"work": [1], "threads": 1, "label": "", "progress": False}

    def nested(depth, tick):
        inner = workers.run_tasks(nested, [depth - 1], **how)[0] if depth else []
        return [threading.current_thread(), *inner]

    used = [workers.run_tasks(nested, [2], **how)[0] for _ in range(200)]
    assert all(len({*each}) == 3 for each in used)
    assert len({thread for each in used for thread in each}) < 200


ENDLESS = """
import signal, sys, threading
import pypomp_core as pomp
from support import models
signal.signal(signal.SIGINT, signal.default_int_handler)
model = models.sir(rprocess=pomp.euler(models.sir_step, float(sys.argv[1])))
threading.Timer(4, print, ["running"], {"flush": True}).start()
try:
    pomp.mif(model, Np=20_000, Nmif=100_000, reps=4, rw_sd={"Beta": 0.01}, cooling_fraction_50=0.5)
except KeyboardInterrupt:
    print("stopped", pomp.simulate(models.sir(), seed=1).status.item())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("delta_t", ["0.25", "2e-6"])
def test_ctrl_c_stops_a_run_that_would_take_hours(delta_t):
    with child(ENDLESS, delta_t) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped ok\n"
        finally:
            process.kill()


def test_ctrl_c_while_a_thread_starts_leaves_none_behind(monkeypatch):
    started, start = [], threading.Thread.start

    def interrupted(thread):
        start(thread)
        started.append(thread)
        raise KeyboardInterrupt

    how = {"work": [1], "threads": 1, "label": "", "progress": False}
    jax.devices()  # JAX starts threads of its own at first
    monkeypatch.setattr(workers, "_pool", workers._new_pool())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as held:
        patch.setattr(threading.Thread, "start", interrupted)
        workers.run_tasks(lambda task, tick: task, [1], **how)
    started[0].join(10)
    assert held.traceback and not started[0].is_alive()  # a traceback keeps the pool alive
    assert workers.run_tasks(lambda task, tick: task, [2], **how) == [2]
