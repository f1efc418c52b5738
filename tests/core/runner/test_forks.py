import os
import subprocess
import sys

import pytest

from support import slow

SCRIPT = """
import multiprocessing
import cloudpickle
import jax
import pypomp_core as pomp

def build():
    step = pomp.onestep(lambda x: {"x": x + 1})
    parts = {"rprocess": step, "dmeasure": lambda y, x: -((y - x) ** 2), "params": {"x_0": 0}}
    return pomp.pomp({"time": [1], "y": [3]}, times="time", t0=0, **parts)

CALLS = {
    "compiled already": lambda: pomp.logLik(pomp.pfilter(model or build(), 5)).item(),
    "to be compiled": lambda: pomp.pfilter(model, 7),
    "mif": lambda: pomp.mif(model, 5, rw_sd={"x_0": 1}, cooling_fraction_50=0.5),
    "one component": lambda: pomp.rinit(model),
    "a model that is sent": lambda: pomp.simulate(cloudpickle.loads(sent)),
    "one draw": lambda: pomp.rpois(key, 2.0),
}

def call(name):
    try:
        return CALLS[name]()
    except pomp.PompError as error:
        return str(error)

def in_a_fork(names):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map_async(call, names).get(120)

model, _ = None, pomp.mif  # importing the verbs doesn't start JAX
assert in_a_fork(["compiled already"]) == [-4]
model, key = build(), jax.random.key(1)
sent = cloudpickle.dumps(model)
assert call("compiled already") == -4
for name, answer in zip(CALLS, in_a_fork(CALLS)):
    assert 'get_context("spawn")' in str(answer), (name, answer)
assert call("compiled already") == -4
"""
IMPORTED_AFTER = """
import multiprocessing
import jax

def call():
    import pypomp_core as pomp
    try:
        pomp.simulate(times=[1], t0=0, params={"x_0": 0}, rprocess=pomp.onestep(lambda x: {"x": x}))
    except pomp.PompError as error:
        return str(error)

jax.devices()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert "spawn" in pool.apply_async(call).get(120)
"""


@pytest.mark.parametrize("script", [SCRIPT, slow(IMPORTED_AFTER)], ids=["before", "after"])
@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system can't fork.")
def test_a_fork_is_refused_once_jax_has_started(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
