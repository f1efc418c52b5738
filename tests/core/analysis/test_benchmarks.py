import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

import pypomp_core as pomp
from pypomp_core.analysis.benchmarks import Benchmark, arma_benchmark, nbinom_benchmark
from support import polio

COUNTS = np.random.default_rng(1).negative_binomial(2, 0.1, 60).astype(float)
COUNTS[[0, 17]] = np.nan
SEEN = ~np.isnan(COUNTS)


@pytest.mark.slow
def test_polios_benchmarks():
    model = polio.load(pomp.load_model)
    assert pomp.logLik(nbinom_benchmark(model)).item() == pytest.approx(-1036.2, abs=0.05)
    sarma = arma_benchmark(model, (2, 2), seasonal=(1, 1), period=12)
    # The Python lesson's fit stops at -824.3.
    assert pomp.logLik(sarma).item() == pytest.approx(-822.08, abs=0.05)
    assert sarma.settings["df"] == 8


@pytest.mark.slow
@pytest.mark.parametrize(("suspect", "expected"), [(np.nan, -3954.5), (76, -3958.3)])
def test_londons_arma(suspect, expected):
    cases = pomp.obs(pomp.load_model("measles", town="London"), "cases").fillna(suspect)
    assert pomp.logLik(arma_benchmark(cases)).item() == pytest.approx(expected, abs=0.05)


def test_the_negative_binomial_is_at_its_maximum():
    fit = nbinom_benchmark(COUNTS)
    mu, size = pomp.coef(fit, ["mu", "size"]).values

    def densities(mu, size):
        return np.nan_to_num(stats.nbinom.logpmf(COUNTS, size, size / (size + mu)))

    assert_allclose(pomp.cond_logLik(fit), densities(mu, size))
    for near in [(mu * f, size * g) for f in (0.999, 1.001) for g in (0.999, 1.001)]:
        assert densities(*near).sum() < pomp.logLik(fit)
    assert fit.summary()["AIC"].item() == pytest.approx(4 - 2 * densities(mu, size).sum())


@pytest.mark.parametrize("counts", [[3, 4, 5, 4], [0, 0, 0]])
def test_counts_that_vary_little_are_poisson(counts):
    fit = nbinom_benchmark(counts)
    assert pomp.coef(fit, "size") == np.inf
    assert_allclose(pomp.cond_logLik(fit), stats.poisson.logpmf(counts, np.mean(counts)))


def test_arma_of_order_zero_is_a_lognormal():
    logs = np.log1p(COUNTS[SEEN])
    expected = stats.lognorm(logs.std(), loc=-1, scale=np.exp(logs.mean())).logpdf(COUNTS)
    assert_allclose(pomp.cond_logLik(arma_benchmark(COUNTS, (0, 0))), np.nan_to_num(expected))


def test_sarmas_conditional_likelihoods_are_those_of_the_joint_normal():
    noise = np.random.default_rng(2).normal(0, 0.3, len(COUNTS))
    logs = np.where(SEEN, 3 + signal.lfilter([1, 0.4], [1, -0.5, 0, 0, -0.4, 0.2], noise), np.nan)
    fit = arma_benchmark(np.expm1(logs), (1, 1), seasonal=(1, 1), period=4)
    p = pomp.coef(fit).to_series()
    ar = np.convolve([1, -p["ar1"]], [1, 0, 0, 0, -p["sar1"]])
    ma = np.convolve([1, p["ma1"]], [1, 0, 0, 0, p["sma1"]])
    response = signal.lfilter(ma, ar, signal.unit_impulse(3000))
    acov = p["sigma2"] * np.correlate(response, response, "full")[2999:][: len(logs)]
    root = linalg.cholesky(linalg.toeplitz(acov)[SEEN][:, SEEN], lower=True)
    errors = linalg.solve(root, logs[SEEN] - p["mean"])
    expected = stats.norm.logpdf(errors) - np.log(np.diag(root)) - logs[SEEN]
    assert_allclose(pomp.cond_logLik(fit)[SEEN], expected, rtol=1e-7)
    assert not pomp.cond_logLik(fit)[~SEEN].any()


def test_observables_are_fitted_apart_and_added():
    model = pomp.pomp({"time": np.arange(60), "a": COUNTS, "b": COUNTS[::-1] * 2}, t0=0)
    both = nbinom_benchmark(model)
    parts = [pomp.cond_logLik(nbinom_benchmark(pomp.obs(model, name))) for name in "ab"]
    assert_allclose(pomp.cond_logLik(both), sum(parts))
    assert both.settings["df"] == 4 and pomp.coef(both, "b_mu") == 2 * pomp.coef(both, "a_mu")


def test_one_simulation_is_data_and_many_are_refused(sir):
    paths = pomp.simulate(sir, nsim=2, seed=1)
    fit = nbinom_benchmark(paths.isel(sim=[1]))
    assert pomp.coef(fit, "mu").item() == pytest.approx(pomp.obs(paths)[1].mean().item())
    with pytest.raises(pomp.ArgumentError, match="Pick one"):
        nbinom_benchmark(paths)


def test_it_is_saved_tabled_and_drawn(tmp_path):
    fit = nbinom_benchmark(pd.Series(COUNTS, np.arange(60) / 2, name="cases"))
    pomp.save(fit, tmp_path / "fit.nc")
    back = pomp.load(tmp_path / "fit.nc")
    assert isinstance(back, Benchmark) and repr(back) == repr(fit)
    frame = back.to_dataframe()
    assert list(frame) == ["time", "cases", "cond_loglik"] and frame["time"][1] == 0.5
    axes = back.plot()
    assert_allclose(axes[1].lines[0].get_ydata(), frame["cond_loglik"].where(SEEN))
    pyplot.close(axes[0].figure)


@pytest.mark.parametrize("times", [np.arange(60.0), pd.date_range("2000", periods=60, freq="MS")])
def test_arma_takes_a_skipped_time_as_missing(times):
    whole = pd.Series(COUNTS, times)
    skipped, missing = (arma_benchmark(one, (1, 0)) for one in (whole.dropna(), whole[1:]))
    assert_allclose(pomp.cond_logLik(skipped), pomp.cond_logLik(missing)[SEEN[1:]], rtol=1e-9)


def test_arma_warns_of_times_on_no_grid():
    with pytest.warns(pomp.PompWarning, match="from 1 to 1.5 apart, on no regular grid"):
        arma_benchmark(pd.Series(COUNTS, np.cumsum([1, 1.5] * 30)), (0, 0))


@pytest.mark.parametrize(
    ("function", "data", "options", "message"),
    [
        (nbinom_benchmark, [1, 2.5, 3], {}, "counts, and 'y' is 2.5 at time 2"),
        (nbinom_benchmark, [1, np.inf, 3], {}, "finite"),
        (nbinom_benchmark, [np.nan] * 5, {}, "0 values, too few"),
        (nbinom_benchmark, pd.DataFrame({"time": [1], "y": [2]}), {}, "one series"),
        (arma_benchmark, -COUNTS, {}, "above -1"),
        (arma_benchmark, [4] * 20, {}, "constant"),
        (arma_benchmark, COUNTS, {"order": (2, 0, 2)}, "two whole numbers"),
        (arma_benchmark, COUNTS, {"seasonal": (1, 1)}, "go together"),
        (arma_benchmark, COUNTS, {"period": 12}, "go together"),
        (arma_benchmark, COUNTS, {"seasonal": (1, 0), "period": 1}, "counts observations"),
    ],
)
def test_bad_input_is_named(function, data, options, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        function(data, **options)
