import functools

import jax
import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_core.bayes.gaussian import square_root
from pypomp_core.bayes.moves import bind
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import find_sampler


def table(rows, index="ab"):
    return pd.DataFrame(rows, list(index), list("ab"))


@functools.cache
def many(move):
    return jax.jit(jax.vmap(move.propose, (None, None, None, 0)))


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


def test_adaptation_follows_r_s_rules():
    proposal = pomp.mvn_rw_adaptive({"a": 1, "b": 2}, None, 5, 0.9, 8, 0.25, max_scaling=3)
    seen = np.array([[2, 1], [1, 3]])
    for accepts, scaling, then, variance in [
        (5, 2, (new := 2 * np.exp(0.9**5 * (0.5 - 0.25))), new**2 * np.diag([1, 4])),
        (5, 2.9, 3, 9 * np.diag([1, 4])),
        (8, 2, 2, 2.38**2 / 2 * seen),
    ]:
        moved, kept = steps(proposal, [9, accepts, scaling, 0, 0, *seen.ravel()])
        np.testing.assert_allclose(np.cov(moved.T), variance, atol=0.03 * variance.max())
        expected = (9 * seen + np.outer([0.9, 1.8], [0.9, 1.8])) / 10
        np.testing.assert_allclose(kept, [then, 0.1, 0.2, *expected.ravel()])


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
