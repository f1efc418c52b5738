import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypomp_core as pomp


def wells(x):
    """A local minimum near 1, and the global one near -1."""
    return float((x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 3) ** 2)


def test_it_leaves_a_local_minimum_and_keeps_to_the_box():
    control = {"lower": -2, "upper": [2, 1], "temp": 3, "maxit": 3000}
    best = pomp.sannbox([1, 0], wells, control, seed=1)
    assert_allclose(best.x, [np.roots([4, 0, -4, 0.3]).min(), 1], atol=0.02)
    assert best.fun == wells(best.x) <= best.final_value == wells(best.final_params)
    assert best.nfev == 3001
    fresh = pomp.sannbox([1, 0], wells, control)
    assert pomp.sannbox([1, 0], wells, control, seed=fresh.seed).fun == fresh.fun != best.fun


def test_at_one_temperature_it_samples_boltzmann_s_distribution():
    seen = []

    def draw(par, temp, scale, rng):
        seen.append(par[0])
        return par + scale * rng.uniform(-1, 1)

    control = {"sched": lambda k, temp, tmax: 4, "candidate_dist": draw, "parscale": 5}
    pomp.sannbox(0, lambda x, c: c * x**2, control | {"fnscale": -2}, args=(-1,), seed=1)
    assert np.var(seen) == pytest.approx(4, rel=0.1)  # about 4 standard errors


def test_the_default_schedule_is_r_s():
    temps = []
    control = {"maxit": 7, "temp": 2, "tmax": 3}
    pomp.sannbox(0, np.sum, control | {"candidate_dist": lambda x, t, *_: temps.append(t) or x})
    assert_allclose(temps, 2 / np.log(np.e + np.array([0, 0, 0, 3, 3, 3, 6])))


def test_points_without_a_value_are_counted_and_never_best():
    best = pomp.sannbox(-0.1, lambda x: x[0] if x[0] > 0 else np.nan, {"maxit": 500}, seed=1)
    assert 0 < best.fun < 0.05 and best.nonfinite > 10
    with pytest.raises(pomp.RunError, match="not finite at any"):
        pomp.sannbox(0, lambda x: -np.inf, {"maxit": 5})


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"max_it": 5}, "Did you mean 'maxit'"),
        ({"lower": 0.5}, "position 1"),
        ({"upper": [1, 2, 3]}, "one for each of 2"),
        ({"sched": [1, 2]}, "each of the 10,000"),
        ({"temp": 0}, "temp must be positive"),
        ({"candidate_dist": lambda *_: 1}, "must return 2 numbers"),
    ],
)
def test_bad_input(control, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.sannbox([1, 0], wells, control)
