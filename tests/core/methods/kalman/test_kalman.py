import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import pypomp_core as pomp
from support import plane

SYSTEM = {"X0": {"x1": 1, "x2": -1}, "A": plane.A, "Q": plane.Q, "C": plane.C, "R": plane.R}
ENSEMBLES = [pomp.enkf, pomp.eakf]


def linear(gappy=False, **changes):
    return pomp.kalmanFilter(plane.model(gappy), **SYSTEM | changes)


def test_the_kalman_filter_matches_statsmodels_with_gaps(compilations):
    linear()
    before, sets = compilations(), [{"a": 0.8}, {"a": -0.4, "q": 2.0, "c": -1.0}]
    found = linear(gappy=True, params=sets)
    assert compilations() == before
    for place, params in enumerate(sets):
        own, exact = found.isel(set=place), plane.exact(plane.GAPPY, **params)
        for accessor, values in {
            pomp.cond_logLik: exact.llf_obs,
            pomp.pred_mean: exact.predicted_state.T[:-1],
            pomp.pred_var: exact.predicted_state_cov.diagonal()[:-1],
            pomp.filter_mean: exact.filtered_state.T,
            pomp.forecast: exact.predicted_state.T[:-1] @ plane.C.T,
        }.items():
            np.testing.assert_allclose(accessor(own), values, atol=1e-12)


def test_the_kalman_filter_matches_r():
    found = linear()
    np.testing.assert_allclose(pomp.cond_logLik(found), plane.FROM_R["kalman_cond"], 1e-12)
    np.testing.assert_allclose(pomp.forecast(found, "y2"), plane.FROM_R["kalman_forecast"], 1e-11)


def test_units_and_the_order_of_named_rows_do_not_matter():
    """R's pseudo-inverse would drop the observable of the small variance."""
    unit = np.array([1, 1e-9])
    C = pd.DataFrame(unit[:, None] * plane.C, ["y1", "y2"], ["x1", "x2"]).iloc[::-1, ::-1]
    R = unit[:, None] * plane.R(1, 0.8) * unit
    found = linear(C=C, R=R, data=plane.table(plane.Y * unit), times="time")
    assert pomp.logLik(found) == pytest.approx(plane.exact().llf - 12 * np.log(1e-9), 1e-12)


def test_data_alone_are_enough_and_rinit_gives_the_start(tmp_path):
    data, parts = {"time": [1, 2], "y": [1.0, 3.0]}, {"A": 1, "Q": 1, "C": 1, "R": 0}
    walk = pomp.kalmanFilter(data, 0.5, **parts, times="time", t0=0)
    assert pomp.logLik(walk) == pytest.approx(-np.log(2 * np.pi) - (0.25 + 4) / 2)
    pomp.save(walk, tmp_path / "walk.nc")
    assert pomp.load(tmp_path / "walk.nc").summary().equals(walk.summary())
    started = pomp.kalmanFilter(data, **parts, times="time", t0=0, params={"level_0": 0.5})
    assert pomp.pred_mean(started, "level").values.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [[1, 0.5], [0.4, 1]]}, r"Q is not symmetric: the entry for \(x1, x2\) is 0.5"),
        ({"R": [[1, 2], [2, 1]]}, "R is not a covariance matrix"),
        ({"R": np.diag([1, -1])}, "the variance of y2 is -1"),
        ({"R": np.zeros((2, 2)), "C": np.ones((2, 2))}, "time 1 is singular: y2 is determined by"),
        ({"A": 1e100 * np.eye(2)}, "overflowed at time"),
        ({"A": [[1, np.nan], [0, 1]]}, "A must be finite"),
        ({"C": np.eye(3)}, "C must be 2 by 2, with rows for y1, y2"),
        ({"R": None}, "needs the matrix R"),
        ({"Q": lambda qq: qq}, "asks for 'qq'.*Did you mean 'q'"),
        ({"tol": -1}, "tol must be"),
        ({"data": plane.table(plane.Y * np.inf), "times": "time"}, "y1 is infinite at time 1"),
        (
            {"X0": None, "rinit": lambda key: dict.fromkeys(["x1", "x2", "h"], pomp.rnorm(key))},
            "rinit is random",
        ),
    ],
)
def test_bad_systems(changes, message):
    with pytest.raises(pomp.PompError, match=message):
        linear(**changes)


def test_what_the_matrices_would_ignore_is_refused():
    with pytest.raises(pomp.ArgumentError, match="the same for every set"):
        linear(A=np.eye(2), Q=np.eye(2), R=np.eye(2), params=[{"a": 0.1}, {"a": 0.2}])
    with pytest.raises(pomp.ArgumentError, match="from 1 to 3 apart"):
        linear(data=plane.table(plane.Y[:3]) | {"time": [1, 2, 5]}, times="time")


@pytest.mark.parametrize("verb", ENSEMBLES)
def test_an_ensemble_nears_statsmodels_with_gaps(verb):
    """Its bias, of the order 1 / Np, is far below the error of 40 runs."""
    found = verb(plane.model(gappy=True), plane.NP, reps=40, seed=1)
    exact, seen = plane.exact(plane.GAPPY), np.arange(12) != 2
    for ours, values in [
        (pomp.cond_logLik(found)[:, seen], exact.llf_obs[seen]),
        (pomp.filter_mean(found, ["x1", "x2"]), exact.filtered_state.T),
        (pomp.pred_var(found, ["x1", "x2"]), exact.predicted_state_cov.diagonal()[:-1]),
        (pomp.forecast(found), exact.predicted_state.T[:-1] @ plane.C.T),
    ]:
        assert plane.z_scores(ours, values).max() < 4.5
    assert (pomp.cond_logLik(found)[:, 2] == 0).all()
    assert (pomp.filter_mean(found)[:, 2] == pomp.pred_mean(found)[:, 2]).all()
    assert (pomp.filter_mean(found, "h") == 1).all()


@pytest.mark.parametrize("verb", ENSEMBLES)
def test_an_ensemble_matches_r_on_a_nonlinear_model(verb):
    found = verb(plane.model(), plane.NP, params={"bend": 0.3}, reps=200, seed=2)
    figures = pomp.cond_logLik(found), pomp.forecast(found, "y1"), pomp.filter_mean(found, "x1")
    theirs = (plane.FROM_R[f"{verb.__name__}_{what}"] for what in ("mean", "sd"))
    assert plane.z_scores(np.hstack(figures), *theirs, 2000).max() < 4


def test_the_adjustment_is_exact_for_the_ensemble_s_own_moments():
    """Three members on a line: x + z is constant, so their variance is singular."""
    model = pomp.pomp(
        {"time": [1, 2, 3], "a": [1.0, np.nan, 0.5], "b": [0.3, 2.0, 1.0]},
        times="time",
        t0=0,
        rinit=lambda key: {"x": (x := pomp.rnorm(key)), "z": 5 - x, "unset": np.nan},
        rprocess=pomp.discrete_time(lambda x, z, unset: {"x": x, "z": z, "unset": unset}),
        emeasure=lambda x, z: {"a": x, "b": 2 * (5 - z)},
        vmeasure=lambda: np.array([[1, 0.5], [0.5, 2]]),
    )
    with pytest.warns(pomp.PompWarning, match="The state unset was NaN"):
        found = pomp.eakf(model, 3, seed=1)
    mean, var = pomp.pred_mean(found, "x").values, pomp.pred_var(found, "x").values
    both = np.array([1, 2]) @ np.linalg.inv([[1, 0.5], [0.5, 2]])
    precision = 1 / var[0] + np.cumsum([0, both @ [1, 2], 4 / 2])
    np.testing.assert_allclose(1 / var, precision)
    np.testing.assert_allclose(
        mean * precision, mean[0] / var[0] + np.cumsum([0, both @ [1, 0.3], 2])
    )
    np.testing.assert_allclose(pomp.filter_mean(found, ["x", "z"]).sum("state"), 5)


def test_a_result_feeds_on_without_compiling(compilations, tmp_path):
    first = pomp.enkf(plane.model(), plane.NP, reps=3, seed=1, threads=1)
    before = compilations()
    pomp.save(first, tmp_path / "k.nc")
    again = pomp.enkf(pomp.load(tmp_path / "k.nc", model=first), reps=3, seed=1, threads=3)
    assert again.to_dataset().identical(first.to_dataset())
    pomp.enkf(first, params={"a": 0.1})
    assert compilations() == before
    assert {"y1", "forecast_y1", "filter_mean_x2"} < {*first.to_dataframe()}
    assert [axis.get_ylabel() for axis in first.plot()] == ["y1", "y2", "conditional log lik."]
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("verb", ENSEMBLES)
def test_an_executor_gives_the_same_bits_and_reasons(verb):
    how = {"params": [{"a": 0.1}, {"r": -1}], "reps": 2, "seed": 1}
    with ThreadPoolExecutor(1) as pool, pytest.warns(pomp.PompWarning, match="2 of 4 runs failed"):
        here, there = (verb(plane.model(), plane.NP, executor=e, **how) for e in (None, pool))
    assert there.to_dataset().identical(here.to_dataset())


def test_each_failure_has_its_reason_and_the_others_finish():
    reasons = {
        "skew": (0.1, "vmeasure at the mean state at time 1 is not symmetric"),
        "c": (np.sqrt(2), "is singular: y2 is determined by y1"),
        "r": (-1, "the variance of y1 is -1"),
        "q": (-1, "rprocess made the state x1, x2 NaN .* reached emeasure at time 1"),
        "bend": (np.inf, "emeasure gave inf for y1 at time 1"),
    }
    sets = [{}, *({name: value} for name, (value, _) in reasons.items())]
    with pytest.warns(pomp.PompWarning, match="5 of 6 runs failed"):
        found = pomp.enkf(plane.model(), plane.NP, params=sets, seed=1)
    assert np.isnan(pomp.logLik(found)).values.tolist() == [False] + [True] * 5
    for status, (_, message) in zip(found.status.values[1:], reasons.values(), strict=True):
        assert re.search(message, status)


def test_bad_input(gaussian):
    with pytest.raises(pomp.ArgumentError, match="Np must be 2 or more"):
        pomp.enkf(plane.model(), 1)
    with pytest.raises(pomp.ModelError, match="eakf needs emeasure and vmeasure"):
        pomp.eakf(gaussian, 10)
    with pytest.raises(pomp.LimitError, match="enkf with Np=1,000,000,000,000"):
        pomp.enkf(plane.model(), 1e12)
