import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pypomp_core as pomp
from pypomp_core.methods.deterministic import vectors


def shuffler(rng, size):
    """A skeleton that mixes vectors, single states and constants in a random order."""
    picks, order = rng.integers(0, size, size), rng.permutation(size)
    cut = int(rng.integers(1, size))

    def field(X, b, a, t):
        pomp.stop_if(a > 0.9, "a is too large.")
        both = jnp.stack([(X if i % 3 else b)[i] for i in picks]) * jnp.roll(X, cut)
        scalars = jax.jit(lambda *x: [x[i] - x[0] for i in order])(*both)
        made = jnp.concatenate([jnp.stack(scalars)[:cut], (X * b[::-1] + t)[cut:]])
        return {"X": jnp.stack([*made[:-2], a * X[1], 3.0])}

    values = {
        f"{name}{i + 1}{end}": 1 for name, end in (("X", "_0"), ("b", "")) for i in range(size)
    }
    model = pomp.pomp(times=[1], t0=0, skeleton=pomp.vectorfield(field), params=values | {"a": 0})
    return model._program("trajectory")


@pytest.mark.parametrize(("size", "lanes"), [(3, ()), (3, (5,)), (14, ()), (14, (14,))])
def test_vectors_give_what_scalars_give(size, lanes):
    rng = np.random.default_rng(size + len(lanes))
    program = shuffler(rng, size)
    names = program.layout.parameter, program.layout.state, ("a", "b2")
    arrays = [rng.random((len(names[0]),)), *(rng.random((len(n), *lanes)) for n in names[1:])]
    slopes = [rng.random(array.shape) for array in arrays]

    def on_vectors(*arrays):
        given = [*zip(names, arrays, strict=True)]
        return vectors.evaluate(program.skeleton, {"t": jnp.array(2.0)}, given)

    def on_scalars(*arrays):
        values = {"t": jnp.array(2.0)}
        for own, array in zip(names, arrays, strict=True):
            values |= zip(own, array, strict=True)
        made, code = program.skeleton.checked(values)
        return jnp.stack([jnp.broadcast_to(value, lanes) for value in made.values()]), code

    ours, right = (
        jax.jit(lambda f=f: jax.jvp(f, arrays, slopes))() for f in (on_vectors, on_scalars)
    )
    assert_array_equal(ours[0][1], right[0][1])
    for found, expected in zip(ours, right, strict=True):
        assert_allclose(found[0], expected[0], rtol=1e-13, atol=1e-15)
