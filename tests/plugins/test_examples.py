"""R pomp's example models.

examples.json holds what R pomp 6.4 computes with its own constructors, given our data: the
defaults, the workhorses at the states `x` and the parameters `other`, and repeated filters. The
Consett models there are snippets with the course's equations. The counts in the options of
blowflies and ebola are simulations of ours. R's dacca had our population spline too, except in
the filters.
"""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pypomp_core as pomp
from pypomp_core.cli.main import main
from pypomp_core.files import model_record
from pypomp_plugins.models.dacca import _mixed
from support import R_NUMBERS
from support.models import z_score

R = json.loads((R_NUMBERS / "examples.json").read_text(encoding="utf-8"))
FLIES, REPORTS = R["blowflies1"]["options"]["data"], R["ebola"]["options"]["data"]
REPS = {"dacca": 4, "sir": 8, "sir2": 6, "verhulst": 10, "ebola": 10}


@functools.cache
def example(case):
    return pomp.load_model(R[case]["model"], **R[case]["options"])


def logliks(model, Np, reps):
    return pomp.logLik(pomp.pfilter(model, Np=Np, reps=reps, seed=1, threads=1)).values


@pytest.mark.parametrize("case", R)
def test_the_names_defaults_and_times_are_rs(case):
    model, r = example(case), R[case]
    assert list(model.params) == list(r["params"])
    assert dict(model.params) == pytest.approx(r["params"], rel=1e-12)
    names = model.statenames, model.obsnames, model.covarnames, model.accumvars
    wanted = ("rinit", "observables", "covariates", "accumvars")
    assert names == tuple(tuple(r[kind]) for kind in wanted)
    assert_allclose([model.t0, *model.times[[0, -1]], len(model.times)], r["span"], rtol=1e-13)
    assert model.rprocess.delta_t == pytest.approx(r["delta_t"])
    optional = ("skeleton", "emeasure", "vmeasure", "dprocess", "dinit")
    assert [name for name in optional if getattr(model, name)] == [n for n in optional if n in r]


@pytest.mark.slow
@pytest.mark.parametrize("case", R)
def test_the_deterministic_components_are_rs(case):
    model, r = example(case), R[case]
    x = pd.DataFrame(r["x"], columns=model.statenames)
    y = pd.DataFrame(r["y"], columns=model.obsnames)
    at = {"x": x, "times": r["times"], "params": r["other"]}
    found = {
        "toEst": pomp.partrans(model, r["other"], "toEst"),
        "dmeasure": pomp.dmeasure(model, y, log=True, **at),
        **{
            n: getattr(pomp, n)(model, **at) for n in ("skeleton", "emeasure", "vmeasure") if n in r
        },
        **({"dprocess": pomp.dprocess(model, log=True, **at)} if "dprocess" in r else {}),
    }
    for name, values in found.items():
        assert_allclose(values.values.ravel(), r[name], rtol=1e-9, err_msg=name)
    start = pomp.rinit(model, params=r["other"], seed=1)
    assert_allclose(start, list(r["rinit"].values()), rtol=1e-12)
    assert not pomp.dmeasure(model, y * np.nan, log=True, **at).any()


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in R if case != "blowflies1"])  # 2 has its code
def test_the_likelihood_is_rs(case):
    model, filters = example(case), R[case]["filters"]
    if filters["times"] < len(model.times):
        model = pomp.window(model, end=model.times[filters["times"] - 1])
    ours = logliks(model, filters["Np"], REPS.get(case, 20))
    assert abs(z_score(ours, filters["logliks"])) < 3.5
    assert abs(ours.mean() - np.mean(filters["logliks"])) < 2 * np.std(filters["logliks"])


def kalman(y, x, A, shift, Q, tau):
    P, total = np.zeros_like(Q), 0.0
    for row in y:
        x, P = A @ x + shift, A @ P @ A.T + Q
        S = P + tau**2 * np.eye(len(x))
        total += stats.multivariate_normal(x, S).logpdf(row)
        gain = P @ np.linalg.inv(S)
        x, P = x + gain @ (row - x), P - gain @ P
    return total


@pytest.mark.parametrize("case", ["gompertz", "ou2", "rw2"])
def test_the_likelihood_is_the_kalman_filters(case):
    """Away from the defaults, at a `tau` where the filter is precise."""
    model = example(case)
    y = pomp.obs(model).transpose("time", "observable").values
    if case == "gompertz":
        params, S = {"K": 1.3, "r": 0.2, "sigma": 0.12, "tau": 0.15, "X_0": 0.8}, np.exp(-0.2)
        drift = np.array([[S]]), (1 - S) * np.log(1.3)
        exact = kalman(np.log(y), np.log([0.8]), *drift, np.array([[0.12**2]]), 0.15)
        exact -= np.log(y).sum()
    elif case == "ou2":
        params, A, L = (
            {"tau": 3},
            np.array([[0.8, 0.3], [-0.5, 0.9]]),
            np.array([[3, 0], [-0.5, 2]]),
        )
        exact = kalman(y, np.array([-3, 4]), A, 0, L @ L.T, 3)
    else:
        params = {"tau": 3, "s1": 1.5, "x2_0": 1}
        exact = kalman(y, np.array([0, 1]), np.eye(2), 0, np.diag([1.5**2, 9]), 3)
    found = pomp.pfilter(model, Np=1000, reps=40, params=params, seed=1)
    est, se = pomp.logmeanexp(pomp.logLik(found), se=True)
    assert abs(est - exact) < 3.5 * se < 0.4


@pytest.mark.parametrize("case", ["gompertz", "ricker", "ou2", "verhulst", "sir", "consett_sir"])
def test_the_measurements_have_their_mean_and_variance(case):
    model, r = example(case), R[case]
    x = pd.DataFrame(r["x"][:1] * 4000, columns=model.statenames)
    draws = pomp.rmeasure(model, x, r["times"][:1] * 4000, params=r["other"], seed=1).values[:, 0]
    mean = r["emeasure"][0]
    variance = r["vmeasure"][0] if "vmeasure" in r else mean + mean**2 / r["other"]["k"]
    assert stats.ttest_1samp(draws, mean).pvalue > 1e-3
    assert stats.ttest_1samp((draws - mean) ** 2, variance).pvalue > 1e-3


def test_dacca_without_noise_and_with_each_compartment_overdrawn():
    model, r = example("dacca"), R["dacca"]
    for case in r["quiet"]:
        params = r["other"] | case["changes"]
        path = pomp.rprocess(model, r["rinit"], times=model.times[:2], params=params, seed=1)
        assert_allclose(path.drop_sel(state="W").values.ravel(), case["states"], rtol=1e-9)
    failed = r["rinit"] | {"deaths": 100, "count": 1}
    density = pomp.dmeasure(model, {"cholera.deaths": 100}, failed, model.times[:1])
    assert density.item() == pytest.approx(1e-18, rel=1e-12, abs=0)


@pytest.mark.parametrize("alpha", [1.0, 0.9])
def test_daccas_shortcut_keeps_the_slopes_of_the_power(alpha):
    slopes = jax.grad(_mixed, (0, 1))(0.2, alpha)
    assert_allclose(slopes, [alpha * 0.2 ** (alpha - 1), np.log(0.2) * 0.2**alpha])


def test_dacca_has_as_many_splines_as_coefficients():
    model = pomp.load_model("dacca", logbeta=[1, 2, 3, 4], logomega=np.zeros(4))
    assert model.covarnames[3:] == ("seas_1", "seas_2", "seas_3", "seas_4")
    assert model.params["logbeta4"] == 4 and "logomega5" not in model.params


def test_consett_has_the_courses_counts():
    course = [
        0, 0, 2, 0, 3, 0, 1, 0, 2, 4, 2, 4, 7, 34, 35, 22, 18, 75, 43, 47, 44, 63, 49, 17, 19, 16,
        1, 2, 0, 1, 1, 1, 1, 1, 4, 1, 0, 1,
    ]  # fmt: skip
    year = pomp.obs(pomp.load_model("consett_sir", weeks=53))
    assert year.values.ravel().tolist() == course + [0] * 15


def test_the_default_data_are_read_and_not_simulated(compilations):
    before = compilations()
    for name, options in [("sir", {"R_0": 0.934}), ("gompertz", {"times": np.arange(1, 101)})]:
        shipped = pomp.load_dataset("simulated", model=name)["obs"]
        assert_array_equal(pomp.obs(pomp.load_model(name, **options)).values.ravel(), shipped[:, 0])
    assert compilations() == before


@pytest.mark.slow
def test_other_options_simulate_other_data(compilations):
    def data(**options):
        return pomp.obs(pomp.load_model("gompertz", **options)).values.ravel()

    quiet = data(K=2, r=0.3, sigma=0, tau=0, X_0=5, times=[3, 4, 7], t0=2)
    assert_allclose(quiet, 2 * 2.5 ** np.exp(-0.3 * np.array([1, 2, 5])))
    default, other = data(), data(seed=1)
    before = compilations()
    assert_array_equal(data(seed=1), other)
    for options in [{"seed": 1}, {"t0": -1}, {"K": 1.001}, {"times": range(2, 102)}]:
        assert (data(**options) != default).all()
    assert compilations() == before


def test_rickers_options_leave_its_data_and_compilation(compilations):
    logliks(example("ricker"), 1000, 1)
    changed, before = pomp.load_model("ricker", r=20), compilations()
    assert_array_equal(pomp.obs(changed), pomp.obs(example("ricker")))
    assert logliks(changed, 1000, 1) < min(R["ricker"]["filters"]["logliks"])
    assert compilations() == before
    starts = pd.DataFrame({"N": [7.0, 6.0], "e": 0.0})
    assert pomp.dinit(changed, starts).values.tolist() == [1, 0]


def test_ebola_heeds_r0_and_its_stages():
    model = pomp.load_model("ebola", data=REPORTS, R0=2, nstageE=1, timestep=0.5)
    assert model.params["R0"] == 2 and model.statenames[:3] == ("S", "E1", "I")
    assert 0.5 / -np.expm1(-0.5 * model.params["alpha"]) == pytest.approx(11.4)


@pytest.mark.slow
def test_ebola_is_told_what_an_absent_week_means():
    data = {"day": [7, 14, 21, 35], "cases": [1, 2, 3, 4], "deaths": [0, 1, 1, 2]}
    with pytest.raises(pomp.ArgumentError, match="no row between 21 and 35"):
        pomp.load_model("ebola", data=data)
    filled = pomp.load_model("ebola", data=data, gaps="missing")
    assert pomp.cond_logLik(pomp.pfilter(filled, Np=20, seed=1)).sel(time=28) == 0
    # As 0.1.0 saved it, without the option.
    record = model_record.describe(pomp.load_model("ebola", data=data, gaps="total"))
    about = model_record.description_in(record)
    del about["gaps"], about["origin"]["options"]["gaps"]
    with pytest.warns(pomp.PompWarning, match="taken for a total"):
        loaded = model_record.restore(record.assign_attrs(description=json.dumps(about)), None)
    assert loaded.rprocess and loaded.times.tolist() == data["day"]


def test_blowflies_start_from_the_first_fortnight_of_a_file(tmp_path):
    table = pd.DataFrame({"day": [40, 50, 53, 55, 56], "y": [100, 200, np.nan, 203, 7], "set": 1})
    table.to_csv(tmp_path / "flies.csv", index=False)
    model = pomp.load_model("blowflies", data=tmp_path / "flies.csv")
    assert (model.t0, model.times.tolist()) == (54, [55, 56])
    start = pomp.rinit(model, seed=1).sel(state=["N1", "N2", "N14", "N15"])
    assert_allclose(start, [202, 201.8, 110, 100])


@pytest.mark.parametrize("case", ["gompertz", "sir2", "dacca", "blowflies2", "ebola"])
def test_a_saved_model_is_rebuilt(case, tmp_path):
    model = example(case)
    pomp.save(model, tmp_path / "model.nc")
    loaded = pomp.load(tmp_path / "model.nc")
    assert loaded.params == model.params and loaded.rprocess.step_fun is model.rprocess.step_fun
    assert_array_equal(pomp.obs(loaded), pomp.obs(model))


def test_the_command_line(capsys, tmp_path):
    line = "pfilter gompertz --r 0.2 --Np 1000 --reps 2 --seed 1 --json --out"
    assert main([*line.split(), str(tmp_path / "filters.nc")]) == 0
    expected = logliks(pomp.load_model("gompertz", r=0.2), 1000, 2)
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(pomp.logmeanexp(expected))
    assert_array_equal(logliks(pomp.load(tmp_path / "filters.nc").model, 1000, 2), expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("blowflies", {}, "without data.*day and y"),
        ("blowflies", {"data": FLIES, "delta_t": 3}, "delta_t must be"),
        ("blowflies", {"data": {"day": [0, 2], "y": [5, 6]}}, "first 14 days"),
        ("blowflies", {"data": {"day": [0, 20], "count": [5, 6]}}, "'y'"),
        ("ebola", {}, "without data.*day, cases and deaths"),
        ("ebola", {"data": {"day": [7], "cases": [5]}}, "'deaths'"),
        ("ebola", {"data": REPORTS, "country": "Guinea"}, "'GIN'"),
        ("ebola", {"data": REPORTS, "timestep": 4}, "incubation_period.*above 12"),
        ("ebola", {"data": REPORTS, "nstageE": 1.5}, "nstageE"),
        ("ebola", {"data": REPORTS, "index_case": 0}, "index_case"),
        ("ebola", {"data": REPORTS, "k": -1}, "k must be"),
        ("dacca", {"logbeta": [1, 2, 3]}, "equally long"),
        ("dacca", {"logomega": 1}, "logomega"),
        ("consett_sir", {"weeks": 54}, "weeks"),
        ("verhulst", {"dt": 0}, "dt must be"),
        ("sir", {"S_0": "many"}, "S_0"),
        ("sir2", {"times": [2, 1]}, "sorted"),
        ("gompertz", {"k": 2}, "Did you mean 'K'"),
        ("gompertz", {"K": "big"}, "K"),
    ],
)
def test_a_bad_option_is_named(name, options, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.load_model(name, **options)


def test_data_that_cant_be_simulated_are_refused():
    with pytest.raises(pomp.ArgumentError, match="not all finite"), pytest.warns(pomp.PompWarning):
        pomp.load_model("gompertz", tau=-1)


def test_a_model_of_the_user_s_data_from_a_file_or_a_table(tmp_path, capsys):
    table = pd.DataFrame(REPORTS)
    table.to_csv(tmp_path / "ebola.csv", index=False)
    assert main(["simulate", "ebola", "--data", str(tmp_path / "ebola.csv"), "--seed", "1"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(table) + 1
    pomp.save(model := pomp.load_model("ebola", data=table), tmp_path / "ebola.nc")
    assert pomp.load(tmp_path / "ebola.nc").rprocess and "data=<DataFrame>" in repr(model)
