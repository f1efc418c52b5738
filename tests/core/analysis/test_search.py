import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pypomp_core as pomp
from pypomp_core.cli.main import main
from support import models
from support.models import kalman, linear_gaussian

WALK = {"a": 0.05, "q": 0.05}
QUICK = {"Np": 200, "Nmif": 3, "rw_sd": WALK, "eval_reps": 2, "seed": 1}
STARTS = pd.DataFrame({"a": [-0.5, 0.1, 0.9, 0.4], "q": [3.0, 0.5, 2.0, 1.0]})


def exact(model, **params):
    return kalman(model, **params)["cond_loglik"].sum()


@pytest.fixture(scope="module")
def found(gaussian):
    stages = [{"Nmif": 15}, {"Nmif": 15, "rw_sd": {"a": 0.01, "q": 0.02}}]
    return pomp.search(gaussian, STARTS, Np=200, rw_sd=WALK, stages=stages, eval_Np=1000, seed=1)


def test_every_start_finds_the_exact_maximum(gaussian, found):
    top = optimize.minimize(lambda x: -exact(gaussian, a=x[0], q=x[1]), [0.5, 1])
    table = found.summary()
    assert list(table.columns[:3]) == ["loglik", "loglik_se", "status"]
    at_ends = [exact(gaussian, a=row.a, q=row.q) for row in table.itertuples()]
    assert min(at_ends) > -top.fun - 0.3
    np.testing.assert_allclose(table["loglik"], at_ends, atol=0.3)
    assert found.agree and found.near_best == 4 and "starts agree" in repr(found)
    assert found.settings["df"] == 2 and pomp.aic({"fit": found})["df"].item() == 2


def test_the_traces_run_through_the_stages(found):
    traces = pomp.traces(found, "a")
    assert (
        traces.shape == (4, 31)
        and found.starts[["a", "q"]].values.tolist() == STARTS.values.tolist()
    )
    steps = np.abs(np.diff(traces))
    assert steps[:, :15].mean() > 2 * steps[:, 15:].mean()
    np.testing.assert_array_equal(traces[:, -1], pomp.coef(found, "a"))


def test_it_feeds_the_next_verb_and_is_saved(found, gaussian, tmp_path):
    assert pomp.coef(found.best, "a") == found.to_dataframe()["a"][0]
    assert pomp.logLik(pomp.pfilter(found, seed=1)).dims == ("set",)
    again = pomp.search(found.best, Nmif=1, reps=2, eval_reps=1, seed=2)
    assert (again.starts["a"] == float(pomp.coef(found.best, "a"))).all()
    assert again.summary()["a"].nunique() == 2
    pomp.save(found, tmp_path / "found.nc")
    assert repr(pomp.load(tmp_path / "found.nc", model=gaussian)) == repr(found)
    assert found.plot().shape == (3, 3) and len(found.plot(kind="traces")) == 3


def test_the_evaluation_is_handed_on_unless_the_particles_change(found):
    again = pomp.search(found.best, Nmif=1, eval_reps=2, seed=2)
    assert (again.settings["eval_Np"], again.settings["eval_reps"]) == (1000, 2)
    other = pomp.search(again, Np=1000, seed=2)
    assert (other.settings["eval_Np"], other.settings["eval_reps"]) == (1000, 2)
    assert pomp.search(other, Np=200, seed=2).settings["eval_Np"] == 200


def test_starts_that_end_apart_do_not_agree(gaussian):
    short = pomp.search(gaussian, STARTS, **QUICK | {"rw_sd": {"a": 1e-4}})
    assert not short.agree and "don't agree yet" in repr(short)
    once = pomp.search(gaussian, reps=3, **QUICK | {"rw_sd": {"a": 1e-4}, "eval_reps": 1})
    assert not once.agree and "Raise eval_reps" in repr(once)


def test_a_start_ends_alike_wherever_it_stands_and_on_any_threads(gaussian):
    one = pomp.search(gaussian, STARTS, threads=1, **QUICK).summary()
    other = pomp.search(gaussian, STARTS[:0:-1], threads=2, **QUICK).summary()
    assert other.equals(one[:0:-1])


def test_a_start_that_fails_is_a_row_with_its_reason(gaussian):
    with pytest.warns(pomp.PompWarning, match="1 of 2 starts failed"):
        result = pomp.search(gaussian, [{"q": -1}, {"q": 1}], stages=[{}, {}], **QUICK)
    table = result.summary()
    assert "q=-1" in table["status"][0] and np.isnan(table["loglik"][0])
    assert result.best.status == "ok" and pomp.logLik(result.best) == table["loglik"][1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Nmif": None}, "Nmif is required"),
        ({"stages": [{}, {"Nmiff": 2}]}, "Did you mean 'Nmif'"),
        ({"stages": [{"Nmif": 10**6}, {"rw_sd": {"qq": 1}}]}, "Did you mean 'q'"),
        ({"stages": 2}, "list of dictionaries"),
        ({"eval_reps": 0}, "eval_reps"),
        ({"Nmif": 10**6, "eval_Np": 1e12}, "GB of memory"),
        ({"executor": "dask"}, "Dask distributed client"),
    ],
)
def test_a_mistake_shows_before_the_run(gaussian, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.search(gaussian, **QUICK | changes)


def exact_profile(model, a):
    return -optimize.minimize_scalar(lambda q: -exact(model, a=a, q=q), bounds=(0.1, 4)).fun


def test_a_profile_gives_the_exact_interval(gaussian):
    grid = np.linspace(-0.1, 1.2, 14)
    result = pomp.profile(gaussian, {"a": grid}, Np=200, Nmif=15, rw_sd=WALK, eval_Np=1000, seed=1)
    curve, truth = result.curve(), [exact_profile(gaussian, a) for a in grid]
    assert curve["a"].tolist() == grid.tolist() == pomp.coef(result, "a").values.tolist()
    np.testing.assert_allclose(curve["loglik"], truth, atol=0.6)
    top = optimize.minimize_scalar(lambda a: -exact_profile(gaussian, a), bounds=(0, 1))
    ends = [
        optimize.brentq(lambda a: exact_profile(gaussian, a) + top.fun + 1.92, top.x, edge)
        for edge in (-0.5, 1.5)
    ]
    np.testing.assert_allclose(result.intervals.loc["a"], [top.x, *ends], atol=0.06)
    assert "95% interval from" in repr(result) and result.plot()[0].get_xlabel() == "a"


def test_an_interval_past_the_edge_is_not_made_up(gaussian):
    design = pomp.profile_design(
        a=np.linspace(-0.6, 0.3, 10), lower={"q": 1}, upper={"q": 2}, nprof=2, seed=1
    )
    with pytest.warns(pomp.PompWarning, match="edge"):
        result = pomp.profile(gaussian, "a", design, **QUICK)
    assert len(result.summary()) == 20 and len(result.curve()) == 10
    assert np.isnan(result.intervals.at["a", "upper"]) and "undetermined" in repr(result)


def test_a_short_profile_says_what_to_do(gaussian):
    with pytest.raises(pomp.ArgumentError, match="span is a share"):
        pomp.profile(gaussian, {"a": [0, 1]}, span=2, **QUICK | {"Nmif": 10**6})
    with pytest.warns(pomp.PompWarning, match=r"ten values or more, evenly spread\. The search"):
        pomp.profile(gaussian, {"a": np.linspace(-0.1, 1.2, 5)}, **QUICK)
    with pytest.warns(pomp.PompWarning, match="or give mcap a larger span"):
        result = pomp.profile(gaussian, {"a": np.linspace(-0.3, 1.4, 7)}, level=0.975, **QUICK)
    assert "97.5% interval from undetermined" in repr(result)
    lower, upper = result.mcap(span=1).ci
    assert lower < 0.6 < upper


def test_two_parameters(gaussian):
    with pytest.warns(pomp.PompWarning, match="no interval for (a|r)"):
        result = pomp.profile(gaussian, {"a": [0, 0.6, 1.2], "r": [0.5, 1]}, **QUICK)
    assert result.curve()[["a", "r"]].values.tolist() == [
        [a, r] for a in (0, 0.6, 1.2) for r in (0.5, 1)
    ]
    assert result.plot()[0].get_ylabel() == "r"


@pytest.mark.slow
def test_along_an_option(tmp_path):
    def lagged(power):
        assert isinstance(power, int)
        step = pomp.discrete_time(lambda x, a, q, key: {"x": pomp.rnorm(key, a**power * x, q)})
        return pomp.pomp(linear_gaussian(rprocess=step), paramnames="spare" * (power == 1) or ())

    settings = QUICK | {"rw_sd": {"q": 1e-9}, "eval_reps": 20, "checkpoint": tmp_path}
    with pytest.warns(pomp.PompWarning, match="no interval for power"):
        result = pomp.profile(lagged, {"power": [1, 9]}, **settings)
    truth = [exact(linear_gaussian(), a=0.7**power) for power in (1, 9)]
    np.testing.assert_allclose(result.curve()["loglik"], truth, atol=0.5)
    assert result.curve()["power"].tolist() == [1, 9]


@pytest.mark.parametrize(
    ("over", "changes", "message"),
    [
        ({"aa": [1]}, {}, "Did you mean 'a'"),
        ("a", {}, "one value of a"),
        ({"a": [np.nan]}, {}, "finite"),
        (["a", "q", "r"], {}, "one or two"),
        ({"a": [1]}, {"rw_sd": {"a": 1}}, "use slice"),
        ({"r": [1]}, {"partrans": pomp.parameter_trans(barycentric=["q", "r"])}, "is a share"),
    ],
)
def test_bad_profiles(gaussian, over, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.profile(gaussian, over, **QUICK | changes)


def test_a_transform_that_moves_what_is_profiled_is_refused_before_the_run(gaussian, tmp_path):
    mixing = pomp.parameter_trans(
        toEst=lambda a, q: {"a": a + q, "q": q}, fromEst=lambda a, q: {"a": a - q, "q": q}
    )
    with pytest.raises(pomp.ArgumentError, match="move a when the other parameters walk"):
        pomp.profile(gaussian, {"a": [0, 1]}, partrans=mixing, checkpoint=tmp_path, **QUICK)
    assert not list(tmp_path.iterdir())


def test_a_slice_follows_the_exact_likelihood(gaussian):
    result = pomp.slice(gaussian, {"a": [0.2, 0.9], "r": [1.5]}, Np=1000, seed=1)
    table = result.summary()
    assert table["slice"].tolist() == ["a", "a", "r"]
    truth = [exact(gaussian, **one) for one in ({"a": 0.2}, {"a": 0.9}, {"r": 1.5})]
    np.testing.assert_allclose(table["loglik"], truth, atol=0.4)
    assert [axis.get_xlabel() for axis in result.plot()] == ["a", "r"]


def test_the_commands(tmp_path, capsys):
    def run(*words):
        model = f"{models.__file__}:linear_gaussian"
        quick = ["--Np", "200", "--Nmif", "10", "--eval-reps", "3", "--json"]
        assert main([words[0], model, *quick, *map(str, words[1:])]) == 0
        return json.loads(capsys.readouterr().out)

    box = (
        "search",
        "--box",
        "a=0:1",
        "--starts",
        4,
        "--set",
        "r=0.7",
        "--checkpoint",
        tmp_path / "c",
    )
    found = run(*box, "--seed", 1, "--out", tmp_path / "found.csv")
    assert found == run(*box) and found["agree"] and found["df"] == 3
    assert found["loglik"] == pytest.approx(pd.read_csv(tmp_path / "found.csv")["loglik"].max())

    along = run("profile", "--over", "a=0.3:1.3:12", "--rw-sd", "q=0.05", "--seed", 1)
    assert (
        along["intervals"]["a"]["lower"] < found["params"]["a"] < along["intervals"]["a"]["upper"]
    )
    assert main(["profile", f"{models.__file__}:linear_gaussian", "--over", "aa=1,2"]) == 1
    assert "Did you mean 'a'" in capsys.readouterr().err
