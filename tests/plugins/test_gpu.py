"""The GPU's kernels, compiled for the processor. To run them on a GPU instead:

JAX_PLATFORMS=cuda,cpu pytest tests/plugins/test_gpu.py
"""

import itertools
import shutil
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from fuzz import programs
from pypomp_core.backend.choice import backend_for
from pypomp_core.engine.batch import Batch
from pypomp_core.runner import batches
from pypomp_core.testing.samplers import Drawer
from pypomp_core.variates.primitive import draw
from pypomp_core.variates.sampler import find_sampler
from pypomp_plugins.samplers.cuda import backend as cuda
from support import emulated_gpu, models, slow

WALK = {"rw_sd": {"Beta": 0.02}, "cooling_fraction_50": 0.5}


@pytest.fixture(scope="module")
def cpu():
    try:
        sampler = find_sampler("native")[1]
    except pomp.PluginError as error:
        pytest.skip(str(error))
    if sampler.instruction_set == "baseline":
        pytest.skip("A GPU's bits are those of the builds for AVX2 and AVX-512.")
    return types.SimpleNamespace(backend=backend_for(sampler), device=jax.devices("cpu")[0])


@pytest.fixture(scope="module")
def gpu(cpu):
    """Its back end and device, and the `options` that send a verb there."""
    if (device := jax.devices()[0]).platform == "gpu":
        backend = backend_for(find_sampler("native", device)[1])
        yield types.SimpleNamespace(backend=backend, device=device, options={"device": "gpu"})
        return
    if not shutil.which("g++"):
        pytest.skip("There is neither a GPU nor g++.")

    class Emulated(cuda.CudaSampler):
        backend = "cuda"

        def __init__(self):
            super().__init__(emulated_gpu.Driver())

    plugin = types.ModuleType("emulated")
    plugin.pypomp_samplers = pomp.hookimpl(lambda: {"emulated": Emulated})
    pomp.register_plugin(plugin, "emulated")
    backend = backend_for(find_sampler("emulated")[1])
    yield types.SimpleNamespace(backend=backend, device=device, options={"sampler": "emulated"})
    pomp.unregister_plugin("emulated")


@pytest.fixture
def batched(monkeypatch):
    """The number of filters in each batch that is made during the test."""
    counts, joined = [], Batch.joined
    monkeypatch.setattr(
        Batch, "joined", lambda b, each: counts.append(len(each)) or joined(b, each)
    )
    return counts


def taped(on, function, *args):
    def whole(*args):
        return on.backend.map_as_tape(np.int64(1), args[0].shape[-1], function, *args)

    with jax.default_device(on.device):
        made = jax.device_get(jax.jit(whole)(*args))
    assert made is not None
    return made


def every_law(word, size, prob):
    given = {
        "normal": (),
        "gamma": (size * prob,),
        "poisson": (size * prob,),
        "binomial": (size, prob),
        "eulermultinom": (size, prob, prob, prob * prob, 1 - prob),
    }
    return {law: draw(law, None, word, *args) for law, args in given.items()}


@pytest.mark.parametrize("count", [100_000, slow(3)])  # the draws of a few lanes are pooled
def test_draws_have_the_processors_bits(gpu, cpu, count):
    rng = np.random.default_rng(1)
    size, prob = np.floor(10 ** rng.uniform(0, 12, count)), 10 ** rng.uniform(-10, 0, count)
    odd = [np.nan, 0, -1, 0.5, 1, 20, 2.0**53, 1e300, np.inf, -np.inf]
    pairs = np.transpose([*itertools.product(odd, repeat=2)])[:, : count // 2]
    size[: len(pairs[0])], prob[: len(pairs[0])] = pairs
    args = np.arange(count, dtype=np.uint64), size, prob
    found, expected = (taped(on, every_law, *args) for on in (gpu, cpu))
    for law in expected:  # XLA has the processor round a subnormal number to 0
        np.testing.assert_allclose(found[law], expected[law], rtol=0, atol=np.finfo(float).tiny)


@pytest.mark.slow
def test_arithmetic_is_the_processors(gpu, cpu):
    def own(x, y):
        common = lax.exp, lax.log, lax.expm1, lax.log1p, lax.erf, lax.erfc, lax.lgamma, lax.sqrt
        return [*(f(x) for f in common), x**y, x * y + 0.1, jnp.floor(49 * x / 49)]

    def of_the_library(x, y):
        return [lax.sin(x), lax.tanh(y), lax.atan2(x, y), lax.rem(x, y), x ** (10 * y)]

    args = np.random.default_rng(1).uniform(0, [[20], [4]], (2, 10_000))
    np.testing.assert_equal(taped(gpu, own, *args), taped(cpu, own, *args))
    found, expected = (taped(on, of_the_library, *args) for on in (gpu, cpu))
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("seed", [*map(slow, range(6))])
def test_a_random_program(gpu, seed):
    with jax.default_device(gpu.device):
        assert programs.outcome(seed, gpu.backend) == "same"


@pytest.mark.slow
def test_a_matrix_times_a_vector(gpu):
    rng = np.random.default_rng(1)
    matrix, vectors = rng.normal(size=(70, 60)), rng.normal(size=(60, 200))
    np.testing.assert_allclose(taped(gpu, lambda x: matrix @ x, vectors), matrix @ vectors, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sir", "sir2", "dacca"])  # sir2 has events
def test_a_filter_and_a_simulation_are_the_processors(gpu, name):
    model = pomp.load_model(name)
    model = pomp.window(model, end=model.times[5])
    for verb, settings, part in [
        (pomp.pfilter, {"Np": 200}, pomp.cond_logLik),
        (pomp.simulate, {"nsim": 50}, pomp.states),
        (pomp.simulate, {"nsim": 1}, pomp.states),
    ]:
        found, expected = (verb(model, seed=1, **settings, **how) for how in (gpu.options, {}))
        np.testing.assert_allclose(part(found), part(expected), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verb", "settings"),
    [
        (pomp.pfilter, {"filter_mean": True, "filter_traj": True}),
        (pomp.mif, {"Nmif": 2, **WALK}),
    ],
)
def test_a_run_in_a_batch_gets_the_bits_that_it_gets_alone(
    gpu, sir, batched, monkeypatch, verb, settings
):
    how = {"Np": 300, "reps": 5, "seed": 1, **settings, **gpu.options}
    together = verb(sir, **how)
    assert batched == [5] * settings.get("Nmif", 1)
    monkeypatch.setattr(batches, "_MOST_RUNS", 2)
    in_pairs = verb(sir, **how)  # and one that is left over
    assert batched.count(2) == 2 * settings.get("Nmif", 1)
    assert in_pairs.to_dataset().identical(together.to_dataset())
    expected = verb(sir, Np=300, reps=5, seed=1, **settings)
    np.testing.assert_allclose(pomp.logLik(together), pomp.logLik(expected), rtol=1e-9)


@pytest.mark.slow
def test_a_batch_keeps_each_runs_last_states(gpu, sir, batched):
    found, expected = (
        pomp.project(pomp.pfilter(sir, 300, reps=2, seed=1, **how), sir.times[-1:] + 1, seed=1)
        for how in (gpu.options, {})
    )
    assert batched and pomp.states(found).equals(pomp.states(expected))


@pytest.mark.slow
def test_a_gradient_repeats_to_the_bit(gpu, gaussian):
    first, again = (pomp.mop(gaussian, 2000, reps=2, seed=1, **gpu.options) for _ in range(2))
    assert pomp.gradient(first).equals(pomp.gradient(again))
    expected = pomp.gradient(pomp.mop(gaussian, 2000, reps=2, seed=1))
    np.testing.assert_allclose(pomp.gradient(first), expected, rtol=1e-9)


def test_a_sampler_is_checked_on_the_cpu_even_beside_a_gpu(gpu, cpu):
    with jax.default_device(gpu.device):
        assert Drawer(cpu.backend.sampler)("binomial", 7, 1, size=3).tolist() == [7] * 3


@pytest.mark.slow
def test_a_failure_in_a_batch_spoils_no_other_run(gpu, sir, batched):
    sets = [{"Beta": beta} for beta in (1.0, -1.0, 2.0)]
    with pytest.warns(pomp.PompWarning, match="1 of 3"):
        found = pomp.pfilter(sir, 300, params=sets, seed=1, **gpu.options)
    with pytest.warns(pomp.PompWarning, match="1 of 3"):
        expected = pomp.pfilter(sir, 300, params=sets, seed=1)
    assert batched == [3] and found.status.equals(expected.status)
    np.testing.assert_allclose(pomp.logLik(found), pomp.logLik(expected), rtol=1e-12)


@pytest.mark.slow
def test_an_error_in_a_batch_reaches_the_caller_and_leaves_no_run_waiting(gpu, sir, monkeypatch):
    def broken(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(Batch, "joined", broken)
    with pytest.raises(MemoryError, match="no room"):
        pomp.pfilter(sir, 300, reps=4, seed=1, **gpu.options)


@pytest.mark.slow
def test_a_filter_that_is_late_holds_no_other_up(gpu, sir, monkeypatch):
    """Here each step waits for the one before, as under a lock of a method's own."""
    lock, ask = threading.Lock(), batches._Meeting.ask

    def in_turn(*args):
        with lock:
            return ask(*args)

    expected = pomp.pfilter(sir, 300, reps=3, seed=1, **gpu.options)
    monkeypatch.setattr(batches, "_PATIENCE", 0.01)
    monkeypatch.setattr(batches._Meeting, "ask", in_turn)
    found = pomp.pfilter(sir, 300, reps=3, seed=1, **gpu.options)
    assert found.to_dataset().identical(expected.to_dataset())


@pytest.mark.slow
def test_a_wrong_kernel_fails_its_check(gpu, monkeypatch):
    source = cuda.kernel_source
    monkeypatch.setattr(
        cuda, "kernel_source", lambda *a: source(*a).replace("= do_mul", "= do_div")
    )
    model = models.linear_gaussian(n=7)
    with pytest.warns(pomp.PompWarning, match="failed its check"):
        found = pomp.pfilter(model, 123, reps=2, seed=1, **gpu.options)
    expected = pomp.pfilter(model, 123, reps=2, seed=1)
    np.testing.assert_allclose(pomp.logLik(found), pomp.logLik(expected), rtol=1e-9)
