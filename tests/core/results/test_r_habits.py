"""What someone who knows R pomp types, and expects to see."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from support import models

WALK = {"Np": 20, "cooling_fraction_50": 0.5, "seed": 1}


@pytest.fixture(scope="module")
def filtered(gaussian):
    return pomp.pfilter(gaussian, 200, reps=2, seed=1)


def test_an_array_is_indexed_by_name(gaussian, result):
    assert pomp.coef(gaussian)["a"] == 0.7
    assert pomp.coef(gaussian)[["r", "a"]].values.tolist() == [0.8, 0.7]
    assert pomp.coef(result).isel(set=0)["rho"].equals(pomp.coef(result, "rho").isel(set=0))
    data = pickle.loads(pickle.dumps(pomp.obs(gaussian)))
    assert data["y"].equals(pomp.obs(gaussian, "y"))
    assert data["time"].values[0] == 1 and data[0, 0] == data["y"][0]
    with pytest.raises(KeyError, match="^There is no parameter 'X_0'. Did you mean 'x_0'"):
        pomp.coef(gaussian)["X_0"]


def test_setting_a_parameter_by_name_never_passes_in_silence(gaussian):
    with pytest.raises(pomp.ArgumentError, match=r"read-only.*copy\(\)"):
        pomp.coef(gaussian)["a"] = 0.1
    params = pomp.coef(gaussian).copy()
    params["a"] = 0.1
    assert pomp.pomp(gaussian, params=params).params["a"] == 0.1
    with pytest.raises(pomp.PompError, match="no parameter 'aa'"):
        params["aa"] = 0.1
    data = pomp.obs(gaussian)
    data["day"], data["town"] = ("time", 7 * gaussian.times), "Hull"  # coordinates, as in xarray
    assert data["day"][1] == 14


def test_cached_estimates_are_indexed_by_name(gaussian, tmp_path):
    for _ in range(2):
        assert pomp.bake(tmp_path / "cache", pomp.coef, gaussian)["a"] == 0.7


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("logLik", "pomp.logLik(result)"),
        ("loglik", "pomp.logLik(result)"),
        ("cond.logLik", "pomp.cond_logLik(result)"),
        ("params", "pomp.coef(result)"),
        ("ess", "pomp.eff_sample_size(result)"),
        ("Np", 'result.settings["Np"]'),
        ("q", 'pomp.coef(result, "q")'),
        ("as_data_frame", "result.to_dataframe()"),
    ],
)
def test_a_slot_of_a_result_says_what_to_write(filtered, name, advice):
    assert not hasattr(filtered, name)
    for ask in (lambda: getattr(filtered, name), lambda: filtered[name]):
        with pytest.raises(pomp.PompError, match=re.escape(f"Write {advice}.")):
            ask()
    eval(advice, {"pomp": pomp, "result": filtered})


def test_a_result_is_no_sequence(filtered):
    with pytest.raises(TypeError, match=r"result.isel\(rep=0\)"):
        filtered[0]
    assert np.array([filtered, filtered]).shape == pd.Series([filtered, filtered]).shape == (2,)
    assert not np.iterable(filtered)


def test_a_function_under_another_name_says_what_to_write():
    for name, advice in {"loglik": "pomp.logLik", "AIC": "pomp.aic", "plot": "result.plot"}.items():
        with pytest.raises(AttributeError, match=f"Write {advice}"):
            getattr(pomp, name)


def test_simulations_with_the_data_have_the_covariates():
    model = pomp.pomp(
        {"time": [1, 2, 2], "y": [3, 4, 5]},
        times="time",
        t0=0,
        params={"x_0": 0},
        covar=pomp.covariate_table(times=[0, 2], z=[0, 20], unused=[4, 0]),
        rprocess=pomp.onestep(lambda x: {"x": x}),
        rmeasure=lambda z: {"y": z},
    )
    paths = pomp.simulate(model, nsim=2, seed=1)
    table = paths.to_dataframe(include_data=True)
    assert list(table) == ["sim", "time", "y", "x", "z", "unused"]
    assert table[["z", "unused"]].values.tolist() == [[10, 2], [20, 0], [20, 0]] * 3
    assert "z" not in paths.to_dataframe() and "z" not in paths.summary().index


@pytest.mark.slow
def test_a_fit_prints_all_its_estimates_and_no_fixed_parameter():
    fixed, free = ([f"{word}{k}x" for k in range(12)] for word in ("fixed", "free"))
    model = models.linear_gaussian(
        n=3,
        params=dict.fromkeys([*fixed, *free, "x_0"], 0.5),
        rprocess=pomp.onestep(lambda x: {"x": x}),
        dmeasure=lambda y, theta_: -((y - sum(theta_[name] for name in free)) ** 2) / 50,
        rmeasure=None,
        partrans=None,
    )
    walk = dict.fromkeys(free, 0.01) | {fixed[0]: 0}
    stages = [{"Nmif": 1}, {"Nmif": 1, "rw_sd": {free[0]: 0.01}}]
    found = pomp.search(model, rw_sd=walk, stages=stages, reps=2, eval_reps=2, **WALK)
    with pytest.warns(pomp.PompWarning, match="no interval"):
        along = pomp.profile(model, {free[1]: [0, 1]}, rw_sd=walk, Nmif=1, eval_reps=2, **WALK)
    fits = found, found.best, along, pomp.mif(model, rw_sd=walk, **WALK)
    for fit in (*fits, pomp.polish(model, 20, 1, pars=free, max_sd=dict.fromkeys(free, 1), seed=1)):
        for text in (repr(fit), fit._repr_html_()):
            assert all(name in text for name in free) and "..." not in text
            assert not any(name in text for name in fixed) and "Fixed parameters (13)" in text
        assert {*fixed} < {*fit.summary()}


def test_a_filter_s_table_has_the_covariates():
    model = models.linear_gaussian(n=2, covar=pomp.covariate_table(times=[0, 2], z=[0, 20]))
    assert pomp.pfilter(model, 20, reps=2, seed=1).to_dataframe()["z"].tolist() == [10, 20] * 2


def test_a_slot_of_a_model_says_what_to_write(gaussian):
    for name, advice in {"coef": "coef", "data": "obs", "timezero": "timezero"}.items():
        with pytest.raises(AttributeError, match=re.escape(f"Write pomp.{advice}(model).")):
            getattr(gaussian, name)


def test_a_pooled_likelihood_is_indexed_as_in_r():
    pooled = pomp.logmeanexp([1.0, 2.0], se=True)
    assert (pooled[0], pooled["se"]) == (pooled.est, pooled.se)
