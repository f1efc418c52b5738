"""The optional components, as functions and as snippets. The covariate c is t."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import Csnippet

T, X = np.array([1.0, 2.0, 4.0]), np.array([1.0, 3.0, 2.0])
FUNCTIONS = {
    "emeasure": lambda x, c, k: [x + k[0, 1], c * x],
    "vmeasure": lambda x, a: jnp.array([[x, a], [2 * a, 3]]),
    "skeleton": pomp.map(lambda x, a, t: {"x": a * x + t}),
    "dinit": lambda x, x_0, c: pomp.dnorm(x, x_0, c + 2, log=True),
    "dprocess": lambda x_1, x_2, t_1, t_2, c: pomp.dnorm(x_2, c * x_1, t_2 - t_1, log=True),
    "rprior": lambda key, x_0: {"a": pomp.runif(key, x_0, 3)},
    "dprior": lambda a: pomp.dnorm(a, log=True),
}
SNIPPETS = {
    "emeasure": Csnippet('E_y = x + get_userdata_double("k")[2]; E_z = c * x;'),
    "vmeasure": Csnippet("V_y_y = x; V_y_z = a; V_z_y = 2 * a; V_z_z = 3;"),
    "skeleton": pomp.map(Csnippet("Dx = a * x + t;")),
    "dinit": Csnippet("loglik = dnorm(x, x_0, c + 2, 1);"),
    "dprocess": Csnippet("loglik = dnorm(x_2, c * x_1, t_2 - t_1, 1);"),
    "rprior": Csnippet("a = runif(x_0, 3);"),
    "dprior": Csnippet("lik = dnorm(a, 0, 1, give_log);"),
}


def build(**parts):
    return pomp.pomp(
        {"time": T, "y": X, "z": X},
        times="time",
        t0=0,
        covar=pomp.covariate_table(c=[0, 10], times=[0, 10]),
        userdata={"k": [[0, 7], [5, 0]]},
        statenames=["x"],
        params={"a": 0.5, "x_0": 1},
        **parts,
    )


@pytest.fixture(scope="module", params=[FUNCTIONS, SNIPPETS], ids=["Python", "C"])
def model(request):
    return build(**request.param)


def test_means_variances_and_the_skeleton(model):
    np.testing.assert_allclose(pomp.emeasure(model, {"x": X}), np.c_[X + 7, T * X])
    variances = pomp.vmeasure(model, {"x": X})
    assert variances.dims == ("time", "observable", "observable2")
    np.testing.assert_allclose(variances, [[[x, 0.5], [1, 3]] for x in X])
    mapped = pomp.skeleton(model, {"x": X}, params=[{"a": 1}, {"a": 2}])
    np.testing.assert_allclose(mapped.sel(state="x"), [X + T, 2 * X + T])


def test_densities_of_the_start_and_of_transitions(model):
    np.testing.assert_allclose(pomp.dinit(model, {"x": X}), stats.norm.pdf(X, 1, 2))
    np.testing.assert_allclose(pomp.dinit(model, {"x": 2}, 3, log=True), stats.norm.logpdf(2, 1, 5))
    found = pomp.dprocess(model, {"x": X}, log=True)
    assert found["time"].values.tolist() == [2, 4]
    np.testing.assert_allclose(found, stats.norm.logpdf(X[1:], (T * X)[:-1], np.diff(T)))
    with pytest.raises(pomp.ArgumentError, match="two times or more"):
        pomp.dprocess(model, {"x": 1}, 1)


def test_priors(model):
    drawn = pomp.rprior(model, params={"x_0": 2}, nsim=250, seed=1)
    assert stats.kstest(drawn.sel(parameter="a"), "uniform", (2, 1)).pvalue > 0.001
    assert (drawn.sel(parameter="x_0") == 2).all()
    np.testing.assert_allclose(pomp.dprior(model, drawn), stats.norm.pdf(drawn[:, 0]))


def test_what_is_missing():
    bare = build()
    assert (pomp.dprior(bare), pomp.dprior(bare, log=True)) == (1, 0)
    for verb in (pomp.emeasure, pomp.skeleton, pomp.dprocess, pomp.dinit):
        with pytest.raises(pomp.ModelError, match=f"needs {verb.__name__}, which the model lacks"):
            verb(bare, {"x": X})


def test_variances_alone_make_a_diagonal_matrix():
    for vmeasure in (lambda x: [x, 2], lambda x: {"z": 2, "y": x}):
        assert pomp.vmeasure(build(vmeasure=vmeasure), {"x": 5}, 1).values.tolist() == [
            [5, 0],
            [0, 2],
        ]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"vmeasure": lambda x: x}, "2 by 2 matrix"),
        ({"emeasure": lambda x: {"y": x}}, "leaves out z"),
        ({"skeleton": pomp.vectorfield(lambda x: {"Dx": x})}, "'Dx'.*mean 'x'"),
        ({"dprocess": lambda x: x}, "dprocess asks for 'x'.*mean 'x_1'"),
        ({"dprior": lambda x: x}, "is given no states"),
        ({"rprior": lambda key: {"A": pomp.runif(key)}}, "mean 'a'"),
    ],
)
def test_mistakes(parts, message):
    with pytest.raises(pomp.ModelError, match=message):
        build(**parts)


def test_a_prior_that_is_not_logged_is_refused():
    with pytest.raises(pomp.ModelError, match="dprior must return the log density"):
        build(dprior=lambda a: pomp.dnorm(a))


def test_userdata_reach_functions_and_are_read_again_in_a_copy():
    model = pomp.pomp(build(), userdata={"n": 2}, dprior=lambda a, n: sum(a for _ in range(n)))
    assert pomp.dprior(model, log=True) == 1 and model.userdata["k"].shape == (2, 2)
    assert pomp.dprior(pomp.pomp(model, userdata={"n": 4}), log=True) == 2
    with pytest.raises(pomp.ModelError, match="parameter and the userdata 'a' have one name"):
        pomp.pomp(model, userdata={"a": 1})
