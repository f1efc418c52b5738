"""A tape computes what XLA computes."""

import itertools
import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

import pypomp_core as pomp
from pypomp_core.base.jax_internals import CPU_OPTIONS
from pypomp_core.variates.draws import model_trace
from pypomp_core.variates.keys import to_key
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import find_sampler

EDGES = [0.0, -0.0, 0.5, -0.5, 1.0, -1.0, 1.5, 2.5, -2.5, 3.0, 0.49999999999999994, 1e-300, 49.0]
EDGES += [2.0**31, -(2.0**31) - 1, 2.0**52 + 1, 2.0**63, -1e300, np.inf, -np.inf, np.nan]
X, Y = np.array(list(itertools.product(EDGES, EDGES))).T
RNG = np.random.default_rng(1)
U, V = RNG.normal(size=(2, 77))
TABLE = RNG.normal(size=(30, 5))


def agree(fused, function, *args, rtol=0):
    ours = fused(function, *args)
    assert ours is not None
    theirs = jax.jit(jax.vmap(function)).lower(*args).compile(CPU_OPTIONS)(*args)
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for (path, a), b in zip(jax.tree.leaves_with_path(ours), jax.tree.leaves(theirs), strict=True):
        assert a.dtype == b.dtype, path
        if rtol and a.dtype.kind == "f":
            np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol, err_msg=str(path))
        else:
            np.testing.assert_array_equal(a, b, err_msg=str(path))


def scalars(values):
    return jax.tree.map(lambda value: list(jnp.ravel(value)), values)


def test_exact_operations_on_floats(fused):
    one = "neg abs sign floor ceil round sqrt square is_finite"
    two = "add sub mul div rem max min lt le gt ge eq ne"

    def function(x, y):
        made = {name: getattr(lax, name)(x) for name in one.split()}
        made |= {name: getattr(lax, name)(x, y) for name in two.split()}
        made |= {kind: x.astype(kind) for kind in ("bool", "int8", "int32", "uint32", "int64")}
        return made | {
            "even": jnp.round(x),
            "clamp": lax.clamp(-1.0, x, y),
            "powers": [x**k for k in (-3, -1, 0, 1, 2, 5)],
            "signs": [jnp.signbit(jnp.where(x == x, f(x), 0)) for f in (lax.ceil, lax.round)],
            "python": [x // y, x % y, jnp.copysign(x, y), jnp.trunc(x)],
            "found": jnp.searchsorted(np.array([-1.0, 0.0, 2.5]), x, side="right"),
            "same": [x, 0.0, 0, False],
        }

    agree(fused, function, X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["int8", "int32", "uint32", "int64", "uint64"])
def test_integers_wrap_and_divide_as_in_xla(fused, kind):
    ends = np.iinfo(kind)
    values = np.array([0, 1, 2, 7, 31, 32, 63, 64, ends.max, ends.max - 6, ends.min], kind)
    x, y = np.array(list(itertools.product(np.append(values, ~values[:4]), repeat=2)), kind).T
    names = """add sub mul div rem max min lt le gt ge eq ne bitwise_and bitwise_or bitwise_xor
        shift_left shift_right_logical shift_right_arithmetic"""

    def function(x, y):
        made = {name: getattr(lax, name)(x, y) for name in names.split()}
        made |= {to: x.astype(to) for to in ("bool", "uint8", "int32", "uint64", "float64")}
        return made | {"one": [-x, ~x, jnp.abs(x), jnp.sign(x), x**3, ~(x > y)]}

    agree(fused, function, x, y)


def test_the_library_s_functions(fused):
    names = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp2 cbrt rsqrt logistic"

    def function(x, y):
        made = {name: getattr(lax, name)(x) for name in names.split()}
        return made | {"two": [lax.atan2(x, y), lax.nextafter(x, y), x ** y.astype(int)]}

    agree(fused, function, 2 * U, 3 * V, rtol=1e-13)


@pytest.mark.slow
def test_small_arrays(fused):
    def function(x, y):
        v = jnp.array([x, y, x * y, 1.0]) + jnp.arange(4)
        m = jnp.outer(v, v[:3]) + TABLE[:4, :3]
        moved = m.T[::-1, 1:], jnp.roll(v, 1), jnp.tile(v, 2), jnp.split(v, [1]), jnp.diff(v)
        padded = lax.pad(m, 0.0, [(1, -1, 1), (0, 2, 0)])
        reduced = m.sum(0), m.prod(), m.max(1), (m > 0).any(0), m.argmax(0), v.argmin()
        summed = jnp.cumsum(m, 1), lax.cummax(v, reverse=True)
        products = v @ m, m @ TABLE[:3], jnp.einsum("ij,ij->j", m, m)
        return scalars([moved, padded, reduced, summed, products])

    agree(fused, function, U, V, rtol=1e-13)


def test_indices_that_differ_between_lanes_and_leave_the_array(fused):
    def function(x, i):
        v, table = jnp.array([x, 2 * x, -x, 7.0]), jnp.asarray(TABLE)
        m, both = v.reshape(2, 2), jnp.array([i, 1 - i])
        read = v[i], m[i], table[i, 2], table[3:, ::2][i], table.T[1][both], v[np.array([3, 0])]
        filled = v.at[both].get(mode="fill"), table.at[i].get(mode="fill", fill_value=-1)
        written = v.at[i].set(9), v.at[both].add(x), m.at[:, i].mul(3), v.at[1:3].max(0)
        windows = lax.dynamic_slice(v, [i], [2]), lax.dynamic_update_slice(v, m[0], [i])
        return scalars([read, filled, written, windows, jnp.interp(x, np.arange(5.0), TABLE[0])])

    agree(fused, function, U, np.arange(77) - 38, rtol=1e-14)


def test_loops_and_branches(fused):
    def halvings(n):
        return lax.while_loop(lambda c: c[0] > 1, lambda c: (c[0] // 2, c[1] + 1), (n, 0))[1]

    def function(x, n):
        swapped = lax.fori_loop(0, n, lambda i, c: (c[1], c[0] + i, c[0]), (x, 1.0, 0.0))
        nested = lax.fori_loop(0, n % 7, lambda i, total: total + halvings(n * i), 0)
        long = lax.fori_loop(0, 100, lambda i, c: (c[1], c[0] + halvings(i)), (x, 0.0))
        scanned = lax.scan(lambda c, a: (c + a, c), x, TABLE[0], reverse=True)
        chosen = lax.switch(n % 5 - 1, [jnp.negative, jnp.abs, lambda x: x + halvings(n)], x)
        flagged = lax.while_loop(lambda c: c[0], lambda c: (c[1] < n, c[1] + 2), (n > 3, 0))
        return scalars([swapped, nested, long, scanned, chosen, flagged])

    agree(fused, function, U, np.arange(77))


@pytest.mark.parametrize("size", [1, 15, 17, 25, 31, 32, 33, 63, 250, 1023, 1025, 2047])
def test_a_block_of_any_size_keeps_to_its_registers(fused, size):
    """Padding the last vector must not spill into the next register."""

    def function(key, a, b, c, i):
        held = a + b
        total = (held * b + c) * held + b * jnp.asarray(TABLE[:, 0].repeat(3))[i] + held
        return total, pomp.reulermultinom(to_key(key), 50.0, [a, b], 0.1)[0]

    rng = np.random.default_rng(size)
    keys, places = rng.integers(2**63, size=size, dtype=np.uint64), rng.integers(90, size=size)
    args = keys, *rng.random((3, size)), places
    with model_trace(object()), drawing_with(find_sampler("native")[1]):
        agree(fused, function, *args, rtol=1e-13)


def test_a_branch_not_taken_keeps_no_loop_going(fused):
    def function(n):
        down = lambda: lax.while_loop(lambda i: i != 0, lambda i: i - 1, n)  # noqa: E731
        return lax.cond(n >= 0, down, lambda: n)

    assert fused(function, np.array([3, -2, 0])).tolist() == [0, -2, 0]


@pytest.mark.slow
def test_jax_random_gives_its_own_numbers(fused):
    def function(seed):
        key = jax.random.wrap_key_data(jnp.array([seed >> 32, seed]).astype(jnp.uint32))
        a, b, c = jax.random.split(jax.random.fold_in(key, 5), 3)
        drawn = jax.random.uniform(a, (2,)), jax.random.normal(b, (9,)), jax.random.exponential(c)
        whole = jax.random.randint(a, (), 0, 10), jax.random.bits(c, (2,), jnp.uint32)
        return scalars([drawn, whole, pomp.runif(pomp.split(b)[1], out_shape=2)])

    agree(fused, function, RNG.integers(2**63, size=40, dtype=np.uint64), rtol=1e-12)


# Each takes two earlier values.
STEPS = [
    lax.add,
    lax.sub,
    lambda a, b: jnp.where(a < b, a, -b),
    lambda a, b: jnp.floor(a / 3),
    lambda a, b: lax.fori_loop(0, (a % 4).astype(int), lambda i, c: (c[1], c[0] - a), (b, a))[0],
    lambda a, b: lax.fori_loop(0, 20, lambda i, c: (c[0] + c[1] % 3, b - c[0] % 5), (a, 1.0))[0],
]


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.tuples(*[st.integers(0, 99)] * 3), min_size=15, max_size=30))
def test_registers_are_not_used_again_too_soon(fused, program):
    def function(x, y):
        values = [x, y, jnp.float64(5)]
        for step, *operands in program:
            values.append(STEPS[step % len(STEPS)](*(values[i % len(values)] for i in operands)))
        return values[::-3]

    agree(fused, function, np.round(30 * U), np.round(30 * V))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.sort(jnp.array([x, 1.0]))[0], "sort"),
        (lambda x: x.astype(jnp.float32) + 1, "float32"),
        (lambda x: (jax.debug.print("{}", x), x)[1], "debug"),
    ],
)
def test_what_a_tape_cannot_do_is_left_to_xla(fused, caplog, function, reason):
    with caplog.at_level(logging.INFO, "pypomp_core"):
        assert fused(function, U) is None
    assert reason in caplog.text
