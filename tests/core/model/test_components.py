"""Binding by name, and the mistakes that people make in components."""

import functools
import math
import pickle
import random

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypomp_core as pomp
from support import models
from support.models import counter

Beta = 2.0  # a notebook's global, with the name of a parameter
GAIN = 1.0
RNG = np.random.default_rng(0)


def with_step(step, **more):
    return counter([1, 2], 0, pomp.discrete_time(step), **more)


def last_states(model):
    return pomp.states(pomp.simulate(model, seed=1)).isel(time=-1).to_series().to_dict()


def test_names_keep_their_spelling_and_order():
    model = pomp.pomp(
        times=[1],
        t0=0,
        params={"z.0": 1, "lambda": 10, "a.b_0": 2},
        rprocess=pomp.onestep(lambda z, a_b, lambda_: {"a_b": a_b + lambda_, "z": z}),
    )
    assert model.paramnames == ("z.0", "lambda", "a.b_0")
    assert list(last_states(model).items()) == [("z", 1), ("a.b", 12)]
    assert last_states(pomp.pomp(model, params={"lambda_": 20}))["a.b"] == 22
    assert pomp.pomp(model, statenames=["a.b", "z"]).statenames == ("a.b", "z")


def test_whole_dictionaries_as_in_the_lessons():
    model = pomp.pomp(
        pd.DataFrame({"u": [1.0], "v": [2.0]}, index=pd.Index([3], name="year")),
        t0=1,
        params={"k": 10},
        covar=pomp.covariate_table(c=[5, 5], times=[0, 9]),
        rinit=lambda theta_, key, covars, t0: {"x": theta_["k"] + t0},
        rprocess=pomp.onestep(
            lambda X_, theta_, key, covars, t, dt: {"x": X_["x"] * dt + covars["c"]}
        ),
        dmeasure=lambda Y_, X_, theta_, covars, t: -X_["x"] - Y_["v"] - t,
        rmeasure=lambda X_, theta_, key, covars, t: jnp.array([X_["x"], t]),
    )
    assert pomp.obs(pomp.simulate(model)).values.tolist() == [[27, 3]]
    assert pomp.logLik(pomp.pfilter(model, Np=2)) == -32


def test_vectors_are_views_on_numbered_scalars():
    model = pomp.pomp(
        times=[1, 2],
        t0=0,
        params={"b": np.arange(1.0, 12)},
        covar=pomp.covariate_table(xi=np.ones((2, 11)), times=[0, 2]),
        rinit=lambda: {"E": jnp.zeros(11), "x": 0},
        rprocess=pomp.discrete_time(lambda E, b, xi, b10: {"x": b10, "E": E + b * xi}),
        rmeasure=lambda E: {"y": E[:2]},
        accumvars="E",
        partrans=pomp.parameter_trans(log="b"),
    )
    assert last_states(model) == {**{f"E{i}": i for i in range(1, 12)}, "x": 10}
    assert model.obsnames == ("y1", "y2")
    np.testing.assert_allclose(pomp.coef(model, "b", transform=True), np.log(np.arange(1, 12)))


def test_defaults_partials_and_keyword_catchers():
    def step(x, a, unknown=5, fixed=0, **rest):
        return {"x": x + a + unknown + fixed + rest["b"]}

    model = with_step(functools.partial(step, fixed=100), params={"a": 1, "b": 10})
    assert last_states(model) == {"x": 232}


def test_parameters_may_come_with_the_verb():
    model = pomp.pomp(times=[1], t0=0, rprocess=pomp.onestep(lambda x, a: {"x": x * a}))
    assert pomp.states(pomp.simulate(model, params={"x_0": 2, "a": 3})).item() == 6
    with pytest.raises(pomp.ModelError, match="no states"):
        pomp.simulate(model)
    with pytest.raises(pomp.ModelError, match="asks for 'a'"):
        pomp.simulate(model, params={"x_0": 2})


def test_a_copy_changes_nothing_in_the_original(sir):
    changed = pomp.pomp(sir, params={"Beta": 9}, rmeasure=None, accumvars=None)
    assert (changed.params["Beta"], changed.params["N"], changed.rmeasure) == (9, 1000, None)
    assert sir.params["Beta"] == 1.7 and sir.rmeasure and sir.accumvars == ("H",)
    with pytest.raises(AttributeError):
        sir.t0 = 1
    with pytest.raises(ValueError, match="read-only"):
        pomp.obs(sir).values[0] = 0
    assert "euler(sir_step, delta_t=0.25)" in repr(sir)


def test_a_model_keeps_its_own_copy_of_the_data():
    frame = pd.DataFrame({"time": [1.0, 2.0], "y": [3.0, 4.0], "z": [0.0, 0.0]})
    model = pomp.pomp(frame, t0=0, obsnames="y")
    frame.loc[0, "y"] = 99
    assert pomp.obs(model).values.tolist() == [[3], [4]]
    assert pomp.obs(pomp.pomp(pomp.obs(model), t0=0)).equals(pomp.obs(model))


def test_a_model_reaches_a_worker():
    model = pomp.load_model("measles", town="Mold")
    twin = pickle.loads(pickle.dumps(model))
    assert pomp.obs(pomp.simulate(twin, seed=1)).equals(pomp.obs(pomp.simulate(model, seed=1)))


def step_of(function):
    return {"rprocess": pomp.euler(function, 1)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (step_of(lambda X_, beta: X_), "rprocess asks for 'beta'.*Did you mean 'Beta'"),
        (step_of(lambda X_, theta_: theta_["gama"]), "looks up 'gama'.*Did you mean 'gamma'"),
        (step_of(lambda X_, reports: X_), "asks for the observable 'reports'"),
        (step_of(lambda X_, delta_t: X_), "called 'dt'"),
        (step_of(lambda S, I: {"S": S, "I": I}), "leaves out H"),
        (step_of(lambda X_: X_ | {"HH": 0}), "returns 'HH'.*Did you mean 'H'"),
        (step_of(lambda X_: X_ | {"H": jnp.zeros(2)}), "'H' with a length of 2"),
        (step_of(lambda X_: X_ | {"H": None}), "NoneType for 'H'"),
        (step_of(lambda S, I, H: (S, I, H)), "must return a dictionary"),
        (step_of(lambda X_: X_ | {"H": Beta}), "variable 'Beta' from outside"),
        (step_of(lambda X_: X_ | {"H": gamma}), "'gamma', which is not defined"),  # noqa: F821
        (step_of(lambda X_, S: X_ if S > 0 else X_), "Python `if`.*jnp.where"),  # noqa: RUF034
        (step_of(lambda X_, S: X_ | {"S": math.exp(S)}), "jax.numpy"),
        (step_of(lambda X_, S: X_ | {"S": np.exp(S)}), "jax.numpy"),
        (step_of(lambda X_: X_ | {"S": np.random.poisson(1e-9)}), "np.random.*pomp.rnorm"),
        (step_of(lambda X_: X_ | {"S": RNG.poisson(1e-9)}), "`RNG`"),
        (step_of(lambda X_: X_ | {"S": random.random()}), "`random`"),
        (step_of(lambda X_: X_ | {"S": stats.norm.rvs()}), "changes from call to call"),
        (step_of(lambda X_: 1 / 0), "rprocess raised ZeroDivisionError"),
        ({"dmeasure": lambda report, H: 0.0}, "Did you mean 'reports'"),
        ({"dmeasure": lambda H, log: 0.0}, "always returned as its log"),
        ({"dmeasure": lambda H: jnp.array([H, H])}, "one log density"),
        ({"rmeasure": lambda H: {"report": H}}, "Did you mean 'reports'"),
        ({"rmeasure": lambda H: (H, H)}, "2 values for the observables reports"),
        ({"rinit": lambda: {"S": 1, "I": 1, "H": 0, "rho": 0}}, "state 'rho' and the parameter"),
        (
            {"covar": pomp.covariate_table(N=[1, 1], times=[0, 9])},
            "parameter 'N' and the covariate",
        ),
        ({"covar": pomp.covariate_table(S=[1, 1], times=[0, 9])}, "state 'S' and the covariate"),
        ({"params": {"dt": 1}}, "'dt' needs another name"),
        ({"params": {"Betta": 1}}, "'Betta'.*Did you mean 'Beta'"),
        ({"params": {"Beta": [1, 2]}}, "For many sets"),
        ({"params": {"Beta": "high"}}, "'high' in the parameter 'Beta' is not a number"),
        ({"accumvars": ["h"]}, "accumvars names 'h'.*Did you mean 'H'"),
        ({"partrans": pomp.parameter_trans(log="gama")}, "Did you mean 'gamma'"),
        ({"rprocess": models.sir_step}, "rprocess must be euler"),
        ({"acumvars": ["H"]}, "Did you mean 'accumvars'"),
        ({"times": [1, 2]}, "don't fit the model's data"),
    ],
)
@pytest.mark.parametrize("through", [pomp.pomp, functools.partial(pomp.pfilter, Np=10)])
def test_mistakes_are_named(sir, through, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        through(sir, **changes)


def test_a_misspelt_covariate():
    with pytest.raises(pomp.ModelError, match="Did you mean 'births'"):
        table = pomp.covariate_table(births=[1, 1], times=[0, 2])
        pomp.simulate(with_step(lambda birth: {"x": birth}, covar=table))


def test_a_vector_keeps_its_length_and_numbering():
    with pytest.raises(pomp.ModelError, match="'E' with a length of 2.*its length is 3"):
        pomp.simulate(
            times=[1],
            t0=0,
            rinit=lambda: {"E": jnp.ones(3)},
            rprocess=pomp.onestep(lambda E: {"E": E[1:]}),
        )
    with pytest.raises(pomp.ModelError, match="numbered 1, 2, 3"):
        with_step(lambda b: {"x": b.sum()}, params={"b0": 1, "b1": 1, "b2": 1})


def test_a_parameter_read_through_a_helper_or_a_closure():
    rate = 3.0

    def helper():
        return [rate * i for i in (1, 2)][0]  # noqa: RUF015

    with pytest.raises(pomp.ModelError, match="'rate' from outside"):
        with_step(lambda: {"x": helper()}, params={"rate": 1})


def add_gain(x):
    return {"x": x + GAIN}


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
@pytest.mark.parametrize("kind", [float, np.float64, np.array, lambda v: jnp.asarray(v)])
def test_a_changed_global_is_read_when_the_model_is_built_again(monkeypatch, wrap, kind):
    step = wrap(add_gain)
    monkeypatch.setitem(globals(), "GAIN", kind(1.0))
    old = with_step(step)
    assert last_states(old) == {"x": 2}
    monkeypatch.setitem(globals(), "GAIN", kind(1.0 + 1e-15))
    assert last_states(with_step(step)) == {"x": 2 + 2e-15}
    assert last_states(pomp.pomp(old)) == {"x": 2}
    assert last_states(old) == {"x": 2}


def test_a_large_array_changed_in_place_is_read_again():
    table = np.zeros(5000)
    step = jax.jit(lambda t: {"x": jnp.asarray(table)[2500 + t.astype(int)]})
    old = with_step(step)
    table[2501] = 7
    assert last_states(with_step(step)) == {"x": 7}
    assert last_states(old) == {"x": 0}


@pytest.mark.parametrize(
    "value",
    [
        lambda key: pomp.rnorm(key).astype(jnp.float32),
        lambda key: pomp.rnorm(key) * jnp.ones(2, "float32").sum(),
    ],
)
def test_float32_warns_by_name(value):
    with pytest.warns(pomp.PompWarning, match="rprocess .*float32") as caught:
        model = with_step(lambda key: {"x": value(key)})
        pomp.pomp(model, t0=-1)
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "value",
    [
        lambda key: sum(pomp.rnorm(k) for k in pomp.split(key, 3)),
        lambda key: sum(jax.random.gamma(k, 2.0) for k in jax.random.split(key)),
        lambda key: sum(pomp.rnorm(jax.random.fold_in(key, i)) for i in range(2)),
        lambda key: jax.vmap(pomp.rnorm)(pomp.split(key, 3)).sum(),
        lambda key: jax.lax.cond(jnp.array(True), pomp.rnorm, pomp.runif, key),
        lambda key: jax.lax.scan(lambda x, k: (x + pomp.rnorm(k), None), 0.0, pomp.split(key))[0],
        lambda key: jax.lax.fori_loop(
            0, 3, lambda i, x: pomp.rnorm(jax.random.fold_in(key, i)), 0.0
        ),
        lambda key: jax.nn.relu(jax.scipy.special.logit(pomp.runif(key))),
        lambda key: jax.pure_callback(
            np.cos, np.zeros(()), pomp.rnorm(key), vmap_method="expand_dims"
        ),
    ],
)
def test_sound_components_run_without_a_warning(value):
    assert np.isfinite(last_states(with_step(lambda key: {"x": value(key)}))["x"])


@pytest.mark.parametrize(
    "call",
    [
        lambda: pomp.lookup({"time": [0, 1]}, 0),
        lambda: pomp.repair_lookup_table({"time": [0, 1]}, 0, "linear"),
        lambda: pomp.pomp(times=[1], t0=0, userdata=np.ones(2)),
        lambda: pomp.parameter_trans(barycentric=3),
        lambda: pomp.euler(abs, [[1], [1, 2]]),
    ],
)
def test_an_argument_of_the_wrong_type(call):
    with pytest.raises(pomp.ArgumentError):
        call()
