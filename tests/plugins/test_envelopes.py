"""Rejection is exact only if the hat covers the mass.

A fault of half a percent in a sliver is beyond a test of fit, so it is checked directly.
"""

import jax
import numpy as np
import pytest
from scipy import stats

from pypomp_plugins.samplers.portable import Envelope

U = np.linspace(-0.5, 0.5, 20_001)[1:-1]
MEANS = np.concatenate([np.arange(10, 60, 0.07), np.geomspace(60, 1e12, 200)])[:, None]


@jax.jit
def highest_chance(*args):
    return jax.numpy.exp(Envelope(*args).candidate(U)[1].max())


def test_poisson_envelope():
    assert 0.99 < highest_chance(MEANS) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.5, 0.49, 0.37, 0.23, 0.1, 1e-3])
def test_binomial_envelope(p):
    n = np.ceil(MEANS / p)
    assert 0.98 < highest_chance(n * p, n, p) <= 1


@pytest.mark.parametrize("p", [0.5, 0.37, 0.1, 1e-3, 0])
def test_the_squeeze_of_the_native_sampler_accepts_only_what_the_mass_would(p):
    mean, middle = MEANS[(MEANS >= 16) & (MEANS < 2**33)][:, None], np.linspace(-0.43, 0.43, 4001)
    n = np.ceil(mean / p) if p else None
    mean = n * p if p else mean
    chance = np.exp(jax.jit(Envelope(mean, n, p).candidate)(middle)[1])
    assert (chance > 0.91 - 4.2 / (1.15 + 2.53 * np.sqrt(mean * (1 - p)))).all()


def test_the_masses():
    k = np.arange(-1.0, 63)
    for envelope, law in [
        (Envelope(12.5), stats.poisson(12.5)),
        (Envelope(12.0, 60.0, 0.2), stats.binom(60, 0.2)),
    ]:
        np.testing.assert_allclose(jax.jit(envelope.log_mass)(k), law.logpmf(k), rtol=1e-13)
