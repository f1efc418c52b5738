"""Race R's mif2, mif and ifad to within 2 log units of dacca's maximum. See docs/gradients.md.

    python docs/benchmarks/dacca_race.py [--starts 2] [--scale 1] [--particles 1]

Each start has a process on a core of its own. The racers share their starts and their IF2
settings, and estimate the 18 parameters that are neither initial values nor fixed by King et al.
(2008). Times are CPU seconds, without compilation and evaluation. `--scale` multiplies the
iterations, and `--particles` every number of particles. It needs Linux, and Rscript with pomp.

A racer makes a fixed number of iterations, and its trace is evaluated afterwards by `pfilter`, at
ten evenly spaced points. It has arrived at the first point that one evaluation and then a second,
fresh one both put within 2 of the maximum. That maximum is only the best that this run finds,
with the other ten parameters held: the highest of the published estimates, the end of gradient
steps from them, and the racers' ends, evaluated afresh. R is stopped early. If mif arrives later
than that, R's time for as many iterations is given, and labelled as extrapolated.
"""

import argparse
import functools
import io
import multiprocessing
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pypomp_core as pomp

WITHIN = 2.0
LOGGED = ("gamma", "eps", "deltaI", "sd_beta", "tau")
SPLINES = tuple(f"{name}{k}" for name in ("logbeta", "logomega") for k in range(1, 7))
UNITS = dict.fromkeys(LOGGED + SPLINES, 1.0) | {"beta_trend": 0.02}  # the trend spans 50 years
SPREAD = 0.15  # of the starts around the published estimates, on the estimation scale
PARTICLES = {"R's mif2": 4000, "mif": 4000, "ifad": 1000, "evaluation": 5000}
ITERATIONS = {"R's mif2": 60, "mif": 100, "ifad": 55}
RW_SD, COOLING = 0.003, 0.25
WARM_UP, LEARNING_RATE = 5, 0.05  # of ifad
POLISH = 25  # steps from the published estimates
QUIETLY = {"threads": 1, "progress": False}

IN_R = """
suppressMessages(library(pomp))
set.seed({seed})
model <- dacca()
start <- replace(coef(model), names(c({start})), c({start}))
took <- system.time(fit <- mif2(model, params = start, Np = {Np}, Nmif = {Nmif},
  rw.sd = rw_sd({sd}), cooling.fraction.50 = {cooling}))
write.csv(cbind(traces(fit), seconds = (0:{Nmif}) / {Nmif} * (took[[1]] + took[[2]])), "")
"""


class Run(NamedTuple):
    trace: pd.DataFrame  # the parameters, from the start on
    seconds: np.ndarray  # spent up to each row
    compiling: float = 0.0


def scaled(size: float) -> dict[str, float]:
    return {name: size * unit for name, unit in UNITS.items()}


@functools.cache
def dacca() -> Any:
    return pomp.load_model("dacca")


def start_at(number: int) -> dict[str, float]:
    moves = np.random.default_rng(number).normal(size=len(UNITS)) * [*scaled(SPREAD).values()]
    centre = dacca().params
    return {
        name: float(centre[name] * np.exp(move) if name in LOGGED else centre[name] + move)
        for name, move in zip(UNITS, moves, strict=True)
    }


def in_r(start: dict[str, float], Nmif: int, seed: int) -> Run:
    def listed(values: dict[str, float]) -> str:
        return ", ".join(f"{name} = {value!r}" for name, value in values.items())

    Np = PARTICLES["R's mif2"]
    code = IN_R.format(
        seed=seed, start=listed(start), Np=Np, Nmif=Nmif, sd=listed(scaled(RW_SD)), cooling=COOLING
    )
    with tempfile.TemporaryDirectory() as folder:  # R leaves C files where it runs
        text = subprocess.check_output(["Rscript", "-"], input=code, cwd=folder, text=True)
    table = pd.read_csv(io.StringIO(text))
    return Run(table[[*UNITS]], table["seconds"].values)


def here(start: dict[str, float], Nmif: int, Ngrad: int, seed: int) -> Run:
    """`ifad` as its two stages, so that each has its own time for an iteration."""

    def stages(Nmif: int, Ngrad: int) -> tuple[list[Any], list[float]]:
        clock, how = [time.process_time()], {"seed": seed, **QUIETLY}
        walk = {"rw_sd": scaled(RW_SD), "cooling_fraction_50": COOLING}
        fits = [pomp.mif(model, Np, Nmif, params=start, **walk, **how)]
        clock.append(time.process_time())
        if Ngrad:
            fits.append(pomp.ifad(fits[0], Ngrad=Ngrad, learning_rate=scaled(LEARNING_RATE), **how))
        return fits, np.diff([*clock, time.process_time()]).tolist()

    model, Np = dacca(), PARTICLES["ifad" if Ngrad else "mif"]
    cold = sum(stages(1, min(Ngrad, 1))[1])
    fits, took = stages(Nmif, Ngrad)
    each = np.repeat([took[0] / Nmif, took[1] / max(Ngrad, 1)], [Nmif, Ngrad])
    traces = [fit.to_dataframe()[[*UNITS]][place:] for place, fit in enumerate(fits)]
    compiling = cold - each[0] - (each[-1] if Ngrad else 0)
    return Run(pd.concat(traces, ignore_index=True), np.cumsum([0, *each]), compiling)


def loglik(point: Any, reps: int, seed: int) -> tuple[float, float]:
    Np = PARTICLES["evaluation"]
    found = pomp.pfilter(dacca(), Np, params=dict(point), reps=reps, seed=seed, **QUIETLY)
    return tuple(found.summary().iloc[0][["loglik", "loglik_se"]])


def polished(scale: float) -> tuple[dict[str, float], tuple[float, float]]:
    steps, rate = max(1, round(scale * POLISH)), scaled(LEARNING_RATE / 3)
    Np = PARTICLES["ifad"]
    end = pomp.ifad(dacca(), Np, Ngrad=steps, learning_rate=rate, seed=0, **QUIETLY).model.params
    return dict(end), loglik(end, 4, seed=1)


def race(number: int, racer: str, scale: float) -> tuple[Run, tuple[float, float]]:
    count, warm = (max(1, round(scale * n)) for n in (ITERATIONS[racer], WARM_UP))
    start = start_at(number)
    if racer == "R's mif2":
        run = in_r(start, count, number)
    else:
        run = here(start, *((warm, count) if racer == "ifad" else (count, 0)), number)
    return run, loglik(run.trace.iloc[-1], 4, seed=1)


def arrival(run: Run, end: float, goal: float) -> int | None:
    """A run that ends well short of the goal is not looked into."""
    rows = np.unique(np.linspace(0, len(run.trace) - 1, 11).round().astype(int))[1:]
    for row in rows.tolist() if end > goal - WITHIN else ():
        point = run.trace.iloc[row]
        if loglik(point, 1, seed=2)[0] >= goal and loglik(point, 3, seed=3)[0] >= goal:
            return row
    return None


def set_up(cores: Any, particles: float) -> None:
    PARTICLES.update({name: round(particles * Np) for name, Np in PARTICLES.items()})
    os.sched_setaffinity(0, [cores.get()])  # before JAX counts the cores
    os.environ["PYPOMP_COMPILE_CACHE"] = "off"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--particles", type=float, default=1.0)
    args = parser.parse_args()
    context, allowed = multiprocessing.get_context("spawn"), sorted(os.sched_getaffinity(0))
    cores, numbers = context.SimpleQueue(), range(1, args.starts + 1)
    for core in allowed[: args.starts]:
        cores.put(core)

    workers = min(len(allowed), args.starts)
    with ProcessPoolExecutor(workers, context, set_up, (cores, args.particles)) as pool:
        raced = {(n, r): pool.submit(race, n, r, args.scale) for r in ITERATIONS for n in numbers}
        known = pool.submit(polished, args.scale), pool.submit(loglik, {}, 4, 1)
        starts = {n: pool.submit(loglik, start_at(n), 1, 1) for n in numbers}
        runs = {key: future.result() for key, future in raced.items()}
        top, published = (future.result() for future in known)
        ends = [top, ({}, published), *((run.trace.iloc[-1], end) for run, end in runs.values())]
        leader = max(ends, key=lambda own: own[1][0])[0]
        best = pool.submit(loglik, leader, 8, 4).result()  # the highest of several is too high
        goal = best[0] - WITHIN
        arrived = {k: pool.submit(arrival, run, end[0], goal) for k, (run, end) in runs.items()}
        rows = {key: future.result() for key, future in arrived.items()}

    found = {"the published estimates": published, "steps from them": top[1], "the maximum": best}
    for name, (value, se) in found.items():
        print(f"Log likelihood of {name}: {value:.1f} (se {se:.1f})")
    print()
    print("| start | racer | iterations | s | ends at | within 2 after | compiling, s |")
    print("|---" * 7 + "|")
    for (n, racer), (run, end) in sorted(runs.items()):
        row, twin = rows[n, racer], rows[n, "mif"]
        when = "not arrived" if row is None else f"{run.seconds[row]:.0f} s, {row} iterations"
        if racer == "R's mif2" and row is None and twin is not None and twin >= len(run.trace):
            when += f" (extrapolated: {twin * run.seconds[1]:.0f} s, with mif's {twin} iterations)"
        print(
            f"| {starts[n].result()[0]:.0f} | {racer} | {len(run.trace) - 1} | "
            f"{run.seconds[-1]:.0f} | {end[0]:.1f} (se {end[1]:.1f}) | {when} | "
            f"{run.compiling:.0f} |"
        )


if __name__ == "__main__":
    main()
