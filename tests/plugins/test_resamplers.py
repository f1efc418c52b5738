"""What each scheme promises beyond the conformance suite."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pypomp_core as pomp
from pypomp_plugins import resamplers
from support.fit import LEVEL, discrete_fit

NAMES = ["systematic", "stratified", "multinomial", "residual"]
WEIGHTS = np.array([0, 0.3, 1, 0.02, 0, 0.55, 0.9, 0])


@functools.cache
def many(name):
    return jax.jit(jax.vmap(getattr(resamplers, name), (0, None)))


def offspring(name, weights, runs):
    ancestors = np.asarray(many(name)(pomp.split(jax.random.key(2), runs), weights))
    assert ancestors.shape == (runs, len(weights))
    assert ancestors.min() >= 0 and ancestors.max() < len(weights)
    return (ancestors[:, :, None] == np.arange(len(weights))).sum(axis=1)


def test_multinomial_counts_are_binomial():
    counts = offspring("multinomial", WEIGHTS, 100_000)
    assert discrete_fit(counts[:, 2], stats.binom(8, 1 / WEIGHTS.sum())) > LEVEL


@given(st.lists(st.just(0.0) | st.floats(1e-200, 1), min_size=8, max_size=8).filter(any))
def test_each_scheme_keeps_its_bounds(weights):
    weights = np.array(weights)
    expected = 8 * weights / weights.sum()
    counts = {name: offspring(name, weights, 50) for name in NAMES}
    assert all((each[:, weights == 0] == 0).all() for each in counts.values())
    assert (np.abs(counts["systematic"] - expected) < 1 + 1e-9).all()
    assert (np.abs(counts["stratified"] - expected) < 2).all()
    assert (counts["residual"] >= np.floor(expected - 1e-9)).all()


@pytest.mark.parametrize("name", ["systematic", "stratified", "residual"])
def test_equal_weights_lose_no_particle(name):
    assert (offspring(name, np.ones(49), 50) == 1).all()


def test_systematic_is_a_search_of_the_cumulative_weights():
    key, weights = jax.random.key(4), np.random.default_rng(0).exponential(size=3001) ** 4
    points = (np.arange(1, 3002) - float(pomp.runif(key))) / 3001
    expected = np.searchsorted(np.cumsum(weights) / weights.sum(), points)
    np.testing.assert_array_equal(jax.jit(resamplers.systematic)(key, weights), expected)
