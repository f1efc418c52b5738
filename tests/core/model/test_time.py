"""Times, steppers, accumulators and covariates."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_core.files import model_record
from pypomp_core.model.components.steppers import schedule
from pypomp_core.model.data.covariates import empty_cells
from support import EXACT
from support.models import counter


def count(x):
    return {"x": x + 1}


def simulated(model):
    return pomp.states(pomp.simulate(model), "x").values.tolist()


def filtered(model):
    data = {"time": model.times, "y": 0 * model.times}
    result = pomp.pfilter(model, Np=1, data=data, dmeasure=lambda: 0.0, filter_mean=True)
    return pomp.filter_mean(result, "x").values.tolist()


@pytest.mark.filterwarnings("ignore:.*off discrete_time's grid")
@pytest.mark.parametrize("method", ["euler", "discrete_time", "onestep"])
def test_stepping_matches_r(method):
    case = EXACT["stepping"]
    size = [] if method == "onestep" else [case[method]["delta.t"]]

    def step(n, a, z, cov, t, dt):
        return {"n": n + 1, "last": dt, "a": a + t, "z": z + cov}

    path = pomp.simulate(
        times=case["times"],
        t0=case["t0"],
        rprocess=getattr(pomp, method)(step, *size),
        rinit=lambda: dict.fromkeys(["n", "last", "a", "z"], 0),
        covar=pomp.covariate_table(**case["covar"]),
        accumvars="a",
    )
    for name in ("n", "last", "a", "z"):
        np.testing.assert_allclose(pomp.states(path, name), case[method][name], rtol=1e-13)


@pytest.mark.parametrize("run", [simulated, filtered])
def test_euler_step_counts(run):
    assert run(counter([0.01, 1, 2], 0, pomp.euler(count, 0.5), accumvars="x")) == [1, 2, 2]
    assert run(counter([0, 1, 1, 2], 0, pomp.euler(count, 0.5), accumvars="x")) == [0, 2, 0, 2]


@given(
    st.lists(st.floats(0, 30), min_size=1, max_size=6),
    st.floats(-2000, 2000),
    st.floats(0.01, 10),
)
def test_euler_steps_tile_each_interval(gaps, t0, delta):
    times = t0 + np.cumsum(gaps)
    steps = schedule(pomp.euler(count, delta), t0, times, running_clock=False)
    assert (steps.dt > 0).all() and (steps.dt <= delta * (1 + 1e-6)).all()
    covered = np.append(0, np.cumsum(steps.dt))[steps.bounds[1:]]
    np.testing.assert_allclose(covered, times - t0, atol=1e-7)


def test_off_the_grid_simulating_and_filtering_differ_as_in_r():
    with pytest.warns(pomp.PompWarning, match="1.5 is off.*step differently") as caught:
        model = counter([1.5, 3, 4.5, 6], 0, pomp.discrete_time(count), accumvars="x")
    assert len(caught) == 1 and caught[0].filename.endswith("models.py")
    assert simulated(model) == [1, 2, 1, 2]
    assert filtered(model) == [1, 1, 1, 1]


def test_monthly_times_are_on_the_grid():
    times = 1932 + np.arange(1, 250) / 12
    model = counter(times, 1932, pomp.discrete_time(count, 1 / 12), accumvars="x")
    assert set(simulated(model)) == set(filtered(model)) == {1}


def test_a_long_first_interval_accumulates_and_warns():
    with pytest.warns(pomp.PompWarning, match="first interval.*much the longest"):
        model = counter(
            [1, 2, 4], -20, pomp.euler(lambda x, dt: {"x": x + 5 * dt}, 0.25), accumvars="x"
        )
    assert simulated(model) == filtered(model) == [105, 5, 10]


def test_accumulators_overwrite_rinit_and_reset_at_missing_observations():
    model = pomp.pomp(
        pd.DataFrame({"time": [1, 2, 3], "y": pd.array([1, pd.NA, 1], "Int64")}),
        t0=0,
        params={"x_0": 50},
        rprocess=pomp.discrete_time(count),
        dmeasure=lambda y, x: -x * (y == y),
        accumvars="x",
    )
    assert pomp.cond_logLik(pomp.pfilter(model, Np=3)).values.tolist() == [-1, 0, -1]


@pytest.mark.parametrize(
    ("times", "t0", "message"),
    [
        ([1, 3, 2], 0, "sorted, and row 2 .* is 2, after 3"),
        ([1, np.nan], 0, "row 1 .* is NaN"),
        ([1, 2, np.inf], 0, "row 2 .* is inf"),
        ([1, 2], 1.5, "t0=1.5 is after the first time, 1 .row 0"),
        ([1, 2], np.nan, "t0 must be finite"),
        ([], 0, "one or more"),
        (["1", "two"], 0, "'two' .* not a number .row 1"),
        (pd.date_range("2020", periods=2), 0, "dates"),
    ],
)
def test_bad_times(times, t0, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.pomp({"time": times, "y": np.zeros(len(times))}, times="time", t0=t0)


@pytest.mark.parametrize("delta_t", [0, -1, np.nan, "1", None])
def test_bad_step_sizes(delta_t):
    with pytest.raises(pomp.ArgumentError, match="delta_t"):
        pomp.euler(count, delta_t)


@pytest.mark.parametrize("order", ["linear", "constant"])
def test_lookup_matches_r(order):
    case = EXACT["covariate_lookup"]
    table = pomp.covariate_table(z=case["z"], times=case["times"], order=order)
    with pytest.warns(pomp.PompWarning, match="from 0 to 4.2, but is needed from -1 to 5"):
        found = pomp.lookup(table, case["at"])
    np.testing.assert_allclose(found.sel(covariate="z"), case[order], rtol=1e-14)


def test_a_repeated_knot_is_a_jump():
    table = pomp.covariate_table(pd.DataFrame({"z": [0, 1, 5, 7, 9]}, index=[0.0, 1, 1, 2, 2]))
    assert pomp.lookup(table, [0.5, 1, 1.5, 2]).values.ravel().tolist() == [0.5, 5, 6, 9]


def test_each_component_sees_covariates_at_its_own_time():
    model = pomp.pomp(
        {"time": [2, 4], "y": [0, 0]},
        t0=1,
        covar=pomp.covariate_table(u=[0, 100], v=[0, 1000], times=[0, 10]),
        rinit=lambda u: {"first": u, "last": 0},
        rprocess=pomp.euler(lambda first, u: {"first": first, "last": u}, 0.5),
        dmeasure=lambda v: -v,
        rmeasure=lambda v: v,
    )
    path = pomp.simulate(model)
    np.testing.assert_allclose(pomp.states(path), [[10, 15], [10, 35]])
    np.testing.assert_allclose(pomp.obs(path, "y"), [200, 400])
    np.testing.assert_allclose(pomp.cond_logLik(pomp.pfilter(model, Np=2)), [-200, -400])
    np.testing.assert_allclose(pomp.covariates(model, "v"), [200, 400])


def reading_z(times, **options):
    """The state at each time is the covariate at the time before."""
    table = pomp.covariate_table(z=[10, 20], times=[1, 2], **options)
    return counter(times, 0, pomp.onestep(lambda z: {"x": z}), covar=table)


@pytest.mark.parametrize(("last", "how"), [(3, None), (40, "R")])
def test_a_short_covariate_table_is_extrapolated_with_one_warning(last, how):
    with pytest.warns(pomp.PompWarning, match=f"1 to 2, but is needed from 0 to {last}") as caught:
        model = reading_z([3, last], extrapolate=how)
        assert simulated(model) == filtered(model) == [0, 30]
    assert len(caught) == 1


@pytest.mark.parametrize("order", ["linear", "constant"])
@pytest.mark.parametrize(
    "call",
    [
        lambda m: pomp.pomp(m, t0=-1.1),
        lambda m: pomp.window(m, times=[1, 3.1]),
        lambda m: pomp.simulate(m, times=[3.1]),
        lambda m: pomp.rprocess(m, times=[3.1]),
        lambda m: pomp.lookup(m.covar, 3.1),
        lambda m: pomp.project(m, [3.1], Np=2),
        lambda m: pomp.project(m, [9], Np=2, future_covar={"time": [2, 3], "z": [0, 0]}),
    ],
)
def test_covariates_that_stop_well_short_are_an_error(order, call):
    model = pomp.pomp(
        {"time": [1, 2], "y": [0, 0]},
        t0=0,
        covar=pomp.covariate_table(z=[0, 10, 20], times=[0, 1, 2], order=order),
        rprocess=pomp.onestep(lambda z: {"x": z}),
        dmeasure=lambda: 0.0,
        params={"x_0": 0},
    )
    with pytest.raises(pomp.ArgumentError, match=r'but is needed .*extrapolate="constant"'):
        call(model)


def test_one_spacing_is_that_at_the_end_and_allows_for_longer_months():
    months = pomp.covariate_table(z=[1, 2, 3], times=["2021-01-01", "2021-02-01", "2021-03-01"])
    with pytest.warns(pomp.PompWarning, match="extrapolated"):
        pomp.lookup(months, ["2021-04-01"])
    with pytest.raises(pomp.ArgumentError, match="needed"):
        pomp.lookup(pomp.covariate_table(z=[1, 2, 3], times=[0, 10, 10.1]), 11)


@pytest.mark.parametrize(("how", "values"), [("linear", [0, 90]), ("constant", [10, 20])])
def test_a_table_says_how_to_go_on_and_a_file_keeps_that(how, values, tmp_path):
    pomp.save(model := reading_z([9, 10], extrapolate=how), tmp_path / "model.nc")
    loaded = pomp.load(tmp_path / "model.nc", model=model)
    assert simulated(pomp.pomp(loaded, times=[9, 99])) == values
    for other, far in {"linear": 90, "constant": 20}.items():
        assert pomp.lookup(pomp.covariate_table(loaded.covar, extrapolate=other), 9).item() == far


def test_a_file_that_does_not_say_how_to_go_on_opens_with_r_s_way():
    model = reading_z([9, 10], extrapolate="linear")
    record = model_record.describe(model)
    about = model_record.description_in(record)
    del about["gaps"], about["extrapolate"]
    with pytest.warns(pomp.PompWarning, match="extrapolated"):
        loaded = model_record.restore(record.assign_attrs(description=json.dumps(about)), model)
    assert simulated(pomp.pomp(loaded)) == [0, 90]


def test_a_row_beside_an_empty_one_has_its_own_value():
    table = pomp.covariate_table(n=[80, np.nan, 100, np.nan, 50], times=[0, 0.1, 0.3, 0.5, 1])
    found = pomp.lookup(table, [0, 0.1 + 0.2, 1, 0.4, 0.5]).values.ravel()
    np.testing.assert_array_equal(found, [80, 100, 50, np.nan, np.nan])
    assert "no value at time 0.5:" in empty_cells(table, ["n"], 0.4)
    model = counter([0.4], 0, pomp.onestep(count), covar=table)
    with pytest.raises(pomp.RunError, match=r"n is NaN at time 0\.4\. .* no value at time 0\.5:"):
        pomp.pfilter(model, Np=1, data={"time": [0.4], "y": [0]}, dmeasure=lambda n: -n)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"z": [1], "times": [0]}, "two different times"),
        ({"z": [1, 2, 3], "times": [0, 1]}, "'z'.*2 times"),
        ({"z": [1, 2], "times": [0, 1], "order": "cubic"}, "order must be"),
        ({"z": [1, 2], "times": [0, 1], "extrapolate": True}, "extrapolate must be"),
        ({"z": [1], "times": [0], "order": "constant", "extrapolate": "linear"}, "no slope"),
        ({"z": [1, 2], "year": [0, 1], "times": "yaer"}, "Did you mean 'year'"),
    ],
)
def test_bad_covariate_tables(arguments, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.covariate_table(**arguments)


def test_a_map_reads_a_row_beside_an_empty_one():
    table = pomp.covariate_table(n=[80, np.nan, 100], times=[0, 0.5, 1])
    model = counter([1, 2], 0, pomp.onestep(count), skeleton=pomp.map(lambda n: {"x": n}))
    path = pomp.trajectory(model, covar=pomp.covariate_table(table, extrapolate="constant"))
    assert pomp.states(path, "x").values.tolist() == [80, 100]
