"""Rejection is exact only if the hat covers the mass and the squeeze lies under it.

A fault of half a percent in a sliver is beyond a test of fit, so it is checked directly.
"""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

from pypomp_plugins.samplers.portable import binomial_envelope, poisson_envelope

U = np.linspace(-0.5, 0.5, 20_001)[1:-1]
MEANS = np.concatenate([np.arange(10, 60, 0.07), np.geomspace(60, 1e12, 200)])[:, None]


def margins(make, *args):
    """The highest acceptance ratio, and the lowest as a multiple of the squeeze."""

    def compute(*args):
        envelope = make(*args)
        ratio = jax.numpy.exp(envelope.log_acceptance(U))
        return ratio.max(), (ratio / envelope.squeeze)[:, np.abs(U) <= 0.43].min()

    return jax.jit(compute)(*args)


def test_poisson_envelope():
    highest, lowest = margins(poisson_envelope, MEANS)
    assert 0.99 < highest <= 1 <= lowest


@pytest.mark.slow
def test_the_common_offset_of_043_breaks_it():
    shifted = lambda mean: dataclasses.replace(poisson_envelope(mean), centre=mean + 0.43)  # noqa: E731
    highest, lowest = margins(shifted, MEANS)
    assert highest > 1.004 and lowest < 0.997


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.5, 0.37, 0.1, 1e-3])
def test_binomial_envelope(p):
    highest, lowest = margins(binomial_envelope, np.ceil(MEANS / p), p)
    assert 0.98 < highest <= 1 <= lowest


@pytest.mark.slow
def test_the_heights_are_the_masses():
    k = np.arange(61.0)
    for envelope, law in [
        (poisson_envelope(12.5), stats.poisson(12.5)),
        (binomial_envelope(60.0, 0.2), stats.binom(60, 0.2)),
    ]:
        assert np.ptp(envelope.log_height(k) - law.logpmf(k)) < 1e-12
