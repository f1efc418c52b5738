import functools
import json
import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.backend import compiler, devices
from pypomp_core.runner.options import start_runner
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import find_sampler
from support import models

PROGRAM = Path(models.__file__).with_name("on_devices.py")


@pytest.mark.slow
def test_each_device_works_and_the_next_process_compiles_nothing(tmp_path):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    variables = os.environ | flags | {"PYPOMP_COMPILE_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-P", "-W", "error", PROGRAM]
    cold, warm = (json.loads(subprocess.check_output(command, env=variables)) for _ in range(2))
    for shared, alone in zip(cold["shared"], cold["alone"], strict=True):
        assert shared["devices"] == [0, 1, 2] and alone["devices"] == [1]
        assert shared["bits"] == alone["bits"]
    assert cold["compilations"] >= 12 and warm == cold | {"compilations": 0}


class Enough(Exception):
    pass


def lowered_for_a_gpu(monkeypatch, verb, model, **settings):
    """The text of each kernel up to the verb's first chunk. Nothing is compiled."""
    texts = []

    def export(kernel, static, sampler, *args, trials=None):
        function = functools.partial(kernel, static)
        with drawing_with(sampler), monkeypatch.context() as there:
            there.setattr(devices, "current", lambda: types.SimpleNamespace(platform="gpu"))
            # This refuses callbacks, and custom calls that a GPU isn't known to have.
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*args)
        texts.append(exported.mlir_module())
        if kernel.__name__ == "_chunk":
            raise Enough
        shapes = exported.out_tree.unflatten(exported.out_avals)
        return lambda *_: jax.tree.map(lambda a: np.ones(a.shape, a.dtype), shapes)

    monkeypatch.setattr(compiler, "compiled", export)
    with pytest.raises(Enough):
        verb(model, **settings)
    return "".join(texts)


@pytest.mark.parametrize(
    ("verb", "settings"),
    [
        (pomp.pfilter, {"Np": 100, "filter_mean": True}),
        (pomp.mif, {"Np": 100, "Nmif": 1, "rw_sd": {"Beta": 0.1}, "cooling_fraction_50": 0.5}),
        (pomp.simulate, {"nsim": 100}),
    ],
)
def test_the_portable_path_needs_no_cpu(monkeypatch, sir, verb, settings):
    text = lowered_for_a_gpu(monkeypatch, verb, sir, sampler="portable", **settings)
    assert "stablehlo.while" in text and "custom_call" not in text and "xla_cpu" not in text


def test_nor_do_its_events(monkeypatch):
    births = models.counter([1], 0, pomp.gillespie(lambda x: [1 + x], [{"x": 1}]))
    text = lowered_for_a_gpu(monkeypatch, pomp.simulate, births, sampler="portable")
    assert "custom_call" not in text and "xla_cpu" not in text


def test_the_native_sampler_would_be_caught(monkeypatch, gaussian):
    if find_sampler(None)[0] != "native":
        pytest.skip("The native samplers were not built.")
    with pytest.raises(ValueError, match="pypomp_"):
        lowered_for_a_gpu(monkeypatch, pomp.simulate, gaussian)


def test_a_draw_outside_a_model_needs_no_cpu():
    draw = jax.jit(lambda key: pomp.rpois(key, 30.0))
    exported = jax.export.export(draw, platforms=["cuda"])(jax.random.key(1))
    assert "custom_call" not in exported.mlir_module()


def test_a_gpu_is_used_only_when_it_is_asked_for(monkeypatch):
    cpu, card = jax.devices("cpu")[0], types.SimpleNamespace(platform="gpu", device_kind="card")
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: [cpu if backend == "cpu" else card]
    )

    def started(device):
        return start_runner("pfilter", 1, None, None, None, devices.asked_for(device, None))

    assert devices.usable() == [cpu]
    assert started(None).sampler_name == started("cpu").sampler_name == find_sampler(None)[0]
    with pytest.warns(pomp.PompWarning, match="portable samplers"):  # CUDA doesn't know this card
        assert started("gpu").sampler_name == "portable"


def test_a_device_that_cannot_be_used_is_refused(gaussian, monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: jax.devices("cpu"))
    with pytest.raises(pomp.ArgumentError, match="JAX sees no GPU"):
        pomp.pfilter(gaussian, 100, device="gpu")
    with pytest.raises(pomp.ArgumentError, match="not 'cuda:0'"):
        pomp.search(gaussian, Np=100, Nmif=1, rw_sd={"a": 0.1}, device="cuda:0")
    with ThreadPoolExecutor() as pool, pytest.raises(pomp.ArgumentError, match="workers use"):
        pomp.pfilter(gaussian, 100, device="gpu", executor=pool)
