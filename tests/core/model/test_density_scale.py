"""A density where its log is wanted is an error, and a right log density is none."""

import jax.numpy as jnp
import pytest
from jax import lax
from jax.scipy import special
from jax.scipy import stats as st

import pypomp_core as pomp
from pypomp_core import dnorm, dpois, pnorm


def model(**parts):
    return pomp.pomp(
        {"time": [1, 2, 3], "y": [1, 2, 3]},
        t0=0,
        params={"x_0": 2, "p": 0.3},
        rprocess=pomp.onestep(lambda x: {"x": x}),
        **parts,
    )


@pytest.mark.parametrize(
    "dmeasure",
    [
        lambda y, x: st.poisson.pmf(y, x),
        lambda y, x: st.norm.pdf(y, x) + 1e-18,
        lambda y, x: st.uniform.pdf(y, 0, x),
        lambda y, x: dpois(y, x),
        lambda y, x: jnp.where(jnp.isnan(y), 0.0, dpois(y, x)),
        lambda y, x: jnp.where(jnp.isnan(y), 1, jnp.maximum(dpois(y, x), 1e-18)),
        lambda y, x: jnp.where(x > 0, dpois(y, x), -jnp.inf),
        lambda y, x: lax.cond(x > 0, lambda: dpois(y, x), lambda: 0.0),
        lambda y, x: jnp.exp(dnorm(y, x, log=True)),
        lambda y, x: dpois(y, x) * dnorm(y, x) ** 0.5,
        lambda y, x: dpois(y, jnp.array([x, 2 * x])).prod(),
        lambda y, x: lax.fori_loop(0, 3, lambda i, lik: lik * dpois(y, x + i), 1.0),
        lambda y, x, p: p * (y == 0) + (1 - p) * dpois(y, x),
        lambda y, x: dpois(y, x) / (1 - jnp.exp(-x)),
        lambda y, x: pnorm(y + 0.5, x) - pnorm(y - 0.5, x) + 1e-18,
        lambda y, x: st.norm.cdf(y + 0.5, x) - st.norm.cdf(y - 0.5, x),
        lambda y, x, p: jnp.exp(-0.5 * ((y - x) / p) ** 2) / (p * jnp.sqrt(2 * jnp.pi)),
        lambda y, x: x * jnp.exp(-x * y),
        lambda y, x: y == x,
        lambda y, x: dpois(y, x, log=True) + dnorm(y, x),
        lambda y, x: st.poisson.pmf(y, x) + st.norm.logpdf(y, x),
        lambda y, x: jnp.where(y > 0, dnorm(y, x, log=True), pnorm(0, x)),
    ],
)
def test_a_density_is_refused_when_the_model_is_built(dmeasure):
    with pytest.raises(pomp.ModelError, match="dmeasure must return the log density.*log=True"):
        model(dmeasure=dmeasure)


@pytest.mark.parametrize(
    ("role", "density"),
    [
        ("dprior", lambda p: st.beta.pdf(p, 2, 2)),
        ("dprior", lambda p, x_0: dnorm(p) * pomp.dgamma(x_0, 2)),
        ("dprior", lambda p: jnp.where((p > 0) & (p < 2), 0.5, 0)),
        ("dprior", lambda p: 1 / (jnp.pi * (1 + p**2))),
        ("dinit", lambda x: dpois(x, 2)),
        ("dprocess", lambda x_1, x_2: dnorm(x_2, x_1)),
    ],
)
def test_the_other_densities_are_logs_too(role, density):
    with pytest.raises(pomp.ModelError, match=f"{role} must return the log density"):
        model(**{role: density})


@pytest.mark.parametrize(
    "dmeasure",
    [
        lambda: 0.0,
        lambda x: x,
        lambda y, x: jnp.where(jnp.isnan(y), 0.0, x),
        lambda y, x: jnp.where(y == x, 0.0, -jnp.inf),
        lambda y, x: jnp.where(abs(y - x) < 0.1, jnp.log(5.0), -jnp.inf),
        lambda y, x: dnorm(y, jnp.exp(x), 1e-6, log=True),
        lambda y, x: jnp.log(dpois(y, x) + 1e-18),
        lambda y, x: jnp.log(pnorm(y + 0.5, x) - pnorm(y - 0.5, x) + 1e-18),
        lambda y, x: jnp.where(y > 0, dnorm(y, x, log=True), pnorm(0, x, log_p=True)),
        lambda y, x: jnp.where(y > 0, st.norm.logpdf(y, x), st.norm.logcdf(0, x)),
        lambda y, x, t: dpois(y, x * dnorm(t, 20, 3), log=True),
        lambda y, x, t: y * (eta := jnp.log(x) + dnorm(t, 20, 3)) - jnp.exp(eta),
        lambda y, x: y * x - jnp.exp(x) - special.gammaln(y + 1),
        lambda y, x: -0.5 * jnp.exp(-x) * y**2,
        lambda y, x: 1 + y - jnp.exp(y),
        lambda y, x: st.gumbel_r.logpdf(y, x),
        lambda y, x, p: jnp.exp(p) * dpois(y, x, log=True),
        lambda y, x, p: jnp.logaddexp(jnp.log(p) + dpois(y, x, log=True), st.norm.logpdf(y)),
        lambda y, x: special.logsumexp(dpois(y, jnp.array([x, 2 * x]), log=True)),
        lambda y, x: jnp.array([dpois(y, x), dpois(y, x, log=True)])[1],
        lambda y, x: pomp.dbetabinom(y, 9, special.expit(x), jnp.exp(x), log=True),
        lambda y, x: pomp.dnbinom(y, jnp.exp(x), mu=jnp.exp(x), log=True),
        lambda y, x: pomp.dgamma(y, jnp.exp(x), log=True),
    ],
)
def test_a_log_density_is_accepted(dmeasure):
    assert model(dmeasure=dmeasure)._traced.dmeasure
