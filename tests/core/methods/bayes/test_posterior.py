"""What the other verbs make of a sample of the posterior."""

from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import pypomp_core as pomp
from pypomp_core import extend
from pypomp_core.methods.bayes.mixing import r_hat

# x = mu t. The prior is N(0, 1), so the posterior of mu is N(3.8 / 5, 1 / 5).
MODEL = pomp.pomp(
    {"time": range(1, 5), "y": [1.2, -0.4, 0.9, 2.1]},
    t0=0,
    rprocess=pomp.discrete_time(lambda x, new, mu: {"x": x + mu, "new": new + mu}),
    skeleton=pomp.map(lambda x, new, mu: {"x": x + mu, "new": new + mu}),
    dmeasure=lambda y, new: pomp.dnorm(y, new, 1.0, log=True),
    rmeasure=lambda new, key: {"y": pomp.rnorm(key, new, 1.0)},
    dprior=lambda mu: pomp.dnorm(mu, log=True),
    rprior=lambda key: {"mu": pomp.rnorm(key)},
    accumvars="new",
    params={"mu": 30.0, "x_0": 0.0, "new_0": 0.0},  # far away, so that the warm-up must go
)
EXACT = stats.norm(0.76, 0.2**0.5)
STEPS = pomp.mvn_diag_rw({"mu": 1.0})


def chains(n, **more):
    return pomp.pmcmc(MODEL, 2, n, **{"proposal": STEPS, "seed": 1, "threads": 1} | more)


@pytest.fixture(scope="module")
def fits():
    near = {"scale": 1, "epsilon": 0.15, "params": {"mu": 1}, "reps": 2, "seed": 1}
    return {
        "pmcmc": chains(800, reps=3),
        "abc": pomp.abc(MODEL, pomp.probe_mean("y"), 8000, proposal=STEPS, **near),
        "bsmc2": pomp.bsmc2(MODEL, 2000, seed=1),
    }


def assert_posterior(mu):
    """About 300 independent draws stand behind it, so these are four standard errors."""
    assert np.mean(mu) == pytest.approx(EXACT.mean(), abs=0.23 * EXACT.std())
    assert np.std(mu) == pytest.approx(EXACT.std(), rel=0.17)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "more"), [("pmcmc", {}), ("pmcmc", {"Np": 2}), ("abc", {"Np": 2}), ("bsmc2", {})]
)
def test_a_projection_is_the_posterior_predictive(fits, kind, more):
    found = pomp.project(fits[kind], [5, 6], nsim=400, seed=1, **more)
    mu = pomp.coef(found, "mu").values
    assert_posterior(mu)
    np.testing.assert_allclose(found.weights, np.full((400, 1), 1 / 400))
    # Each path starts from its own draw's state, with an empty accumulator.
    atol = 0.7 if kind == "bsmc2" else 1e-12  # smoothing moves mu as x grows
    np.testing.assert_allclose(pomp.states(found, "x")[:, 0, -1], 6 * mu, atol=atol)
    np.testing.assert_allclose(pomp.states(found, "new")[:, 0, 0], mu)
    assert f"posterior of {kind}" in repr(found)


def test_scenarios_share_their_draws_and_burn_chooses_them(fits):
    def project(**more):
        return pomp.project(fits["pmcmc"], [5], nsim=400, seed=1, **more)

    usual, halted = project(), project(future_params={"mu": 0})
    np.testing.assert_allclose(pomp.states(halted, "x"), 0.8 * pomp.states(usual, "x"))
    np.testing.assert_allclose(
        pomp.states(project(params={"x_0": 7}), "x"), pomp.states(usual, "x") + 7
    )
    assert pomp.coef(project(burn=0), "mu").max() > 10 > pomp.coef(usual, "mu").max()


def test_a_table_of_draws_is_not_weighted_again(fits):
    draws = fits["pmcmc"].draws(8)
    for source in (MODEL, fits["pmcmc"]):
        found = pomp.project(source, [5], Np=2, nsim=50, params=draws, seed=1)
        np.testing.assert_allclose(found.weights, 1 / 400)
        np.testing.assert_array_equal(pomp.coef(found), draws)


def test_pairs_shows_the_draws(fits):
    axes = pomp.pairs(fits["pmcmc"])
    assert [axis.get_xlabel() for axis in axes[-1]] == ["loglik", "mu"]
    drawn = axes[1, 0].collections[0].get_offsets()[:, 1]
    np.testing.assert_array_equal(drawn, pomp.traces(fits["pmcmc"], "mu")[:, 401:].values.ravel())
    assert pomp.pairs(fits["bsmc2"])[0, 0].get_xlabel() == "mu"
    pyplot.close("all")


def test_new_chains_start_from_the_last_points(fits):
    last = pomp.coef(fits["pmcmc"], "mu")
    assert last["iteration"] == 800
    again = pomp.pmcmc(fits["pmcmc"], Nmcmc=1, seed=1)
    np.testing.assert_array_equal(pomp.traces(again, "mu")[:, 0], last)


def test_chains_that_disagree_say_so(fits):
    assert {*fits["pmcmc"].summary(burn=200)["status"]} == {"ok"}
    slow = chains(100, proposal=pomp.mvn_diag_rw({"mu": 0.01}), params=[{"mu": -3}, {"mu": 3}])
    assert "not converged: an R-hat of" in repr(slow) and " ok" not in repr(slow)
    with pytest.raises(pomp.ArgumentError, match="not converged.*mu shows an R-hat"):
        pomp.project(slow, [5])
    stuck = chains(30, proposal=pomp.mvn_diag_rw({"mu": 1e9}))
    assert stuck.summary()["status"].item() == "not converged: no move"


def test_different_posteriors_are_neither_compared_nor_pooled():
    apart = chains(300, params=[{"mu": 1, "new_0": 0, "x_0": x} for x in (0, 1)])
    assert {*apart.summary()["status"]} == {"ok"}
    with pytest.raises(pomp.ArgumentError, match="hold x_0 at different values"):
        pomp.project(apart, [5])
    assert len(apart.isel(set=1).draws()) == 150


def test_r_hat_sees_a_shift_and_a_trend():
    draws = np.random.default_rng(1).standard_cauchy((4, 500, 3))
    draws[0, :, 1] += 10
    draws[..., 2] += np.linspace(0, 20, 500)
    assert (r_hat(draws) > [0.99, 1.2, 1.2]).all() and r_hat(draws)[0] < 1.01


@pytest.mark.parametrize("kind", ["pmcmc", "abc", "bsmc2"])
def test_each_simulation_and_trajectory_has_its_own_draw(fits, kind):
    paths = pomp.simulate(fits[kind], 400, seed=1)
    assert pomp.obs(paths).dims == ("sim", "time", "observable")
    assert_posterior(pomp.states(paths, "x")[:, -1].values / 4)
    np.testing.assert_allclose(pomp.states(paths, "new")[:, 0], pomp.coef(paths, "mu"))
    assert_posterior(pomp.states(pomp.trajectory(fits[kind]), "x")[:, -1].values / 4)
    assert pomp.obs(pomp.simulate(fits[kind], seed=1)).dims == ("time", "observable")


@dataclass(frozen=True, kw_only=True)
class Bootstrap(extend.ParticleAlgorithm):
    def step(self, run, state):
        return run.filter(extend.FilterStep()).rows


def test_a_plugin_s_filter_says_that_it_runs_at_the_last_points(fits):
    @extend.verb(Bootstrap)
    def bootstrap(model, /, Np=None, **options):
        return extend.run_method(bootstrap, model, {"Np": Np}, options)

    with pytest.warns(pomp.PompWarning, match="bootstrap runs at each chain's last point"):
        bootstrap(fits["pmcmc"], seed=1)


@pytest.mark.filterwarnings("error::pypomp_core.PompWarning")
def test_a_verb_that_fits_takes_the_last_points_as_starts(fits):
    fit = pomp.mif(fits["pmcmc"], rw_sd={"mu": 0.01}, cooling_fraction_50=0.5, seed=1)
    starts = pomp.traces(fit, "mu").isel(iteration=0)
    np.testing.assert_array_equal(np.ravel(starts), np.ravel(pomp.coef(fits["pmcmc"], "mu")))


def test_a_filter_says_that_it_runs_at_the_last_points(fits):
    fit = fits["pmcmc"]
    with pytest.warns(pomp.PompWarning, match="pfilter runs at each chain's last point"):
        filters = pomp.pfilter(fit, seed=1)
    asked = pomp.pfilter(fit, params=pomp.coef(fit), seed=1)
    np.testing.assert_array_equal(pomp.logLik(asked), pomp.logLik(filters))
    assert pomp.logLik(pomp.pfilter(fit, params=fit.draws(5), seed=1)).shape == (5,)
