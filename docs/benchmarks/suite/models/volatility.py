"""Stochastic volatility: returns whose log variance is an AR(1), on 1,000 simulated days."""

import jax.numpy as jnp
import numpy as np

import pypomp_core as pomp

from .forms import Case

PARAMS = {"mu": -1.0, "phi": 0.97, "sigma": 0.15}
CODE = {
    "rinit": "H = rnorm(mu, sigma / sqrt(1 - phi * phi));",
    "step": "H = rnorm(mu + phi * (H - mu), sigma);",
    "dmeasure": "lik = dnorm(y, 0, exp(H / 2), give_log);",
    "rmeasure": "y = rnorm(0, exp(H / 2));",
}


def rinit(mu, phi, sigma, key):
    return {"H": pomp.rnorm(key, mu, sigma / jnp.sqrt(1 - phi**2))}


def step(H, mu, phi, sigma, key):
    return {"H": pomp.rnorm(key, mu + phi * (H - mu), sigma)}


def dmeasure(y, H):
    return pomp.dnorm(y, 0, jnp.exp(H / 2), log=True)


def rmeasure(H, key):
    return {"y": pomp.rnorm(key, 0, jnp.exp(H / 2))}


def returns(mu: float, phi: float, sigma: float) -> np.ndarray:
    """From NumPy's frozen generator, so that a change to our samplers leaves the data alone."""
    rng, H = np.random.RandomState(1), [mu]
    for _ in range(1000):
        H.append(rng.normal(mu + phi * (H[-1] - mu), sigma))
    return rng.normal(0, np.exp(np.array(H[1:]) / 2))


def make() -> Case:
    y = returns(**PARAMS)
    model = pomp.pomp(
        {"day": 1 + np.arange(len(y)), "y": y},
        times="day",
        t0=0,
        rinit=rinit,
        rprocess=pomp.discrete_time(step),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        partrans=pomp.parameter_trans(log=["sigma"], logit=["phi"]),
        params=PARAMS,
    )
    return Case(model, CODE, dict.fromkeys(PARAMS, 0.02), {})
