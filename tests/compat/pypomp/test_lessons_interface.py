import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import pypomp_core as pomp
from pypomp_compat import pypomp as pp
from pypomp_compat.pypomp._large_steps import _guarded
from pypomp_compat.pypomp._settings import stepper
from pypomp_core.model.components.steppers import schedule

KEY = jax.random.key(3)
THETA = {"rate": 0.01, "size": 2000.0, "X_0": 3.0}
TIMES = np.arange(1.0, 13.0)
WALK = pp.RWSigma({"rate": 0.02, "size": 0.0, "X_0": 0.1}, init_names=["X_0"])


def rinit(theta_, key, covars, t0):
    return {"steps": 0, "X": theta_["X_0"], "clock": t0}


def rproc(X_, theta_, key, covars, t, dt):
    X = X_["X"] + covars["drift"] * dt + 0.01 * pp.random.fast_gamma(key, 1.0)
    return {"X": X, "steps": X_["steps"] + 1, "clock": X_["clock"] + dt}


def dmeas(Y_, X_, theta_, covars, t):
    return pomp.dpois(Y_["cases"], theta_["rate"] * theta_["size"] * X_["X"], log=True)


def rmeas(X_, theta_, key, covars, t):
    return jnp.array([pp.random.fast_poisson(key, theta_["rate"] * theta_["size"] * X_["X"])])


LOGGED = pp.ParTrans(
    lambda theta: theta | {"rate": jnp.log(theta["rate"])},
    lambda theta: theta | {"rate": jnp.exp(theta["rate"])},
)


def build(**changes):
    parts = {
        "ys": pd.DataFrame({"cases": 60 + 2 * TIMES}, TIMES),
        "covars": pd.DataFrame({"drift": [0.1, 0.1]}, [0, 20]),
        "theta": THETA, "statenames": ["X", "steps", "clock"], "t0": 0, "nstep": 2, "ydim": 1,
        "rinit": rinit, "rproc": rproc, "dmeas": dmeas, "rmeas": rmeas,
        "accumvars": ["steps"], "par_trans": LOGGED,
    }  # fmt: skip
    return pp.Pomp(**parts | changes)


@pytest.fixture(scope="module")
def built():
    return build()


@pytest.fixture
def m(built):
    return pp.Pomp.from_model(built.to_model())


def test_pfilter_is_our_filter_with_pypomps_labels(m):
    sets = [THETA, THETA | {"rate": 0.02}]
    m.pfilter(J=50, key=KEY, theta=sets, reps=3, thresh=0, CLL=True)
    found = m.results_history[-1]
    ours = pomp.pfilter(m.to_model(0), 50, params=sets, reps=3, seed=KEY)
    assert m.theta == sets and found.logLiks.dims == ("theta_idx", "rep")
    assert_array_equal(found.logLiks, pomp.logLik(ours))
    assert_array_equal(found.CLL.values[1, 2], pomp.cond_logLik(ours)[1, 2])
    assert [*found.ESS().columns] == ["theta_idx", "rep", "time", "ESS"]
    assert_array_equal(found.ESS()["ESS"], pomp.eff_sample_size(ours).values.ravel())
    pooled = special.logsumexp(found.CLL.values, axis=1, b=1 / 3)
    assert_allclose(found.CLL(average=True)["CLL"], pooled.ravel())
    assert_allclose(m.results()["logLik"], pp.logmeanexp(found.logLiks, axis=1))
    again = pickle.loads(pickle.dumps(found))
    assert again.CLL().equals(found.CLL()) and again.result is None


def test_each_call_without_a_key_gets_a_new_one(m):
    with pytest.raises(pomp.ArgumentError, match="jax.random.key"):
        m.pfilter(J=50)
    for key in KEY, None, None:
        m.pfilter(J=50, key=key)
    assert len({entry.logLiks.item() for entry in m.results_history}) == 3


def test_edits_of_ys_and_theta_reach_the_filter(m):
    m.pfilter(J=50, key=KEY)
    m.ys.iloc[3] = 200
    m.pfilter(J=50, key=KEY)
    m.theta[0]["rate"] = 0.02
    m.pfilter(J=50, key=KEY)
    first, edited, moved = (entry.CLL.values[0, 0] for entry in m.results_history)
    assert_array_equal(first[:3], edited[:3])
    assert edited[3] < first[3] - 50 and moved[0] < first[0] - 10
    assert m.results_history[0].theta == [THETA]


def test_mif_is_our_search_and_moves_theta(m):
    start = THETA | {"rate": 0.012}
    m.mif(J=50, M=3, a=0.5, rw_sd=WALK, key=KEY, theta=[start, start])
    how = {"rw_sd": {"rate": 0.02, "X_0": pomp.ivp(0.1)}, "cooling_fraction_50": 0.5, "seed": KEY}
    ours = pomp.mif(m.to_model(0), 50, 3, params=[start, start], **how)
    assert_array_equal(pd.DataFrame(m.theta), pomp.coef(ours))
    assert m.theta[0]["size"] == 2000 and 0.008 < m.theta[0]["rate"] < 0.012
    traces = m.results_history[-1].traces().query("theta_idx == 1")
    assert_array_equal(traces["logLik"], [np.nan, *pomp.traces(ours, "loglik")[1, :-1]])
    assert_array_equal(traces["rate"], pomp.traces(ours, "rate")[1])
    assert m.results()["rate"].tolist() == [theta["rate"] for theta in m.theta]
    with pytest.raises(pomp.ArgumentError, match="no entry 9"):
        m.results(9)


@pytest.mark.slow
def test_steps_too_large_get_a_warning_and_the_search_runs():
    m = build(par_trans=None)
    with pytest.warns(pomp.PompWarning, match=r"for rate \(0.01 \+ 0.02\).*ParTrans") as seen:
        m.mif(J=10, M=2, a=0.5, rw_sd=WALK, key=KEY)
    assert len(seen) == 1 and seen[0].filename == __file__
    assert m.theta[0]["rate"] > 0


def test_only_a_nan_beside_a_negative_parameter_is_forgiven():
    guarded = _guarded(lambda y, rate: y * rate, ["rate"])
    cases = (np.nan, -1.0), (np.nan, 1.0), (2.0, -1.0)
    found = [guarded(theta_={"rate": rate}, y=y, rate=rate) for y, rate in cases]
    assert_array_equal(found, [-np.inf, np.nan, -2])


def test_simulate_gives_long_tables_from_t0(built):
    states, reports = built.simulate(KEY, [THETA, THETA | {"X_0": 30.0}], nsim=3)
    assert [*reports.columns] == ["theta_idx", "sim", "time", "obs_0", "replicate"]
    path = states.query("replicate == 1 and sim == 2")
    assert path["time"].tolist() == path["state_2"].tolist() == [0, *TIMES]
    assert path["state_1"].tolist() == [0] + [2] * 12
    assert_allclose(path["state_0"], 30 + 0.12 * path["time"], atol=0.15)
    both = reports.merge(states, on=["theta_idx", "sim", "time"])
    z = (both["obs_0"] - 20 * both["state_0"]) / np.sqrt(20 * both["state_0"])
    assert len(z) == 72 and abs(z.mean()) < 0.4 and 0.7 < z.std() < 1.3

    states, _ = built.simulate(KEY, [THETA] * 2, times=TIMES / 2, nsim=3)
    assert states["state_1"].max() == 2 and states["time"].max() == 6


def test_a_simulation_as_data(built):
    twin = built.simulate(KEY, as_pomp=True)
    assert_array_equal(pomp.obs(twin.to_model(), "cases"), built.simulate(KEY)[1]["obs_0"])
    assert built.ys["cases"].iloc[0] == 62


@given(st.lists(st.floats(0.5, 1), min_size=1, max_size=6), st.integers(1, 5))
def test_nstep_is_met_or_refused(lengths, nstep):
    times = np.cumsum(lengths)
    try:
        steps = stepper(rproc, nstep, None, 0.0, times)
    except pomp.ArgumentError:
        assert nstep > 1 and min(lengths) / max(lengths) < 1 - 1 / nstep + 1e-6
    else:
        assert {*np.diff(schedule(steps, 0.0, times, running_clock=False).bounds)} == {nstep}


def test_conversion_keeps_the_model(sir):
    m = copy.deepcopy(pp.Pomp.from_model(sir))
    assert m.theta == [dict(sir.params)] and m.accumvars == ["H"] and m.covars is None
    m.theta = [m.theta[0], m.theta[0] | {"Beta": 2}]
    back = m.to_model(1)
    assert back.params == sir.params | {"Beta": 2} and back.rprocess == sir.rprocess
    with pytest.raises(pomp.ArgumentError, match="2 sets"):
        m.to_model()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.pfilter(50, KEY, thresh=100), "wpfilter"),
        (lambda m: m.pfilter(0, KEY), "J must be"),
        (lambda m: m.pfilter(50, KEY, rep=2), "Did you mean 'reps'"),
        (lambda m: m.pfilter(50, KEY, {"rate": 1}), "lacks size, X_0"),
        (lambda m: m.pfilter(50, KEY, THETA | {"Rate": 1}), "Did you mean 'rate'"),
        (lambda m: m.mif(50, 1, pp.RWSigma({"rate": 1, "Size": 0}), 0.5), "Did you mean 'size'"),
        (lambda m: m.mif(50, 1, pp.RWSigma({"rate": 0}), 0.5), "nothing to estimate"),
        (lambda m: m.mif(50, 1, WALK, 0.5, n_monitors=1), "pfilter"),
        (lambda m: m.train(50), "pomp.ifad"),
        (lambda m: setattr(m, "t0", 1), "can't be set"),
        (lambda m: pp.PanelPomp, "pomp.panel"),
        (lambda m: pp.RWSigma({"rate": 1}, ["Rate"]), "init_names has 'Rate'"),
        (lambda m: pp.ParTrans(to_est=dict), "two functions"),
        (lambda m: pp.mcap([1], [1], loess_degree=1), "must be 2"),
        (lambda m: build(dt=1), "either nstep"),
        (lambda m: build(ydim=2), "ys has 1"),
        (lambda m: build(ys=m.ys.drop(2.0)), "Give dt"),
        (lambda m: pp.UKMeasles.subset(["Londn"]), "Did you mean 'London'"),
        (lambda m: pp.UKMeasles.Pomp(["London"], THETA, model="002"), "load_model"),
        (lambda m: pp.UKMeasles.Pomp(["London"], {"R0": 20}), "lacks sigma"),
    ],
)
def test_what_is_not_honoured_is_refused(m, mistake, message):
    with pytest.raises(pomp.PompError, match=message):
        mistake(m)
    assert m.theta == [THETA] and not m.results_history


def test_summaries_take_pypomps_arguments():
    x = np.log([[1, 3, np.nan], [2, 2, 8]])
    assert_allclose(pp.util.logmeanexp(x, axis=1), np.log([np.nan, 4]))
    assert_allclose(pp.maths.logmeanexp(x, axis=1, ignore_nan=True), np.log([2, 4]))
    assert pp.logmeanexp_se(x[0], ignore_nan=True) == pytest.approx(np.log(3) / 2)
    at = np.linspace(0, 4, 21)
    assert_allclose(pp.mcap(at, -2 * (at - 2) ** 2).ci, [1.02, 2.98], atol=0.01)


def test_the_measles_tables():
    raw, clean = (pp.models.UKMeasles.subset(["London", "Hull"], c) for c in (False, True))
    assert [*raw["measles"].columns] == ["date", "unit", "cases"] and len(raw["measles"]) == 2216
    assert clean["measles"]["cases"].isna().sum() == 2 and raw["measles"]["cases"].dtype == int
    assert raw["demog"].query("unit == 'London' and year == 1950")["pop"].item() == 3389620
    assert pp.UKMeasles.AK_mles()["London"]["R0"] == 56.8


def test_the_measles_model_is_ours():
    from pypomp_compat.pypomp.measles import measlesPomp, model_001b

    theta = pp.UKMeasles.AK_mles()["London"].to_dict()
    london = measlesPomp.UKMeasles.Pomp(unit=["London"], theta=theta | {"R0": 30}, clean=True)
    ours = pomp.load_model("measles", form="001b")
    assert london.statenames == model_001b.statenames == [*"SEIRWC"]
    assert london.to_model().params == ours.params | {"R0": 30}
    assert london.to_model().rprocess == ours.rprocess
    assert_array_equal(london.ys["cases"], pomp.obs(ours, "cases"))
    assert model_001b.to_est(theta)["rho"] == pytest.approx(special.logit(theta["rho"]))

    options = {"first_year": 1955, "last_year": 1956, "interp_method": "linear", "dt": 0.001}
    short = pp.UKMeasles.Pomp(["London"], theta, **options)
    assert short.ys.index[0] == 1955 + 6 / 365.25 and len(short.ys) == 104
    assert not short.ys["cases"].isna().any() and short.to_model().rprocess.delta_t == 0.001
    births = pp.UKMeasles.subset("London")["demog"].set_index("year")["births"]
    assert short.covars["birthrate"][1955] == births[1951]
