"""Vectors that start states, and parameters that are named like the columns of results."""

import pytest

import pypomp_core as pomp
from pypomp_compat import Csnippet
from pypomp_core.model.parameters import LABELS


def started(step, params, **changes):
    model = pomp.pomp(times=[1], t0=0, rprocess=pomp.discrete_time(step), params=params, **changes)
    return list(pomp.rinit(model).to_series().items())


def test_a_vector_starts_its_states():
    assert started(lambda X: {"X": X}, {"X_0": range(11)}) == [(f"X{i + 1}", i) for i in range(11)]
    params, expected = {"X.0": [1, 2], "Y_0": 3}, [("X1", 1), ("X2", 2), ("Y", 3)]
    assert started(lambda X, Y: {"X": X, "Y": Y}, params) == expected
    assert started(lambda X_: X_, params) == expected
    assert started(lambda X_: X_, params, statenames=["Y", "X2", "X1"]) == expected[::-1]


def test_a_rate_whose_name_ends_in_01_starts_nothing():
    params = {"x_0": 1, "q_01": 0.1, "q_02": 0.2}
    assert started(lambda x, q_01: {"x": x * q_01}, params) == [("x", 1)]
    assert started(lambda X_, q_0: {"x": X_["x"] * q_0[1]}, params) == [("x", 1)]


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("declared", [False, True])
def test_a_parameter_that_is_named_like_a_column_of_results_is_refused_at_once(name, declared):
    given = {"times": [1], "t0": 0, "paramnames": [name] * declared}
    for step in (eval(f"lambda {name}: {{'x': {name}}}"), lambda theta_: {"x": theta_[name]}):
        for params in ({name: 1, "x_0": 0}, {name: 1})[: 2 - declared]:
            with pytest.raises(pomp.ModelError, match=f"can't be called '{name}'"):
                rinit = None if "x_0" in params else lambda: {"x": 0}
                pomp.pomp(rprocess=pomp.onestep(step), rinit=rinit, params=params, **given)


def test_a_row_of_estimates_and_a_snippet_may_have_such_names():
    assert started(lambda x: {"x": x}, {"x_0": 1, "loglik": -3, "set": 0}) == [("x", 1)]
    with pytest.warns(pomp.PompWarning, match="'rep' has the name of a column"):
        given = {"statenames": "x", "paramnames": "rep", "rinit": Csnippet("x = rep;")}
        assert started(lambda x: {"x": x}, {"rep": 2}, **given) == [("x", 2)]


def test_a_state_may_be_named_like_a_column_of_a_long_table():
    paths = pomp.simulate(
        times=[1],
        t0=0,
        nsim=1,
        rprocess=pomp.onestep(lambda X_: X_),
        params={"time_0": 7, "sim_0": 8},
    )
    assert paths.to_dataframe().iloc[0].to_dict() == {"sim": 0, "time": 1, "time_": 7, "sim_": 8}
