import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypomp_core as pomp
from support import EXACT, R_NUMBERS

R_LOGLIKS = pd.read_csv(R_NUMBERS / "logliks.csv").groupby("town")["logLik"]
R_WEEKS = pd.read_csv(R_NUMBERS / "cond_logliks.csv").groupby("town")
R_RUNS = 12


@functools.cache
def filtered(town):
    if "native" not in default_sampler():
        pytest.skip("The filters of the measles model take too long on the portable samplers")
    seed = sorted(R_LOGLIKS.groups).index(town)
    return pomp.pfilter(pomp.load_model("measles", town=town), Np=2000, reps=R_RUNS, seed=seed)


@functools.cache
def default_sampler():
    return pomp.simulate(pomp.load_model("measles"), seed=1).sampler


def gap(town):
    """The difference from R's log likelihood, as a normal deviate."""
    ours = pomp.logLik(filtered(town))
    test = stats.ttest_ind(ours, R_LOGLIKS.get_group(town), equal_var=False)
    return np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)


@pytest.mark.slow
@pytest.mark.parametrize("town", R_LOGLIKS.groups)
def test_the_log_likelihood_agrees_with_r(town):
    assert abs(gap(town)) < 3.5


@pytest.mark.slow
def test_the_towns_have_no_common_bias():
    z = [gap(town) for town in R_LOGLIKS.groups]
    assert abs(np.sum(z)) / np.sqrt(len(z)) < 3.3
    assert stats.chi2.sf(np.sum(np.square(z)), len(z)) > 1e-3


def weekly_z(result, town):
    ours, theirs = pomp.cond_logLik(result), R_WEEKS.get_group(town)
    np.testing.assert_allclose(ours["time"], theirs["time"], rtol=0, atol=1e-10)
    variance = ours.var("rep", ddof=1).values / ours.sizes["rep"] + theirs["sd"] ** 2 / R_RUNS
    rounding = 3e-6 * np.abs(theirs["mean"]) + 1e-6  # R's means are stored to six digits
    return ((ours.mean("rep").values - theirs["mean"]) / np.sqrt(variance + rounding**2)).values


@pytest.mark.slow
@pytest.mark.parametrize("town", R_WEEKS.groups)
def test_each_week_agrees_with_r(town):
    z = weekly_z(filtered(town), town)  # about Student's t, on 22 degrees of freedom
    assert np.abs(z).max() < 6
    assert np.sqrt(np.mean(z**2)) < 1.25
    ess = pomp.eff_sample_size(filtered(town)).mean("rep") / R_WEEKS.get_group(town)["ess"].values
    assert float(ess.median()) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_weekly_check_catches_a_small_mistake():
    wrong = pomp.pfilter(filtered("London"), params={"psi": 0.12}, reps=6, seed=1)
    assert np.sqrt(np.mean(weekly_z(wrong, "London") ** 2)) > 1.5


def test_london_is_r_s_model():
    london = pomp.load_model("measles", town="London")
    assert dict(london.params) == EXACT["partrans"]["natural"]
    assert london.paramnames == tuple(EXACT["partrans"]["natural"])
    assert london.statenames == ("S", "E", "I", "R", "C", "W")
    assert london.t0 == 2 * london.times[0] - london.times[1]
    assert np.flatnonzero(np.isnan(pomp.obs(london))).tolist() == [294]
    est = pomp.partrans(london, dir="toEst")
    np.testing.assert_allclose(est, list(EXACT["partrans"]["toEst"].values()), rtol=1e-13)
    back = pomp.partrans(london, est, dir="fromEst")
    np.testing.assert_allclose(back, list(EXACT["partrans"]["round_trip"].values()), rtol=1e-13)


def test_the_density_has_a_floor_and_passes_over_missing_weeks():
    x = dict.fromkeys("SEIRCW", 0.0)
    density = pomp.dmeasure(pomp.load_model("measles"), {"cases": [0, 5, np.nan]}, x, [1951] * 3)
    np.testing.assert_allclose(density, [1, 1e-18, 1], rtol=1e-12)


@pytest.mark.slow
def test_other_delays_stay_on_r_s_curve():
    for town in R_LOGLIKS.groups:
        usual, later = (pomp.load_model("measles", town=town, delay=d).covar for d in (4, 5))
        np.testing.assert_allclose(later.values[12:, 1], usual.values[:-12, 1], rtol=2e-4)
        np.testing.assert_array_equal(later.values[:, 0], usual.values[:, 0])


def test_a_unit_without_estimates():
    model = pomp.load_model("measles", town="leicester")
    raw = pomp.load_dataset("UKMeasles").sel(unit="Leicester", year=1955)
    assert pomp.lookup(model.covar, 1955).sel(covariate="pop") == pytest.approx(
        float(raw["pop"]), rel=0.01
    )
    assert pomp.lookup(model.covar, 1959.5).sel(covariate="birthrate") == pytest.approx(
        float(raw["births"]), rel=0.1
    )
    with pytest.raises(pomp.ModelError, match="no value for R0"):
        pomp.pfilter(model, Np=100)
    borrowed = pomp.coef(pomp.load_model("measles", town="Nottingham"))
    assert pomp.obs(pomp.simulate(model, params=borrowed, seed=1)).sum() > 10_000


def test_no_noise_is_allowed():
    path = pomp.simulate(pomp.load_model("measles"), params={"sigmaSE": 0}, seed=1)
    assert (pomp.states(path, "W") == 0).all() and pomp.obs(path).sum() > 100_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"town": "Lundon"}, "Did you mean 'London'"),
        ({"twon": "London"}, "Did you mean 'town'"),
        ({"delay": -1}, "delay must be"),
        ({"shared": 5}, "needs `towns`"),
        ({"clean": "no"}, "clean must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.load_model("measles", **options)
