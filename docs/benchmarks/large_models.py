"""Time the first use and a warm run of large models, beside R pomp. See docs/speed.md.

    python docs/benchmarks/large_models.py [NAME ...]

Each job has a new process on each side. A first use includes building or reading the model, and
compiling it. It needs Linux, an idle core, and Rscript with the packages pomp and panelPomp.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from suite import markdown
from suite.jobs import MARK, timed
from suite.processes import RSCRIPT, Worker

import pypomp_core as pomp
from pypomp_compat import read_rds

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


def states(size: int) -> Callable[[], Any]:
    """`pfilter` of this many autoregressive states, of which the mean is observed."""
    model = pomp.pomp(
        _DATA,
        times="time",
        t0=0,
        rinit=lambda: {"x": jnp.zeros(size)},
        rprocess=pomp.discrete_time(lambda x, a, key: {"x": pomp.rnorm(key, a * x, 1)}),
        dmeasure=lambda y, x: pomp.dnorm(y, x.mean(), 1, log=True),
        params={"a": 0.5},
    )
    return lambda: pomp.pfilter(model, Np=PARTICLES, **_ONE_CORE)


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

# Each of A ages passes through a ring of K stages, and infection moves on every fourth stage.
_R_RING = """library(pomp)
contact <- setNames(c(0.3 + diag(A)) / A, paste0("c", 1:A^2))
rates <- "double *x = &X1, rate[A][K];
  for (int i = 0; i < A; i++) {
    double force = 0;
    for (int j = 0; j < A; j++) {
      double all = 0, sick = 0;
      for (int k = 0; k < K; k++) { all += x[j * K + k]; if (k % 4 == 1) sick += x[j * K + k]; }
      force += 4 * (&c1)[i * A + j] * sick / all;
    }
    for (int k = 0; k < K; k++) rate[i][k] = k % 4 ? g : force;
  }"
model <- pomp(
  data.frame(time = 1:20, y = 0), times = "time", t0 = 0,
  rinit = Csnippet("for (int i = 0; i < A * K; i++) (&X1)[i] = i % K ? 10 : 1e4;"),
  skeleton = vectorfield(Csnippet(paste(rates, "
    for (int i = 0; i < A; i++) for (int k = 0; k < K; k++) {
      int last = (k + K - 1) % K;
      (&DX1)[i * K + k] = rate[i][last] * x[i * K + last] - rate[i][k] * x[i * K + k];
    }"))),
  rprocess = euler(Csnippet(paste(rates, "
    for (int i = 0; i < A; i++) {
      double out[K][2];
      for (int k = 0; k < K; k++) {
        double exits[2] = {rate[i][k], 0.01};
        reulermultinom(2, x[i * K + k], exits, dt, out[k]);
      }
      for (int k = 0; k < K; k++) x[i * K + k] += out[(k + K - 1) % K][0] - out[k][0] - out[k][1];
    }")), delta.t = 0.2),
  globals = sprintf("#define A %d\\n#define K %d", A, K), statenames = paste0("X", 1:(A * K)),
  paramnames = c(names(contact), "g"), params = c(contact, g = 0.5))
"""


class Job(NamedTuple):
    script: str  # for R. It makes `model`, and defines the call to time as `run()`
    ours: Callable[[Path], Callable[[], Any]]  # makes our call, given the file of R's model


def in_python(build: Callable[[int], Callable[[], Any]], size: int) -> Job:
    return Job(f"size <- {size}\n{IN_R[build.__name__]}", lambda _: build(size))


def from_r(script: str, call: str, verb: Callable[..., Any], **settings: Any) -> Job:
    def ours(file: Path) -> Callable[[], Any]:
        model = read_rds(file)
        return lambda: verb(model, **settings)

    return Job(f"{script}\nrun <- function() {call}", ours)


JOBS = {
    **{
        f"`trajectory`, {5 * stages} states": from_r(
            f"A <- 5; K <- {stages}\n{_R_RING}",
            'trajectory(model, format = "array")',
            pomp.trajectory,
        )
        for stages in (20, 200)
    },
    "`simulate`, 100 paths of 192 states": from_r(
        f"A <- 12; K <- 16\n{_R_RING}",
        'simulate(model, nsim = 100, format = "arrays")',
        pomp.simulate,
        nsim=100,
        **_ONE_CORE,
    ),
    **{f"`mif`, {size} parameters": in_python(walkers, size) for size in (25, 50, 100, 500)},
    **{f"`pfilter`, {size:,} states": in_python(states, size) for size in (200, 500, 2000)},
    **{f"`pfilter`, {size} towns": in_python(towns, size) for size in (30, 100, 101, 300)},
    "`pfilter`, the 882 units of `contacts()`": from_r(
        "model <- panelPomp::contacts()",
        f"pfilter(model, Np = {PARTICLES})",
        pomp.pfilter,
        Np=PARTICLES,
        **_ONE_CORE,
    ),
}
_TIME_IN_R = """began <- proc.time()[[3]]
source("model.R")
invisible(run())
first <- proc.time()[[3]] - began
saveRDS(model, "model.rds")
answer(first = first, warm = timed(run, least = 0.3)[["wall"]])
"""


def time_ours(job: Job, file: Path) -> dict[str, float]:
    began = time.perf_counter()
    call = job.ours(file)
    call()
    first = time.perf_counter() - began
    return {"first": first, "warm": timed((lambda _: call(), lambda _: 0), 0, 0.3)["wall"]}


def time_both(name: str, job: Job) -> list[Any]:
    """A row of the table."""
    core = [max(os.sched_getaffinity(0))]
    with Worker(RSCRIPT, core) as r:
        (r.folder / "model.R").write_text(job.script)
        (r.folder / "job.R").write_text(_TIME_IN_R)
        theirs = r.ask('source("job.R")')
        again = [sys.executable, os.path.abspath(sys.argv[0]), name]
        with Worker([*again, "--saved", str(r.folder / "model.rds")], core) as here:
            ours = here.ask("")
    first, warm = ((theirs[part], ours[part]) for part in ("first", "warm"))
    return [name, *first, first[1] / first[0], *warm, warm[0] / warm[1]]


def main(jobs: Mapping[str, Job]) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only the jobs whose names hold one of these")
    parser.add_argument("--saved", type=Path, help=argparse.SUPPRESS)  # for our side's process
    args = parser.parse_args()
    if args.saved:
        return print(MARK + json.dumps(time_ours(jobs[args.names[0]], args.saved)), flush=True)
    header = ["job", "first use in R, s", "here, s", "ratio", "warm in R, s", "here, s", "times R"]
    print(markdown.table(header, []))
    for name, job in jobs.items():
        if any(part in name for part in args.names or [""]):
            print(markdown.row(time_both(name, job)), flush=True)


if __name__ == "__main__":
    main(JOBS)
