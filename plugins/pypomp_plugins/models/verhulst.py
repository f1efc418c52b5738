"""Logistic growth as a stochastic differential equation: dn = r n (1 - n/K) dt + sigma n dW."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp
from pypomp_plugins import options
from pypomp_plugins.models import measurement
from pypomp_plugins.models.simulated import on_simulated_data


def skeleton(n: Array, r: Array, K: Array) -> dict[str, Array]:
    return {"n": r * n * (1 - n / K)}


def step(n: Array, r: Array, K: Array, sigma: Array, dt: Array, key: Array) -> dict[str, Array]:
    return {"n": pomp.rnorm(key, n + skeleton(n, r, K)["n"] * dt, sigma * jnp.sqrt(dt) * n)}


def dmeasure(N: Array, n: Array, tau: Array) -> Array:
    return measurement.lognormal_density(N, n, tau)


def rmeasure(n: Array, tau: Array, key: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_draw(key, n, tau)}


def emeasure(n: Array, tau: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_mean(n, tau)}


def vmeasure(n: Array, tau: Array) -> dict[str, Array]:
    return {"N": measurement.lognormal_variance(n, tau)}


def verhulst(
    n_0: float = 10000.0, K: float = 10000.0, r: float = 0.9, sigma: float = 0.4,
    tau: float = 0.1, dt: float = 0.01, seed: int | None = 73658676,
) -> pomp.Pomp:  # fmt: skip
    """1,000 observations, 0.1 apart, simulated at these options in Euler steps of `dt`."""
    return on_simulated_data(
        "verhulst",
        seed,
        times=0.1 + 0.1 * np.arange(1000),
        t0=0.0,
        rprocess=pomp.euler(step, delta_t=options.number("dt", dt, above=0)),
        skeleton=pomp.vectorfield(skeleton),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        emeasure=emeasure,
        vmeasure=vmeasure,
        params={"n_0": n_0, "K": K, "r": r, "sigma": sigma, "tau": tau},
    )
