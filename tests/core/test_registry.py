import json
import os
import subprocess
import sys

import jax.numpy as jnp
import pytest

import pypomp_core as pomp
from pypomp_core import extend
from pypomp_core.variates import sampler
from pypomp_plugins.samplers.portable import PortableSampler
from support import models

GUEST = """
import pypomp_core as pomp
from pypomp_core import extend

assert not hasattr(pomp, "a_later_verb")  # which asks the registry while it is being made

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
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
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
    [(pomp.HOOK_VERSION + 1, "written for version 3 .* has version 2. Upgrade"), ("1", "whole")],
)
def test_a_plugin_for_other_hooks_is_refused(version, message):
    class Later:
        PYPOMP_HOOK_VERSION = version

        @pomp.hookimpl
        def pypomp_smoothers(self):
            return {}

    with pytest.raises(pomp.PluginError, match=message):
        pomp.register_plugin(Later(), "later")


def test_a_plugin_s_method_is_an_attribute_while_it_is_registered():
    class Guest:
        @pomp.hookimpl
        def pypomp_methods(self):
            return {"parse": "json:loads"}

    pomp.register_plugin(Guest(), "guest")
    try:
        assert pomp.parse is json.loads and {"parse", "pfilter"} <= set(dir(pomp))
    finally:
        pomp.unregister_plugin("guest")
    assert not hasattr(pomp, "parse") and "parse" not in dir(pomp)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pfilter", "pypomp_core.pfilter is the core's own"),
        ("engine", "pypomp_core.engine is the core's own"),
        ("_hidden", "can't be named '_hidden'"),
        ("block-filter", "can't be named 'block-filter'"),
        ("lambda", "can't be named 'lambda'"),
    ],
)
def test_a_method_with_an_unusable_name_is_refused(offer, name, message):
    with pytest.raises(pomp.PluginError, match=message):
        offer(methods={"fine": len, name: len})
    assert not hasattr(pomp, "fine")


def test_a_method_that_is_broken_or_offered_twice_says_so(offer):
    offer(methods={"lost": "nowhere:verb", "twice": len})
    offer(methods={"twice": len})
    for name, message in {"lost": "failed to load", "twice": "each offer a method"}.items():
        with pytest.raises(pomp.PluginError, match=message):
            getattr(pomp, name)
        assert not hasattr(pomp, name)


def test_private_names_and_modules_are_looked_up_without_the_plugins():
    code = (
        "import sys, pypomp_core as p; from pypomp_core import base; "
        "assert not hasattr(p, '__wrapped__') and not hasattr(p, '_repr_html_'); "
        "assert 'pypomp_plugins' not in sys.modules; "
        "assert not hasattr(p, 'unknown') and 'pypomp_plugins' in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_sampler_runs_on_the_back_end_that_it_names(offer, gaussian):
    class KeepsTheFirst(extend.Backend):
        def resample(self, threads, resampler, key, weights):
            return jnp.zeros(weights.size, int)

    class Named(PortableSampler):
        backend = "first"

    class Heir(Named):
        pass

    def collapses(name):
        result = pomp.pfilter(gaussian, Np=10, sampler=name, save_states=True, seed=1)
        return (pomp.saved_states(result).diff("particle") == 0).all()

    offer(samplers={"named": Named, "heir": Heir}, backends={"first": KeepsTheFirst})
    assert collapses("named") and not collapses("heir")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "No plugin offers a backend named 'absent'"),
        ("wrong", "must be a subclass of Backend"),
        ("native", "makes the native sampler's draws itself, so Named can't"),
    ],
)
def test_a_back_end_that_does_not_fit_is_refused(offer, gaussian, name, message):
    class Named(PortableSampler):
        backend = name

    offer(samplers={"named": Named}, backends={"wrong": len})
    with pytest.raises(pomp.PluginError, match=message):
        pomp.pfilter(gaussian, Np=10, sampler="named")
