"""pmcmc and abc. R's numbers come from `Rscript support/bayes.R numbers`."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import pypomp_core as pomp
from pypomp_core.methods.bayes import abc as abc_module
from pypomp_core.methods.bayes.acceptance_model import AcceptanceModel
from pypomp_core.runner import driver
from support import R_NUMBERS, models
from support.bayes import EPSILON, MODEL, SCALE, STEPS, exact, moments, z_from
from support.models import z_score

IN_R = pd.read_csv(R_NUMBERS / "bayes.csv").groupby("verb")
FIXED = pomp.mvn_diag_rw(STEPS)
SMALL = {name: sd / 10 for name, sd in STEPS.items()}
ADAPTIVE = pomp.mvn_rw_adaptive(SMALL, scale_start=20, shape_start=60, target=0.1)
BURN = {"pmcmc": 51, "abc": 201}
MEAN = pomp.probe_mean("y")


def pmcmc(n, model=MODEL, **more):
    return pomp.pmcmc(model, **{"Np": 50, "Nmcmc": n, "proposal": FIXED, "seed": 1} | more)


def abc(n, model=MODEL, **more):
    settings = {"probes": MEAN, "proposal": FIXED, "scale": SCALE, "epsilon": EPSILON, "seed": 1}
    return pomp.abc(model, Nabc=n, **settings | more)


def identical(ours, theirs):
    xr.testing.assert_identical(ours.to_dataset(), theirs.to_dataset())


def settled(fit):
    return moments(pomp.traces(fit)[:, BURN[fit.kind] :], "iteration")


@pytest.fixture(scope="module")
def fits():
    return {
        "pmcmc": pmcmc(450, reps=8, threads=1),
        "abc": abc(2000, reps=8, threads=1),
        "adaptive": abc(2000, proposal=ADAPTIVE, reps=8, threads=1),
    }


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["pmcmc", "abc", "adaptive"])
def test_the_posterior_is_the_exact_one_and_r_s(fits, verb):
    truth, theirs = exact(approximate=verb != "pmcmc"), IN_R.get_group(verb)
    for name, values in settled(fits[verb]).items():
        assert z_from(values, truth[name]) < 3.5
        assert abs(z_score(values, theirs[name])) < 3.5
    if verb == "adaptive":  # R's rule overshoots, and its rate is not the target
        late = fits[verb].to_dataset()["accepted"][:, 1000:].mean()
        assert late == pytest.approx(0.1, abs=0.015)
    else:
        assert abs(z_score(fits[verb].acceptance_rate, theirs["rate"])) < 3.5


@pytest.mark.slow
def test_that_comparison_tells_the_two_posteriors_apart(fits):
    other = exact(approximate=True)
    assert max(z_from(values, other[name]) for name, values in settled(fits["pmcmc"]).items()) > 3.5


def test_paths_are_smoothed_and_a_rejection_keeps_its_filter(fits):
    fit = fits["pmcmc"]
    paths, traces = pomp.filter_traj(fit, "x"), pomp.traces(fit)
    assert paths.dims == ("rep", "iteration", "time") and (paths.sel(time=0) == 1).all()
    assert z_from(paths.sel(time=5)[:, 51:].mean("iteration"), exact()["x"]) < 3.5
    moved = traces.sel(parameter="a").diff("iteration") != 0
    for kept in (paths.sel(time=5), traces.sel(parameter="loglik")):
        np.testing.assert_array_equal(kept.diff("iteration") != 0, moved)
    np.testing.assert_array_equal(fit.acceptance_rate, moved.mean("iteration"))
    np.testing.assert_array_equal(pomp.logLik(fit), traces.sel(parameter="loglik")[:, -1])
    prior = pomp.dprior(fit, log=True)
    np.testing.assert_allclose(prior, traces.sel(parameter="log_prior")[:, -1])


@pytest.mark.parametrize(("verb", "proposal"), [(pmcmc, FIXED), (abc, ADAPTIVE)])
def test_resuming_is_one_longer_call_even_from_a_file(verb, proposal, tmp_path):
    whole, part = (verb(n, proposal=proposal, reps=2) for n in (230, 101))
    identical(pomp.resume(pomp.resume(part, 1, seed=1), 128, seed=1, threads=1), whole)
    pomp.save(part, tmp_path / "part.nc")
    loaded = pomp.load(tmp_path / "part.nc", model=MODEL)
    identical(loaded, part)
    identical(pomp.resume(loaded, 129, seed=1, **{"probes": MEAN} if verb is abc else {}), whole)


def test_looking_ahead_changes_nothing(monkeypatch):
    ahead = abc(300, proposal=ADAPTIVE)
    monkeypatch.setattr(abc_module, "_WIDTH", 1)
    np.testing.assert_allclose(pomp.traces(abc(300, proposal=ADAPTIVE)), pomp.traces(ahead))


@pytest.mark.slow
def test_the_acceptance_model_learns_from_the_noise_of_each_iteration():
    rng, guesser, point = np.random.default_rng(1), AcceptanceModel(1, 1, 50), np.zeros((50, 1))
    for done in range(0, 300, 50):
        noise, x = rng.normal(size=(2, 50, 1))
        guesser.see(np.arange(50) + done + 1, point + x[::-1], x[::-1] + noise)
        odds = jax.tree.map(jnp.asarray, guesser.odds(done))
        distances, chances = jax.vmap(odds.guess)(x, np.arange(50))
        verdicts = np.abs(x + noise)[:, 0] < 1
        guesser.learn(x, distances, verdicts)
    assert ((chances > 0.5) == verdicts).mean() >= 0.9
    assert guesser.scouts(275, np.array([276, 301]), 2).tolist() == [302, 303]


def test_a_new_adaptive_proposal_begins_its_own_history():
    first = abc(400)
    steps = np.diff(pomp.traces(pomp.resume(first, 15, proposal=ADAPTIVE, seed=1), "a")[400:])
    assert 0 < np.abs(steps).max() < 5 * SMALL["a"]


@pytest.mark.parametrize("verb", [pmcmc, abc])
def test_a_checkpoint_carries_on(verb, tmp_path, monkeypatch):
    algorithm = getattr(pomp, verb.__name__).algorithm
    whole, passes, step = verb(120), [], algorithm.step

    def crashing(self, run, state):
        passes.append(run.iteration)
        if len(passes) == 3:
            raise MemoryError
        step(self, run, state)

    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    monkeypatch.setattr(algorithm, "step", crashing)
    with pytest.raises(MemoryError):
        verb(120, checkpoint=tmp_path)
    monkeypatch.setattr(driver, "SAVE_SECONDS", 5)
    identical(verb(120, checkpoint=tmp_path, seed=None), whole)
    assert passes[3] == passes[2] > 0


@pytest.mark.parametrize(
    "change",
    [
        {"dprior": lambda a: -a * a},
        {"dprior": None},
        {"rmeasure": lambda x: {"y": x}},
        {"proposal": pomp.mvn_diag_rw(SMALL)},
        {"probes": pomp.probe_mean("y", trim=0.2)},
        {"epsilon": 2},
    ],
)
def test_a_checkpoint_notices_a_change(change, tmp_path):
    abc(5, checkpoint=tmp_path)
    with pytest.raises(pomp.FileError, match=f"another job: (the model .*)?{next(iter(change))}"):
        abc(5, checkpoint=tmp_path, **change)


def test_a_checkpoint_outlasts_an_upgrade_that_changes_the_traces(tmp_path):
    whole = abc(5, checkpoint=tmp_path)
    header = json.loads((tmp_path / "checkpoint.json").read_text())
    traces = header["models"][""]["traces"]
    assert {"dprior", "rmeasure"} <= traces.keys() and "dprior" not in header["settings"]
    traces |= dict.fromkeys(traces, "older")
    header["versions"]["jax"] = "0.0"
    (tmp_path / "checkpoint.json").write_text(json.dumps(header))
    with pytest.warns(pomp.PompWarning, match="was begun with"):
        identical(abc(5, checkpoint=tmp_path), whole)


def test_workers_and_sets_give_the_same_bits():
    starts = [{"a": 0.5}, {"a": 0.0}]
    with ThreadPoolExecutor(2) as pool:
        for verb in (pmcmc, abc):
            here = verb(20, params=starts)
            identical(verb(20, params=starts, executor=pool), here)
            assert pomp.traces(here, "a")[:, 0].values.tolist() == [0.5, 0]


def test_new_values_need_no_compilation(fits, compilations):
    before, other = compilations(), pomp.mvn_rw(pomp.covmat(fits["pmcmc"]))
    again = pomp.pmcmc(fits["pmcmc"].isel(rep=0), Nmcmc=7, proposal=other, params={"r": 1})
    abc(9, proposal=pomp.mvn_rw_adaptive(STEPS, scale_start=3), epsilon=2, seed=5)
    assert compilations() == before and again.settings["Np"] == 50


def test_a_user_s_own_probe_sees_the_gaps_and_only_real_proposals():
    calls = []

    def mean(y):
        calls.append(np.isnan(y["y"][4]))
        return np.nanmean(y["y"])

    np.testing.assert_array_equal(pomp.traces(abc(100, probes=mean)), pomp.traces(abc(100)))
    assert all(calls) and len(calls) < 105


def test_a_user_s_own_proposal_under_a_flat_prior():
    """With so large an epsilon all is accepted, so the steps are the proposal's own."""

    def proposal(a, key):
        return {"a": a + pomp.runif(key, -0.01, 0.01)}

    fit = abc(500, proposal=proposal, dprior=None, epsilon=1e9)
    steps = np.diff(pomp.traces(fit, "a"))
    assert fit.acceptance_rate == 1 and np.abs(steps).max() < 0.01
    assert steps.std() == pytest.approx(0.02 / 12**0.5, rel=0.1)
    assert list(pomp.resume(fit, 1).to_arviz()) == ["a"]


@pytest.mark.slow
def test_a_fault_fails_its_chain_and_names_the_proposal():
    for verb, name, more in ((pmcmc, "r", {}), (abc, "q", {"dprior": None})):
        wild, starts = pomp.mvn_diag_rw({name: 1, "a": 0.01}), [{name: 0.8}, {name: 500}]
        with pytest.warns(pomp.PompWarning, match=f"1 of 2 chains failed.*NaN.*had {name}=-"):
            fit = verb(60, proposal=wild, params=starts, **more)
        assert np.isnan(pomp.coef(fit, name)).values.tolist() == [True, False]
    with pytest.warns(pomp.PompWarning, match="left out"):
        assert fit.to_arviz()["chain"].values.tolist() == [1]


def test_what_is_not_finite_is_rejected_aloud():
    def probe(y):
        return np.nan if y["y"][0] < 0 else 1.0

    with pytest.warns(pomp.PompWarning, match=r"\d+ proposals .* a probe .* not finite"):
        abc(50, probes=probe)
    with pytest.warns(pomp.PompWarning, match=r"\d+ proposals .* log prior were NaN"):
        assert (pomp.traces(abc(50, dprior=lambda a, q: jnp.log(a * q * q)), "a") > 0).all()


@pytest.mark.parametrize(
    ("verb", "change", "message"),
    [
        (pmcmc, {"params": {"q": -1}}, "log prior is -inf at the start"),
        (pmcmc, {"params": {"r": 1e-200}}, "log likelihood is -inf at the start.*time 1"),
        (pmcmc, {"Nmcmc": 0}, "Nmcmc must be a whole number"),
        (pmcmc, {"Nmcmc": 1e12}, "1,000,000,000,000 iterations would need"),
        (pmcmc, {"proposal": None}, "proposal is required"),
        (pmcmc, {"proposal": STEPS}, "mvn_diag_rw"),
        (pmcmc, {"proposal": pomp.mvn_diag_rw({"x0": 1})}, "Did you mean 'x_0'"),
        (pmcmc, {"proposal": lambda a: {"a": a + 1}}, "draws nothing"),
        (pmcmc, {"proposal": lambda a: {"a": a + np.random.normal()}}, "np.random|changes from"),
        (pmcmc, {"proposal": pomp.mvn_rw_adaptive(STEPS, shape_start=1)}, "too few acceptances"),
        (abc, {"scale": None}, "scale is required"),
        (abc, {"scale": [1, 2]}, "scale has 2 values"),
        (abc, {"scale": {"means": 1}}, "Did you mean 'mean'"),
        (abc, {"scale": 0}, "for mean it is not"),
        (abc, {"epsilon": None}, "epsilon is required"),
        (abc, {"rmeasure": None}, "needs rmeasure"),
    ],
)
def test_bad_input(verb, change, message):
    with pytest.raises(pomp.PompError, match=message):
        verb(5, **change)


def test_tables_plots_and_arviz(fits):
    fit = fits["pmcmc"]
    draws = fit.to_arviz(burn=50, thin=2)
    np.testing.assert_array_equal(draws["q"], pomp.traces(fit, "q")[:, 51::2])
    table = fit.summary(burn=50, thin=2)
    np.testing.assert_allclose(table["mean"].xs("q", level="parameter"), draws["q"].mean("draw"))
    assert list(fit.to_dataframe())[:5] == ["rep", "iteration", "loglik", "log_prior", "a"]
    assert [axis.get_ylabel() for axis in fits["abc"].plot()] == ["a", "q"]
    pyplot.close("all")
    with pytest.raises(pomp.ArgumentError, match="burn must be a whole number from 0 to 449"):
        fit.to_arviz(burn=450)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version
        arviz = pytest.importorskip("arviz")
        assert float(arviz.rhat(draws)["a"]) < 1.2


def test_covmat(fits):
    kept = pomp.traces(fits["abc"], ["a", "q"]).values[:, 100::3].reshape(-1, 2)
    np.testing.assert_allclose(pomp.covmat(fits["abc"], 101, 3), 2.38**2 / 2 * np.cov(kept.T))
    with pytest.warns(pomp.PompWarning, match="only 21 points"):
        pomp.covmat(fits["abc"], thin=100)
    with pytest.raises(pomp.ArgumentError, match="leave 0 of the 2001 rows"):
        pomp.covmat(fits["abc"], start=3000)


def test_a_snippet_s_constant_is_set_free_to_move(monkeypatch):
    model = models.counting([3, 6], n=1)
    monkeypatch.setattr(driver, "execute", lambda *args: None)  # the trace is what matters
    for name, fixed in (("x_0", {"n": 1}), ("n", {})):
        fit = pmcmc(1, model, proposal=pomp.mvn_diag_rw({name: 1}))
        assert fit._model._traced.fixed == fixed
