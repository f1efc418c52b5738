import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from support import plane


def test_it_matches_r_and_the_exact_likelihood():
    found = pomp.wpfilter(plane.model(), plane.NP, trigger=0.4, target=0.2, reps=300, seed=1)
    figures = np.hstack([pomp.cond_logLik(found), pomp.eff_sample_size(found)])
    theirs = plane.FROM_R["wpfilter_mean"], plane.FROM_R["wpfilter_sd"], 2000
    assert plane.z_scores(figures, *theirs).max() < 4
    assert plane.z_scores(np.exp(pomp.logLik(found) - plane.exact().llf), 1) < 4


@pytest.mark.parametrize(("trigger", "target"), [(1, 0), (1, 0.5), (0.3, 1), (0, 0.5)])
def test_a_missing_observation_adds_nothing(trigger, target):
    found = pomp.wpfilter(
        plane.model(gappy=True), plane.NP, trigger=trigger, target=target, reps=20, seed=2
    )
    assert (pomp.cond_logLik(found)[:, 2] == 0).all()
    early = pomp.cond_logLik(found)[:, :4].sum("time")
    assert plane.z_scores(np.exp(early - plane.exact(plane.GAPPY).llf_obs[:4].sum()), 1) < 4


@pytest.fixture(scope="module")
def coin():
    """x is 0 or 1 for good, and the data are the likelihoods of each."""
    return pomp.pomp(
        {"time": [1, 2], "if0": [1, 0], "if1": [0.1, 1]},
        times="time",
        t0=0,
        rinit=lambda key: {"x": pomp.runif(key) < 0.5},
        rprocess=pomp.discrete_time(lambda x: {"x": x}),
        dmeasure=lambda if0, if1, x: jnp.log(jnp.where(x == 1, if1, if0)),
    )


def filtered(coin, if0, if1, **settings):
    data = {"time": range(1, len(if0) + 1), "if0": if0, "if1": if1}
    return pomp.wpfilter(coin, 2, data=data, times="time", seed=3, **settings)


def test_two_particles_give_only_the_values_of_an_unbiased_filter(coin):
    """A mixed pair keeps x=1 with the chance 2 q, and then gives it the weight 0.1 / (2 q)."""
    with pytest.warns(pomp.PompWarning, match="weight of zero at time 2"):
        found = np.exp(pomp.logLik(pomp.wpfilter(coin, 2, reps=300, seed=3)).values)
    q = np.sqrt(0.1) / (1 + np.sqrt(0.1))
    np.testing.assert_allclose(np.unique(found.round(12)), [0, 0.1, 0.1 / (2 * q) / 2])
    assert plane.z_scores(found, 0.05) < 4


def test_with_no_trigger_it_is_importance_sampling(coin):
    found = filtered(coin, [1, 0.2], [0.1, 0.5], trigger=0, reps=30)
    means = {round((a + b) / 2, 12) for a, b in itertools.product([0.2, 0.05], repeat=2)}
    assert {*np.exp(pomp.logLik(found).values).round(12)} == means
    assert pomp.eff_sample_size(found)[:, 1].min() == pytest.approx(0.25**2 / 0.0425)


@pytest.mark.parametrize("target", [0, 1])
def test_weights_of_zero_spoil_nothing(coin, target):
    with pytest.warns(pomp.PompWarning, match="weight of zero at time 1, 2"):
        found = filtered(coin, [0, 0, 0.3], [1, 0, 0.3], target=target, reps=30)
    terms = np.exp(pomp.cond_logLik(found).values)
    assert {*terms[:, 0].round(12)} == {0, 0.5, 1} and (terms[:, 1] == 0).all()
    np.testing.assert_allclose(terms[:, 2], 0.3)


def test_a_result_feeds_on_without_compiling(compilations, tmp_path):
    first = pomp.wpfilter(plane.model(), plane.NP, trigger=0, target=0.3, reps=3, seed=1, threads=1)
    before = compilations()
    pomp.save(first, tmp_path / "w.nc")
    again = pomp.wpfilter(pomp.load(tmp_path / "w.nc", model=first), reps=3, seed=1, threads=3)
    assert isinstance(again, pomp.WpfilterResult) and again.settings == first.settings
    assert again.to_dataset().identical(first.to_dataset())
    other = pomp.wpfilter(first, trigger=0.7, params=[{"a": 0.5}, {"a": 0.6}])
    assert len(other.summary()) == 2 and compilations() == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"trigger": -0.1}, "trigger is a share"),
        ({"target": 1.5}, "target must be from 0 to 1"),
        ({"target": np.nan}, "target must be finite"),
        ({"triger": 1}, "Did you mean 'trigger'"),
    ],
)
def test_bad_input(coin, given, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.wpfilter(coin, 2, **given)


def test_a_nan_density_is_an_error(coin):
    with pytest.raises(pomp.RunError, match="dmeasure gave NaN at time 2"):
        filtered(coin, [1, -1], [1, -1])
