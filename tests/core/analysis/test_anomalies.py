import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import pypomp_core as pomp
from pypomp_core.analysis.anomalies import Anomalies, anomalies
from pypomp_core.analysis.benchmarks import nbinom_benchmark

CASES = np.array([3, 5, np.nan, 4, 19, 0, 6])
TIMES = [1, 2, 3, 4, 5, 5, 6]  # with a tie
MODEL = pomp.pomp(
    {"time": TIMES, "cases": CASES},
    t0=0,
    rinit=lambda: {"x": 0.0},
    rprocess=pomp.onestep(lambda sd, key: {"x": pomp.rnorm(key, 0, sd)}),
    dmeasure=lambda cases, x, mu: jnp.where(
        jnp.isnan(cases), 0, pomp.dpois(cases, mu * jnp.exp(x), log=True)
    ),
    params={"mu": 5, "sd": 0.3},
)
BENCHMARK = nbinom_benchmark(MODEL)


def test_without_noise_the_anomalies_are_exact():
    found = anomalies(pomp.pfilter(MODEL, Np=20, params={"sd": 0}, seed=1), BENCHMARK)
    expected = np.nan_to_num(stats.poisson.logpmf(CASES, 5)) - pomp.cond_logLik(BENCHMARK).values
    assert_allclose(found.anomaly, expected)
    assert found.variance.isnull().all() and found.summary()["min_anomaly_time"].item() == 5
    axes = found.plot()
    assert len(axes) == 2
    pyplot.close(axes[0].figure)


def test_replicates_are_averaged_and_sets_stay_apart(tmp_path):
    pf = pomp.pfilter(MODEL, Np=20, reps=4, params=[{"mu": 5}, {"mu": 8}], seed=1)
    pomp.save(anomalies(pf, BENCHMARK), tmp_path / "found.nc")
    found = pomp.load(tmp_path / "found.nc")
    assert isinstance(found, Anomalies)
    variance = pomp.cond_logLik(pf).var("rep", ddof=1)
    assert_allclose(found.variance, variance)
    assert_allclose(found.summary()["total"], pomp.logLik(pf).mean("rep") - pomp.logLik(BENCHMARK))
    assert_allclose(found.summary()["max_variance"], variance.max("time"))
    assert_allclose(found.to_dataframe().query("set == 1")["anomaly"], found.anomaly[1])
    assert_allclose(anomalies(pf.isel(set=1), BENCHMARK).anomaly, found.isel(set=1).anomaly)
    figure, axes = pyplot.subplots(3)
    found.plot(axes)
    assert_allclose(axes[2].lines[1].get_ydata(), np.where(np.isnan(CASES), np.nan, variance[1]))
    pyplot.close(figure)


def test_an_impossible_set_and_a_failed_one_are_not_hidden():
    with pytest.warns(pomp.PompWarning):
        pf = pomp.pfilter(MODEL, Np=20, reps=4, params=[{"mu": 0}, {"mu": -1}], seed=1)
    table = anomalies(pf, BENCHMARK).summary()
    assert table["total"][0] == -np.inf and table["max_variance"][0] == np.inf
    assert table.iloc[1, :-1].isna().all() and table["status"][1] != "ok"


def test_other_data_and_other_results_are_refused():
    pf = pomp.pfilter(MODEL, Np=20, seed=1)
    for given, message in [
        ((pf, nbinom_benchmark(np.nan_to_num(CASES))), "At time 3, 'cases' is NaN .* and 0 for"),
        ((pf, nbinom_benchmark(CASES[1:])), "shape"),
        ((MODEL, BENCHMARK), "result of pfilter"),
        ((pf, pf), "must come from arma_benchmark"),
    ]:
        with pytest.raises(pomp.ArgumentError, match=message):
            anomalies(*given)
