import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypomp_core as pomp
from support.models import kalman, linear_gaussian, z_score


def bias(result, exact):
    """The mean ratio of estimated to exact likelihood, less 1, in standard errors."""
    ratios = np.exp(pomp.logLik(result).values - exact)
    return (ratios.mean() - 1) / stats.sem(ratios)


@pytest.mark.slow
@pytest.mark.parametrize("resampler", ["systematic", "stratified", "multinomial", "residual"])
def test_the_likelihood_is_unbiased(gaussian, resampler):
    result = pomp.pfilter(gaussian, Np=60, reps=3000, seed=1, resampler=resampler)
    exact = kalman(gaussian)["cond_loglik"].sum()
    assert abs(bias(result, exact)) < 3.5
    assert abs(bias(result, exact + 0.15)) > 3.5  # a planted bias
    assert pomp.logLik(result).mean() < exact - 0.1  # so few particles that the log is biased
    assert result.settings["resampler"] == resampler


def test_each_time_matches_the_kalman_filter():
    data = pomp.obs(linear_gaussian()).copy()
    data[[3, 4]] = np.nan
    model = linear_gaussian(data=data)
    flags = {"pred_mean": True, "pred_var": True, "filter_mean": True}
    result = pomp.pfilter(model, Np=20_000, reps=16, seed=2, **flags)
    exact = kalman(model)
    for name in ("cond_loglik", *flags):
        values = result.to_dataset()[name].values.reshape(16, -1)
        assert (np.abs(values.mean(axis=0) - exact[name]) <= 5.5 * stats.sem(values)).all()
    assert (pomp.eff_sample_size(result)[:, 3] == 20_000).all()


def test_the_trajectory_is_a_draw_from_the_smoother():
    model = linear_gaussian(n=8)
    paths = pomp.filter_traj(pomp.pfilter(model, Np=500, reps=1000, seed=3, filter_traj=True), "x")
    assert paths["time"].values.tolist() == list(range(9)) and (paths[:, 0] == 1).all()
    exact, paths = kalman(model), paths.values[:, 1:]
    assert (np.abs(paths.mean(axis=0) - exact["smooth_mean"]) < 4 * stats.sem(paths)).all()
    assert (np.abs(paths.mean(axis=0) - exact["filter_mean"]) > 6 * stats.sem(paths)).any()


def test_the_trajectory_follows_one_ancestry(gaussian):
    model = pomp.pomp(
        gaussian,
        rinit=lambda key: {"x": pomp.rnorm(key), "last": 0.0},
        rprocess=pomp.discrete_time(lambda x, key: {"x": pomp.rnorm(key, x), "last": x}),
    )
    path = pomp.filter_traj(pomp.pfilter(model, Np=50, seed=1, filter_traj=True)).values
    np.testing.assert_array_equal(path[1:, 1], path[:-1, 0])
    late = pomp.pfilter(model, Np=50, t0=1, filter_traj=True)
    assert pomp.filter_traj(late).sizes["time"] == len(model.times)


def test_what_is_recorded_follows_from_the_saved_particles(sir):
    flags = {"pred_mean": True, "pred_var": True, "filter_mean": True, "Np": 333, "seed": 4}
    result = pomp.pfilter(sir, save_states="prediction", **flags)
    particles = pomp.saved_states(result)
    assert particles.dims == ("time", "particle", "state")
    mean = 0.5 * particles.sel(state="H").values + 0.1
    weights = stats.poisson.pmf(pomp.obs(sir).values, mean)
    np.testing.assert_allclose(np.exp(particles["log_weight"]), weights, rtol=1e-10)
    shares = weights / weights.sum(axis=1, keepdims=True)
    for accessor, expected in {
        pomp.cond_logLik: np.log(weights.mean(axis=1)),
        pomp.eff_sample_size: 1 / (shares**2).sum(axis=1),
        pomp.pred_mean: particles.values.mean(axis=1),
        pomp.pred_var: particles.values.var(axis=1, ddof=1),
        pomp.filter_mean: (shares[..., None] * particles.values).sum(axis=1),
    }.items():
        np.testing.assert_allclose(accessor(result), expected, rtol=1e-10)
    after = pomp.saved_states(pomp.pfilter(sir, save_states="filter", **flags)).values
    assert all(
        {*map(tuple, a)} <= {*map(tuple, b)} for a, b in zip(after, particles.values, strict=True)
    )
    np.testing.assert_allclose(after.mean(axis=1), pomp.filter_mean(result), rtol=0.02)


@pytest.mark.slow
def test_a_slow_obvious_filter_agrees(sir):
    def slow(rng, size=300):
        S, I, total = np.full(size, 990), np.full(size, 10), 0.0
        for reports in pomp.obs(sir).values.ravel():
            H = np.zeros(size)
            for _ in range(4):
                infected = rng.binomial(S, 1 - np.exp(-1.7 * I / 1000 / 4))
                removed = rng.binomial(I, 1 - np.exp(-1 / 4))
                S, I, H = S - infected, I + infected - removed, H + removed
            weights = stats.poisson.pmf(reports, 0.5 * H + 0.1)
            total += np.log(weights.mean())
            chosen = rng.choice(size, size, p=weights / weights.sum())
            S, I = S[chosen], I[chosen]
        return total

    reference = [slow(np.random.default_rng(seed)) for seed in range(200)]
    for sampler in (None, "portable"):
        ours = pomp.pfilter(sir, Np=300, reps=200, seed=5, resampler="multinomial", sampler=sampler)
        assert abs(z_score(pomp.logLik(ours), reference)) < 3.5
    assert ours.sampler == "portable"
    assert (
        abs(z_score(pomp.logLik(pomp.pfilter(ours, params={"rho": 0.6}, reps=200)), reference))
        > 3.5
    )


def test_sets_and_replicates(gaussian):
    table = pd.DataFrame({"a": [0.2, 0.7], "loglik": 0, "status": "ok"}, index=["low", "high"])
    result = pomp.pfilter(gaussian, Np=4000, params=table, reps=5, seed=1)
    assert pomp.cond_logLik(result).dims == ("set", "rep", "time")
    pooled = pomp.logmeanexp(pomp.logLik(result))
    for label, a in table["a"].items():
        assert pooled.sel(set=label) == pytest.approx(
            kalman(gaussian, a=a)["cond_loglik"].sum(), abs=0.3
        )
    assert result.sel(set="low").model.params == {**gaussian.params, "a": 0.2}
    again = pomp.pfilter(gaussian, Np=4000, params=result.summary(), reps=2, seed=1)
    assert pomp.logLik(again).equals(pomp.logLik(result).isel(rep=[0, 1]))


@pytest.mark.parametrize(
    "form", [dict, pd.Series, lambda p: pd.Series(p).rename_axis("parameter").to_xarray()]
)
def test_every_form_of_params(gaussian, form):
    one = pomp.pfilter(gaussian, Np=60, params=form({"a": 0.1}))
    assert pomp.coef(one).values.tolist() == [0.1, 1, 0.8, 1] and pomp.logLik(one).dims == ()
    many = pomp.pfilter(gaussian, Np=60, params=[form({"a": 0.1}), form({"q": 2})])
    assert pomp.coef(many, ["a", "q"]).values.tolist() == [[0.1, 1], [0.7, 2]]
    assert pomp.coef(pomp.pfilter(gaussian, 60, params=pomp.coef(many))).equals(pomp.coef(many))


def test_a_result_hands_on_its_settings_but_not_its_seed(gaussian):
    first = pomp.pfilter(gaussian, Np=60, params={"a": 0.1}, resampler="residual", seed=1)
    second = pomp.pfilter(first)
    assert second.settings == first.settings and pomp.coef(second).equals(pomp.coef(first))
    assert pomp.logLik(second) != pomp.logLik(first)
    assert pomp.logLik(pomp.pfilter(first, seed=second.seed)) == pomp.logLik(second)


@pytest.mark.parametrize("name", ["Np", "reps", "threads"])
@pytest.mark.parametrize("value", [0, -5, 2.5, "10", True, [10, 20], np.nan])
def test_bad_counts(gaussian, name, value):
    with pytest.raises(pomp.ArgumentError, match=name):
        pomp.pfilter(gaussian, **{"Np": 10, name: value})


def test_a_count_may_be_a_float(gaussian):
    assert pomp.pfilter(gaussian, Np=1e4).settings["Np"] == 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Np": None}, "Np is required"),
        ({"np": 10}, "Did you mean 'Np'"),
        ({"params": {"aa": 1}}, "Did you mean 'a'"),
        ({"params": [1, 2]}, "must name its values"),
        ({"params": []}, "no sets"),
        ({"params": {"a": np.nan}}, "no value for a"),
        ({"seed": 1.5}, "seed must be"),
        ({"resampler": "sytematic"}, "Did you mean 'systematic'"),
        ({"save_states": "all"}, "save_states must be"),
        ({"dmeasure": None}, "pfilter needs dmeasure"),
        ({"data": None}, "pfilter needs data"),
    ],
)
def test_bad_arguments(gaussian, arguments, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.pfilter(gaussian, **{"Np": 10, **arguments})
