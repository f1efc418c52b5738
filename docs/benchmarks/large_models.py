"""Large models, to time their first use and their warm runs.

Each function builds a model of a given size, and returns the call to time. `IN_R` has the same
models as C snippets. `python docs/benchmarks/large_models.py states 500` times one of them.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import pypomp_core as pomp

TIMES, PARTICLES = 20, 1000
_DATA = {"time": range(1, TIMES + 1), "y": [1] * TIMES}
_ONE_CORE: dict[str, Any] = {"seed": 1, "threads": 1}


def walkers(size: int) -> Callable[[], Any]:
    """One iteration of `mif`, in which this many positive parameters walk."""
    model = pomp.pomp(
        _DATA,
        times="time",
        t0=0,
        rprocess=pomp.discrete_time(lambda x, b, key: {"x": pomp.rnorm(key, b.mean() * x, 1)}),
        dmeasure=lambda y, x: pomp.dnorm(y, x, 1, log=True),
        partrans=pomp.parameter_trans(log="b"),
        params={"x_0": 0} | {f"b{i + 1}": 0.5 for i in range(size)},
    )
    walk: dict[str, Any] = {"rw_sd": {"b": 0.01}, "cooling_fraction_50": 0.5}
    return lambda: pomp.mif(model, Np=PARTICLES, Nmif=1, **walk, **_ONE_CORE)


def _autoregressions(size: int) -> pomp.Pomp:
    return pomp.pomp(
        _DATA,
        times="time",
        t0=0,
        rinit=lambda: {"x": jnp.zeros(size)},
        rprocess=pomp.discrete_time(lambda x, a, key: {"x": pomp.rnorm(key, a * x, 1)}),
        dmeasure=lambda y, x: pomp.dnorm(y, x.mean(), 1, log=True),
        rmeasure=lambda x, key: {"y": pomp.rnorm(key, x.mean(), 1)},
        params={"a": 0.5},
    )


def states(size: int) -> Callable[[], Any]:
    """`pfilter` of this many autoregressive states, of which the mean is observed."""
    model = _autoregressions(size)
    return lambda: pomp.pfilter(model, Np=PARTICLES, **_ONE_CORE)


def paths(size: int) -> Callable[[], Any]:
    """`simulate` of 100 paths of the same model."""
    model = _autoregressions(size)
    return lambda: pomp.simulate(model, nsim=100, **_ONE_CORE)


def towns(size: int) -> Callable[[], Any]:
    """`pfilter` of this many towns, each of which is infected by all the others."""
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    coupling = 1 / (1.0 + apart) ** 2

    def step(I: Any, beta: Any, key: Any) -> dict[str, Any]:
        return {"I": pomp.rpois(key, 1 + beta * (coupling @ I))}

    model = pomp.pomp(
        _DATA,
        times="time",
        t0=0,
        rinit=lambda: {"I": jnp.ones(size)},
        rprocess=pomp.discrete_time(step),
        dmeasure=lambda y, I: pomp.dnorm(y, I.mean(), 1, log=True),
        params={"beta": 0.3},
    )
    return lambda: pomp.pfilter(model, Np=PARTICLES, **_ONE_CORE)


_R_START = f"""library(pomp)
data <- data.frame(time = 1:{TIMES}, y = 1)
build <- function(...)
  pomp(data, times = "time", t0 = 0, globals = sprintf("#define N %d", size), ...)
"""
_R_AUTOREGRESSIONS = """model <- build(
  rinit = Csnippet("for (int i = 0; i < N; i++) (&x1)[i] = 0;"),
  rprocess = discrete_time(Csnippet(
    "double *x = &x1; for (int i = 0; i < N; i++) x[i] = rnorm(a * x[i], 1);")),
  dmeasure = Csnippet(
    "double s = 0; for (int i = 0; i < N; i++) s += (&x1)[i]; lik = dnorm(y, s / N, 1, give_log);"),
  rmeasure = Csnippet(
    "double s = 0; for (int i = 0; i < N; i++) s += (&x1)[i]; y = rnorm(s / N, 1);"),
  statenames = paste0("x", 1:size), paramnames = "a", params = c(a = 0.5))
"""

# Each script reads the variable `size`, builds the model, and defines the call to time as `run()`.
IN_R = {
    "walkers": f"""{_R_START}b <- paste0("b", 1:size)
model <- build(
  rprocess = discrete_time(Csnippet(
    "double s = 0; for (int i = 0; i < N; i++) s += (&b1)[i]; x = rnorm(s / N * x, 1);")),
  dmeasure = Csnippet("lik = dnorm(y, x, 1, give_log);"), partrans = parameter_trans(log = b),
  statenames = "x", paramnames = b, params = c(x_0 = 0, setNames(rep(0.5, size), b)))
steps <- do.call(rw_sd, as.list(setNames(rep(0.01, size), b)))
run <- function() mif2(model, Np = {PARTICLES}, Nmif = 1, rw.sd = steps, cooling.fraction.50 = 0.5)
""",
    "states": f"{_R_START}{_R_AUTOREGRESSIONS}run <- function() pfilter(model, Np = {PARTICLES})\n",
    "paths": f"""{_R_START}{_R_AUTOREGRESSIONS}
run <- function() simulate(model, nsim = 100, format = "arrays")
""",
    "towns": f"""{_R_START}model <- build(
  rinit = Csnippet("for (int i = 0; i < N; i++) (&I1)[i] = 1;"),
  rprocess = discrete_time(Csnippet("
    const double *coupling = get_userdata_double(\\"coupling\\");
    double *x = &I1, force[N];
    for (int i = 0; i < N; i++) {{
      force[i] = 0;
      for (int j = 0; j < N; j++) force[i] += coupling[i * N + j] * x[j];
    }}
    for (int i = 0; i < N; i++) x[i] = rpois(1 + strength * force[i]);")),
  dmeasure = Csnippet(
    "double s = 0; for (int i = 0; i < N; i++) s += (&I1)[i]; lik = dnorm(y, s / N, 1, give_log);"),
  userdata = list(coupling = 1 / (1 + abs(outer(1:size, 1:size, "-")))^2),
  statenames = paste0("I", 1:size), paramnames = "strength", params = c(strength = 0.3))
run <- function() pfilter(model, Np = {PARTICLES})
""",
}
MODELS = {"walkers": walkers, "states": states, "paths": paths, "towns": towns}


def main(name: str, size: str) -> None:
    """Print the CPU seconds of building the model, of its first use, and of a warm run."""
    marks = [time.process_time()]
    call = MODELS[name](int(size))
    for _ in range(2):
        marks.append(time.process_time())
        call()
    built, first, warm = np.diff([*marks, time.process_time()])
    print(f"{name} {size}: built in {built:.2f} s, first use {first:.2f} s, warm {warm:.3f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
