"""The native parts of a filter's step: the same answers as XLA's, on any number of threads."""

import logging
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_core.backend import workers
from pypomp_plugins.resamplers import systematic

SIZE = 40_001  # enough for two threads, and no whole number of vectors


@pytest.fixture(scope="module")
def both(backend):
    @jax.jit
    def run(threads, key, logs):
        scaled, *sums = backend.normalise(threads, logs)
        chosen = backend.resample(threads, systematic, key, scaled)
        return scaled, jnp.array(sums), chosen, systematic(key, scaled)

    return lambda threads, seed, logs: jax.device_get(run(threads, jax.random.key(seed), logs))


@given(st.integers(0, 999), st.sampled_from([0, 0.1, 3, 500]), st.sampled_from([0, 0.5, 0.999]))
def test_weights_and_ancestors(both, seed, spread, impossible):
    rng = np.random.default_rng(seed)
    logs = np.where(rng.random(SIZE) < impossible, -np.inf, rng.normal(-900, spread, SIZE))
    scaled, sums, chosen, expected = alone = both(1, seed, logs)
    weights = np.exp(logs - logs.max())
    np.testing.assert_allclose(scaled, weights, rtol=1e-15, atol=1e-307)
    np.testing.assert_allclose(sums, [logs.max(), weights.sum(), weights @ weights], rtol=1e-13)
    np.testing.assert_array_equal(chosen, expected)
    jax.tree.map(np.testing.assert_array_equal, both(3, seed, logs), alone)


@pytest.mark.parametrize("odd", [np.nan, np.inf])
def test_a_bad_weight_is_not_lost(both, odd):
    logs = np.append(np.zeros(SIZE - 1), odd)
    np.testing.assert_equal(both(2, 0, logs)[1][0], odd)


@pytest.mark.slow
def test_threads_and_samplers_agree(backend, sir, caplog):
    short = pomp.window(sir, times=sir.times[:4])

    def fit(**how):
        walk = pomp.rw_sd(Beta=0.02)
        return pomp.mif(short, SIZE, 1, rw_sd=walk, cooling_fraction_50=0.5, seed=1, **how)

    with caplog.at_level(logging.INFO, "pypomp_core"):
        alone = fit(threads=1).to_dataset()
    assert not caplog.text
    assert fit(threads=3).to_dataset().equals(alone)
    apart = fit(sampler="portable").to_dataset()
    np.testing.assert_allclose(apart["swarm"], alone["swarm"], rtol=1e-12)


def test_the_last_tasks_get_the_idle_threads():
    def shares(tasks, threads):
        how = {"work": [1] * tasks, "threads": threads, "label": "", "progress": False}
        first = threading.Event()

        def share(task, tick):
            if task:  # or the others might all end before the first has asked
                first.wait()
            own = workers.share()
            first.set()
            return own

        return workers.run_tasks(share, range(tasks), **how)

    assert shares(1, 4) == [4]
    assert shares(3, 1) == [1, 1, 1]
    assert shares(9, 2)[0] == 1
