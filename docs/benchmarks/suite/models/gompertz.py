"""Gompertz growth as it is usually written, with powers, on the built-in model's data."""

import jax.numpy as jnp

import pypomp_core as pomp

from .forms import Case

CODE = {
    "rinit": "X = X_0;",
    "step": """
        double memory = exp(-r * dt);
        X = pow(K, 1 - memory) * pow(X, memory) * exp(rnorm(0, sigma));""",
    "dmeasure": "lik = dlnorm(Y, log(X), tau, give_log);",
    "rmeasure": "Y = rlnorm(log(X), tau);",
}


def step(X, K, r, sigma, dt, key):
    memory = jnp.exp(-r * dt)
    return {"X": K ** (1 - memory) * X**memory * jnp.exp(pomp.rnorm(key, 0, sigma))}


def make() -> Case:
    model = pomp.pomp(pomp.load_model("gompertz"), rprocess=pomp.discrete_time(step))
    return Case(model, CODE, dict.fromkeys(["r", "sigma", "tau"], 0.02), {"X_0": 0.1})
