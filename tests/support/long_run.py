"""A search in a process of its own: `long_run.py threads|dask FOLDER`. It writes FOLDER.nc.

Its model lives in `__main__`, as a notebook's does.
"""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import pypomp_core as pomp
from pypomp_core.runner import driver

SPREAD = 0.8


def build():
    return pomp.pomp(
        {"time": np.arange(1, 26), "y": np.sin(np.arange(25))},
        t0=0,
        rprocess=pomp.discrete_time(lambda x, a, q, key: {"x": pomp.rnorm(key, a * x, q)}),
        dmeasure=lambda y, x: pomp.dnorm(y, x, SPREAD, log=True),
        partrans=pomp.parameter_trans(log="q"),
        params={"a": 0.7, "q": 1.0, "x_0": 1.0},
    )


def search(**more):
    starts = [{"a": a, "q": 1 + a} for a in np.linspace(0.05, 0.9, 6)]
    walk = {"a": 0.05, "q": 0.05}
    return pomp.search(build(), starts, Np=200, Nmif=40, rw_sd=walk, stages=[{}, {}], **more)


def wait_for_files(folder, count):
    deadline = time.monotonic() + 200
    while len(list(Path(folder).glob("*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def on_dask(folder):
    """One of the two workers is killed on the way."""
    from distributed import Client, LocalCluster

    from support import stages

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill():
            wait_for_files(folder, 3)
            psutil.Process(victim).kill()

        threading.Thread(target=kill, daemon=True).start()
        result = search(seed=1, checkpoint=folder, executor=client)
        assert victim not in client.run(os.getpid).values()
        there, here = (
            pomp.pfilter(stages.model(), 200, seed=1, executor=e) for e in (client, None)
        )
        assert there.to_dataset().equals(here.to_dataset())
    return result


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    driver.SAVE_SECONDS = 0.02
    how, folder = sys.argv[1:]
    found = on_dask(folder) if how == "dask" else search(seed=1, checkpoint=folder)
    pomp.save(found, f"{folder}.nc")
