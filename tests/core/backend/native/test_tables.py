"""Tapes read and write the rows of tables, and multiply by shared matrices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native import checking, scalars
from pypomp_core.engine.recursion import unpack_flags

RNG = np.random.default_rng(1)
MATRIX = RNG.normal(size=(11, 9))
DISTANCES = RNG.uniform(1, 5, (120, 120))


@pytest.mark.parametrize("size", [1, 7, 33, 1100])
def test_rows_go_in_and_out(fused, size):
    table, x = RNG.normal(size=(3, 2, size)), RNG.normal(size=size)
    small = RNG.integers(-9, 9, (2, size), np.int32)

    def function(table, x, small):
        return table[::-1] * x, table, table.ravel(), jnp.array([x, 2.0, x, 2.0]), small[::-1] > 0

    right = table[::-1] * x, table, table.reshape(6, size), [x, 2 + 0 * x] * 2, small[::-1] > 0
    for ours, expected in zip(fused(function, table, x, small, threads=3), right, strict=True):
        np.testing.assert_array_equal(ours, np.array(expected), strict=True)


@pytest.mark.parametrize("size", [1, 19, 600])
def test_a_product_adds_its_terms_in_order(fused, instructions, size):
    x = RNG.normal(size=(9, size))
    x[0, 0], x[:, -1] = np.inf, -0.0
    right = functools.reduce(np.add, MATRIX.T[..., None] * x[:, None])
    np.testing.assert_array_equal(fused(lambda x: MATRIX @ x, x), right)
    assert instructions.count("product") == 1 and "mul_add" not in instructions


@pytest.mark.parametrize(
    "function",
    [
        lambda m, x: x @ m.T,
        lambda m, x: m[:9].T @ x,
        lambda m, x: (m[2:, ::-1] @ x)[3],
        lambda m, x: m @ jnp.outer(x, x[:2]),
        lambda m, x: jnp.outer(x[:2], x) @ m.T,
        lambda m, x: jnp.einsum(
            "aij,jbi->ab", m.reshape(11, 3, 3), jnp.outer(x[:3], x[:6]).reshape(3, 2, 3)
        ),
        lambda m, x: m @ x.at[2:5].set(1.5),
        lambda m, x: m @ m[0] * x[0],
        lambda m, x: lax.fori_loop(0, (x[0] > 0) + 2 * (x[1] > 0), lambda i, v: m[:9] @ v, x),
        lambda m, x: lax.fori_loop(0, 20, lambda i, v: m[:9] @ v / 3, m[0]) + x,
    ],
)
def test_products_of_any_arrangement(backend, instructions, function):
    def whole(m, x):
        return backend.map_as_tape(np.int64(1), 37, functools.partial(function, m), x)

    x = RNG.normal(size=(9, 37))
    right = jax.jit(jax.vmap(function, (None, -1), -1))(MATRIX, x)
    np.testing.assert_allclose(jax.jit(whole)(MATRIX, x), right, rtol=1e-10)
    assert "product" in instructions


def test_a_large_matrix_of_parameters_is_made_outside_the_tape(backend, instructions):
    def force(params, x):
        power, *sizes = jnp.unstack(params)
        sizes = jnp.stack(sizes)
        pull = jnp.where(
            jnp.eye(120) > 0, 0.0, jnp.outer(sizes, sizes) * DISTANCES ** -jnp.exp(power)
        )
        return (pull / pull.sum(1, keepdims=True)) @ x

    def whole(params, x):
        return backend.map_as_tape(np.int64(1), 5, functools.partial(force, params), x)

    args = RNG.uniform(0.5, 1, 121), RNG.random((120, 5))
    np.testing.assert_allclose(jax.jit(whole)(*args), jax.jit(force)(*args), rtol=1e-12)
    assert len(instructions) < 3 * 120


def test_the_check_sees_one_wrong_row(backend, monkeypatch):
    monkeypatch.setitem(scalars._REAL, "cos", scalars._REAL["sin"])
    values, log = RNG.random((40, 6)), checking.TapeLog()

    def whole(x):
        return backend.map_as_tape(np.int64(1), 6, lambda x: x.at[31].set(lax.cos(x[31])), x)

    with checking.recording(log):
        code = jax.jit(whole).lower(values).compile()
    assert "It gave" in checking.find_fault(log, [lambda: code(values)])


@pytest.mark.parametrize("shape", [(1, 1), (32, 5), (70, 67)])
def test_the_rows_with_a_nan_are_flagged(backend, shape):
    table = RNG.choice([1.0, np.inf, -np.inf], shape)
    table[RNG.random(shape) < 0.5 / shape[1]] = table[-1, -1] = np.nan
    for one in (backend, Backend()):
        flags = np.asarray(jax.jit(one.nan_flags)(table))
        assert (unpack_flags(flags[None], len(table))[0] == np.isnan(table).any(axis=1)).all()


def test_a_library_with_another_layout_is_refused(backend, monkeypatch):
    monkeypatch.setattr(type(backend), "layout", backend.layout + 1)
    with pytest.raises(pomp.PluginError, match="built from another version.*Reinstall"):
        type(backend)(backend.sampler)
