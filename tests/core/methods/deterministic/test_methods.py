import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pypomp_core.methods.deterministic import ode_methods


@functools.cache
def trees(order):
    """The rooted trees with so many nodes. Each is the sorted tuple of its subtrees."""
    grafts = (
        tuple(sorted((*trunk, branch)))
        for size in range(1, order)
        for trunk in trees(order - size)
        for branch in trees(size)
    )
    return set(grafts) or {()}


def defects(a, weights, order):
    """By how much Butcher's condition fails, for each tree of this order."""

    def walk(tree):
        """Its nodes, its density, and its elementary weight at each stage."""
        parts = [walk(branch) for branch in tree]
        nodes = 1 + sum(part[0] for part in parts)
        stages = math.prod((a @ part[2] for part in parts), start=np.ones(len(a)))
        return nodes, nodes * math.prod(part[1] for part in parts), stages

    return [abs(weights @ stages - 1 / density) for _, density, stages in map(walk, trees(order))]


def test_the_explicit_pair_has_orders_5_and_4():
    a = np.zeros((7, 7))
    for row, (share, weights) in zip(a[1:], ode_methods._TSIT5, strict=True):
        row[: len(weights)] = weights
        assert abs(row.sum() - share) < 1e-14
    assert [len(trees(order)) for order in range(1, 7)] == [1, 1, 2, 4, 9, 20]
    for weights, order in ((a[-1], 5), (a[-1] - ode_methods._TSIT5_ERROR, 4)):
        assert max(max(defects(a, weights, k)) for k in range(1, order + 1)) < 1e-13
        assert max(defects(a, weights, order + 1)) > 1e-5


@pytest.mark.parametrize("method", [ode_methods.explicit, ode_methods.rosenbrock])
def test_a_loop_over_the_stages_makes_the_same_step(method):
    def field(t, y):
        return jnp.roll(y, 1) * jnp.cos(t) - y * y

    y = np.random.default_rng(1).random(5)
    step = jax.jit(method, static_argnums=(0, 4))
    assert_allclose(*(step(field, 0.3, 0.2, y, looped) for looped in (True, False)), atol=1e-14)
