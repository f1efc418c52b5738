"""Cholera in Dacca. The built-in step skips its power when alpha is 1, so it isn't used."""

import jax.numpy as jnp

import pypomp_core as pomp

from .forms import Case

SPLINES = [f"{name}{k}" for name in ("logbeta", "logomega") for k in range(1, 7)]
CODE = {
    "rinit": """
        double scale = pop / (S_0 + I_0 + Y_0 + R1_0 + R2_0 + R3_0);
        S = nearbyint(scale * S_0); I = nearbyint(scale * I_0); Y = nearbyint(scale * Y_0);
        R1 = nearbyint(scale * R1_0); R2 = nearbyint(scale * R2_0); R3 = nearbyint(scale * R3_0);
        deaths = W = count = 0;""",
    "step": """
        double beta = exp(dot_product(6, &seas_1, &logbeta1) + beta_trend * trend);
        double omega = exp(dot_product(6, &seas_1, &logomega1));
        double dW = rnorm(0, sqrt(dt)), onward = 3 * eps;
        double infections = (omega + (beta + sd_beta * dW / dt) * pow(I / pop, alpha)) * S;
        S += (dpopdt + delta * (pop - S) - infections + onward * R3 + rho * Y) * dt;
        R3 += (onward * R2 - (onward + delta) * R3) * dt;
        R2 += (onward * R1 - (onward + delta) * R2) * dt;
        R1 += (gamma * I - (onward + delta) * R1) * dt;
        deaths += deltaI * I * dt;
        I += (clin * infections - (deltaI + delta + gamma) * I) * dt;
        Y += ((1 - clin) * infections - (delta + rho) * Y) * dt;
        W += dW;
        double *size = &S;
        for (int k = 0; k < 6; k++) if (size[k] < 0) { size[k] = 0; count += 1; }""",
    "dmeasure": """
        lik = 1e-18;
        if (count == 0) lik += dnorm(cholera_deaths, deaths, tau * deaths + 1e-18, 0);
        if (give_log) lik = log(lik);""",
    "rmeasure": "cholera_deaths = count > 0 ? R_NaReal : rnorm(deaths, tau * deaths + 1e-18);",
}


def step(
    S, I, Y, R1, R2, R3, deaths, W, count,
    gamma, eps, rho, delta, deltaI, clin, alpha, beta_trend, logbeta, logomega, sd_beta,
    trend, dpopdt, pop, seas_, dt, key,
):  # fmt: skip
    beta = jnp.exp(jnp.dot(logbeta, seas_) + beta_trend * trend)
    omega = jnp.exp(jnp.dot(logomega, seas_))
    dW, onward = pomp.rnorm(key, 0, jnp.sqrt(dt)), 3 * eps
    infections = (omega + (beta + sd_beta * dW / dt) * (I / pop) ** alpha) * S
    sizes = {
        "S": S + (dpopdt + delta * (pop - S) - infections + onward * R3 + rho * Y) * dt,
        "I": I + (clin * infections - (deltaI + delta + gamma) * I) * dt,
        "Y": Y + ((1 - clin) * infections - (delta + rho) * Y) * dt,
        "R1": R1 + (gamma * I - (onward + delta) * R1) * dt,
        "R2": R2 + (onward * R1 - (onward + delta) * R2) * dt,
        "R3": R3 + (onward * R2 - (onward + delta) * R3) * dt,
    }
    count += sum(size < 0 for size in sizes.values())
    sizes = {name: jnp.maximum(size, 0.0) for name, size in sizes.items()}
    return sizes | {"deaths": deaths + deltaI * I * dt, "W": W + dW, "count": count}


def make() -> Case:
    model = pomp.pomp(pomp.load_model("dacca"), rprocess=pomp.euler(step, 1 / 240))
    walk = dict.fromkeys(["gamma", "eps", "deltaI", "sd_beta", "tau", *SPLINES], 0.02)
    return Case(model, CODE, walk, {"S_0": 0.1, "I_0": 0.1})
