from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pypomp_core as pomp
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.polishing.peak import PeakFit
from support import models

Y = np.random.default_rng(1).normal(3, 2, 200)
BOTH = {"Np": 1, "pars": ["mean", "sd"], "max_sd": {"mean": 2}, "seed": 1}


def sample(dmeasure, params, **scales):
    """Independent observations, so one particle gives the exact likelihood."""
    return pomp.pomp(
        {"time": np.arange(1, 201), "y": Y},
        t0=0,
        rprocess=pomp.discrete_time(lambda x: {"x": x}),
        dmeasure=dmeasure,
        partrans=pomp.parameter_trans(**scales),
        params=params | {"x_0": 0},
    )


@pytest.fixture(scope="module")
def normal():
    def dmeasure(y, mean, sd, floor):
        return jnp.where(mean < floor, -jnp.inf, pomp.dnorm(y, mean, sd, log=True))

    return sample(dmeasure, {"mean": 2.0, "sd": 3.0, "floor": -9.0}, log="sd")


@pytest.fixture(scope="module")
def peak(normal):
    return pomp.polish(normal, **BOTH)


def test_it_finds_an_exact_maximum_and_its_curvature(peak):
    exact = {"mean": Y.mean(), "sd": Y.std(), "floor": -9, "x_0": 0}
    assert dict(peak.model.params) == pytest.approx(exact, abs=0.003)
    assert np.diag(peak.covariance) == pytest.approx([Y.var() / 200, 1 / 400], rel=0.05)
    assert pomp.logLik(peak).item() == pytest.approx(
        pomp.logLik(pomp.pfilter(peak)).item(), abs=1e-3
    )
    assert peak.shortfall < 0.01 and "Raise" not in repr(peak)
    traces = pomp.traces(peak, ["loglik", "mean"])
    assert traces.shape == (11, 2) and traces[0, 1] == 2 and np.isnan(traces[-1, 0])


def test_it_reaches_the_kalman_filter_s_maximum_from_where_mif_ends():
    model, walk = models.linear_gaussian(n=100), {"a": 0.05, "q": 0.05, "r": 0.05, "x_0": 0}

    def loglik(values):
        return models.kalman(model, **dict(zip("aqr", values[:3], strict=True)))[
            "cond_loglik"
        ].sum()

    best = -optimize.minimize(lambda values: -loglik(values), [0.5, 1, 1]).fun
    starts = [{"a": 0.1, "q": 2.0, "r": 2.0}, {"a": -0.3, "q": 0.8, "r": 1.6}]
    rough = pomp.mif(model, 500, 1, rw_sd=walk, cooling_fraction_50=0.5, params=starts, seed=1)
    found = pomp.polish(rough, Npolish=20, seed=2)
    assert found.settings["pars"] == ["a", "q", "r"] and found.settings["Np"] == 500
    assert all(loglik(end) < best - 2 for end in pomp.coef(rough).values)
    assert all(loglik(end) > best - 0.3 for end in pomp.coef(found).values)


def test_a_result_hands_on_its_shape_and_a_parameter_can_then_be_held(peak, tmp_path):
    pomp.save(peak, tmp_path / "peak.nc")
    loaded = pomp.load(tmp_path / "peak.nc", model=peak.model)
    assert loaded.to_dataset().identical(peak.to_dataset())
    held = pomp.polish(loaded, Npolish=5, pars="sd", params=[{"mean": 2.0}, {"mean": 3.5}], seed=1)
    best = [np.sqrt(np.mean((Y - mean) ** 2)) for mean in (2, 3.5)]
    assert pomp.coef(held, "sd").values == pytest.approx(best, abs=0.003)
    assert pomp.coef(held, "mean").values.tolist() == [2, 3.5]

    near = {"Npolish": 1, "params": {"mean": Y.mean() + 0.2}, "seed": 1}
    shape = peak.covariance.to_pandas().iloc[::-1, ::-1]
    given = pomp.polish(peak.model, covariance=shape, **BOTH | near)
    assert pomp.coef(given).values == pytest.approx(pomp.coef(pomp.polish(peak, **near)).values)


def test_a_profile_s_points_stay_where_they_are(normal):
    with pytest.warns(pomp.PompWarning, match="no interval"):
        rough = pomp.profile(
            normal, {"mean": [2, 4]}, Np=1, Nmif=1, rw_sd={"mean": 0.1, "sd": 0.01}, eval_reps=2
        )
    ends = pomp.polish(rough, seed=1).summary()
    assert ends["mean"].tolist() == [2, 4]
    assert ends["sd"].values ** 2 == pytest.approx(Y.var() + (Y.mean() - [2, 4]) ** 2, rel=0.005)


def test_shares_that_all_move_have_one_fewer_freedom():
    def dmeasure(y, low, middle, high):
        return jnp.log(jnp.where(y < 1, low, jnp.where(y < 5, middle, high)))

    shares = {"low": 0.3, "middle": 0.4, "high": 0.3}
    found = pomp.polish(sample(dmeasure, shares, barycentric=[*shares]), 1, pars=[*shares], seed=1)
    assert found.settings["pars"] == ["low", "high"]
    counted = np.histogram(Y, [-99, 1, 5, 99])[0] / 200
    assert pomp.coef(found, [*shares]).values == pytest.approx(counted, abs=0.003)


def test_a_parameter_that_does_nothing_stays_near_its_start(normal):
    found = pomp.polish(normal, **BOTH | {"pars": ["mean", "x_0"], "max_sd": 2})
    assert abs(pomp.coef(found, "mean") - Y.mean()) < 0.003 and abs(pomp.coef(found, "x_0")) < 0.5
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx([3 / 200**0.5, 2], rel=0.05)


@pytest.mark.parametrize("max_sd", [0.5, 1e4])
def test_a_poor_guess_at_the_scale_costs_only_rounds(normal, max_sd):
    widths = {"max_sd": {"mean": max_sd, "sd": 20}}
    found = pomp.polish(normal, Npolish=12, params={"floor": -np.inf}, **BOTH | widths)
    assert pomp.coef(found, ["mean", "sd"]).values == pytest.approx([Y.mean(), Y.std()], abs=0.01)


def test_stopping_short_is_said(normal):
    found = pomp.polish(normal, Npolish=1, **BOTH)
    assert found.shortfall > 10 and "1 of 1 may be a log unit or more below" in repr(found)


def test_its_rough_likelihood_is_not_compared(peak):
    with pytest.raises(pomp.ArgumentError, match="before its last step"):
        pomp.aic(peak=peak, df={"peak": 2})


def test_a_noisy_filter_is_said(gaussian):
    found = pomp.polish(gaussian, 1, 2, pars="a", max_sd=0.1, seed=1)
    assert "Raise Np." in repr(found)


def test_it_keeps_to_where_the_likelihood_is_finite(normal):
    with pytest.warns(pomp.PompWarning, match=r"filters failed or gave -inf.*weight of zero"):
        found = pomp.polish(normal, Npolish=25, params={"mean": 4.0, "floor": 3.2}, **BOTH)
    assert 3.2 <= pomp.coef(found, "mean") < 3.3


def test_a_start_that_fails_leaves_the_others(normal, peak):
    starts = [{"sd": 0.0}, {"floor": 5.0}, {}]
    with pytest.warns(pomp.PompWarning, match="2 of 3 starts failed"):
        found = pomp.polish(normal, params=starts, **BOTH)
    assert "can't be moved" in found.status.values[0] and "-inf" in found.status.values[1]
    assert np.isnan(pomp.coef(found)[:2]).all() and np.isnan(found.covariance[:2]).all()
    assert (pomp.coef(found)[2] == pomp.coef(peak)).all()
    with pytest.warns(pomp.PompWarning, match="2 of 3 starts failed"):
        assert pomp.polish(found, Npolish=1).status[2] == "ok"
    with pytest.raises(pomp.RunError, match="start can't be filtered"):
        pomp.polish(normal, params={"floor": 5.0}, **BOTH)


def test_threads_executors_and_joining_change_no_bit(gaussian, compilations):
    run = {"Np": 50, "Npolish": 3, "pars": ["a", "q"], "max_sd": 0.5, "seed": 1}
    both = pomp.polish(gaussian, params=[{"a": 0.2}, {"a": 0.6}], threads=1, **run)
    before = compilations()
    with ThreadPoolExecutor(2) as pool:
        apart = [pomp.polish(gaussian, params={"a": a}, executor=pool, **run) for a in (0.2, 0.6)]
    assert pomp.concat(apart).to_dataset().equals(both.to_dataset())
    assert compilations() == before


def test_a_checkpoint_carries_on_for_more_rounds(normal, peak, tmp_path, monkeypatch):
    pomp.polish(normal, Npolish=7, checkpoint=tmp_path, **BOTH)
    passes, step = [], BootstrapFilter.step
    monkeypatch.setattr(BootstrapFilter, "step", lambda *given: passes.append(1) or step(*given))
    again = pomp.polish(normal, checkpoint=tmp_path, **BOTH | {"seed": None})
    assert again.to_dataset().identical(peak.to_dataset()) and len(passes) == 3 * 6

    design = PeakFit.design  # as if another processor gave other last bits
    monkeypatch.setattr(PeakFit, "design", lambda *given: design(*given) + 1e-12)
    again = pomp.polish(normal, checkpoint=tmp_path, **BOTH)
    assert pomp.coef(again).equals(pomp.coef(peak)) and len(passes) == 3 * 6
    for change in ({"pars": "sd"}, {"max_sd": 1}, {"covariance": peak.covariance}, {"Np": 2}):
        with pytest.raises(pomp.FileError, match=f"{next(iter(change))} was"):
            pomp.polish(normal, checkpoint=tmp_path, **BOTH | change)


def square(values, names=("mean", "sd")):
    return pd.DataFrame(values, names, names)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pars": None}, "Name the parameters"),
        ({"pars": ["maen"]}, "maen.*mean"),
        ({"Np": None}, "Np is required"),
        ({"Npolish": 0}, "Npolish must be a whole number"),
        ({"Npolish": 1e15}, "Npolish=1,000,000,000,000,000"),
        ({"max_sd": None}, "Nothing gives the scale of mean"),
        ({"max_sd": -1}, "max_sd must be positive"),
        ({"max_sd": {"maen": 1}}, "max_sd names 'maen'"),
        ({"covariance": np.eye(2)}, "names along its rows"),
        ({"covariance": square(np.eye(2)).iloc[::-1]}, "names along its rows"),
        ({"covariance": square(np.eye(2), ["maen", "sd"])}, "covariance names 'maen'"),
        ({"covariance": square([[1, 2], [2, 1]])}, "positive definite"),
        ({"covariance": square([[1e-14, 5e-15], [0, 1e-14]])}, "symmetric"),
        ({"covariance": square([[1, np.nan], [np.nan, 1]])}, "finite"),
        ({"Nmif": 3}, "no argument 'Nmif'"),
    ],
)
def test_bad_input(normal, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.polish(normal, **BOTH | changes)


def test_a_panel_is_refused(normal):
    with pytest.raises(pomp.PompError, match="panel"):
        pomp.polish(pomp.panel({"a": normal, "b": normal}, ["sd"]), **BOTH)
