"""Each draw has a key of its own, and `jax.random`'s counts are drawn exactly."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, vmap
from jax import random as jr
from jax.random import poisson

import pypomp_core as pomp
from pypomp_compat import rmath
from pypomp_core import rnorm, rpois, runif, split

MEANS = jnp.array([50.0, 60.0])
NUMBERINGS = lambda x: x.astype(int), lambda x: (2 * x).astype(int)


def model(value):
    """The state is `value(key, x)`."""
    step = pomp.onestep(lambda key, x: {"x": value(key, x)})
    return pomp.pomp(times=[1], t0=0, params={"x_0": 2}, rprocess=step)


def summed(draw, count):
    return lax.fori_loop(0, count, lambda i, total: total + draw(i), 0.0)


def until_positive(key, renew):
    def again(carry):
        key, own = split(carry[0])
        return key if renew else carry[0], rnorm(own)

    return lax.while_loop(lambda carry: carry[1] < 0, again, (key, -1.0))[1]


@pytest.mark.parametrize(
    "value",
    [
        lambda k, x: rnorm(k) + rpois(k, 2),
        lambda k, x: jr.normal(k) + pomp.rnbinom(k, 2, mu=1),
        lambda k, x: jr.poisson(k, x) + jr.gamma(k, x),
        lambda k, x: rnorm(split(k, 2)[0]) + rnorm(split(k, 3)[0]),
        lambda k, x: rnorm(split(k, 2)[1]) + rnorm(split(k, 3)).sum(),
        lambda k, x: jr.normal(jr.split(k, 2)[1]) + jr.uniform(jr.split(k, 5)[1]),
        lambda k, x: rnorm(jr.split(k)[1]) + rnorm(jr.fold_in(k, 1)),
        lambda k, x: rnorm(jr.fold_in(k, 7)) + rnorm(jr.fold_in(k, 3 + jnp.array(4))),
        lambda k, x: rnorm(jr.fold_in(k, x.astype(int))) + runif(jr.fold_in(k, x.astype(int))),
        lambda k, x: jr.randint(k, (), 0, 9) + jr.uniform(jr.split(k)[1]),
        lambda k, x: rnorm(jr.key_data(k)) + rnorm(k),
        lambda k, x: rmath.rlnorm(k, 1, 2) + rmath.rexp(k, 1),
        lambda k, x: rmath.rt(k, 3) + rnorm(split(k)[0]),
        lambda k, x: jax.jit(rnorm)(k) + jax.jit(lambda k: runif(k))(k),
        lambda k, x: rnorm(split(k)[jnp.array([0, 1, 0])]).sum(),
        lambda k, x: vmap(lambda mean: rpois(k, mean))(MEANS).sum(),
        lambda k, x: vmap(lambda mean: rnorm(k, mean))(MEANS).sum(),
        lambda k, x: vmap(lambda mean: mean + jr.normal(k))(MEANS).sum(),
        lambda k, x: vmap(jax.jit(rpois), (None, 0))(k, MEANS).sum(),
        lambda k, x: vmap(lambda k: vmap(lambda mean: rpois(k, mean))(MEANS))(split(k)).sum(),
        lambda k, x: vmap(lambda mean: rnorm(split(k, 3), mean))(MEANS).sum(),
        lambda k, x: lax.map(lambda mean: rpois(k, mean), MEANS).sum(),
        lambda k, x: summed(lambda i: rnorm(k), 3),
        lambda k, x: summed(lambda i: rnorm(k), x.astype(int)),
        lambda k, x: summed(lambda i: rnorm(jr.fold_in(k, i % 4)), 5),
        lambda k, x: summed(lambda i: rnorm(split(k, 3)[i]), 3) + rnorm(split(k, 3)[2]),
        lambda k, x: until_positive(k, renew=False),
        lambda k, x: lax.cond(x > 0, rnorm, runif, k) + rnorm(k),
        lambda k, x: jnp.where(runif(k) < 0.5, rnorm(k), 0),
    ],
)
def test_one_key_for_two_draws_is_refused(value):
    with pytest.raises(pomp.ModelError, match="rprocess gives one key to two draws"):
        model(value)


@pytest.mark.parametrize(
    "value",
    [
        lambda k, x: rnorm(jr.key(0)),
        lambda k, x: jr.normal(jr.PRNGKey(1)) + rnorm(k),
        lambda k, x: rnorm(jr.fold_in(jr.key(0), x.astype(int))),
        lambda k, x, own=jr.key(3): rnorm(split(own)[0]),  # noqa: B008
    ],
)
def test_a_key_from_elsewhere_is_refused(value):
    with pytest.raises(pomp.ModelError, match="rprocess draws with a key that doesn't come from"):
        model(value)


def _two_draws(key):
    return sum(map(rnorm, split(key)))


@pytest.mark.parametrize(
    "value",
    [
        lambda k, x: rnorm(k) + rnorm(split(k)[0]) + rnorm(jr.split(k)[0]),
        lambda k, x: rnorm(k, MEANS).sum() + rnorm(split(k), out_shape=(3, 2)).sum(),
        lambda k, x: (MEANS + rnorm(k)).sum(),
        lambda k, x: jax.jit(_two_draws)(k),
        lambda k, x: jr.beta(k, x, x),
        lambda k, x: jr.dirichlet(k, MEANS)[0],
        lambda k, x: jr.lognormal(k),
        lambda k, x: jr.permutation(k, 5)[0],
        lambda k, x: jr.choice(k, MEANS, p=MEANS / 110),
        lambda k, x: jr.multinomial(k, 9, MEANS / 110)[0],
        lambda k, x: jr.t(k, 3.0) + jr.multivariate_normal(split(k)[0], MEANS, jnp.eye(2))[0],
        lambda k, x: vmap(rpois)(split(k), MEANS).sum(),
        lambda k, x: vmap(lambda k: pomp.reulermultinom(k, MEANS, [x, 1, 2], 1))(split(k)).sum(),
        lambda k, x: vmap(lambda i: jr.gamma(jr.fold_in(k, i), 2.0))(jnp.arange(3)).sum(),
        lambda k, x: vmap(lambda k: summed(lambda i: rnorm(jr.fold_in(k, i)), 2))(split(k)).sum(),
        lambda k, x: vmap(lambda k, m: lax.cond(m > x, rnorm, runif, k))(split(k), MEANS).sum(),
        lambda k, x: jax.jacfwd(lambda mean: rnorm(k, mean) ** 2)(x),
        lambda k, x: jnp.where(x > 100, rnorm(k, x), rpois(k, x)),
        lambda k, x: sum(lax.cond(x > 0, lambda: (rnorm(k), 0.0), lambda: (0.0, runif(k)))),
        lambda k, x: rnorm(jr.fold_in(k, x.astype(int))) + rnorm(jr.fold_in(k, x.astype(int) + 1)),
        lambda k, x: summed(lambda i: rnorm(jr.fold_in(k, i)), x.astype(int)),
        lambda k, x: summed(lambda i: rnorm(jr.fold_in(k, i)), 10**6),
        lambda k, x: summed(lambda i: rnorm(split(k, 9)[i]), x.astype(int)),
        lambda k, x: until_positive(k, renew=True),
        lambda k, x: sum(rnorm(jr.fold_in(k, jax.jit(f)(x))) for f in NUMBERINGS),
        lambda k, x: rnorm(jr.key(jr.randint(k, (), 0, 2**62))),
    ],
)
def test_independent_draws_are_accepted(value):
    assert "key" in model(value)._traced.rprocess.reads


def draws(value, nsim=20_000):
    made = pomp.simulate(model(value), nsim=nsim, seed=1, threads=1)
    return pomp.states(made).values.ravel()


def test_the_counts_of_jax_are_ours_under_any_name():
    counts = draws(lambda k, x: poisson(k, 1e8))
    assert counts.var() / 1e8 == pytest.approx(1, abs=0.04)  # JAX's own gives 1.49
    np.testing.assert_array_equal(counts, draws(lambda k, x: rpois(k, 1e8)))
    ours = model(lambda k, x: pomp.rbinom(k, 5e9, x / 9, out_shape=2)[0])
    assert model(lambda k, x: jr.binomial(k, 5e9, x / 9, shape=(2,))[0])._traced == ours._traced


def test_a_count_of_jax_keeps_its_type_and_its_mistakes_show():
    assert model(lambda k, x: MEANS[jr.poisson(k, x) % 2])
    with pytest.raises(pomp.RunError, match="rprocess stopped.*poisson was given a mean"):
        draws(lambda k, x: jr.poisson(k, -x), None)


def test_jax_keeps_its_own_draws_outside_a_model():
    def own():
        return "pomp" not in str(jax.make_jaxpr(jr.poisson)(jr.key(0), 3.0))

    def value(k, x):
        thread = threading.Thread(target=lambda: seen.append(own()))
        thread.start()
        thread.join()
        return jr.poisson(k, x)

    seen, code = [], jr.poisson.__code__
    model(value)
    assert seen and all(seen) and own() and jr.poisson.__code__ is code
