import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import pypomp_core as pomp


def linear_gaussian(n=25, seed=0, **changes):
    """x' = a x + N(0, q^2) and y = x + N(0, r^2), on data simulated by NumPy."""
    rng = np.random.default_rng(seed)
    path = [1.0]
    for _ in range(n):
        path.append(0.7 * path[-1] + rng.normal())
    data = pd.DataFrame({"time": np.arange(1, n + 1), "y": path[1:] + rng.normal(0, 0.8, n)})
    parts = {
        "rprocess": pomp.discrete_time(lambda x, a, q, key: {"x": pomp.rnorm(key, a * x, q)}),
        "dmeasure": lambda y, x, r: jnp.where(jnp.isnan(y), 0.0, pomp.dnorm(y, x, r, log=True)),
        "rmeasure": lambda x, r, key: {"y": pomp.rnorm(key, x, r)},
        "partrans": pomp.parameter_trans(log=["q", "r"]),
        "params": {"a": 0.7, "q": 1.0, "r": 0.8, "x_0": 1.0},
    }
    return pomp.pomp(**{"data": data, "times": "time", "t0": 0, **parts, **changes})


def kalman(model, **params):
    """The exact filter and smoother of `linear_gaussian`, as a table over time."""
    a, q, r, mean = ({**model.params, **params}[name] for name in ("a", "q", "r", "x_0"))
    var, rows = 0.0, []
    for y in pomp.obs(model, "y").values:
        pred_mean, pred_var = a * mean, a * a * var + q * q
        spread = pred_var + r * r
        gain, gap = (0.0, 0.0) if np.isnan(y) else (pred_var / spread, y - pred_mean)
        term = 0.0 if np.isnan(y) else -0.5 * (np.log(2 * np.pi * spread) + gap * gap / spread)
        mean, var = pred_mean + gain * gap, (1 - gain) * pred_var
        rows.append([term, pred_mean, pred_var, mean, var, mean])
    for now, after in zip(rows[-2::-1], rows[:0:-1], strict=True):
        now[5] += a * now[4] / after[2] * (after[5] - after[1])
    names = ["cond_loglik", "pred_mean", "pred_var", "filter_mean", "filter_var", "smooth_mean"]
    return pd.DataFrame(rows, columns=names)


def sir_step(S, I, H, Beta, gamma, N, key, dt):
    k1, k2 = pomp.split(key, 2)
    infected = pomp.rbinom(k1, S, -jnp.expm1(-Beta * I / N * dt))
    removed = pomp.rbinom(k2, I, -jnp.expm1(-gamma * dt))
    return {"S": S - infected, "I": I + infected - removed, "H": H + removed}


def sir(**changes):
    parts = {
        "data": {"week": np.arange(1, 9), "reports": [6, 11, 22, 41, 60, 71, 64, 50]},
        "times": "week",
        "t0": 0,
        "rinit": lambda N: {"S": N - 10, "I": 10, "H": 0},
        "rprocess": pomp.euler(sir_step, delta_t=1 / 4),
        "dmeasure": lambda reports, H, rho: pomp.dpois(reports, rho * H + 0.1, log=True),
        "rmeasure": lambda H, rho, key: {"reports": pomp.rpois(key, rho * H + 0.1)},
        "accumvars": ["H"],
        "partrans": pomp.parameter_trans(log=["Beta", "gamma"], logit="rho"),
        "params": {"Beta": 1.7, "gamma": 1.0, "N": 1000, "rho": 0.5},
    }
    return pomp.pomp(**parts | changes)


def counter(times, t0, rprocess, **more):
    """A deterministic model of one state, x, that starts at 0."""
    return pomp.pomp(times=times, t0=t0, rprocess=rprocess, rinit=lambda: {"x": 0.0}, **more)


def z_score(ours, theirs):
    """The difference of two samples' means, as a normal deviate (Welch's test)."""
    test = stats.ttest_ind(ours, theirs, equal_var=False)
    return np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)


def counting(y, n):
    """Each step adds the whole part of n, which the snippet at first takes for a constant."""
    from pypomp_compat import Csnippet

    step = Csnippet("double v[(int) n]; for (int i = 0; i < (int) n; i++) { v[i] = 1; x += v[i]; }")
    return pomp.pomp(
        {"time": [1, 2], "y": y},
        times="time",
        t0=0,
        statenames=["x"],
        rprocess=pomp.discrete_time(step),
        dmeasure=lambda y, x: pomp.dnorm(y, x, 0.5, log=True),
        params={"n": n, "x_0": 0},
    )
