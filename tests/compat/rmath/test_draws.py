"""Each draw follows its law, and does at the edges what R's does."""

import inspect

import jax
import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import rmath

N = 10_000
HOSTILE = [np.nan, np.inf, -np.inf, -1.0, 0.0, 1e-300, 0.5, 3.0, 1e15, 1e300]


def ours(name, *params):
    """One of our own distribution functions, for a law that SciPy lacks."""
    return jax.jit(jax.vmap(lambda x: getattr(rmath, name)(x, *params, 1, 0)))


LAWS = {
    "unif_rand": ((), stats.uniform.cdf),
    "norm_rand": ((), stats.norm.cdf),
    "exp_rand": ((), stats.expon.cdf),
    "R_unif_index": ((7,), stats.randint(0, 7).cdf),
    "runif": ((1, 3), stats.uniform(1, 2).cdf),
    "rnorm": ((1, 2), stats.norm(1, 2).cdf),
    "rlnorm": ((1, 0.5), stats.lognorm(0.5, scale=np.e).cdf),
    "rexp": ((2.5,), stats.expon(scale=2.5).cdf),
    "rweibull": ((1.7, 2), stats.weibull_min(1.7, scale=2).cdf),
    "rcauchy": ((1, 2), stats.cauchy(1, 2).cdf),
    "rlogis": ((1, 2), stats.logistic(1, 2).cdf),
    "rgamma": ((2.5, 3), stats.gamma(2.5, scale=3).cdf),
    "rgammawn": ((0.5, 0.1), stats.gamma(0.4, scale=0.25).cdf),
    "rchisq": ((3,), stats.chi2(3).cdf),
    "rnchisq": ((3, 4), stats.ncx2(3, 4).cdf),
    "rt": ((2.5,), stats.t(2.5).cdf),
    "rf": ((3, 7), stats.f(3, 7).cdf),
    "rbeta": ((0.05, 2), stats.beta(0.05, 2).cdf),
    "rnbeta": ((2, 3, 4), lambda x: stats.ncf(4, 6, 4).cdf(1.5 * x / (1 - x))),
    "rbinom": ((20, 0.3), stats.binom(20, 0.3).cdf),
    "rpois": ((3.7,), stats.poisson(3.7).cdf),
    "rgeom": ((0.2,), stats.geom(0.2, loc=-1).cdf),
    "rnbinom": ((2.5, 0.2), stats.nbinom(2.5, 0.2).cdf),
    "rnbinom_mu": ((2.5, 10), stats.nbinom(2.5, 0.2).cdf),
    "rhyper": ((300, 700, 150), stats.hypergeom(1000, 300, 150).cdf),
    "rbetabinom": ((20, 0.3, 5), stats.betabinom(20, 1.5, 3.5).cdf),
    "rbetanbinom": ((4, 6, 10), stats.betanbinom(6, 6, 4).cdf),
    "rwilcox": ((6, 9), ours("pwilcox", 6, 9)),
    "rsignrank": ((10,), ours("psignrank", 10)),
}
VECTORS = {"reulermultinom", "rmultinom"}


def keys(count=N):
    return pomp.split(jax.random.key(11), count)


def misfit(draws, cdf):
    """A p-value for the counts between the draws' own quantiles."""
    cuts = np.unique(np.quantile(draws, np.linspace(0.01, 0.99, 25), method="lower"))
    cuts = cuts[cuts < draws.max()]
    seen = np.bincount(np.searchsorted(cuts, draws))
    return stats.chisquare(seen, len(draws) * np.diff([0, *np.asarray(cdf(cuts)), 1])).pvalue


def test_every_draw_has_a_case():
    drawing = {n for n in rmath.__all__ if "key" in inspect.signature(getattr(rmath, n)).parameters}
    assert drawing == set(LAWS) | VECTORS


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_a_draw_follows_its_law_and_r_at_the_edges(name, r):
    params, cdf = LAWS[name]
    function = jax.jit(jax.vmap(getattr(rmath, name)))

    def sample(rows):
        """N draws, which take the rows of parameters in turn."""
        return np.asarray(function(keys(), *np.resize(np.array(rows, float), (N, len(params))).T))

    assert misfit(sample([params]), cdf) > 1e-3
    if edges := r["draws"].get(name):
        drawn = sample([row[:-1] for row in edges])
        for place, (*row, shared) in enumerate(edges):
            values = drawn[place :: len(edges)]
            if shared is None:
                assert np.ptp(values) > 0 if np.isfinite(values).all() else len(set(values)) > 1
            else:
                np.testing.assert_allclose(values, shared, rtol=1e-15, err_msg=str(row))
    if params:
        sample(np.random.default_rng(1).choice(HOSTILE, (200, len(params))))


def test_the_fit_sees_a_planted_bias():
    draws = jax.vmap(lambda key: rmath.rexp(key, 2.5 * 1.1))(keys())
    assert misfit(np.asarray(draws), LAWS["rexp"][1]) < 1e-3


def test_rbeta_survives_shapes_whose_gamma_draws_underflow():
    draws = jax.jit(jax.vmap(lambda key: rmath.rbeta(key, 1e-5, 3e-5)))(keys())
    assert draws.mean() == pytest.approx(0.25, abs=0.01)


def test_vector_draws_have_binomial_margins():
    def both(key):
        first, second = pomp.split(key)
        return (
            rmath.rmultinom(first, 30, [0.2, 0.3, 0.5]),
            rmath.reulermultinom(second, 30, [2, 3, 5], 0.1),
        )

    for draws, share in zip(jax.jit(jax.vmap(both))(keys()), (1, 1 - np.exp(-1)), strict=True):
        for column, p in zip(np.asarray(draws).T, (0.2, 0.3, 0.5), strict=True):
            assert misfit(column, stats.binom(30, p * share).cdf) > 1e-3


def test_rmultinom_needs_probabilities_that_sum_to_one():
    key = jax.random.key(1)
    assert np.isnan(rmath.rmultinom(key, 5, [1.0, 2.0])).all()
    assert rmath.rmultinom(key, 5, [0.5, 0.5 + 1e-8]).sum() == 5
