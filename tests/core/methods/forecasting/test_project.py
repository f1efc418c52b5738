import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import pypomp_core as pomp
from support import plane

TIMES = [13, 14, 15]
SETS = pd.DataFrame({"a": [0.8, 0.5, 0.9]}, index=[7, 0, 3])


def project(source=None, times=TIMES, **changes):
    given = {"Np": plane.NP} if source is None else {}
    return pomp.project(
        source or plane.model(), times, **{"seed": 1, "nsim": 200} | given | changes
    )


@pytest.fixture(scope="module")
def kept():
    options = {"pred_mean": True, "save_states": "prediction"}
    return pomp.pfilter(plane.model(), plane.NP, params=SETS, reps=20, seed=5, **options)


def test_the_quantiles_are_those_of_the_exact_mixture():
    sets = [{"a": 0.8}, {"a": 0.3}]
    found = project(params=sets, reps=100)
    exact = [plane.exact(ahead=3, **params) for params in sets]
    shares = np.exp([own.llf for own in exact])
    shares /= shares.sum()
    assert abs(shares[0] - 0.5) > 0.1  # so that equal weights would fail
    np.testing.assert_allclose(found.weights.sum(["rep", "sim"]), shares, atol=0.05)
    quantiles = found.quantiles([0.05, 0.5, 0.9], ["y1", "y2"])
    reached = 0
    for share, own in zip(found.weights.sum(["rep", "sim"]).values, exact, strict=True):
        mean, var = own.forecasts.T[-3:], own.forecasts_error_cov.diagonal()[-3:]
        reached += share * stats.norm.cdf(quantiles, mean, np.sqrt(var))
    # About 20,000 paths count, so 0.015 is four standard errors of a probability.
    assert np.abs(reached.T - [0.05, 0.5, 0.9]).max() < 0.015
    assert (pomp.states(found, "h") == 1).all()
    paths, weights = pomp.obs(found, "y2")[..., 1].values, found.weights.values
    median = float(found.quantiles(0.5, "y2")[1])
    assert weights[paths < median].sum() < 0.5 <= weights[paths <= median].sum()


def test_only_the_future_sees_its_parameters_and_covariates(compilations):
    usual = project()
    before = compilations()

    def first_moves(**changes):
        """What is added to x1 in each step, on the same random numbers."""
        found = project(**changes)
        assert pomp.logLik(found) == pomp.logLik(usual)
        gap = (pomp.states(found) - pomp.states(usual)).values[..., :2]
        return (gap[:, :, 0] - np.pad(gap, [(0, 0), (1, 0), (0, 0)])[:, :-1] @ [0.8, 0.3]).mean(0)

    push = {"future_params": {"push": 1}}
    np.testing.assert_allclose(first_moves(**push), [13, 14, 15])
    np.testing.assert_allclose(first_moves(**push, future_covar={"u": 5}), [17, 18, 19])
    jump = {"time": [0, 13, 13, 15], "u": [0, 13, 100, 0]}
    np.testing.assert_allclose(first_moves(**push, future_covar=jump), [24, 113, 64])
    np.testing.assert_allclose(first_moves(future_params={"drift": 1}), [12, 13, 14])  # t - t0
    changed = project(**push, future_covar={"u": 5})
    assert "push, u changed" in repr(changed) and pomp.coef(changed, "push") == 0
    assert pomp.logLik(project(params={"push": 0.1})) != pomp.logLik(usual)
    assert compilations() == before


def test_future_sets_are_matched_by_label():
    pushes = pd.DataFrame({"push": [0.0, 3.0, 7.0]}, index=[0, 3, 7])
    found = project(params=SETS, future_params=pushes, weights="equal")
    assert found.to_dataset()["future_coef"].sel(parameter="push").values.tolist() == [7, 0, 3]
    np.testing.assert_allclose(found.weights, 1 / 600)


def test_a_filter_is_run_again_from_its_seed(tmp_path):
    pf = pomp.pfilter(plane.model(), plane.NP, params=SETS, reps=3, seed=5)
    pomp.save(pf.sel(set=[3, 7]).isel(rep=2), tmp_path / "pf.nc")
    picked = pomp.load(tmp_path / "pf.nc", model=plane.model())
    for source in (pf, picked, picked.isel(set=0)):
        found = project(source, weights="equal")
        np.testing.assert_array_equal(pomp.logLik(found), pomp.logLik(source))
    assert project(pf, Np=plane.NP, weights="equal").weights.dims == ("set", "sim")
    foreign = pomp.PfilterResult(pf.to_dataset(), model=plane.model(), seed=6, settings=pf.settings)
    with pytest.warns(pomp.PompWarning, match="did not repeat from their seed"):
        project(foreign, weights="equal")


def test_kept_particles_are_drawn_by_their_weights(kept):
    found = project(kept.sel(set=7))
    np.testing.assert_array_equal(pomp.logLik(found), pomp.logLik(kept.sel(set=7)))
    means = pomp.states(found, ["x1", "x2"]).mean("sim")
    assert plane.z_scores(means, plane.exact(ahead=3).predicted_state.T[12:15]).max() < 4


def test_a_linear_forecast_is_emeasure_at_the_predicted_means(kept):
    found, means = pomp.forecast(kept), pomp.pred_mean(kept, ["x1", "x2"])
    assert found.dims == ("set", "rep", "time", "observable") and found["set"].equals(means["set"])
    np.testing.assert_allclose(found, means.values @ plane.C.T, atol=1e-14)
    assert plane.z_scores(found.sel(set=7), plane.exact().forecasts.T).max() < 4.5
    with pytest.raises(pomp.ArgumentError, match="pred_mean=True"):
        pomp.forecast(pomp.pfilter(plane.model(), plane.NP))


def test_a_curved_forecast_is_the_mean_over_the_particles():
    pf = pomp.pfilter(
        plane.model(), plane.NP, params={"bend": 0.3}, pred_mean=True, pred_var=True, seed=2
    )
    mean, var = pomp.pred_mean(pf, "x1"), pomp.pred_var(pf, "x1") * (1 - 1 / plane.NP)
    np.testing.assert_allclose(pomp.forecast(pf, "y1"), mean + 0.3 * (mean**2 + var), 1e-12)


def test_a_failed_filter_has_no_weight():
    with pytest.warns(pomp.PompWarning, match="1 of 3 runs failed"):
        found = project(params=[{"r": 1}, {"r": -1}, {"r": 1}])
    assert found.weights[1].sum() == 0 and "dmeasure gave NaN" in found.status.values[1, 0]
    assert np.isfinite(found.quantiles()).all()
    with pytest.raises(pomp.ArgumentError, match="All of these paths failed"):
        found.isel(set=1).quantiles()


def test_dates_files_and_the_fan(tmp_path):
    clock = {"time_unit": "week", "time_origin": "2024-01-01"}
    dates = pd.date_range("2024-04-01", periods=3, freq="7D")
    found = project(times=dates, reps=3, threads=1, **clock)
    assert pomp.obs(found).values.tobytes() == pomp.obs(project(reps=3, threads=3)).values.tobytes()
    pomp.save(found, tmp_path / "p.nc")
    assert pomp.load(tmp_path / "p.nc").summary().equals(found.summary())
    assert found.summary().loc["y1", "date"].tolist() == dates.tolist()
    assert found.to_dataframe().groupby("date")["weight"].sum().values == pytest.approx(1)
    seen, hidden = found.plot(vars=["y2", "x1"], envelope=[0.5, 0.9], history=4)
    np.testing.assert_array_equal(seen.lines[0].get_ydata(), found.quantiles(0.5, "y2"))
    np.testing.assert_array_equal(seen.lines[1].get_ydata(), plane.Y[-4:, 1])
    outer = hidden.collections[0].get_paths()[0].vertices[:, 1]
    assert outer.max() == pytest.approx(float(found.quantiles(0.95, "x1").max()))
    pyplot.close("all")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": range(13, 23)}, "runs from 0 to 20, but is needed from 12 to 22"),
        ({"future_covar": {"time": [13, 15], "u": [1, 2]}}, "runs from 13 to 15, but is needed"),
        ({"params": [{"a": -2}, {"a": 0.8}]}, "Set 1 has 100.0% of the weight"),
        ({"future_params": {"start": 3}}, "changes start, which neither rprocess nor rmeasure"),
        ({"times": [16]}, "h will accumulate over intervals of up to 4"),
    ],
)
def test_warnings(changes, message):
    with pytest.warns(pomp.PompWarning, match=message):
        project(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": None}, "times is required"),
        ({"times": [12, 13]}, "must come after the last observation, at 12"),
        ({"times": ["2024-04-01"]}, "times has dates"),
        ({"future_params": {"psh": 1}}, "Did you mean 'push'"),
        ({"future_params": {"q": np.nan}}, "no value for q"),
        ({"future_params": [{"a": 1}, {"a": 2}]}, "has 2 sets, and the filters have 1"),
        ({"future_covar": {"uu": 1}}, "Did you mean 'u'"),
        (
            {"future_covar": pomp.covariate_table(u=[1, 2], times=[0, 20], order="constant")},
            "Give it the same order",
        ),
        ({"weights": "uniform"}, "weights must be one of"),
        ({"nsim": 1e12}, "project with 1,000,000,000,000 paths"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pomp.PompError, match=message):
        project(**changes)
