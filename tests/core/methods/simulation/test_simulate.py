import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pypomp_core as pomp
from support.fit import LEVEL, uniform_fit


def test_simulations_have_the_exact_distribution(gaussian):
    paths = pomp.simulate(gaussian, nsim=20_000, params=[{"a": 0.7}, {"a": -0.5}], seed=1)
    assert pomp.states(paths).dims == ("set", "sim", "time", "state")
    for place, a in enumerate([0.7, -0.5]):
        variance = sum(a ** (2 * k) for k in range(3))
        x, y = (f(paths).sel(set=place, time=3).values for f in (pomp.states, pomp.obs))
        assert uniform_fit(stats.norm.cdf(x, a**3, variance**0.5)) > LEVEL
        assert uniform_fit(stats.norm.cdf(y, x, 0.8)) > LEVEL


def test_a_path_does_not_depend_on_how_many_there_are(sir):
    few, many = (pomp.states(pomp.simulate(sir, nsim=n, seed=1)) for n in (3, 700))
    assert few.equals(many[:3])
    np.testing.assert_array_equal(pomp.states(pomp.simulate(sir, seed=1)), few[0])


def test_a_simulation_is_the_next_verb_s_data(sir):
    paths = pomp.simulate(sir, nsim=2, seed=1)
    second = paths.isel(sim=1)
    np.testing.assert_array_equal(pomp.obs(pomp.pfilter(second, Np=50)), pomp.obs(second))
    np.testing.assert_array_equal(pomp.obs(pomp.pomp(second)), pomp.obs(second))
    with pytest.raises(pomp.ArgumentError, match=r"isel\(sim=0\)"):
        pomp.pfilter(paths, Np=50)


def test_new_times(sir):
    assert pomp.obs(pomp.simulate(sir, times=[1, 1, 2.5]))["time"].values.tolist() == [1, 1, 2.5]


def test_no_rmeasure(sir):
    with pytest.warns(pomp.PompWarning, match="no rmeasure"):
        path = pomp.simulate(sir, rmeasure=None)
    assert np.isnan(pomp.obs(path)).all() and np.isfinite(pomp.states(path)).all()


def test_the_table(sir):
    paths = pomp.simulate(sir, nsim=2, seed=1)
    table = paths.to_dataframe(include_data=True)
    assert table.columns.tolist() == ["sim", "time", "reports", "S", "I", "H"]
    assert table["sim"].tolist() == ["data"] * 8 + [0] * 8 + [1] * 8
    assert table["reports"][:8].tolist() == pomp.obs(sir, "reports").values.tolist()
    assert table["I"][16:].tolist() == pomp.states(paths, "I")[1].values.tolist()


def test_rinit_and_rprocess(gaussian):
    x0 = pomp.rinit(gaussian, params=pd.DataFrame({"x_0": [2, 4]}), nsim=3)
    assert x0.dims == ("set", "sim", "state") and x0[:, 0, 0].values.tolist() == [2, 4]
    x = pomp.rprocess(gaussian, x0, 10, [11, 13], params=[{"a": 2, "q": 0}, {"a": 3, "q": 0}])
    assert x.dims == ("set", "sim", "time", "state")
    assert x[:, 2, :, 0].values.tolist() == [[4, 16], [12, 108]]
    assert pomp.rprocess(gaussian, {"x": 1}, params={"a": 1, "q": 0}).values.tolist() == [[1]] * 25
    assert np.unique(pomp.rprocess(gaussian, x0, seed=1)).size == 6 * 25


def test_dmeasure_and_rmeasure(gaussian):
    paths = pomp.simulate(gaussian, nsim=2000, seed=1)
    x = pomp.states(paths)
    density = pomp.dmeasure(gaussian, x=x, log=True)
    assert density.dims == ("sim", "time")
    expected = stats.norm.logpdf(pomp.obs(gaussian, "y"), x[..., 0], 0.8)
    np.testing.assert_allclose(density, expected)
    np.testing.assert_allclose(
        pomp.dmeasure(paths), stats.norm.pdf(pomp.obs(paths), x, 0.8)[..., 0]
    )
    drawn = pomp.rmeasure(gaussian, x, params={"r": 3}, seed=1)
    assert drawn.dims == ("sim", "time", "observable")
    assert uniform_fit(stats.norm.cdf(drawn, x, 3)) > LEVEL


def test_workhorses_take_tied_times_and_plain_values(gaussian):
    x = xr.DataArray([[0.0], [1.0]], {"time": [1, 1], "state": ["x"]})
    np.testing.assert_allclose(pomp.dmeasure(gaussian, {"y": 0}, x), stats.norm.pdf([0, 1], 0, 0.8))
    assert pomp.dmeasure(gaussian, {"y": 0}, {"x": 0}, 1).dims == ()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pomp.rmeasure(m, {"S": 1, "I": 1}), "lacks the state H"),
        (lambda m: pomp.rmeasure(m, {"S": 1, "I": 1, "h": 1}), "Did you mean 'H'"),
        (lambda m: pomp.rmeasure(m, {"S": 1, "I": 1, "H": [1, 2]}), "2 and 8 along 'time'"),
        (
            lambda m: pomp.dmeasure(m, x={"time": np.arange(8), "S": 1, "I": 1, "H": 1}),
            "other times",
        ),
        (lambda m: pomp.rprocess(m, t0=5), "after the first time"),
        (lambda m: pomp.dmeasure(m), "come from simulate"),
    ],
)
def test_workhorse_mistakes(sir, call, message):
    with pytest.raises(pomp.PompError, match=message):
        call(sir)
