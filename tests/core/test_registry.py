import json
import os
import subprocess
import sys

import jax.numpy as jnp
import pytest

import pypomp_core as pomp
from pypomp_core.variates import sampler
from pypomp_plugins.samplers.portable import PortableSampler
from support import models

GUEST = """
import pypomp_core as pomp

@pomp.hookimpl
def pypomp_models():
    return {"walk": "guest_model:walk"}

@pomp.hookimpl
def pypomp_commands():
    return {"greet": lambda parser: lambda args: print("hello"), "lost": "nowhere:command"}
"""
GUEST_MODEL = """
import pypomp_core as pomp

def walk(size=1):
    step = pomp.onestep(lambda x: {"x": x + size})
    return pomp.pomp(times=[1, 2], t0=0, params={"x_0": 0}, rprocess=step)
"""


def test_a_stranger_s_package_beside_a_broken_one(tmp_path):
    for name, code in {"guest": GUEST, "broken": "import missing_library"}.items():
        (tmp_path / f"{name}.py").write_text(code)
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[pypomp_core]\nmain = {name}\n")
    (tmp_path / "guest_model.py").write_text(GUEST_MODEL)

    def run(*args):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-m", "pypomp_core", *args]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    listed = run("plugins", "--json")
    rows = {(row["kind"], row["name"]): row for row in json.loads(listed.stdout)}
    assert rows["model", "walk"]["plugin"] == "guest:main" and ("model", "measles") in rows
    assert "missing_library" in rows["failed", ""]["problem"]
    assert "broken:main failed" in listed.stderr and "'lost' is left out" in listed.stderr
    assert json.loads(run("simulate", "walk", "--size", "3", "--json").stdout)["table"]["x"] == [
        3,
        6,
    ]
    assert run("greet").stdout == "hello\n"
    assert "greet" in run("--help").stdout


def test_nothing_is_imported_before_it_is_needed():
    code = "import sys, pypomp_core as p; p.list_plugins(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pypomp_plugins" in loaded
    late = ("pypomp_plugins.", "pypomp_datasets.", "matplotlib", "h5py", "scipy.stats")
    assert not [name for name in loaded if name.startswith(late)]


def test_two_plugins_with_one_name(offer):
    offer(models={"measles": models.sir, "other": models.sir})
    with pytest.raises(pomp.PluginError, match="pypomp-core:builtins and guest1"):
        pomp.load_model("measles")
    assert pomp.load_model("other").statenames == ("S", "I", "H")
    assert (pomp.list_plugins().query("name == 'measles'")["problem"] != "").sum() == 2


def test_plugins_that_misbehave(offer, gaussian):
    with pytest.raises(pomp.PluginError, match="must return a dictionary"):
        offer(models=["a"])
    with pytest.raises(pomp.PluginError, match="pypomp_modles"):
        offer(modles={})
    offer(models={"a": lambda: 1, "b": "nowhere:b"}, resamplers={"short": lambda key, w: w[1:]})
    with pytest.raises(pomp.PluginError, match="gave a int, not a Pomp"):
        pomp.load_model("a")
    with pytest.raises(pomp.PluginError, match="failed to load: ModuleNotFoundError"):
        pomp.load_model("b")
    with pytest.raises(pomp.PluginError, match="must return 10 integers"):
        pomp.pfilter(gaussian, Np=10, resampler="short")


def test_a_plugin_s_sampler_and_resampler_are_used(offer, gaussian):
    class Still(PortableSampler):
        def normal(self, words):
            return jnp.zeros(words.shape)

    offer(samplers={"still": Still}, resamplers={"first": lambda key, w: jnp.zeros(w.size, int)})
    path = pomp.simulate(gaussian, sampler="still", params={"a": 2})
    assert path.sampler == "still" and pomp.obs(path)[:3, 0].values.tolist() == [2, 4, 8]
    result = pomp.pfilter(gaussian, Np=10, resampler="first", save_states=True)
    assert (pomp.saved_states(result).diff("particle") == 0).all()


def test_falling_back_to_the_portable_sampler_says_so_once(gaussian, monkeypatch):
    class Absent:
        def __init__(self):
            raise pomp.PluginError("It was not built.")

    monkeypatch.setattr("pypomp_plugins.samplers.native.NativeSampler", Absent)
    sampler._default.cache_clear()
    try:
        with pytest.warns(pomp.PompWarning, match="portable samplers.*not built") as caught:
            names = [pomp.simulate(gaussian).sampler for _ in range(2)]
        assert names == ["portable"] * 2 and len(caught) == 1
        with pytest.raises(pomp.PluginError, match="not built"):
            pomp.simulate(gaussian, sampler="native")
    finally:
        sampler._default.cache_clear()


def test_one_plugin_can_load_what_another_offers(offer):
    offer(readers={".xyz": "json:loads"})
    assert pomp.load_plugin("reader", ".xyz")("[1]") == [1]
    with pytest.raises(pomp.PluginError, match="no kind of plugin named 'readers'.*reader"):
        pomp.load_plugin("readers", ".xyz")


@pytest.mark.parametrize(
    ("version", "message"),
    [(pomp.HOOK_VERSION + 1, "written for version 2 .* has version 1. Upgrade"), ("1", "whole")],
)
def test_a_plugin_for_other_hooks_is_refused(version, message):
    class Later:
        PYPOMP_HOOK_VERSION = version

        @pomp.hookimpl
        def pypomp_smoothers(self):
            return {}

    with pytest.raises(pomp.PluginError, match=message):
        pomp.register_plugin(Later(), "later")
