"""The default TSIR fit beside the truth, in shorter epidemics of the case study's kind."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pypomp_plugins import tsir
from pypomp_plugins.tsir.cohorts import Cohorts
from pypomp_plugins.tsir.state_space import Linearised, Round, Series, Unknowns
from pypomp_plugins.tsir.transmission import susceptibles
from pypomp_plugins.tsir.vaccination import Campaign, Routine

pytestmark = pytest.mark.slow


YEARS, NSIM, SEED = 10, 20, 1


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs/case-studies")
    return importlib.import_module("dynamic_reporting")


def fits(study, vaccinate, **options):
    truth = study.aged_epidemic
    cases, _, ages = truth.epidemics(YEARS, NSIM, vaccinate, SEED)
    for sim, states in enumerate(
        zip(*truth.true_states(YEARS, NSIM, vaccinate, SEED), strict=True)
    ):
        series = cases.isel(sim=sim, drop=True)
        yield tsir.fit(series, births=truth.BIRTHS, ages=ages, **options), *states


@pytest.mark.parametrize("vaccinate", [0, 1])
def test_the_bands_cover_the_truth(study, vaccinate):
    tables = study.aged_epidemic.vaccination(YEARS) if vaccinate else {}
    scores = pd.DataFrame(study.scores(*one) for one in fits(study, vaccinate, **tables)).mean()
    coverage = scores.filter(like="coverage")
    # A single number has 20 trials, of which a true 95% band misses over 4 once in 400.
    assert (coverage >= 0.8).all() and len(coverage) == 10, coverage
    assert (coverage[["annual_coverage", "period_coverage"]] >= 0.85).all()
    assert scores["period_rmse"] < 0.06


def test_the_cohorts_give_the_true_susceptibles_under_vaccination(study):
    fit, S, I = next(fits(study, 1, **study.aged_epidemic.vaccination(YEARS)))
    doses = [Routine(**one) for one in fit.settings["routine"]]
    campaigns = [Campaign(**one) for one in fit.settings["campaigns"]]
    vaccinated, campaign = Cohorts(fit.estimates, doses, campaigns).removed(S[0], I)
    recruits, spared = fit.estimates["births"].values - vaccinated, np.cumprod([1, *(1 - campaign)])
    np.testing.assert_allclose(susceptibles(S[0], recruits[:-1], spared[:-1], I), S, rtol=0.01)


def test_the_scores_show_a_planted_bias(study):
    """Vaccination that the fit isn't told of."""
    scores = study.scores(*next(fits(study, 1)))
    assert scores["period_coverage"] < 0.7 and scores["annual_bias"] < -0.05


def test_the_noise_can_be_held_or_taken_at_the_estimates(study):
    held, joint, marginal = (
        next(fits(study, 0, sigma_eps=how))[0].estimates for how in (0.3, "joint", "marginal")
    )
    assert held["sigma_eps"] == 0.3 and held["alpha_sd"] > 2 * marginal["alpha_sd"]
    assert joint["sigma_eps"] < marginal["sigma_eps"] < 0.13


def test_the_derivatives_agree_with_differences(study):
    fit = next(fits(study, 0))[0]
    data = fit.estimates.isel(time=slice(78))
    series = Series(data, Cohorts(data, [], []), fit.settings)
    at, random = series.start, np.random.default_rng(1)
    solved = Round(series, at, np.array([0.3, 0.1, 0.05, 0.1, 1]) ** 2)

    def jacobians(line):
        return line.of_logit(np.eye(78)), line.of_log_I(np.eye(78)), line.of_constants

    def volume(line):
        return sum((j * g)[:-1].sum() for j, g in zip(jacobians(line), solved.gain, strict=True))

    for k, values in enumerate(at):
        change = 1e-5 * random.normal(size=len(values))
        up, down = (
            Linearised(series, Unknowns(*at[:k], values + sign * change, *at[k + 1 :]))
            for sign in (0.5, -0.5)
        )
        moved = jacobians(solved.line)[k] @ change
        np.testing.assert_allclose(moved, up.residuals - down.residuals, atol=1e-11)
        assert solved.tilt[k] @ change == pytest.approx(volume(down) - volume(up), rel=1e-4)
