import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxpr_as_fun

import pypomp_core as pomp
from pypomp_core.tracing import jaxprs, streamline
from pypomp_core.variates.keys import to_key


def usual(key, x):
    first, second = pomp.split(key)
    left, dead = pomp.reulermultinom(first, 100, [x, 1.0], 0.5)
    return left - 2 * dead + pomp.rnorm(pomp.split(second, 3)[2])


def shuffled(key, x):
    table = jnp.array([[x, 2 * x, 1.0], [x + 1, 3.0, pomp.runif(key)]])
    left, right = jnp.split(jnp.concatenate([table, table[::-1]]).reshape(6, 2)[1::2], 2, axis=1)
    return table.T[2, 1] + (left * jnp.arange(3)[:, None]).sum() + right[2, 0] + table.ravel("F")[1]


def with_other_keys(key, x):
    keys = pomp.split(key, 6).reshape(2, 3)
    looped = jax.lax.fori_loop(0, 3, lambda i, y: y + pomp.runif(keys[1, i]), x)
    theirs = jax.random.normal(keys[0, 1]) + pomp.rpois(jax.random.split(keys[0, 0])[1], 9.0)
    return looped + theirs + pomp.runif(keys[0], out_shape=(2, 3))[1, 2] + jax.nn.relu(x)


def traced(function):
    return jax.make_jaxpr(lambda word, x: function(to_key(word), x))(np.uint64(0), 0.0)


@pytest.mark.parametrize("function", [usual, shuffled, with_other_keys])
def test_the_values_are_the_program_s(function):
    program, args = traced(function), (np.arange(8, dtype=np.uint64), np.linspace(0.1, 2, 8))
    ours = jax.jit(jax.vmap(lambda *own: streamline.evaluate(program, *own)))(*args)
    np.testing.assert_allclose(ours, jax.jit(jax.vmap(jaxpr_as_fun(program)))(*args), rtol=1e-14)


def test_a_usual_step_makes_no_arrays():
    def sizes(program):
        return {var.aval.size for eqn in jaxprs.all_equations(program) for var in eqn.outvars}

    program = traced(usual)
    lean = jax.make_jaxpr(lambda *args: streamline.evaluate(program, *args))(np.uint64(0), 0.0)
    assert sizes(lean) == {1} != sizes(program)
