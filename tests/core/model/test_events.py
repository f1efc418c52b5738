import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import pypomp_core as pomp
from pypomp_compat import Csnippet, crosscheck, translate

N, TIMES, CASES = 6, [0.5, 1.5, 1.5, 3], [3, 4, 2, 1]
EVENTS = {"infect": {"I": 1, "H": 1}, "recover": {"I": -1}}


def rates(I, Beta, gamma):
    return [(Beta * I + 0.2) * (N - I) / N, gamma * I]


def sis(rprocess=None, **more):
    return pomp.pomp(
        {"time": TIMES, "cases": CASES},
        times="time",
        t0=0,
        rprocess=rprocess or pomp.gillespie(rates, EVENTS),
        dmeasure=lambda cases, I: pomp.dpois(cases, I + 0.5, log=True),
        rmeasure=lambda I, key: {"cases": pomp.rpois(key, I + 0.5)},
        accumvars="H",
        params={"Beta": 2.0, "gamma": 1.0, "I_0": 2, "H_0": 0},
        **more,
    )


@pytest.fixture(scope="module")
def model():
    return sis()


def transitions(span, Beta=2.0):
    """The solution of the master equation."""
    up, down = rates(np.arange(N + 1.0), Beta, 1.0)
    return linalg.expm(span * (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)))


def fit(drawn, chances):
    counts = np.bincount(np.asarray(drawn, int), minlength=len(chances))
    return stats.chisquare(counts, chances * counts.sum()).pvalue


def test_paths_follow_the_master_equation(model):
    paths = pomp.states(pomp.simulate(model, 20_000, seed=1))
    for place, time in enumerate(TIMES):
        drawn = paths.sel(state="I")[:, place]
        assert fit(drawn, transitions(time)[2]) > 0.001
        assert fit(drawn, transitions(time, Beta=2.2)[2]) < 0.001
    assert (paths[:, 1, 0] == paths[:, 2, 0]).all() and (paths[:, 2, 1] == 0).all()
    assert (paths[:, 3, 1] >= paths[:, 3, 0] - paths[:, 2, 0]).all()


def test_the_likelihood_is_the_forward_algorithms(model, compilations):
    def exact(Beta):
        mass = np.eye(N + 1)[2]
        for span, cases in zip(np.diff(TIMES, prepend=0), CASES, strict=True):
            mass = mass @ transitions(span, Beta) * stats.poisson.pmf(cases, np.arange(N + 1) + 0.5)
        return np.log(mass.sum())

    pomp.pfilter(model, 1000, seed=1)
    before = compilations()
    for Beta in (2.0, 0.7):
        filters = pomp.pfilter(model, 1000, params={"Beta": Beta}, reps=40, seed=2)
        est, se = pomp.logmeanexp(pomp.logLik(filters), se=True)
        assert abs(est - exact(Beta)) < 4 * se < 0.05
    assert compilations() == before


def by_number(j, I, Beta, gamma):
    return rates(I, Beta, gamma)[j - 1]


IN_C = ("rate = (Beta * I + 0.2) * room / 6;", Csnippet("rate = gamma * I;"))
FORMS = {
    "j": pomp.gillespie(by_number, [[1, -1], [1, 0]]),
    "table": pomp.gillespie(rates, pd.DataFrame(EVENTS).fillna(0).iloc[::-1]),
    "by name": pomp.gillespie(
        lambda I, Beta, gamma: dict(zip(EVENTS, rates(I, Beta, gamma), strict=True)), EVENTS
    ),
    "functions": pomp.gillespie_hl(
        (lambda I, Beta: rates(I, Beta, 0)[0], EVENTS["infect"]),
        recover=(lambda I, gamma: gamma * I, {"I": -1}),
    ),
    "C": pomp.gillespie_hl(*zip(IN_C, EVENTS.values(), strict=True), pre="double room = 6 - I;"),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_paths(model, form):
    ours, theirs = (
        pomp.rprocess(m, {"I": [2] * 16, "H": 0}, seed=3)
        for m in (model, sis(FORMS[form], statenames=["I", "H"]))
    )
    np.testing.assert_array_equal(ours, theirs)


def test_a_translated_or_saved_chain_is_the_same(tmp_path):
    stepper = pomp.gillespie_hl(
        born=("rate = a;", {"X": 1}), dies=("rate = X;", {"X": -1}), hmax=0.25
    )
    chain = pomp.pomp(times=[2], t0=0, rprocess=stepper, statenames="X", params={"a": 9, "X_0": 0})
    pomp.save(chain, tmp_path / "chain.nc")
    exec(translate(chain), scope := {})
    for other in (scope["model"], pomp.load(tmp_path / "chain.nc")):
        assert other.rprocess.events == stepper.events and other.rprocess.delta_t == 0.25
        np.testing.assert_array_equal(pomp.rprocess(other, seed=1), pomp.rprocess(chain, seed=1))


def test_impossible_rates_are_named(model, monkeypatch):
    with pytest.raises(pomp.RunError, match="time 0.5. The rate of the event 'recover' is neg"):
        pomp.pfilter(model, 1000, params={"gamma": -1})
    monkeypatch.setenv("PYPOMP_MAX_STEPS", "500")
    with pytest.raises(pomp.RunError, match="more events in one interval than the limit"):
        pomp.pfilter(sis(), 1000, params={"gamma": 1e6, "Beta": 1e8})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pomp.gillespie(rates, {}), "at least one event"),
        (lambda: pomp.gillespie(rates, [1, -1]), "v must say"),
        (lambda: pomp.gillespie(rates, EVENTS, hmax=0), "hmax must be positive"),
        (lambda: pomp.gillespie(rates, {"a": {"I": np.nan}}), "event 'a' must be finite"),
        (lambda: pomp.gillespie(rates, [{"I": 1}]), "2 values for the events event1"),
        (lambda: pomp.gillespie(rates, [[1, -1]]), "1 rows without names, for 2 states"),
        (lambda: pomp.gillespie(rates, [{"i": 1}, {"I": 1}]), "'event1' names 'i'.*mean 'I'"),
        (lambda: pomp.gillespie(lambda key: jnp.ones(2), EVENTS), "rate asks for 'key'"),
        (lambda: pomp.gillespie_hl(a=rates), "'a' must be a pair"),
        (lambda: pomp.gillespie_hl(a=(rates, {}), b=("rate=1;", {})), "all be functions"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(pomp.PompError, match=message):
        sis(make())


@pytest.mark.slow
def test_crosscheck_compares_chains_event_by_event(model):
    filters = pomp.pfilter(model, 1000, reps=10, seed=1)
    assert crosscheck(filters, sis(FORMS["functions"]), seed=2).verdict == "agree"
    faster = pomp.gillespie(lambda I, Beta, gamma: rates(I, Beta, 1.2 * gamma), EVENTS)
    assert crosscheck(filters, sis(faster), seed=2).component == "rprocess"
