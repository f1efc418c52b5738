import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import pypomp_core as pomp
from pypomp_core.methods.mle.random_walk import cooling
from support.models import kalman, linear_gaussian

QUICK = {"Np": 100, "cooling_fraction_50": 0.5, "seed": 1}


def test_finds_the_exact_maximum():
    model, names = linear_gaussian(n=100), ("a", "q", "r")

    def loglik(values):
        return kalman(model, **dict(zip(names, values, strict=True)))["cond_loglik"].sum()

    best = optimize.minimize(lambda v: -loglik(v), [0.7, 1, 1], method="Nelder-Mead")
    starts = [{"a": 0, "q": 3, "r": 0.4}, {"a": 1.1, "q": 0.3, "r": 2}]
    sd = dict.fromkeys(names, 0.03)
    fit = pomp.mif(model, 2000, 150, params=starts, rw_sd=sd, cooling_fraction_50=0.3, seed=1)
    for start, end in zip(starts, pomp.coef(fit, names).values, strict=True):
        assert loglik(start.values()) < -best.fun - 20
        assert loglik(end) > -best.fun - 0.1
        np.testing.assert_allclose(end, best.x, atol=0.08)


def flat(times=4, **more):
    """Every particle fits equally well, so the swarm is a plain random walk."""
    parts = {
        "params": {"a": 0, "b": 0, "x_0": 0},
        "rprocess": pomp.discrete_time(lambda x: {"x": x}),
        "dmeasure": lambda a, b, x: 0 * (a + b + x),
    }
    return pomp.pomp({"time": np.arange(times) + 1, "y": np.zeros(times)}, t0=0, **parts | more)


@pytest.mark.parametrize("kind", ["geometric", "hyperbolic"])
def test_the_walk_has_r_s_step_sizes(kind):
    sd = pomp.rw_sd(a=1, b=lambda time: 2.0 * (time > 2), x_0=pomp.ivp(3))
    fit = pomp.mif(
        flat(), 100_000, 3, rw_sd=sd, cooling_fraction_50=0.01, cooling_type=kind, seed=1
    )
    n, m = np.arange(1, 5), np.arange(1, 4)[:, None]
    s = (50 * 4 * 0.01 - 1) / 0.99
    alpha = (
        0.01 ** ((m - 1 + n / 4) / 50) if kind == "geometric" else (s + 1) / (s + n + 4 * (m - 1))
    )
    variances = [((alpha * size) ** 2).sum() for size in (1, [0, 0, 2, 2], [3, 0, 0, 0])]
    swarm = fit.to_dataset()["swarm"].values
    np.testing.assert_allclose(swarm.var(axis=1), variances, rtol=0.02)
    assert np.abs(np.corrcoef(swarm) - np.eye(3)).max() < 0.015
    assert cooling(kind, 0.3, 50, 17)[-1] == pytest.approx(0.3)
    assert (cooling(kind, 1, 9, 17) == 1).all()


def test_rinit_sees_the_first_perturbation_and_the_estimate_is_the_weighted_mean():
    model = flat(1, dmeasure=lambda x: pomp.dnorm(2.0, x, 1, log=True))
    fit = pomp.mif(model, 200_000, rw_sd={"x_0": pomp.ivp(1)}, cooling_fraction_50=1, seed=1)
    assert pomp.coef(fit, "x_0") == pytest.approx(1, abs=0.015)  # the posterior mean
    assert pomp.logLik(fit) == pytest.approx(float(pomp.dnorm(2, 0, 2**0.5, log=True)), abs=0.015)


def test_traces_are_laid_out_as_in_r(gaussian):
    fit = pomp.mif(gaussian, Nmif=3, rw_sd={"q": 0.05}, **QUICK)
    traces = pomp.traces(fit)
    assert traces.dims == ("iteration", "parameter")
    assert traces["parameter"].values.tolist() == ["loglik", "a", "q", "r", "x_0"]
    assert traces[0, 1:].values.tolist() == list(gaussian.params.values())
    assert traces[3, 1:].values.tolist() == pomp.coef(fit).values.tolist()
    assert np.isnan(traces[3, 0]) and traces[2, 0] == pomp.logLik(fit)
    assert (pomp.traces(fit, "r") == 0.8).all()
    np.testing.assert_allclose(pomp.traces(fit, "q", transform=True), np.log(pomp.traces(fit, "q")))
    assert pomp.mif2 is pomp.mif


def test_resume_is_one_longer_run(gaussian):
    settings = {"rw_sd": {"q": 0.05, "a": 0.02}, "reps": 2, "params": [{}, {"a": 0}], **QUICK}
    first = pomp.mif(gaussian, Nmif=2, **settings)
    resumed = pomp.resume(first, 3, seed=1)
    assert resumed.to_dataset().identical(pomp.mif(gaussian, Nmif=5, **settings).to_dataset())
    assert resumed.settings["resumed"][0]["rw_sd"] == {"a": 0.02, "q": 0.05}
    assert (resumed.settings["Nmif"], resumed.settings["resumed"][0]["Nmif"]) == (5, 2)
    assert pomp.resume(first).seed != first.seed
    assert pomp.traces(pomp.resume(first.isel(set=1, rep=0))).shape == (4, 5)


def test_resume_with_another_walk_keeps_the_swarm():
    first = pomp.mif(flat(), Nmif=1, rw_sd={"b": 1}, **QUICK)
    before, after = (
        fit.to_dataset()["swarm"] for fit in (first, pomp.resume(first, rw_sd={"a": 1}))
    )
    assert after.sel(walker="b").equals(before.sel(walker="b")) and after.sel(walker="a").std() > 1


def test_mif_on_a_result_starts_afresh_and_many_estimates_become_sets(gaussian):
    fit = pomp.mif(gaussian, Nmif=2, rw_sd={"q": 0.05}, reps=3, **QUICK)
    again = pomp.mif(fit)
    assert pomp.traces(again, "q").dims == ("set", "iteration")
    np.testing.assert_array_equal(pomp.traces(again, "q")[:, 0], pomp.coef(fit, "q"))
    checked = pomp.pfilter(fit, reps=4)
    assert dict(pomp.logLik(checked).sizes) == {"set": 3, "rep": 4}
    np.testing.assert_array_equal(pomp.coef(checked), pomp.coef(fit))


def test_shares_stay_on_the_simplex():
    model = flat(
        params={"a": 1, "x_0": 5, "b": 3}, partrans=pomp.parameter_trans(barycentric=["a", "b"])
    )
    shares = pomp.traces(pomp.mif(model, Nmif=2, rw_sd={"a": 1}, **QUICK), ["a", "b"])
    assert shares[0].values.tolist() == [1, 3] and shares[1, 0] != 0.25
    np.testing.assert_allclose(shares[1:].sum("parameter"), 1)


def test_a_positive_parameter_with_no_transform(sir):
    message = r"In iteration 1: rprocess .* took gamma from 1 to -0\..*parameter_trans\(log=\["
    with pytest.raises(pomp.RunError, match=message):
        pomp.mif(sir, rw_sd={"gamma": 0.5}, partrans=None, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("gamma", 0), ("rho", 0), ("rho", 1)])
def test_a_start_on_the_boundary(sir, name, value):
    with pytest.raises(pomp.PompError, match=f"start {name}={value} .* can't be moved"):
        pomp.mif(sir, params={name: value}, rw_sd={name: 0.02}, **QUICK)
    for sd in ({"Beta": 0.02}, {"Beta": 0.02, name: 0}):
        fit = pomp.resume(pomp.mif(sir, params={name: value}, rw_sd=sd, **QUICK))
        assert (pomp.traces(fit, name) == value).all() and np.isfinite(pomp.logLik(fit))


def test_a_parameter_that_nothing_reads(gaussian):
    with pytest.warns(pomp.PompWarning, match="walks r, on which the likelihood doesn't depend"):
        pomp.mif(gaussian, dmeasure=lambda x, y: -jnp.abs(x - y), rw_sd={"r": 0.1}, **QUICK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Nmif": 0}, "Nmif must be"),
        ({"Nmif": 1.5}, "Nmif must be"),
        ({"rw_sd": None}, "rw_sd must name"),
        ({"rw_sd": {"qq": 1}}, "Did you mean 'q'"),
        ({"rw_sd": {"q": -1}}, "not negative"),
        ({"rw_sd": {"q": [1, 2]}}, "2 values for 'q', with 25 times"),
        ({"rw_sd": {"q": pomp.ivp(1, lag=26)}}, "lag 26"),
        ({"cooling_fraction_50": None}, "is required"),
        ({"cooling_fraction_50": 0}, "must be positive"),
        ({"cooling_fraction_50": 1.1}, "at most 1"),
        ({"cooling_type": "linear"}, "'geometric', 'hyperbolic'"),
    ],
)
def test_bad_arguments(gaussian, arguments, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.mif(gaussian, **{"rw_sd": {"q": 0.1}, **QUICK, **arguments})
