"""A GPU gives the CPU's draws and answers. Each test runs on a real card, and on an emulation."""

import contextlib
import itertools
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from fuzz import programs
from pypomp_core.engine import compiler, devices, placement
from pypomp_core.engine.sweep import Sweep
from pypomp_core.fusion.lanewise import lanewise
from pypomp_core.testing.samplers import Drawer, mixed_arguments
from pypomp_core.variates.sampler import find_sampler
from pypomp_plugins.samplers.gpu import launching, translation
from pypomp_plugins.samplers.gpu.sampler import GpuSampler, GpuTapes
from pypomp_plugins.samplers.library import operations
from pypomp_plugins.samplers.native import NativeSampler
from support import emulated_gpu, models

EDGES = [0.0, -0.0, 0.5, -0.5, 1.0, -1.0, 2.0, 2.5, 3.0, 10.0, 49.0, 2.0**52 + 1, 2.0**63, -1e300]
EDGES += [np.inf, -np.inf, np.nan]
CPU = jax.devices("cpu")[0]


@pytest.fixture(scope="module")
def cpu():
    try:
        return find_sampler("native")[1]
    except pomp.PluginError as error:
        pytest.skip(str(error))


@pytest.fixture(params=["emulated", "real"])
def gpu(request, cpu):
    """`with gpu() as sampler` runs the block on the GPU."""
    if request.param == "real":
        card = jax.local_devices()[0]
        if card.platform == "cpu" or not cpu._is_fused_on(card):
            pytest.skip("This needs an NVIDIA GPU and cuda-bindings.")
    elif not shutil.which("g++"):
        pytest.skip("The emulation needs g++.")

    @contextlib.contextmanager
    def real():
        with jax.default_device(card):
            yield cpu._on(card)

    @contextlib.contextmanager
    def emulated():
        sampler = GpuSampler(GpuTapes("9.0", operations()))
        with pytest.MonkeyPatch.context() as patch, jax.default_device(CPU):
            patch.setattr(launching, "launch", emulated_gpu.launch)
            patch.setattr(NativeSampler, "_on", lambda self, device: sampler)
            patch.setattr(placement, "runs_together", lambda device: True)
            patch.setattr(compiler, "_memory", memory)
            yield sampler

    def memory(*key, kept={}):  # noqa: B006
        return kept.setdefault(key, [])

    yield real if request.param == "real" else emulated
    if request.param == "real":
        compiler._memory.cache_clear()


@pytest.mark.parametrize("law", ["normal", "gamma", "poisson", "binomial", "eulermultinom"])
def test_each_draw_is_the_cpu_s(gpu, cpu, law):
    size = 1_000_003 if jax.default_backend() == "gpu" else 100_003
    args = [np.array(arg, float) for arg in mixed_arguments(law, size)]
    odd = np.array([*itertools.product([-1, 0, 0.5, 1, 7, np.inf, np.nan], repeat=len(args))])
    for arg, values in zip(args, odd.T, strict=True):
        arg[: len(values)] = values[:size]
    with devices.using(CPU):
        expected = Drawer(cpu)(law, *args, size=size)
    with gpu() as sampler:
        drawn = Drawer(sampler)(law, *args, size=size)
    rtol = 1e-11 if law in ("normal", "gamma") else 0
    np.testing.assert_allclose(drawn, expected, rtol=rtol, atol=1e-290)


def through_a_tape(sampler, function, *args):
    def whole(*args):
        return lanewise(sampler._kernels, np.int64(1), len(args[0]), function, *args)

    return jax.device_get(jax.jit(whole)(*args))


def test_each_operation_is_the_cpu_s(gpu, cpu):
    assert {*translation._EXPRESSIONS} < {*operations()}
    x, y = np.array([*itertools.product(EDGES, EDGES)]).T
    exact = "add sub mul div rem max min lt le eq"
    functions = """exp expm1 log log1p lgamma erf erfc exp2 cbrt sin cos tan asin acos atan sinh
        cosh tanh asinh acosh atanh"""
    whole = """add sub mul div lt eq bitwise_and bitwise_or bitwise_xor shift_left
        shift_right_logical"""

    def function(x, y):
        i, j = x.astype(int), y.astype(int)
        u, v = i.astype(np.uint64), j.astype(np.uint64)
        key = jax.random.wrap_key_data(jnp.array([u, v]).astype(np.uint32))
        same = [getattr(lax, name)(x, y) for name in exact.split()]
        same += [getattr(lax, name)(*two) for name in whole.split() for two in ((i, j), (u, v))]
        same += [jnp.floor(x), jnp.round(x), jnp.sqrt(x), i * 1.0, u * 1.0, 0.1 * x + y]
        same += [jax.random.bits(key), pomp.runif(pomp.split(key)[1]), jnp.floor(49 * x / 49)]
        same += [lax.nextafter(x + 7, y), (i % 11 * 1.0) ** (j % 7 * 1.0)]
        close = [getattr(lax, name)(x % 7 - 1.25) for name in functions.split()]
        return same, [*close, lax.atan2(x, y), lax.pow(x, y)]

    with devices.using(CPU):
        same, close = through_a_tape(cpu, function, x, y)
    with gpu() as sampler:
        found = through_a_tape(sampler, function, x, y)
    jax.tree.map(np.testing.assert_array_equal, found[0], same)
    np.testing.assert_allclose(found[1], close, rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_program_is_the_cpu_s(gpu, cpu, seed):
    def function(*one):
        return programs.program(seed, jnp.asarray(shared))(*one)

    shared, *lanes = programs.arguments(seed)
    with devices.using(CPU):
        expected = through_a_tape(cpu, function, *lanes)
    with gpu() as sampler:
        jax.tree.map(
            np.testing.assert_array_equal, through_a_tape(sampler, function, *lanes), expected
        )


def test_searches_run_together_and_end_as_on_the_cpu(gpu, sir, monkeypatch):
    def search(starts):
        walk = {"rw_sd": {"Beta": 0.02}, "cooling_fraction_50": 0.5}
        return pomp.mif(sir, 150, 2, params=starts, seed=1, **walk).to_dataset()

    starts = [{"Beta": 1.5}, {"Beta": 2.0}, {"Beta": 2.5}]
    expected, widths, together = search(starts), [], Sweep._run_together
    monkeypatch.setattr(
        Sweep, "_run_together", lambda self, runs: widths.append(len(runs)) or together(self, runs)
    )
    with gpu():
        found, alone = search(starts), search(starts[:1])
    assert widths.count(3) >= 2
    for name in ("swarm", "traces", "cond_loglik"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-11)
        np.testing.assert_array_equal(found[name][:1], alone[name])


def test_one_filter_that_fails_leaves_the_others_as_they_are(gpu, gaussian):
    def filtered():
        with pytest.warns(pomp.PompWarning, match="1 of 3 runs failed"):
            sets = [{"q": 1.0}, {"q": -1.0}, {"q": 2.0}]
            return pomp.pfilter(gaussian, 100, params=sets, seed=1, filter_mean=True).to_dataset()

    expected = filtered()
    with gpu():
        found = filtered()
    assert found["status"].equals(expected["status"])
    for name in ("loglik", "filter_mean", "ess"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-11)


def test_code_that_is_left_to_xla_divides_exactly(gpu):
    def step(t, key):
        k = jnp.sort(jnp.array([pomp.rpois(key, 20.0 + t), 0.0]))[1]
        return {"x": k - jnp.floor(49 * k / 49)}

    model = models.counter([1, 2, 3], 0, pomp.onestep(step))
    with gpu():
        assert not pomp.states(pomp.simulate(model, nsim=100, seed=1)).any()


def test_a_wrong_translation_is_caught(gpu, gaussian, monkeypatch):
    expected = pomp.logLik(pomp.pfilter(gaussian, 33, reps=2, seed=1))
    monkeypatch.setitem(translation._EXPRESSIONS, "log", "word(1.001 * log({a}))")
    with gpu(), pytest.warns(pomp.PompWarning, match="failed its check"):
        found = pomp.logLik(pomp.pfilter(gaussian, 33, reps=2, seed=1))
    np.testing.assert_allclose(found, expected, rtol=1e-11)
