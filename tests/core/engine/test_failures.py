"""A run that goes wrong names the cause, in every verb."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from support import models

pfilter = functools.partial(pomp.pfilter, Np=50, seed=1)
mif = functools.partial(
    pomp.mif, Np=50, Nmif=2, rw_sd={"Beta": 0.01}, cooling_fraction_50=0.5, seed=1
)
simulate = functools.partial(pomp.simulate, seed=1)
filters = pytest.mark.parametrize("verb", [pfilter, mif], ids=["pfilter", "mif"])
verbs = pytest.mark.parametrize(
    "verb", [pfilter, mif, simulate], ids=["pfilter", "mif", "simulate"]
)


def after_step(change):
    """The SIR step, followed by `change(states, t)`."""

    def step(X_, Beta, gamma, N, key, t, dt):
        moved = X_ | models.sir_step(X_["S"], X_["I"], X_["H"], Beta, gamma, N, key, dt)
        return moved | change(moved, t)

    return pomp.euler(step, delta_t=1 / 4)


@filters
def test_an_unhandled_missing_observation(sir, verb):
    data = {"time": [1, 2, 3], "reports": [6, None, 20]}
    with pytest.raises(pomp.RunError, match=r"NaN at time 2\. .*reports is missing.*jnp.isnan"):
        verb(sir, data=data)


@filters
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, r"\+inf")])
def test_an_impossible_density(sir, verb, value, word):
    scene = r"Data: reports=22\. States: S=\d+, I=\d+, H=\d+\. Parameters: Beta=1\..*rho=0.5"
    with pytest.raises(pomp.RunError, match=rf"dmeasure gave {word} at time 3\. {scene}"):
        verb(sir, dmeasure=lambda t, H: jnp.where((t == 3) & (H % 7 == 0), value, 0.0))


@verbs
def test_an_overdrawn_compartment_blames_rprocess(sir, verb):
    # S turns NaN in the last step before time 3, and the measure sees H only at time 4.
    overdraw = after_step(lambda X, t: {"S": jnp.where(t == 2.5, -3, X["S"])})
    message = r"rprocess made the state S, I NaN in the step from t=2.75, on the way to time 3\."
    message += r" It drew from binomial\(size=-3, .* States: S=-3.* reached .measure at time 4"
    with pytest.raises(pomp.RunError, match=message) as caught:
        verb(sir, rprocess=overdraw)
    assert "measure gave" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verb", "sampler"),
    [(pfilter, None), (simulate, None), (pfilter, "portable"), (simulate, "portable")],
)
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda key: pomp.rbinom(key, 4000000.25, 0.5), "size=4000000.25"),
        (lambda key: pomp.rbinom(key, 990 - 2e-13, 0.5), "size=989.9999999999998"),
        (lambda key: pomp.rbinom(key, 10, 1.2), "prob=1.2"),
        (lambda key: pomp.reulermultinom(key, 10, [1, -2], 0.1)[0], "rates=1, -2"),
        (lambda key: pomp.rpois(key, -1), "mean=-1"),
    ],
)
def test_invalid_draws_are_shown(sir, verb, sampler, draw, message):
    rprocess = pomp.onestep(lambda X_, key: X_ | {"H": draw(key)})
    with pytest.raises(pomp.RunError, match=f"rprocess made the state H NaN.*{message}"):
        verb(sir, rprocess=rprocess, sampler=sampler)


def test_an_invalid_draw_in_rmeasure(sir):
    with pytest.raises(pomp.RunError, match=r"rmeasure gave NaN for reports at time 1.*mean=-"):
        simulate(sir, params={"rho": -9})


def test_rmeasure_may_simulate_missing_values(sir):
    with pytest.warns(pomp.PompWarning, match="rmeasure gave NaN, first at time 7"):
        paths = simulate(sir, nsim=20, rmeasure=lambda H, t: jnp.where(t > 6, jnp.nan, H))
    assert (paths.status == "ok").all()


@pytest.mark.slow
@verbs
def test_a_nan_from_rinit(sir, verb):
    with pytest.raises(pomp.RunError, match="rinit left the state I NaN at t0=0"):
        verb(sir, rinit=lambda: {"S": 10, "I": np.nan, "H": 0})


@pytest.mark.slow
@verbs
def test_a_harmless_nan_warns(sir, verb):
    spare = {"rinit": lambda N: {"S": N - 10, "I": 10, "H": 0, "W": 0}}
    spare["rprocess"] = after_step(lambda X, t: {"W": jnp.sqrt(4 - t)})
    with pytest.warns(pomp.PompWarning, match="state W was NaN, first at time 5"):
        result = verb(sir, **spare)
    accessor = pomp.obs if verb is simulate else pomp.cond_logLik
    np.testing.assert_allclose(accessor(result), accessor(verb(sir)), rtol=1e-12)


def test_a_harmless_nan_is_not_blamed(sir):
    with pytest.raises(pomp.RunError, match=r"^dmeasure gave NaN at time 2\. Data"):
        pfilter(
            sir,
            rinit=lambda N: {"S": N - 10, "I": 10, "H": 0, "W": np.nan},
            rprocess=after_step(lambda X, t: {}),
            dmeasure=lambda t, H: jnp.sqrt(1.5 - t) + 0 * H,
        )


def test_a_nan_that_dmeasure_guards_against(sir):
    spoil = after_step(lambda X, t: {"H": jnp.where(X["S"] % 2 == 0, jnp.nan, X["H"])})
    with pytest.warns(pomp.PompWarning, match="state H was NaN"):
        result = pfilter(sir, rprocess=spoil, dmeasure=lambda H: jnp.where(jnp.isnan(H), -5.0, 0))
    assert np.isfinite(pomp.logLik(result))


def test_a_nan_among_more_states_than_one_word_of_flags():
    step = pomp.onestep(lambda E: {"E": E.at[37].set(jnp.nan)})
    model = pomp.pomp(
        {"time": [1], "y": [0]}, t0=0, rinit=lambda: {"E": jnp.ones(40)}, rprocess=step
    )
    with pytest.warns(pomp.PompWarning, match="state E38 was NaN"):
        pfilter(model, dmeasure=lambda E1: E1)


@pytest.mark.slow
@filters
def test_a_nan_covariate(sir, verb):
    covar = pomp.covariate_table(z=[1, 1, np.nan, 1], times=[0, 3.5, 4.5, 9], order="constant")
    with pytest.raises(pomp.RunError, match="covariate z is NaN at time 5"):
        verb(sir, covar=covar, dmeasure=lambda z: -z)
    with pytest.raises(pomp.RunError, match=r"rprocess .* covariate z is NaN at time 4\.5"):
        verb(sir, covar=covar, rprocess=pomp.euler(lambda X_, z, Beta: X_ | {"H": z * Beta}, 0.25))


@filters
def test_every_weight_zero(sir, verb):
    with pytest.warns(pomp.PompWarning, match="weight of zero at time 3,") as caught:
        result = verb(sir, dmeasure=lambda t, H: jnp.where(t == 3, -jnp.inf, -H / 100))
    assert len(caught) == 1 and pomp.logLik(result) == -np.inf
    assert np.isfinite(pomp.cond_logLik(result)).sum() == 7 and pomp.eff_sample_size(result)[2] == 0
    assert np.isfinite(pomp.coef(result)).all()


def test_zero_weights_leave_the_particles_as_they_are(sir):
    flags = {
        "dmeasure": lambda: -jnp.inf,
        "pred_mean": True,
        "filter_mean": True,
        "resampler": "multinomial",
    }
    with pytest.warns(pomp.PompWarning, match="weight of zero"):
        before, after = (
            pfilter(sir, save_states=when, **flags) for when in ("prediction", "filter")
        )
    np.testing.assert_array_equal(pomp.saved_states(before), pomp.saved_states(after))
    np.testing.assert_allclose(pomp.filter_mean(before), pomp.pred_mean(before))


@verbs
def test_one_set_of_many_fails_and_the_others_finish(sir, verb):
    with pytest.warns(pomp.PompWarning, match="1 of 3 .* failed.*size=990.5"):
        result = verb(sir, params=[{"N": 1000}, {"N": 1000.5}, {"N": 2000}])
    assert (result.status == "ok").values.tolist() == [True, False, True]
    assert "size=990.5" in result.status.sel(set=1).item()
    values = pomp.obs(result)[:, -1, 0] if verb is simulate else pomp.logLik(result)
    assert np.isnan(values).values.tolist() == [False, True, False]
    with pytest.raises(pomp.RunError, match="All 2"):
        verb(sir, params=[{"N": 0.5}, {"N": 1000.5}])


def test_a_failed_search_stays_failed_down_the_chain(sir):
    with pytest.warns(pomp.PompWarning, match="1 of 2"):
        fit = mif(sir, params=[{"N": 1000.5}, {}])
    assert np.isnan(pomp.coef(fit)[0]).all() and pomp.traces(fit, "N")[0, 0] == 1000.5
    for verb in (pomp.pfilter, pomp.resume, pomp.mif):
        with pytest.warns(pomp.PompWarning, match="1 of 2.*size=990.5"):
            assert np.isfinite(verb(fit).summary()["loglik"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda m: pomp.pfilter(m, Np=1e12),
            r"about .* GB of memory, and the limit is .*MAX_MEMORY_GB",
        ),
        (lambda m: pomp.pfilter(m, Np=10, reps=1e13), "MAX_MEMORY_GB"),
        (lambda m: pomp.simulate(m, nsim=1e12), "MAX_MEMORY_GB"),
        (lambda m: pomp.rinit(m, nsim=1e12), "MAX_MEMORY_GB"),
        (lambda m: mif(m, Nmif=1e13), "MAX_MEMORY_GB"),
        (
            lambda m: pfilter(m, rprocess=pomp.euler(models.sir_step, 1e-12)),
            r"8e\+12 steps.*MAX_STEPS",
        ),
    ],
)
def test_a_job_that_is_too_large_is_refused(sir, call, message):
    with pytest.raises(pomp.LimitError, match=message):
        call(sir)


def test_the_limits_can_be_set(sir, monkeypatch):
    monkeypatch.setenv("PYPOMP_MAX_MEMORY_GB", "0.001")
    pfilter(sir)
    with pytest.raises(pomp.LimitError, match=r"limit is 0\.001 GB"):
        pfilter(sir, reps=200, save_states=True)
    monkeypatch.setenv("PYPOMP_MAX_STEPS", "31")
    with pytest.raises(pomp.LimitError, match="32 steps"):
        pfilter(models.sir())
