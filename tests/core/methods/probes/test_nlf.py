import json

import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from support import R_NUMBERS

USUAL = {"est": "a", "lags": [1, 3], "ti": 50, "tf": 1500}


@pytest.fixture(scope="module")
def noisy():
    """As in support/skeletons.R. Its noise is exact arithmetic, so R has the same simulation."""

    def step(X, U, a, t):
        U = jnp.fmod(16807 * U, 2147483647)
        return {"X": a * X + jnp.sin(t) / 4 + U / 2147483647, "U": U}

    return pomp.simulate(
        times=np.arange(1, 41),
        t0=0,
        rprocess=pomp.discrete_time(step),
        rmeasure=lambda X, U: {"u": X, "v": X * X + jnp.fmod(U, 1000) / 500},
        params={"a": 0.6, "X_0": 0, "U_0": 12345},
    ).model


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {}),
        ("wide", {"nrbf": 6}),
        ("tensor", {"period": 6.3}),
        ("intercept", {"period": 6.3, "tensor": False}),
        ("shares", {"transform_data": lambda y: y / (1 + y.sum())}),
    ],
)
def test_each_option_gives_r_s_value(noisy, name, options):
    (expected,) = json.loads((R_NUMBERS / "skeletons.json").read_text())["nlf"][name]
    assert pomp.nlf_objfun(noisy, **USUAL, **options)([0.5]) == pytest.approx(expected, rel=1e-8)


def test_an_autoregression_gets_nearly_its_exact_likelihood(compilations):
    model = pomp.simulate(
        times=np.arange(1, 101),
        t0=0,
        rprocess=pomp.discrete_time(lambda x, a, key: {"x": pomp.rnorm(key, a * x, 1)}),
        rmeasure=lambda x: {"y": x},
        params={"a": 0.6, "x_0": 0},
        seed=1,
    ).model
    y = pomp.obs(model, "y").values.copy()
    y[50] = np.nan  # costs two forecasts, of about 1.4 each
    gappy = {"data": {"time": model.times, "y": y}, "times": "time"}
    f = pomp.nlf_objfun(model, est="a", lags=1, nrbf=8, ti=20, tf=20_000, seed=2, **gappy)
    exact = np.nansum((y[1:] - 0.6 * y[:-1]) ** 2 + np.log(2 * np.pi)) / 2
    assert f([0.6]) == pytest.approx(exact, abs=1)
    before = compilations()
    assert f([0.1]) > f([0.6]) + 5 and f([0.1]) == f([0.1])
    assert f.result([0.1]).params["a"] == 0.1 and compilations() == before


def test_where_there_is_no_value(noisy):
    with pytest.raises(pomp.RunError, match="at a=9.*not finite"):
        pomp.nlf_objfun(noisy, **USUAL)([9])
    f = pomp.nlf_objfun(noisy, **USUAL, fail_value=1e9)
    assert f([9]) == 1e9
    with pytest.raises(pomp.ArgumentError, match="no exact gradient"):
        f.grad([0.5])
    with pytest.warns(pomp.PompWarning, match="tf of 290"):
        pomp.nlf_objfun(noisy, **USUAL | {"tf": 200})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lags": [0]}, "lags must be"),
        ({"lags": [1, 1]}, "different"),
        ({"lags": 40}, "leaves nothing"),
        ({"nrbf": 3}, "at least 4"),
        ({"ti": -1}, "from t0"),
        ({"tf": 100}, "at least 130"),
        ({"period": -1}, "period must be"),
        ({"transform_data": np.sum}, "one value for each of u, v"),
        ({"transform_data": lambda y: np.log(y - 9)}, "not finite at time 1"),
    ],
)
def test_bad_input(noisy, change, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.nlf_objfun(noisy, **USUAL | change)
