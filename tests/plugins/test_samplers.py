"""The built-in samplers, beyond the conformance suite."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import pypomp_core as pomp
from pypomp_core.testing.samplers import mixed_arguments
from support.fit import LEVEL, discrete_fit, independence, uniform_fit


@pytest.mark.slow
def test_the_checks_catch_planted_faults(draw):
    assert discrete_fit(draw("binomial", 100, 0.101), stats.binom(100, 0.1)) < LEVEL
    assert discrete_fit(draw("binomial", 1e8, 1e-12), stats.binom(int(1e6), 1e-12)) < LEVEL
    too_wide = np.round(1e6 + (draw("poisson", 1e6) - 1e6) * 1.04**0.5)
    assert discrete_fit(too_wide, stats.poisson(1e6)) < LEVEL
    assert uniform_fit(special.gammainc(0.355, draw("gamma", 0.365))) < LEVEL
    z = draw("normal")
    assert independence(z[1:] + 0.05 * z[:-1], z[:-1]) < LEVEL


@pytest.mark.parametrize("law", ["normal", "gamma", "poisson", "binomial", "eulermultinom"])
def test_each_instruction_set_matches_the_portable_sampler(native, portable, law):
    args = mixed_arguments(law, 100_003)
    ours, theirs = (each(law, *args, size=100_003) for each in (native, portable))
    rtol = 1e-11 if law in ("normal", "gamma") else 0
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=1e-290)


@pytest.mark.parametrize("law", ["gamma", "poisson", "binomial", "eulermultinom"])
def test_a_draw_ignores_its_place_and_neighbours(native, law):
    words = np.arange(2500, dtype=np.uint64)
    args = mixed_arguments(law, len(words))
    whole = native(law, *args, words=words)
    for size in (1, 33, 1025):
        part = np.random.default_rng(size).permutation(len(words))[:size]
        alone = native(law, *(arg[part] for arg in args), words=words[part])
        np.testing.assert_array_equal(alone, whole[..., part])


def test_a_sampler_can_be_named_in_a_draw(native):
    key = jax.random.key(1)
    each = [pomp.rpois(key, 30.0, out_shape=99, sampler=name) for name in ("native", "portable")]
    np.testing.assert_array_equal(*each)
    with pytest.raises(pomp.PluginError, match="Did you mean 'portable'"):
        pomp.rpois(key, 30.0, sampler="portible")


@pytest.mark.slow
@pytest.mark.parametrize("law", ["poisson", "binomial"])
def test_float32_never_changes_a_count(native, portable, law):
    """About 1 attempt in 100,000 is close enough to a boundary for float32 to be wrong."""
    rng, size = np.random.default_rng(1), 2_000_000
    means = np.exp(rng.uniform(0, rng.choice([3, 5, 25], size)))
    p = np.where(rng.random(size) < 0.5, rng.random(size), np.exp(rng.uniform(-20, 0, size)))
    args = (means,) if law == "poisson" else (np.ceil(np.minimum(means / p, 1e12)), p)
    np.testing.assert_array_equal(*(each(law, *args, size=size) for each in (native, portable)))
