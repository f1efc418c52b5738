"""A fraction under a discrete density, and a dmeasure whose values show that it is no log."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy import stats as st
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import Csnippet

QUICK = {"Np": 4, "seed": 1, "threads": 1}
WALK = {"Nmif": 1, "rw_sd": {"x_0": 0.01}, "cooling_fraction_50": 0.5}
FRACTION = "y=6.2 at time 2 is not a whole number"


def model(dmeasure, y=(5, 6.2, 7), x=6):
    return pomp.pomp(
        {"time": [1, 2, 3], "z": [0.5, 1.5, 2.5], "y": y},
        t0=0,
        params={"x_0": x},
        statenames=["x"],
        rprocess=pomp.onestep(lambda x: {"x": x}),
        dmeasure=dmeasure,
    )


def poisson(y, z, x):
    return jnp.where(jnp.isnan(y), 0, pomp.dpois(y, x, log=True)) + pomp.dnorm(z, log=True)


@pytest.mark.parametrize(
    "dmeasure",
    [
        poisson,
        lambda y, x: jnp.log(pomp.dnbinom(y, 3, mu=x) + 1e-18),
        lambda y, x: pomp.dbinom(3, y, x / 9, log=True),
        lambda y, z, x: pomp.dpois(y, x * z, log=True),
        lambda y, z, x: pomp.dpois(jnp.array([y, 2 * z]), x, log=True).sum(),
        lambda y, x: st.poisson.logpmf(y, x),
        lambda y, x: st.nbinom.logpmf(y, x, 0.5),
        lambda y, x: jnp.where(y == jnp.floor(y), -x, -jnp.inf),
    ],
)
def test_a_count_that_is_not_whole_is_named(dmeasure):
    with pytest.raises(pomp.ModelError, match=FRACTION):
        pomp.pfilter(model(dmeasure), **QUICK)


@pytest.mark.parametrize(
    "verb",
    [
        lambda m: pomp.wpfilter(m, **QUICK),
        lambda m: pomp.mif(m, **WALK, **QUICK),
        lambda m: pomp.mop(m, **QUICK),
        lambda m: pomp.pmcmc(m, Nmcmc=1, proposal=pomp.mvn_diag_rw({"x_0": 0.1}), **QUICK),
        lambda m: pomp.pfilter(pomp.panel({"a": m, "b": m}), **QUICK),
    ],
)
def test_every_verb_that_filters_says_so(verb):
    with pytest.raises(pomp.ModelError, match=FRACTION):
        verb(model(poisson))


@pytest.mark.parametrize(
    "dmeasure",
    [
        lambda y, x: pomp.dpois(jnp.round(y), x, log=True),
        lambda y, x: pomp.dpois(10 * y, 10 * x, log=True),
        lambda y, x, t: jnp.where(t == 2, pomp.dnorm(y, x, log=True), pomp.dpois(y, x, log=True)),
        lambda y, x: st.nbinom.logpmf(3, y, 1 / x),
    ],
)
def test_a_fraction_that_is_not_taken_as_a_count(dmeasure):
    assert np.isfinite(pomp.logLik(pomp.pfilter(model(dmeasure), **QUICK)))


def test_a_fraction_outside_a_continuous_support_is_only_impossible():
    with pytest.warns(pomp.PompWarning, match="weight of zero at time 2"):
        pomp.pfilter(model(lambda y, x: st.expon.logpdf(y, 0, x), y=(1, -0.3, 1)), **QUICK)


def test_a_snippet_keeps_its_meaning_in_r():
    with pytest.warns(pomp.PompWarning) as caught:
        result = pomp.pfilter(model(Csnippet("lik = dpois(y, x, give_log);")), **QUICK)
    assert pomp.logLik(result) == -np.inf
    assert sum(FRACTION in str(one.message) for one in caught) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dmeasure", "y", "verb"),
    [
        (lambda y, x: x / (jnp.pi * (x**2 + (y - x) ** 2)), (5, 6.2, 7), pomp.pfilter),
        (lambda y, x: -pomp.dnorm(y, x, log=True), (5, 6, 7), pomp.mop),
        (lambda y, x: y * special.expit(x) - (y - 1) * special.expit(-x), (0, 1, 1), pomp.pfilter),
    ],
)
def test_the_values_show_what_the_trace_does_not(dmeasure, y, verb):
    built = model(dmeasure, y)
    with pytest.raises(pomp.ModelError, match="dmeasure must return the log density.*never neg"):
        verb(built, **QUICK)


def test_a_narrow_density_has_a_positive_log_likelihood():
    narrow = model(lambda y, x: pomp.dnorm(y, x, 1e-3, log=True), y=(6, 6, 6))
    exact = 3 * stats.norm.logpdf(0, 0, 1e-3)
    assert float(pomp.logLik(pomp.pfilter(narrow, **QUICK))) == pytest.approx(exact)
