from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize

import pypomp_core as pomp
from pypomp_core.methods.gradients import backward_pass
from pypomp_core.runner import driver
from support import models

NP = 500  # test_mop.py shares the compilations
WALK = {"a": 0.05, "q": 0.05, "r": 0.05, "x_0": 0.2}
BOTH = {"Np": NP, "Nmif": 2, "rw_sd": WALK, "cooling_fraction_50": 0.5, "reps": 2, "seed": 1}


@pytest.fixture(scope="module")
def fit(gaussian):
    return pomp.ifad(gaussian, Ngrad=4, **BOTH)


def test_gradient_steps_alone_reach_the_kalman_filter_s_maximum():
    model = models.linear_gaussian(n=50)

    def loglik(values):
        return models.kalman(model, **dict(zip(WALK, values, strict=True)))["cond_loglik"].sum()

    best = -optimize.minimize(lambda values: -loglik(values), [*model.params.values()]).fun
    starts = [{"a": 0.1, "q": 2.0, "r": 2.0}, {"a": -0.3, "q": 0.5, "r": 0.6}]
    found = pomp.ifad(model, NP, Ngrad=60, pars=[*WALK], learning_rate=0.1, params=starts, seed=1)
    assert all(loglik(start) < best - 10 for start in pomp.traces(found, [*WALK])[:, 0].values)
    assert all(loglik(end) > best - 0.5 for end in pomp.coef(found).values)


def test_its_rough_likelihood_is_not_compared(fit):
    with pytest.raises(pomp.ArgumentError, match="before its last step"):
        pomp.aic(fit=fit, df={"fit": 4})


def test_it_begins_as_mif_and_resumes_to_the_same_bits(gaussian, fit, compilations, tmp_path):
    before, walked = compilations(), pomp.mif(gaussian, **BOTH)
    assert pomp.traces(fit, [*WALK])[:, :3].equals(pomp.traces(walked, [*WALK]))
    assert np.isnan(pomp.traces(fit, "loglik")).sum("rep").values.tolist() == [0] * 6 + [2]
    pomp.save(pomp.ifad(gaussian, Ngrad=1, threads=1, **BOTH), tmp_path / "part.nc")
    resumed = pomp.resume(pomp.load(tmp_path / "part.nc", model=gaussian), Ngrad=3, seed=1)
    assert resumed.to_dataset().equals(fit.to_dataset())
    assert [stage["Ngrad"] for stage in resumed.settings["resumed"]] == [1]
    assert resumed.settings | {"resumed": []} == fit.settings

    fed = pomp.ifad(walked, Ngrad=1, learning_rate={**WALK, "a": 0.01}, alpha=0.5, seed=2)
    moves = pomp.traces(fed, "a").diff("iteration")
    assert pomp.traces(fed, "a")[:, 0].values.tolist() == pomp.coef(walked, "a").values.tolist()
    np.testing.assert_allclose(np.abs(moves), 0.01, rtol=1e-6)  # Adam's first step is the rate
    assert pomp.ifad(fed, seed=3).settings == fed.settings
    assert compilations() == before


def test_ctrl_c_on_the_way_back_keeps_the_checkpoint(gaussian, fit, tmp_path, monkeypatch):
    backward, calls = backward_pass.GradientPasses.backward, []

    def interrupted(self, inputs, recorded, alpha, tick):
        def stop(work):
            if len(calls) == 3:
                raise KeyboardInterrupt

        calls.append(alpha)
        return backward(self, inputs, recorded, alpha, stop)

    monkeypatch.setattr(backward_pass.GradientPasses, "backward", interrupted)
    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        pomp.ifad(gaussian, Ngrad=4, checkpoint=tmp_path, threads=1, **BOTH)
    again = pomp.ifad(gaussian, Ngrad=4, checkpoint=tmp_path, **BOTH | {"seed": None})
    assert again.to_dataset().equals(fit.to_dataset())
    assert len(calls) == 2 * 4 + 1
    with pytest.raises(pomp.FileError, match=r"alpha was 0\.97, and is now 0\.5"):
        pomp.ifad(gaussian, Ngrad=4, alpha=0.5, checkpoint=tmp_path, **BOTH)
    with pytest.raises(pomp.FileError, match="not a checkpoint folder of ifad"):
        pomp.ifad(gaussian, Ngrad=4, checkpoint=tmp_path / "mif", **BOTH)


def test_an_executor_gives_the_same_bits(gaussian, fit):
    with ThreadPoolExecutor(1) as pool:
        sent = pomp.ifad(gaussian, Ngrad=4, executor=pool, **BOTH)
    assert sent.to_dataset().equals(fit.to_dataset())


def test_a_bad_start_fails_alone(gaussian):
    with pytest.warns(pomp.PompWarning, match="1 of 2 runs failed.*q=0 is -inf on its log scale"):
        found = pomp.ifad(gaussian, NP, Ngrad=2, rw_sd=WALK, params=[{"q": 0.0}, {"q": 1.0}])
    assert np.isnan(pomp.coef(found, "a")).values.tolist() == [True, False]


def test_the_result(fit):
    assert fit.summary()["status"].tolist() == ["ok", "ok"]
    assert list(fit.to_dataframe()) == ["rep", "iteration", "loglik", *WALK]
    assert [axis.get_ylabel() for axis in np.ravel(fit.plot())][:2] == ["loglik", "a"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Ngrad": None}, "Ngrad is required"),
        ({"Nmif": -1}, "Nmif must be a whole number"),
        ({"Nmif": 3}, "cooling_fraction_50 is required"),
        ({"rw_sd": {"x_0": pomp.ivp(0.1)}}, "Name the parameters for the gradient steps"),
        ({"rw_sd": None, "pars": "a"}, "no learning_rate for a"),
        ({"learning_rate": {"a": 0}}, "learning_rate of 'a' must be positive"),
        ({"learning_rate": {"x0": 0.1}}, "Did you mean 'x_0'"),
        ({"learning_fraction_50": 2}, "at most 1"),
    ],
)
def test_bad_arguments(gaussian, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.ifad(gaussian, **{"Np": NP, "Ngrad": 2, "rw_sd": WALK} | changes)
