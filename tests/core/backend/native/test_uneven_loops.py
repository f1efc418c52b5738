"""Lanes leave a loop at different turns, and each still gets what it would get alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from pypomp_core.variates.draws import model_trace
from pypomp_core.variates.keys import derive, to_key
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import find_sampler

SIZES = [1, 3, 17, 33, 257, 1030]
TABLE = np.arange(100.0) ** 2


def in_python(go_on, turn, now):
    while go_on(now):
        now = turn(now)
    return now


def nested(loop, n, m, x):
    """The inner loops read values from both levels outside them, which are used again later."""
    outside = 3 * x + n

    def turn(now):
        i, total, other = now
        middle = total + outside
        j, inner = loop(
            lambda c: c[0] < (m + i) % 5, lambda c: (c[0] + 1, c[1] + middle - x), (0, other)
        )
        return i + 1, (inner + middle + j) % 1001, total

    def go_on(now):
        return loop(lambda k: k < now[0] + m % 3, lambda k: k + 2, 0) < n

    turns, total, other = loop(go_on, turn, (0, x, 1.0))
    return turns, total + outside, other * x


def counted(loop, n, m, x):
    """All lanes share the counter, and what is read at it, until they leave."""
    table = TABLE if loop is in_python else jnp.asarray(TABLE)

    def turn(now):
        i, shared, own = now
        again = loop(lambda c: c[0] < 20, lambda c: (c[0] + 1, c[1] + x), (i, own))[1]
        return i + 1, shared + table[i], again + table[i + m] - shared

    return loop(lambda now: now[0] < n, turn, (0, 0.0, x))


def reusing(loop, n, m, x):
    """The turn uses a value that the test made, and one result is carried but never changed."""
    made = loop(lambda c: c[0] * 2 + m < 3 * n, lambda c: (c[0] * 2 + m + 1, c[1]), (n % 2, x))
    return *made, loop(lambda k: k < made[0], lambda k: k + m + 1, 0)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("program", [nested, counted, reusing])
def test_each_lane_gets_what_python_computes(fused, instructions, program, size):
    rng = np.random.default_rng(size)
    args = *rng.integers(12, size=(2, size)), rng.integers(100, size=size).astype(float)
    ours = fused(lambda *own: program(lax.while_loop, *own), *args, threads=2)
    assert "retire" in instructions
    right = [program(in_python, *own) for own in zip(*args, strict=True)]
    np.testing.assert_array_equal(np.transpose(ours), right)


@pytest.mark.parametrize("turns", [[0] * 40, [4] * 40, [0] * 39 + [9], [9] + [0] * 39])
def test_lanes_may_leave_at_once_or_leave_one_behind(fused, turns):
    x, n = np.arange(40.0), np.array(turns)
    ours = fused(lambda n, x: lax.fori_loop(0, n, lambda i, y: y + x, x) - x, n, x)
    np.testing.assert_array_equal(ours, n * x)


@pytest.mark.parametrize("size", [5, 531])
def test_draws_inside_a_loop_follow_their_lanes(fused, size):
    def function(word, mean):
        def turn(now):
            a, b = pomp.split(to_key(derive(word, now[0])))
            born = pomp.rpois(a, mean)
            return now[0] + 1, now[1] + born, now[2] + pomp.rbinom(b, born, 0.3)

        return lax.while_loop(lambda now: now[1] < 40, turn, (0, 0.0, 0.0))

    rng = np.random.default_rng(size)
    args = rng.integers(2**63, size=size, dtype=np.uint64), rng.uniform(2, 30, size)
    with model_trace(object()), drawing_with(find_sampler("native")[1]):
        ours, right = fused(function, *args), jax.jit(jax.vmap(function))(*args)
    assert len({*ours[0]}) > 1
    np.testing.assert_array_equal(ours, right)
