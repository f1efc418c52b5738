import io
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pypomp_core as pomp
from pypomp_core.engine.covariate_curves import curves
from support import models

TIED = pomp.pomp({"time": [1, 2, 2, 4], "y": [10, 20, 21, 40]}, times="time", t0=0)


def data_of(model):
    return {"time": model.times.tolist(), "y": pomp.obs(model, "y").fillna(-1).values.tolist()}


def test_a_window_keeps_its_ends_and_t0():
    assert data_of(pomp.window(TIED, 2, 4)) == {"time": [2, 2, 4], "y": [20, 21, 40]}
    assert data_of(pomp.window(TIED, end=1.5)) == {"time": [1], "y": [10]}
    assert (pomp.window(TIED, 2).t0, pomp.window(TIED, 2, t0=1).t0) == (0, 1)
    with pytest.raises(pomp.ArgumentError, match="No time lies from 5"):
        pomp.window(TIED, 5)


def test_new_times_have_missing_data():
    moved = pomp.window(TIED, times=[2, 2, 2, 3, 4 + 1e-15, 5])
    assert data_of(moved)["y"] == [20, 21, -1, -1, 40, -1]
    with pytest.warns(pomp.PompWarning, match="None of these times"):
        pomp.window(TIED, times=[1.5])


def test_a_window_of_dates():
    dated = pomp.pomp(TIED, time_unit="day", time_origin="2020-01-01")
    assert data_of(pomp.window(dated, "2020-01-03", "2020-01-04"))["y"] == [20, 21]
    assert data_of(pomp.window(dated, times=["2020-01-04", "2020-01-05"]))["y"] == [-1, 40]


def test_a_window_is_the_start_of_the_whole_filter(gaussian):
    whole, part = (pomp.pfilter(m, 100, seed=1) for m in (gaussian, pomp.window(gaussian, end=9)))
    np.testing.assert_array_equal(pomp.cond_logLik(part), pomp.cond_logLik(whole)[:9])


def test_concat_makes_replicates_or_sets(gaussian, tmp_path):
    a, b = pomp.pfilter(gaussian, 100, seed=1), pomp.pfilter(gaussian, 100, reps=2, seed=2)
    both = pomp.concat(a, b)
    assert pomp.logLik(both).values.tolist() == [pomp.logLik(a), *pomp.logLik(b).values]
    assert pomp.coef(both).equals(pomp.coef(a)) and both.settings["seeds"] == [1, 2]
    other = pomp.pfilter(gaussian, 100, params={"a": 0.1}, reps=2, seed=3)
    pomp.save(other, tmp_path / "other.nc")
    sets = pomp.concat([b, pomp.load(tmp_path / "other.nc")])
    assert pomp.cond_logLik(sets).dims == ("set", "rep", "time")
    assert sets.summary()["a"].tolist() == [0.7, 0.1]
    assert pomp.logLik(pomp.pfilter(sets, seed=1)).shape == (2,)
    for copies in [(both, a), (b, b.isel(rep=1)), (a, a)]:
        with pytest.raises(pomp.ArgumentError, match="same seed"):
            pomp.concat(*copies)
    assert pomp.logLik(pomp.concat(b.isel(rep=0), b.isel(rep=1))).equals(pomp.logLik(b))
    with pytest.raises(pomp.ArgumentError, match="different parameters"):
        pomp.concat(b, other, dim="rep")
    with pytest.raises(pomp.ArgumentError, match="differ along 'rep'"):
        pomp.concat(a, other)
    with pytest.raises(pomp.ArgumentError, match="differ in data"):
        pomp.concat(a, pomp.pfilter(models.linear_gaussian(seed=1), 100))
    with pytest.raises(pomp.ArgumentError, match="differ in dmeasure"):
        pomp.concat(a, pomp.pfilter(gaussian, 100, dmeasure=lambda y, x: -abs(y - x)))
    with pytest.raises(pomp.ArgumentError, match="given pfilter, Pomp"):
        pomp.concat(a, gaussian)


def test_joined_searches_carry_on(gaussian):
    def fit(seed, sd=0.1):
        return pomp.mif(gaussian, 100, rw_sd={"a": sd}, cooling_fraction_50=0.5, seed=seed)

    longer = pomp.resume(pomp.concat(fit(1), fit(2)), seed=1)
    np.testing.assert_array_equal(pomp.traces(longer, "a")[1, :2], pomp.traces(fit(2), "a"))
    with pytest.raises(pomp.ArgumentError, match="differ in rw_sd"):
        pomp.concat(fit(1), fit(2, 0.2))


def test_melt():
    table = pomp.melt(pomp.obs(TIED))
    assert table.to_dict("list") == {
        "time": [1, 2, 2, 4],
        "observable": ["y"] * 4,
        "value": [10, 20, 21, 40],
    }
    nested = pomp.melt({"p": [{"a": 1, "b": 2}], "q": [{"a": 3}]})
    assert nested.values.tolist() == [["p", 0, "a", 1], ["p", 0, "b", 2], ["q", 0, "a", 3]]
    assert pomp.melt(np.eye(2))["value"].tolist() == [1, 0, 0, 1]
    with pytest.raises(pomp.ArgumentError, match="not a Pomp"):
        pomp.melt(TIED)


def test_append_data_loses_nothing(tmp_path):
    path = tmp_path / "fits.csv"
    path.write_bytes(b'\xef\xbb\xbfid,a\r\n007,"1.10"\r\nNA,NA\r\n')
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: pomp.append_data({"b": k, "a": 0.1 + 0.2}, path), range(8)))
    assert path.read_text().splitlines()[:3] == ["id,a,b", "007,1.10,", "NA,NA,"]
    table = pomp.append_data(pd.DataFrame({"b": [8]}), path)
    assert sorted(table["b"][2:]) == [*range(9)] and table["a"][2] == 0.1 + 0.2
    assert pomp.append_data({"z": "=1"}, path, overwrite=True).values.tolist() == [["'=1"]]
    for text in ("a;b\n1;2\n", "a;b\n1,5;2\n", "a,a\n1,2\n"):
        path.write_text(text)
        with pytest.raises(pomp.FileError, match="left as it is"):
            pomp.append_data({"a": 1}, path)
        assert path.read_text() == text


def test_spy_shows_the_code(sir):
    pomp.spy(sir, file=(text := io.StringIO()))
    assert "removed = pomp.rbinom(k2" in text.getvalue() and "logit: rho" in text.getvalue()


def test_a_repaired_table():
    table = pomp.covariate_table(c=[0, 4], times=[0, 2])
    assert pomp.repair_lookup_table(table, [0, 1, 2]).values.ravel().tolist() == [0, 2, 4]
    assert pomp.repair_lookup_table(table, [0, 1], "constant").values.ravel().tolist() == [0, 0]


@pytest.mark.filterwarnings("ignore:The covariate table runs")
@given(
    st.lists(st.integers(0, 6), min_size=2, max_size=6).filter(np.ptp),
    st.sampled_from(["linear", "constant"]),
)
def test_compiled_code_sees_the_covariates_that_lookup_gives(knots, order):
    table = pomp.covariate_table(c=np.arange(len(knots)) ** 2, times=sorted(knots), order=order)
    table = pomp.covariate_table(table, extrapolate="R")
    at = np.arange(-1, 8, 0.5)
    found = curves(table, ("c",)).at(("c",), at)["c"]
    np.testing.assert_allclose(found, pomp.lookup(table, at)[:, 0], atol=1e-12)


@pytest.mark.parametrize(("prob", "theta"), [(0.3, 2), (0.5, 1e-3), (0.9, 50)])
def test_the_beta_binomial(prob, theta):
    chances = stats.betabinom.pmf(np.arange(9), 8, prob * theta, (1 - prob) * theta)
    np.testing.assert_allclose(pomp.dbetabinom(np.arange(9), 8, prob, theta), chances, rtol=1e-10)
    drawn = np.asarray(pomp.rbetabinom(jax.random.key(1), 8, prob, theta, out_shape=100_000), int)
    common = chances > 1e-4
    counts, expected = np.bincount(drawn, minlength=9)[common], chances[common]
    assert stats.chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 0.001


def test_the_beta_binomial_at_its_edges():
    found = pomp.dbetabinom(
        np.array([3, 3, 0, 1, 8, 9, 2.5, 3, 3]),
        8,
        np.array([0.3, 0.3, 0, 0, 1, 0.3, 0.3, 1.2, 0.3]),
        np.array([1e15, np.inf, 2, 2, 2, 2, 2, 2, -1]),
    )
    plain = stats.binom.pmf(3, 8, 0.3)
    np.testing.assert_allclose(found, [plain, plain, 1, 0, 1, 0, 0, np.nan, np.nan], rtol=1e-9)
