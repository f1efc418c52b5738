import json
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import pypomp_core as pomp
from pypomp_core.backend import compiler
from pypomp_core.methods.deterministic import kernel, matching, paths
from support import R_NUMBERS

EST = ["beta", "rho", "tau", "seeds"]
X = np.array([0.3, -0.2, 5.5, 1])
TIMES = np.arange(1.0, 6)
DATA = np.array([17.0, 13, 11, 7, 6])


@pytest.fixture(scope="module")
def f(outbreak):
    return pomp.traj_objfun(outbreak, est=EST, ode_control={"rtol": 1e-11})


def decay(**changes):
    """x = n a^t as a map, observed with normal errors on the log scale."""
    parts = {
        "rinit": lambda n: {"x": n},
        "skeleton": pomp.map(lambda x, a: {"x": a * x}),
        "dmeasure": lambda y, x: pomp.dnorm(jnp.log(y), jnp.log(x), log=True),
        "partrans": pomp.parameter_trans(log=["n", "a"]),
        "params": {"n": 30.2, "a": 0.9},
    }
    return pomp.pomp({"time": TIMES, "y": DATA}, times="time", t0=0, **parts | changes)


def test_the_value_is_r_s(f):
    expected = json.loads((R_NUMBERS / "skeletons.json").read_text())  # support/skeletons.R
    assert_allclose(f(X), expected["traj_objfun"], rtol=1e-9)
    assert float(pomp.logLik(f.result(X))) == -f(X)
    assert pomp.cond_logLik(f.result(X))[4] == 0  # the missing count
    assert pomp.coef(f.result(X), "beta") == f.params(X)["beta"]


@pytest.mark.slow
def test_the_gradient_includes_the_time_of_a_switch(f, compilations):
    differences = [(f(X + step) - f(X - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert_allclose(f.grad(X), differences, rtol=1e-6)
    before = compilations()
    assert f(X + 0.1) != f(X) and (f.grad(X + 0.1) != f.grad(X)).all()
    assert pickle.loads(pickle.dumps(f))(X) == f(X)
    assert compilations() == before


def test_one_call_gives_what_many_chunks_give(f, monkeypatch):
    calls, run = [], compiler.run
    monkeypatch.setattr(compiler, "run", lambda *args: calls.append(args[0]) or run(*args))
    whole = f.result(X)
    assert calls.count(matching._path_and_terms) == 1 and kernel.advance not in calls
    monkeypatch.setattr(paths, "_CHUNK_VALUES", 12)
    chunked = pickle.loads(pickle.dumps(f)).result(X)
    assert calls.count(kernel.advance) > 1
    assert chunked.to_dataset().equals(whole.to_dataset())


@pytest.mark.slow
def test_a_point_that_proves_stiff_has_its_value():
    field = pomp.vectorfield(lambda x, a, t: {"x": a * (20 * jnp.exp(-t / 4) - x)})
    f = pomp.traj_objfun(decay(skeleton=field), est="a")
    terms = stats.norm.logpdf(np.log(DATA), np.log(20) - TIMES / 4)
    assert_allclose(f(np.log([1e8])), -terms.sum(), rtol=1e-7)


def test_a_search_finds_the_least_squares_line():
    f = pomp.traj_objfun(decay(), est=["a", "n"])
    best = minimize(f, f.start, jac=f.grad)
    assert_allclose(best.x, np.polyfit(TIMES, np.log(DATA), 1), atol=1e-5)


@pytest.mark.slow
def test_the_stiff_method_has_the_exact_gradient():
    model = decay(skeleton=pomp.vectorfield(lambda x, a: {"x": jnp.log(a) * x}))
    f = pomp.traj_objfun(model, est=["a", "n"], ode_control={"method": "stiff", "rtol": 1e-8})
    errors = np.polyval(f.start, TIMES) - np.log(DATA)
    assert_allclose(f.grad(f.start), [errors @ TIMES, errors.sum()], rtol=1e-7)


@pytest.mark.slow
def test_a_gradient_that_misleads_is_named():
    f = pomp.traj_objfun(decay(rinit=lambda n: {"x": jnp.round(n)}), est=["a", "n"])
    with pytest.raises(pomp.RunError, match="gradient in n disagrees"):
        f.grad([f.start[0], np.log(1000)])
    with pytest.warns(pomp.PompWarning, match="gradient in n is exactly 0"):
        f.grad([f.start[0], np.log(3)])
    f = pomp.traj_objfun(decay(rinit=lambda n: {"x": n + jnp.round(n * 1e4) / 1e4}), est=["a", "n"])
    with pytest.raises(pomp.RunError, match="gradient in n disagrees"):
        f.grad(f.start)
    f = pomp.traj_objfun(decay(rinit=lambda n: {"x": 9 + jnp.sqrt(n - n)}), est=["a", "n"])
    with pytest.raises(pomp.RunError, match="not finite, first at time 1.*rinit or the skeleton"):
        f.grad(f.start)


def test_where_there_is_no_value(outbreak):
    model = pomp.pomp(decay(), partrans=pomp.parameter_trans())
    with pytest.raises(pomp.RunError, match=r"at a=-1\. dmeasure gave NaN at time 1\..*y=17"):
        pomp.traj_objfun(model, est="a")([-1])
    f = pomp.traj_objfun(model, est="a", fail_value=1e9)
    assert f([-1]) == f([0]) == 1e9 and f.grad([-1]) == 0
    assert pomp.traj_objfun(model, est="a")([0]) == np.inf
    with pytest.raises(pomp.PompError, match="Did you mean 'beta'"):
        pomp.traj_objfun(outbreak, est="betta")
    with pytest.raises(pomp.ModelError, match="needs dmeasure"):
        pomp.traj_objfun(model, dmeasure=None)


@pytest.mark.parametrize("name", ["model", "model_args", "threads"])
def test_a_keyword_that_it_does_not_take_is_refused(name):
    with pytest.raises(pomp.ArgumentError, match=f"traj_objfun has no argument '{name}'"):
        pomp.traj_objfun(pomp.load_model("gompertz"), **{name: 1})
