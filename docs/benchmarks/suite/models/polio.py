"""Polio in Wisconsin, with the data and snippets of polio.rds."""

import jax.numpy as jnp

import pypomp_core as pomp

from .forms import Case, saved

WALKERS = (*(f"b{k}" for k in range(1, 7)), "psi", "rho", "tau", "sigma_dem", "sigma_env")


def rinit(theta_, SO_0, IO_0, P):
    babies = jnp.array([theta_[f"SB{k}_0"] for k in range(1, 7)])
    return {"SB": babies, "IB": 0.0, "SO": SO_0 * P, "IO": IO_0 * P}


def step(IB, SO, IO, b, psi, sigma_dem, sigma_env, delta, B, P, xi, key):
    force = jnp.exp(jnp.dot(b, xi)) * (IO + IB) / P + psi
    spread = sigma_dem**2 / force + sigma_env**2
    force *= jnp.where(spread < 1e-6, 1.0, pomp.rgamma(key, 1 / spread, scale=spread))
    stay = jnp.exp(-(delta + force) / 12)
    infect = (1 - stay) * force / (delta + force)
    SB = jnp.array([B * stay**k for k in range(6)])
    SO = (SO + SB[-1]) * stay
    return {"SB": SB, "IB": SB.sum() * infect, "SO": SO, "IO": SO * infect}


def dmeasure(cases, IO, rho, tau):
    mean, sd = rho * IO, jnp.sqrt(rho * IO + (tau * IO) ** 2)
    below = jnp.where(cases > 0, pomp.pnorm(cases - 0.5, mean, sd), 0.0)
    return jnp.log(pomp.pnorm(cases + 0.5, mean, sd) - below + 1e-25)


def rmeasure(IO, rho, tau, key):
    cases = pomp.rnorm(key, rho * IO, jnp.sqrt(rho * IO + (tau * IO) ** 2))
    return {"cases": jnp.maximum(jnp.round(cases), 0.0)}


def make() -> Case:
    in_c, code = saved("polio")
    model = pomp.pomp(
        in_c, rinit=rinit, rprocess=pomp.euler(step, 1 / 12), dmeasure=dmeasure, rmeasure=rmeasure
    )
    return Case(model, code, dict.fromkeys(WALKERS, 0.02), {"IO_0": 0.2, "SO_0": 0.2})
