"""The checks on one model."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ModelError, PompWarning, assignments, listing, number
from pypomp_core.engine import scales
from pypomp_core.engine.simulator import Paths
from pypomp_core.methods.filtering.pfilter import pfilter
from pypomp_core.methods.simulation.paths import draw_paths
from pypomp_core.model.components.steppers import schedule
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.accessors import logLik
from pypomp_core.results.result import OK
from pypomp_core.runner.options import Runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import Problem
from pypomp_core.testing.measurement import check_measurement
from pypomp_core.testing.report import FAILED, LEVEL, PASSED, SKIPPED, Checks, Finding
from pypomp_core.variates.keys import derive

_PROCESS = "rinit", "rprocess"
_NP, _PATHS, _EVENT_PATHS, _POINTS = 1000, 128, 16, 63
_LOOK = "Look for a rate without dt or noise without its square root, or take a smaller step."
_MOVE, _MOVE_EACH = 2.0, 0.02  # the log units that a halved step may cost: in all, or for each time


def checks(model: Pomp, runner: Runner, Np: int | None, reps: int) -> Checks:
    nsim = _EVENT_PATHS if model.rprocess and model.rprocess.events else _PATHS
    paths = functools.cache(lambda: draw_paths(runner, _prepared(model, *_PROCESS), nsim))

    def needing(run: Callable[[Problem], Finding], *components: str) -> Callable[[], Finding]:
        def guarded() -> Finding:
            try:
                problem = _prepared(model, *components)
            except ModelError as lack:
                return Finding(SKIPPED, str(lack))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PompWarning)  # the findings say what matters
                return run(problem)

        return guarded

    return {
        "measurement": needing(
            lambda own: check_measurement(own, paths(), runner), *_PROCESS, "rmeasure", "dmeasure"
        ),
        "transforms": needing(lambda own: _transforms(own, runner)),
        "states": needing(lambda own: _states(own.model, paths()), *_PROCESS),
        "step": needing(lambda own: _step(own, runner, Np, reps), *_PROCESS, "dmeasure"),
    }


def _prepared(model: Pomp, *components: str) -> Problem:
    def check() -> None:
        """The name by which errors call this verb."""

    return prepare(check, model, None, {}, components)


def _states(model: Pomp, paths: Paths) -> Finding:
    bad = ~np.isfinite(paths.states)
    if not bad.any():
        return Finding(PASSED, f"All are finite at each time, on {len(bad)} simulated paths.")
    n = int(np.argmax(bad.any(axis=(0, 2))))
    path = int(np.argmax(bad[:, n].any(axis=1)))
    values = zip(model.statenames, paths.states[path, n], strict=True)
    first = listing(f"{name}={number(x)}" for name, x in values if not math.isfinite(x))
    reason = f" {paths.status[path]}" * (paths.status[path] != OK)
    return Finding(
        FAILED,
        f"{bad.any(axis=(1, 2)).sum()} of {len(bad)} simulated paths don't stay finite. The first "
        f"has {first} at time {number(model.times[n])}.{reason}",
    )


def _transforms(problem: Problem, runner: Runner) -> Finding:
    """`scales.to_est` refuses values that don't come back. It is tried far from these too."""
    program, names, values = problem.program, np.array(problem.model.paramnames), problem.values[0]
    if reason := program.unavailable.get("toEst") or program.unavailable.get("fromEst"):
        return Finding(SKIPPED, reason)
    moved = np.isin(names, list(program.transform.scales)) & ~np.isnan(values)
    if not moved.any():
        return Finding(SKIPPED, "No parameter with a value has a transform.")
    noise = np.random.default_rng(int(runner.root)).normal(size=(_POINTS, len(names)))
    around = scales.from_est(program, scales.to_est(program, values) + noise * moved)
    natural = np.vstack([values, around])
    lost = np.isnan(scales.from_est(program, scales.to_est(program, natural))) & moved
    if lost[0].any():
        outside = assignments(dict(zip(names[lost[0]], values[lost[0]], strict=True)))
        return Finding(FAILED, f"To the estimation scale and back, these become NaN: {outside}.")
    if lost.any():
        return Finding(
            FAILED,
            f"A step on the estimation scale can make {listing(names[lost.any(axis=0)])} NaN. "
            "fromEst must take any real number, and toEst whatever that gives.",
        )
    return Finding(
        PASSED, f"They invert each other at the parameters, and at {_POINTS} points around them."
    )


def _step(problem: Problem, runner: Runner, Np: int | None, reps: int) -> Finding:
    model, stepper = problem.model, problem.model.rprocess
    assert stepper
    if stepper.delta_t is None or stepper.method == "discrete_time":
        return Finding(SKIPPED, f"This model's {stepper.method} has no step to halve.")
    if stepper.events and Np is None:
        return Finding(SKIPPED, "To filter event by event can take hours. Give Np to halve hmax.")
    observed = (~np.isnan(model._data.values)).any(axis=1).sum() if model._data else 0
    _, taken, bounds = schedule(stepper, model.t0, model.times, running_clock=False)
    if not (observed and taken.any()):
        return Finding(SKIPPED, "The model has no data, or takes no step.")
    timeless = not stepper.events and "dt" not in problem.program.reads("rprocess")
    if timeless and np.diff(bounds).max() == 1:
        return Finding(
            SKIPPED, "It takes one step to each time and doesn't read dt, so its time is discrete."
        )
    longest = min(stepper.delta_t, float(taken.max()))  # delta_t may be more than an interval
    # Giving the step to `pomp` again would take up any globals that have changed.
    finer = replace(model, rprocess=replace(stepper, delta_t=longest / 2), _timelines={})

    logliks = []
    how: dict[str, Any] = {"reps": reps, "sampler": runner.sampler_name, "threads": runner.threads}
    for turn, each in enumerate((model, finer)):
        found = pfilter(
            each, Np or _NP, seed=int(derive(runner.root, turn)), progress=runner.progress, **how
        )
        if reasons := [reason for reason in found.status.values.tolist() if reason != OK]:
            return Finding(FAILED, f"A filter failed{' at half the step' * turn}. {reasons[0]}")
        logliks.append(logLik(found).values)
    return _movement(logliks[0], logliks[1], longest, max(_MOVE, _MOVE_EACH * observed))


def _movement(before: Floats, after: Floats, step: float, allowed: float) -> Finding:
    """Student's test of whether the mean log likelihood moves by more than is allowed."""
    halving = f"Halving the step of {step:.4g}"
    if np.isfinite(before).all() and np.isneginf(after).all():
        return Finding(FAILED, f"{halving} makes the data impossible. {_LOOK}", value=-math.inf)
    if not np.isfinite([before, after]).all():
        return Finding(SKIPPED, "Some filters find the data impossible. Try other params or Np.")
    move = float(after.mean() - before.mean())
    se = math.sqrt((before.var(ddof=1) + after.var(ddof=1)) / len(before))
    excess = (abs(move) - allowed) / se if se else math.copysign(math.inf, abs(move) - allowed)
    p = min(1.0, 2 * float(stats.t.sf(excess, len(before) - 1)))
    text = (
        f"{halving} moves the log likelihood from {before.mean():.2f} by {move:+.2f}, with a "
        f"standard error of {se:.2f}. The limit is {allowed:.3g}."
    )
    if p < LEVEL:
        return Finding(FAILED, f"{text} {_LOOK}", p, move, se)
    if abs(move) + 2 * se > allowed:
        return Finding(SKIPPED, f"{text} That is too noisy to tell: raise Np or reps.", p, move, se)
    return Finding(PASSED, text, p, move, se)
