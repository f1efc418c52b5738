"""R's numbers come from `Rscript support/bayes.R numbers`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import pypomp_core as pomp
from pypomp_core.methods.bayes import bsmc2 as bsmc2_module
from support import R_NUMBERS
from support.bayes import MODEL, exact, moments, z_from
from support.models import z_score

NP = 2000


@pytest.fixture(scope="module")
def fit():
    return pomp.bsmc2(MODEL, NP, reps=32, seed=1)


def test_the_posterior_and_the_evidence_are_the_exact_ones(fit):
    truth = exact()
    for name, values in moments(fit.post, "particle").items():
        assert z_from(values, truth[name]) < 3.5
    assert z_from(np.exp(pomp.logLik(fit) - truth["log_evidence"]), 1) < 3.5
    assert z_from(moments(fit.prior, "particle")["q"], np.exp(0.4**2 / 2)) < 3.5
    assert z_from(moments(fit.prior, "particle")["q"], truth["q"]) > 3.5


def test_heavy_smoothing_agrees_with_r_and_needs_no_compilation(fit, compilations):
    before, theirs = compilations(), pd.read_csv(R_NUMBERS / "bayes.csv").query("verb == 'bsmc2'")
    ours = pomp.bsmc2(MODEL, NP, smooth=0.5, reps=32, seed=2, params={"a": 9})
    found = {"evidence": pomp.logLik(ours), "median": pomp.coef(ours, "q")}
    for name, values in (moments(ours.post, "particle") | found).items():
        assert abs(z_score(values, theirs[name])) < 3.5
    assert compilations() == before


def test_the_estimate_is_the_median_and_the_rest_keep_their_bits(fit):
    median = np.exp(np.log(fit.post.sel(parameter="q")).median("particle"))
    np.testing.assert_allclose(pomp.coef(fit, "q"), median, rtol=1e-13)
    assert fit.est == ("a", "q") and (fit.post.sel(parameter="r") == 0.8).all()
    assert fit.isel(rep=3).model.params["r"] == 0.8
    # Resampling comes last, so there are copies.
    assert len(np.unique(fit.post.sel(parameter="a", rep=0))) < NP


def autoregression(a, length):
    """With a uniform prior on `a`. Also gives the exact posterior's mean and sd."""
    rng, x, y = np.random.default_rng(1), 0, []
    grid, mean, var, loglik = np.linspace(-1, 1, 2001), 0, 0, 0
    for _ in range(length):
        x = a * x + rng.normal()
        y.append(x + 0.8 * rng.normal())
        mean, var = grid * mean, grid**2 * var + 1
        loglik += stats.norm.logpdf(y[-1], mean, np.sqrt(var + 0.64))
        mean, var = mean + var / (var + 0.64) * (y[-1] - mean), var * 0.64 / (var + 0.64)
    data, weights = {"time": range(1, length + 1), "y": y}, np.exp(loglik - loglik.max())
    model = pomp.pomp(MODEL, data=data, rprior=lambda key: {"a": pomp.runif(key, -1, 1)})
    sd = np.cov(grid, aweights=weights, ddof=0) ** 0.5
    return pomp.pomp(model, params={"x_0": 0}), np.average(grid, weights=weights), sd


@pytest.mark.slow
def test_a_long_series_gets_the_particles_that_it_needs():
    model, mean, sd = autoregression(0.7, 300)
    fit = pomp.bsmc2(model, 200, reps=4, seed=1)
    post = fit.post.sel(parameter="a")
    assert post.shape == (4, 200) and fit.to_dataset()["particles_used"].min() > 10_000
    assert np.abs(post.mean("particle") - mean).max() < 0.6 * sd
    assert post.std("particle").mean() == pytest.approx(sd, rel=0.15)
    assert "The filter used up to" in repr(fit)


def test_too_many_particles_are_asked_for(monkeypatch):
    monkeypatch.setattr(bsmc2_module, "_MOST_GROWTH", 2)
    with pytest.raises(pomp.RunError, match=r"diversity.*need about Np=\d\d,000"):
        pomp.bsmc2(autoregression(0.7, 300)[0], 1000, seed=1)


@pytest.mark.slow
def test_the_sample_keeps_to_the_prior_s_bounds():
    def run(model):
        return pomp.bsmc2(model, NP, rprior=lambda key: {"a": pomp.runif(key, -1, 0.3)}, seed=1)

    assert 0.28 < run(pomp.window(MODEL, end=1)).post.sel(parameter="a").max() <= 0.3
    with pytest.raises(pomp.RunError, match="beyond the range of the prior's draws of a"):
        run(autoregression(0.8, 100)[0])


def test_threads_files_tables_and_plots(fit, tmp_path):
    two = pomp.bsmc2(MODEL, NP, reps=2, seed=1, threads=1)
    pomp.save(two, tmp_path / "fit.nc")
    loaded = pomp.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.to_dataset(), fit.isel(rep=[0, 1]).to_dataset())
    means = loaded.to_dataframe().groupby(["sample", "rep"])["a"].mean()["post"]
    np.testing.assert_allclose(loaded.summary()["mean"].xs("a", level="parameter"), means)
    assert loaded.plot().shape == (2, 2)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Np": 1}, "Np must be 2 or more"),
        ({"smooth": 0}, "smooth must be positive"),
        ({"smooth": 1.5}, "smooth must be at most 1"),
        ({"rprior": None}, "needs rprior"),
        ({"rprior": lambda: {"a": 1}}, "nothing to estimate"),
        ({"rprior": lambda key: {"q": pomp.rnorm(key)}}, "drew q=-.*NaN on its log scale"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.bsmc2(MODEL, **{"Np": NP, "seed": 1} | change)
