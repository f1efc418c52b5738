import numpy as np
import pytest
from scipy.stats import mstats

import pypomp_core as pomp
from pypomp_core.results.quantiles import quantiles
from support.plane import FROM_R


def test_it_matches_r():
    x, w, probs, n = FROM_R["x"], FROM_R["w"], FROM_R["probs"], np.arange(1, 5001)
    np.testing.assert_allclose(pomp.wquant(x, w, probs), FROM_R["wquant"], 1e-12)
    np.testing.assert_allclose(pomp.wquant(x), FROM_R["wquant_equal"], 1e-12)
    found = pomp.wquant(np.sin(n), np.exp(np.cos(3 * n)), probs)
    np.testing.assert_allclose(found, FROM_R["wquant_long"], atol=1e-12)


def test_equal_weights_of_any_size_give_harrell_and_davis_s_estimate():
    x, probs = np.random.default_rng(0).lognormal(size=300), [1e-9, 0.1, 0.5, 0.999]
    for weight in (1e-300, 1e300):
        found = pomp.wquant(x, np.full(300, weight), probs)
        np.testing.assert_allclose(found, mstats.hdquantiles(x, probs), 1e-10)
    assert pomp.wquant([7], probs=0.3) == 7


@pytest.mark.parametrize("seed", range(5))
def test_a_path_s_weight_counts_like_so_many_copies_of_it(seed):
    rng, probs = np.random.default_rng(seed), np.array([0, 0.0251, 0.5003, 0.9749, 1])
    deaths, copies = rng.negative_binomial(0.2, 0.01, (3, 60)) * 1.0, rng.integers(0, 9, 60)
    expected = np.quantile(deaths.repeat(copies, axis=1), probs, axis=1, method="inverted_cdf")
    np.testing.assert_array_equal(quantiles(deaths, copies / copies.sum(), probs), expected.T)


def test_only_a_nan_with_weight_spoils_a_quantile():
    rows = np.array([[1, 2, np.nan], [np.nan, 2, 3]])
    found = quantiles(rows, np.array([0.6, 0.4, 0]), np.array([0.5]))
    np.testing.assert_array_equal(found, [[1], [np.nan]])


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([1, 2], [1]), "vectors of one length"),
        (([],), "not empty"),
        (([1, np.nan],), r"x\[1\] is NaN"),
        (([1, 2], [-3, -4]), "Exponentiate"),
        (([1, 2], [0, 0]), "not all 0"),
        (([1, 2], None, 50), "from 0 to 1"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.wquant(*args)
