import functools

import jax
import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_core.engine.gaussian import square_root
from pypomp_core.methods.bayes.moves import bind
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import find_sampler


def table(rows, index="ab"):
    return pd.DataFrame(rows, list(index), list("ab"))


@functools.cache
def many(move):
    each = jax.vmap(move.propose, (None, None, None, 0))
    return jax.jit(
        lambda tuning, theta, memory, words: each(tuning, theta, memory, move.noise(words))
    )


def steps(proposal, memory=None, theta=(1.0, 7.0, 2.0)):
    """Many steps of a and b from one point, and the memory after one."""
    move, tuning = bind(proposal, ("a", "fixed", "b"))
    memory = move.first_memory() if memory is None else np.array(memory, float)
    words = np.random.default_rng(1).integers(2**63, size=40_000).astype(np.uint64)
    with drawing_with(find_sampler(None)[1]):
        moved, kept = many(move)(tuning, np.array(theta), memory, words)
    return np.asarray(moved) - [theta[0], theta[2]], np.asarray(kept)[0]


def test_steps_have_the_covariance_whatever_the_order_of_its_rows():
    moved, _ = steps(pomp.mvn_rw(table([[-3e-6, 9e-12], [4, -3e-6]], index="ba")))
    np.testing.assert_allclose(np.cov(moved.T), [[4, -3e-6], [-3e-6, 9e-12]], rtol=0.05)


def test_adaptive_steps_have_the_scaled_covariance_of_their_stage():
    proposal = pomp.mvn_rw_adaptive({"a": 1, "b": 2}, None, 5, 0.9, 8, 0.25, max_scaling=3)
    seen = np.array([[2, 1], [1, 3]])
    least = 0.2 * 2.38 / 2**0.5 * 2.5**0.5 / 2  # from b's spread, given a
    for accepts, scaling, then, variance in [
        (5, 2, 2, 4 * np.diag([1, 4])),
        (5, 3.5, 3, 9 * np.diag([1, 4])),
        (5, 1e-9, least, least**2 * np.diag([1, 4])),
        (8, 2, -1, 2.38**2 / 2 * seen),  # the first stage's scaling is not carried over
        (8, -0.5, -0.5, 0.25 * 2.38**2 / 2 * seen),
    ]:
        moved, kept = steps(proposal, [9, accepts, scaling, 0, 0, *seen.ravel()])
        np.testing.assert_allclose(np.cov(moved.T), variance, atol=0.03 * variance.max())
        assert kept[0] == pytest.approx(then)


def test_the_running_covariance_weighs_each_point_by_its_number():
    proposal, points = pomp.mvn_rw_adaptive({"a": 1, "b": 2}, shape_start=9), [1, 4, 2, 8]
    memory = [0, 0, 1, *np.zeros(6)]
    for n, a in enumerate(points, 1):
        memory = [n, 0, *steps(proposal, memory, (float(a), 7.0, -a * a * 1.0))[1]]
    expected = np.cov([points, -np.square(points)], aweights=[1, 2, 3, 4], ddof=0)
    np.testing.assert_allclose(memory[5:], expected.ravel())


@functools.cache
def standard_normal(d):
    """The posterior of b is standard normal. `noise` makes the likelihood an estimate."""
    return pomp.pomp(
        {"time": [1], "y": [0.0]},
        t0=0,
        rprocess=pomp.discrete_time(lambda x, key: {"x": pomp.rnorm(key)}),
        dmeasure=lambda y, b, x, noise: pomp.dnorm(y, b, 1.0, log=True).sum() + noise * x,
        params={"b": np.zeros(d), "noise": 0, "x_0": 0},
    )


def adapted(d, n, sd, params=None, **settings):
    proposal = pomp.mvn_rw_adaptive({"b": sd}, **settings)
    how = {"params": params, "filter_traj": False, "seed": 1, "threads": 1}
    return pomp.pmcmc(standard_normal(d), 1, n, proposal=proposal, **how)


def rate(chain, first):
    return float(chain.to_dataset()["accepted"][first:].mean())


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 5])
@pytest.mark.parametrize(
    ("sd", "settings"),
    [
        (0.2, {"scale_start": 100, "shape_start": 200}),
        (300, {"scale_start": 1}),
        (0.003, {"scale_start": 20, "shape_start": 50, "target": 0.4}),
    ],
)
def test_an_adaptive_chain_runs_near_its_target(d, sd, settings):
    chain = adapted(d, 400, sd, **settings)
    assert rate(chain, 121) == pytest.approx(settings.get("target", 0.234), abs=0.06)


def test_a_noisy_likelihood_does_not_shrink_the_steps_to_nothing():
    chain = adapted(1, 800, 1, {"noise": 2.2}, scale_start=100)
    steps = np.diff(pomp.traces(chain, "b")[400:])
    assert rate(chain, 400) < 0.2 and np.abs(steps[steps != 0]).mean() > 0.05


def test_a_chain_that_was_saved_frozen_thaws():
    chain = adapted(1, 200, 1, scale_start=1)
    memory = chain.to_dataset()["proposal_memory"].copy()
    memory[0], memory[2] = 20_000, 50
    data = chain.to_dataset().assign(proposal_memory=memory)
    frozen = pomp.PmcmcResult(data, model=standard_normal(1), settings=chain.settings)
    assert rate(pomp.resume(frozen, 400, seed=1), 400) == pytest.approx(0.234, abs=0.08)


def test_a_singular_covariance_has_a_root():
    factor = np.array([[1, 0], [3, 0], [0, 0], [0.1, 0.7]])
    root = np.asarray(jax.jit(square_root)(factor @ factor.T))
    np.testing.assert_allclose(root.T @ root, factor @ factor.T, atol=1e-15)
    with pytest.warns(pomp.PompWarning, match="singular"):
        pomp.mvn_rw(table([[1, 3], [3, 9]]))


def test_a_vector_s_name_stands_for_its_members():
    move, variance = bind(pomp.mvn_diag_rw({"b": 2, "a": 0}), ("a", "b1", "b2"))
    assert move.walkers == ("b1", "b2") and variance.tolist() == [[4, 0], [0, 4]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pomp.mvn_diag_rw([0.1]), "must name its values"),
        (lambda: pomp.mvn_diag_rw({"a": -1}), "for a it is"),
        (lambda: pomp.mvn_diag_rw({"a": 0}), "positive for some"),
        (lambda: pomp.mvn_diag_rw({"a": pomp.ivp(1)}), "a single number"),
        (lambda: pomp.mvn_rw(np.eye(2)), "name the parameters"),
        (lambda: pomp.mvn_rw(table(np.eye(2), index="ac")), "has the rows a, c"),
        (lambda: pomp.mvn_rw(table([[1, 0], [0.5, 1]])), "symmetric"),
        (lambda: pomp.mvn_rw(table([[1, 2], [2, 1]])), r"\(a, b\) is 2, a correlation beyond 1"),
        (lambda: pomp.mvn_rw_adaptive(scale_start=1), "exactly one"),
        (lambda: pomp.mvn_rw_adaptive({"a": 1}), "scale_start, shape_start or both"),
        (lambda: pomp.mvn_rw_adaptive({"a": 1}, scale_start=1, target=1), "below 1"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        make()
