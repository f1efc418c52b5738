"""The C++ on the worst arguments and on awkward sizes. `.ci/sanitize` watches it run these."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from pypomp_core.backend.choice import backend_for
from pypomp_core.variates.primitive import draw
from pypomp_plugins.resamplers import systematic

MOST = np.finfo(float).max
SIZES = [0.0, 1e-300, 1e-17, 0.5, 1.0, 20.0, 2.0**31, 2.0**53, 2.0**63, 1e300, MOST, np.inf]
VALUES = [np.nan, *SIZES, *np.negative(SIZES)]
TRIPLES = np.random.default_rng(1).permutation(list(itertools.product(VALUES, repeat=3))).T
WORDS = np.arange(TRIPLES.shape[1], dtype=np.uint64)
LAWS = {"normal": 0, "gamma": 1, "poisson": 1, "binomial": 2, "eulermultinom": 4}


def is_rate(x):
    return (x >= 0) & np.isfinite(x)


def draws(one_draw, words, a, b, c):
    return {law: one_draw(law, words, *(a, b, c, b)[:count]) for law, count in LAWS.items()}


def direct(sampler, size):
    def one_draw(law, *args):
        return jnp.stack(jax.tree.leaves(getattr(sampler, law)(*args)))

    args = WORDS[:size], *TRIPLES[:, :size]
    return jax.device_get(jax.jit(lambda *args: draws(one_draw, *args))(*args))


def taped(sampler, function, *args):
    def whole(*args):
        return backend_for(sampler).map_as_tape(np.int64(3), len(args[0]), function, *args)

    return jax.device_get(jax.jit(whole)(*args))


@np.errstate(all="ignore")
def test_a_draw_is_in_its_support_or_is_nan(native):
    drawn, (a, b, c) = direct(native.sampler, len(WORDS)), TRIPLES
    count = is_rate(a) & (a == np.floor(a))
    valid = {
        "gamma": a >= 0,
        "poisson": is_rate(a),
        "binomial": count & (b >= 0) & (b <= 1),
        "eulermultinom": count & is_rate(b) & is_rate(c) & is_rate(b + c),
    }
    for law, wanted in valid.items():
        assert (np.isnan(drawn[law]) == ~wanted).all(), law
        assert (drawn[law][:, wanted] >= 0).all(), law
        assert (drawn[law][:, wanted & (a < MOST)] < np.inf).all(), law
    for law in ("binomial", "eulermultinom"):
        assert (drawn[law] <= a)[:, valid[law]].all(), law
    for size in (0, 1, 33, 1025):
        for law, part in direct(native.sampler, size).items():
            np.testing.assert_array_equal(part, drawn[law][:, :size], law)


def test_one_lane_alone_draws_the_same(native):
    """One lane has samplers of its own, which use float64 alone."""
    rng, count = np.random.default_rng(2), 200_000
    usual = np.floor(10 ** rng.uniform(0, 7, count)), *10 ** rng.uniform(-4, 0, (2, count))
    usual[0][::2] *= rng.uniform(0, 0.01, count // 2) ** rng.integers(2, size=count // 2)
    # With a size near the largest float, a term of the binomial mass underflows in float64.
    arguments = np.hstack([TRIPLES[:, TRIPLES[0] != MOST], usual])
    args = np.arange(arguments.shape[1], dtype=np.uint64), *arguments

    def one_draw(law, *args):
        return jnp.stack(jax.tree.leaves(getattr(native.sampler, law)(*args)), -1)

    together = jax.jit(lambda *args: draws(one_draw, *args))(*args)
    alone = lax.map(lambda own: draws(one_draw, *(x[None] for x in own)), args)
    for law in LAWS:
        np.testing.assert_array_equal(alone[law][:, 0], together[law], law)


def test_a_tape_draws_the_same(native):
    def function(*args):
        return draws(lambda law, *args: draw(law, None, *args), *args)

    expected = direct(native.sampler, len(WORDS))
    for law, drawn in taped(native.sampler, function, WORDS, *TRIPLES).items():
        np.testing.assert_array_equal(drawn, expected[law], law)


def test_a_tape_computes_the_same_on_any_size(native):
    one = """floor sqrt round exp expm1 log log1p lgamma erf erfc exp2 cbrt sin cos tan asin acos
        atan sinh cosh tanh asinh acosh atanh"""
    two = "add sub mul div max min pow atan2 rem nextafter"
    whole = "add sub mul div rem shift_left shift_right_logical"

    def function(x, y):
        i, j = x.astype(int), y.astype(int)
        made = [getattr(lax, name)(x) for name in one.split()]
        made += [getattr(lax, name)(x, y) for name in two.split()]
        made += [getattr(lax, name)(i, j).astype(float) for name in whole.split()]
        unsigned = lax.div(i.astype(np.uint64), j.astype(np.uint64))
        return [*made, unsigned.astype(float), jnp.asarray(TRIPLES[0])[i]]

    x, y, _ = TRIPLES
    made = np.array(taped(native.sampler, function, x, y))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(made[:2], [np.floor(x), np.sqrt(x)])
    for size in (0, 17):
        np.testing.assert_array_equal(
            taped(native.sampler, function, x[:size], y[:size]), made[:, :size]
        )
    backend = backend_for(native.sampler)
    alone = lax.map(
        lambda own: backend.map_as_tape(np.int64(1), 1, function, *own), (x[:, None], y[:, None])
    )
    np.testing.assert_array_equal(np.array(alone)[..., 0], made)


@pytest.mark.parametrize("size", [0, 1, 9, 2049, 32_771])
def test_any_weights_give_ancestors_that_exist(native, size):
    backend, key = backend_for(native.sampler), jax.random.key(1)

    @jax.jit
    def run(values):
        scaled, top, *_ = backend.normalise(np.int64(2), values)
        chosen = [backend.resample(np.int64(2), systematic, key, each) for each in (scaled, values)]
        return scaled, top, chosen

    rng = np.random.default_rng(size)
    for pair in itertools.combinations_with_replacement(VALUES[:: 1 if size < 10 else 3], 2):
        values = rng.choice(pair, size)
        scaled, top, (after_weighing, as_they_are) = jax.device_get(run(values))
        np.testing.assert_equal(top, values.max(initial=-np.inf))
        assert ((scaled >= 0) & (scaled <= 1)).all()
        assert scaled[after_weighing].all()
        assert ((as_they_are >= 0) & (as_they_are < size)).all()
        if 1e-17 <= top < MOST:
            assert (values[as_they_are] > 0).all()
