"""The test of draws against a density, on SciPy's laws: its false alarms and its power."""

import numpy as np
import pytest
from scipy import stats

from pypomp_core.testing import agreement

NORMAL = stats.norm(1, 2)
TIED = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
COUNTS = stats.nbinom(3, 1e-4)


def censored(y):
    return np.where(y == 0, NORMAL.logcdf(0.5), NORMAL.logpdf(y))  # not 0 between 0 and 0.5


def inflated(y):
    return np.log(0.3 * (y == 0) + 0.7 * COUNTS.pmf(y))


def in_tens(y):
    return np.log(stats.norm.cdf(y + 5, 0, 5000) - stats.norm.cdf(y - 5, 0, 5000))


LAWS = {
    "continuous": (lambda g, n: g.normal(1, 2, n), NORMAL.logpdf),
    "heavy": (lambda g, n: g.standard_cauchy(n), stats.cauchy.logpdf),
    "small counts": (lambda g, n: g.poisson(0.7, n), stats.poisson(0.7).logpmf),
    "large counts": (lambda g, n: g.negative_binomial(3, 1e-4, n), COUNTS.logpmf),
    "inflated": (lambda g, n: g.negative_binomial(3, 1e-4, n) * (g.random(n) < 0.7), inflated),
    "censored": (lambda g, n: (y := g.normal(1, 2, n)) * (y > 0.5), censored),
    "seldom censored": (
        lambda g, n: np.maximum(g.normal(1, 2, n), -5.1),
        lambda y: np.where(y == -5.1, NORMAL.logcdf(y), NORMAL.logpdf(y)),
    ),
    "mostly censored": (
        lambda g, n: np.maximum(g.normal(1, 2, n), 5.5),
        lambda y: np.where(y == 5.5, NORMAL.logcdf(y), NORMAL.logpdf(y)),
    ),
    "in tens": (lambda g, n: g.normal(0, 5000, n).round(-1), in_tens),
    "shares": (
        lambda g, n: g.binomial(70, 0.3, n) / 70,
        lambda y: stats.binom.logpmf(np.round(70 * y), 70, 0.3),
    ),
    "constant": (lambda g, n: np.full(n, 2.5), np.zeros_like),
    "tied": (lambda g, n: TIED.rvs(n, g), lambda *y: TIED.logpdf(np.stack(y, axis=1))),
    "with a fixed sum": (
        lambda g, n: g.multinomial(20, [0.3, 0.7], n),
        lambda a, b: np.where(a + b == 20, stats.binom.logpmf(a, 20, 0.3), -np.inf),
    ),
}


def weigh(draw, log_density, rng, size=4096):
    mixed = agreement.Mixture(np.reshape(draw(rng, size), (size, -1)).astype(float), rng)
    return mixed.evidence(log_density(*mixed.points.T), "ab"[: mixed.points.shape[1]]), mixed


@pytest.mark.parametrize("law", LAWS)
def test_a_true_density_gives_standard_residuals(law):
    rng = np.random.default_rng(1)
    sums = np.array([weigh(*LAWS[law], rng)[0].sums for _ in range(60)])
    z = sums[:, 0, 0] / np.sqrt(sums[:, 0, 1])
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert (agreement.log_p_values(sums) < np.log(0.05)).mean() <= 0.05
    pooled = agreement.log_p_values(sums.sum(axis=0))
    assert pooled.min() > np.log(1e-3 / len(pooled))


@pytest.mark.parametrize("law", LAWS)
def test_a_missing_constant_is_found_and_measured(law):
    draw, log_density = LAWS[law]
    rng = np.random.default_rng(2)
    found, mixed = weigh(draw, lambda *y: log_density(*y) + np.log(1.5), rng, 20_000)
    assert agreement.log_p_values(found.sums)[0] < np.log(1e-10)
    mass, se = agreement.total_mass(found.log_odds, mixed.kept.sum())
    assert abs(mass - 1.5) < 4 * se < 0.25


def test_dependence_that_the_density_lacks():
    def apart(a, b):
        return stats.norm.logpdf(a) + stats.norm.logpdf(b)

    found, _ = weigh(LAWS["tied"][0], apart, np.random.default_rng(3))
    logs = agreement.log_p_values(found.sums)
    assert found.aspects[logs.argmin()] == "how a and b vary together" and logs.min() < -50
