import pickle

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import optimize, stats

import pypomp_core as pomp
from pypomp_core.methods.probes.basic import probe_acf, probe_mean, probe_period, probe_sd
from pypomp_core.methods.probes.probe import ProbeResult, probe, probe_objfun
from pypomp_core.methods.probes.synthetic import synthetic_loglik

PROBES = [probe_mean("y"), probe_acf("y", [0, 1])]


@pytest.fixture(scope="module")
def probed(gaussian):
    return probe(gaussian, PROBES, nsim=200, seed=1)


def test_on_the_same_simulations_the_numbers_are_those_of_r(replay, r):
    probes = [probe_mean("a"), probe_sd("b", np.log), probe_acf("a", [1, 2], "correlation")]
    result = probe(replay, probes, nsim=12)
    ours = result.datvals, result.quantiles, result.pvals, pomp.logLik(result)
    for array, name in zip(ours, ("data", "quantiles", "pvals", "loglik"), strict=True):
        np.testing.assert_allclose(array, r["probe"][name], rtol=1e-11)


def test_linear_probes_of_a_gaussian_model_have_their_exact_likelihood(gaussian):
    result = probe(gaussian, lambda y: y["y"][:2], nsim=4000, seed=1)
    exact = stats.multivariate_normal([0.7, 0.49], [[1.64, 0.7], [0.7, 2.13]])
    data = pomp.obs(gaussian, "y").values[:2]
    assert float(pomp.logLik(result)) == pytest.approx(exact.logpdf(data), abs=0.08)
    below = stats.norm.cdf(data, exact.mean, np.sqrt(np.diag(exact.cov)))
    np.testing.assert_allclose(result.quantiles, below, atol=0.025)


def test_outliers_are_weighted_down_and_units_do_not_matter():
    sims, data = np.random.default_rng(1).normal(size=(500, 2)), np.array([0.3, -1])
    clean = synthetic_loglik(data, sims, ["a", "b"])
    assert synthetic_loglik(data, np.vstack([sims, [1e4, 0]]), ["a", "b"]) == pytest.approx(
        clean, abs=0.1
    )
    units = np.array([1e-150, 1e150])
    assert synthetic_loglik(data * units, sims * units, ["a", "b"]) == pytest.approx(clean)
    sims[1:, 1] = 0
    with pytest.raises(pomp.RunError, match=r"constant over all but a few .*: b\."):
        synthetic_loglik(data, sims, ["a", "b"])


def test_own_probes_and_their_names(gaussian, probed):
    def ends(y):
        y["y"].sort()
        return {"low": y["y"][0], "high": y["y"][-1]}

    probes = [ends, lambda y: y["y"][3], lambda y: y["y"].mean(), probe_sd("y")]
    own = probe(gaussian, probes, nsim=200, seed=1)
    assert own.datvals["probe"].values.tolist() == ["low", "high", "probe", "probe (2)", "sd"]
    assert own.datvals.sel(probe="probe") == pomp.obs(gaussian, "y")[3]
    np.testing.assert_allclose(own.simvals[:, 3], probed.simvals.sel(probe="mean"), atol=1e-14)
    keyed = probe(gaussian, {"level": PROBES[0], "y": ends}, nsim=200)
    assert keyed.summary().index.tolist() == ["level", "y.low", "y.high"]


def test_one_probe_of_two_observables_is_named_by_them(replay):
    result = probe(replay, [probe_mean("a"), probe_mean("b")], nsim=12)
    assert result.summary().index.tolist() == ["a.mean", "b.mean"]


def test_simulations_get_the_gaps_of_the_data(gaussian):
    y = pomp.obs(gaussian, "y").values.copy()
    y[1:] = np.nan
    gappy = pomp.pomp(gaussian, data={"time": gaussian.times, "y": y}, times="time")
    result = probe(gappy, probe_mean("y"), nsim=1000, seed=1)
    assert float(result.simvals.var()) == pytest.approx(1.64, rel=0.15)  # that of one observation
    with pytest.raises(pomp.ArgumentError, match=r"data: period\. There are missing values in y"):
        probe(gappy, [probe_mean("y"), probe_period("y", 2)], nsim=200)


def test_the_commonest_value_of_a_count_is_not_extreme(gaussian):
    result = probe(gaussian, {"rare": lambda y: y["y"][0] > 2.5}, nsim=200, seed=1)
    assert result.datvals.item() == 0 < result.simvals.sum() < 40
    assert result.pvals.item() == 1


@pytest.mark.parametrize(
    ("probes", "nsim", "message"),
    [
        (PROBES, 3, r"nsim=3 .* 3 probes mean, acf\[0\], acf\[1\]"),
        ([*PROBES, lambda y: {"n": len(y["y"])}], 200, r"constant .*: n\."),
        ([*PROBES, lambda y: {"sum": y["y"].sum()}], 200, r"collinear .*: mean, sum\."),
        (lambda y: {"odd": np.inf if y["y"][0] > 3 else 0}, 200, r"in \d+ of 200 .*: odd"),
        (lambda y: y["y"][y["y"] > 0], 200, "always give the same"),
        (lambda y: y["yy"], 200, "Did you mean 'y'"),
        (lambda y: y.mean(), 200, "failed on the data: AttributeError"),
        (lambda y: None, 200, "returned None"),
        (["mean"], 200, "is a function"),
        ([], 200, "empty"),
        (PROBES, None, "nsim is required"),
    ],
)
def test_unusable_probes_are_named(gaussian, probes, nsim, message):
    with pytest.raises(pomp.PompError, match=message):
        probe(gaussian, probes, nsim, seed=1)


def test_a_set_that_fails_leaves_the_others(gaussian, probed):
    sets = [{"q": 1, "r": 0.8}, {"q": 0, "r": 0}, {"q": -1, "r": 1}]
    with pytest.warns(pomp.PompWarning, match="2 of 3 sets failed"):
        result = probe(probed, params=sets, seed=1)
    assert pomp.logLik(result)[0] == pomp.logLik(probed)
    assert np.isnan(pomp.logLik(result)[1:]).all() and np.isnan(result.pvals[1:]).all()
    assert "constant" in result.status[1].item()
    assert "200 of 200 simulations failed" in result.status[2].item()
    assert result.summary().loc[(0, "mean"), "pval"] == probed.pvals[0]
    assert result.to_dataframe(include_data=True).shape == (601, 5)
    for unfit, message in ((result, "Pick one"), (result.sel(set=1), "constant")):
        with pytest.raises(pomp.ArgumentError, match=message):
            unfit.plot()


def test_threads_change_nothing(probed):
    one, two = (probe(probed, nsim=1100, seed=2, threads=n).to_dataset() for n in (1, 2))
    xr.testing.assert_identical(one, two)


def test_a_result_is_saved_and_feeds_the_next_verb(gaussian, probed, tmp_path):
    pomp.save(probe(probed, params={"a": 0.5}, seed=1), tmp_path / "probe.nc")
    back = pomp.load(tmp_path / "probe.nc", model=gaussian)
    assert isinstance(back, ProbeResult) and "synth_loglik" in repr(back)
    assert back.model.params["a"] == 0.5
    xr.testing.assert_equal(probe(back, PROBES, seed=back.seed).to_dataset(), back.to_dataset())
    with pytest.raises(pomp.ArgumentError, match="a file does not keep them"):
        probe(back)
    with pytest.raises(pomp.ArgumentError, match="no runs along 'sim'"):
        back.isel(sim=0)


def test_the_objective_is_minus_the_likelihood_on_the_estimation_scale(probed, compilations):
    f = probe_objfun(probed, est=["q", "a"], seed=1)
    np.testing.assert_allclose(f.start, [0, 0.7])
    assert f(f.start) == -pomp.logLik(probed)
    before = compilations()
    assert f.params([np.log(2), 0.1]) == {"a": 0.1, "q": pytest.approx(2), "r": 0.8, "x_0": 1}
    there = probe(probed, params={"q": 2, "a": 0.1}, seed=1)
    assert f([np.log(2), 0.1]) == pytest.approx(-float(pomp.logLik(there)))
    assert compilations() == before
    unseeded = probe_objfun(probed, est="q")
    assert unseeded(0.1) == unseeded(0.1) == probe_objfun(probed, est="q", seed=unseeded.seed)(0.1)
    assert pickle.loads(pickle.dumps(PROBES[1]))(probed.model) == PROBES[1](probed.model)


def test_scipy_finds_the_exact_maximum(gaussian):
    f = probe_objfun(gaussian, probe_mean("y"), 500, est="x_0", seed=1)
    best = optimize.minimize(f, f.start, method="Nelder-Mead", options={"xatol": 0.01})
    exact = float(pomp.obs(gaussian).mean()) / np.mean(0.7 ** np.arange(1, 26))
    assert pomp.coef(f.result(best.x), "x_0") == pytest.approx(exact, abs=0.9)  # 3 standard errors


def test_an_objective_fails_loudly_unless_it_has_a_fail_value(probed):
    still = [-np.inf, -np.inf]
    with pytest.raises(pomp.RunError, match="at q=0, r=0.*constant.*fail_value"):
        probe_objfun(probed, est=["q", "r"])(still)
    f = probe_objfun(probed, est=["q", "r"], fail_value=np.inf)
    assert f(still) == f([np.nan, 0]) == np.inf
    for call, message in (
        (lambda: f([1]), "one value for each"),
        (lambda: probe_objfun(probed, est="qq"), "Did you mean 'q'"),
        (lambda: probe_objfun(probed, est="q", params={"q": 0}), "estimation scale: q=0"),
        (lambda: probe_objfun(probed, params=[{"q": 1}, {"q": 2}]), "one set"),
    ):
        with pytest.raises(pomp.PompError, match=message):
            call()


def test_the_plot_marks_the_data_among_the_simulations(probed):
    grid = probed.plot()
    pyplot.close(grid[0, 0].figure)
    points, across, up = grid[0, 2].lines
    np.testing.assert_array_equal(points.get_xydata(), probed.simvals[:, [2, 0]])
    assert (across.get_xdata()[0], up.get_ydata()[0]) == tuple(probed.datvals.values[[2, 0]])
    assert grid[0, 0].texts[0].get_text() == f"mean\np = {float(probed.pvals[0]):.3g}"
    with pytest.raises(pomp.ArgumentError, match="3 by 3 panels, and ax holds 3"):
        probed.plot(grid[0])


def test_the_plot_refuses_a_larger_grid_whose_rows_it_would_not_follow(probed):
    figure, grid = pyplot.subplots(4, 4)
    pyplot.close(figure)
    with pytest.raises(pomp.ArgumentError, match="3 by 3 panels, and ax holds 16"):
        probed.plot(grid)
