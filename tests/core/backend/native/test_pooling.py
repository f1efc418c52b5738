"""With few particles, like draws are made in one call, and each gets what it would get alone."""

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

AGES = 23


def aging(word, size):
    """Lanes leave the loop at different turns, and a turn changes in place what its draws read."""

    def turn(now):
        i, people, seen = now
        a, b, c, d, e = pomp.split(to_key(derive(word, i)), 5)
        rates = [pomp.rgamma(b, 0.7, out_shape=AGES), 0.1]
        older, dead = pomp.reulermultinom(a, people, rates, 1).T
        born = pomp.rpois(c, 1 + jnp.arange(AGES) ** 2.0)
        counted = pomp.rbinom(d, people, 0.4) + jnp.round(pomp.rnorm(e, out_shape=AGES))
        return i + 1, people + born + jnp.roll(older, 1) - older - dead, seen + counted

    start = 0, size * jnp.arange(AGES), jnp.zeros(AGES)
    return jnp.concatenate(lax.while_loop(lambda now: now[0] <= size % 4, turn, start)[1:])


@pytest.mark.parametrize("lanes", [1, 3, 17, 32, 33])
def test_pooled_draws_are_those_made_alone(fused, instructions, lanes):
    rng = np.random.default_rng(lanes)
    args = rng.integers(2**63, size=lanes, dtype=np.uint64), rng.integers(90, size=lanes) + 1.0
    with model_trace(object()), drawing_with(find_sampler("native")[1]):
        ours, right = fused(aging, *args), jax.jit(jax.vmap(aging, out_axes=-1))(*args)
    assert np.isfinite(right).all()
    np.testing.assert_array_equal(ours, right)
    for law in ("eulermultinom", "gamma", "poisson", "binomial", "normal"):
        assert instructions.count(law) == (1 if lanes <= 32 else AGES)
