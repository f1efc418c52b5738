"""Steps of IF2 that are too large for a parameter without a transform.

A step of 0.02 is 2% on the log scale, and ten times the value of a rate of 0.002 that was left
on its own scale. Nothing need fail: the search just ends far below the maximum. Size alone doesn't
show the mistake, since a parameter of either sign may start near 0. So a few filters measure what
one step does to the likelihood, and only for parameters that are within two steps of 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats, frozen
from pypomp_core.base.errors import listing, warn
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.results.result import OK
from pypomp_core.runner.driver import execute, lay_out, replicates
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem

HEADLINE = "The random walk's steps are too large"
_REACH = 2  # steps from the start to 0
_LEAST_CHANGE, _CHANGE_PER_TIME = 10.0, 0.1  # of the log likelihood, by one step
_MOST_TRIED, _MOST_STARTS, _PARTICLES, _REPS = 8, 3, 500, 3


class Oversteps(NamedTuple):
    near_zero: list[str]  # the walkers that have no transform, and may well turn negative
    evidence: str  # empty unless a step of one of them is shown to be too large


def oversteps(runner: Runner, problem: Problem, sizes: Mapping[str, Floats], Np: int) -> Oversteps:
    names, scales = problem.model.paramnames, problem.program.transform.scales
    starts = problem.values[problem._status == OK]
    # A parameter that starts at 0 or below in any set is not one that must be positive.
    room = {
        name: float(np.median(values) / sd.max())
        for name, sd in sizes.items()
        if sd.any() and name not in scales and (values := starts[:, names.index(name)]).min() > 0
    }
    near_zero = [name for name in room if room[name] <= _REACH]
    tried = {name: sizes[name] for name in sorted(near_zero, key=room.__getitem__)[:_MOST_TRIED]}
    distinct = list({start.tobytes(): start for start in starts}.values()) if tried else []
    for start in distinct[:_MOST_STARTS]:
        if changes := _large_changes(runner, problem, start, tried, Np):
            return Oversteps(
                near_zero,
                f"{HEADLINE} for parameters that have no transform, so the search may end far "
                f"below the maximum. One step changes the log likelihood {listing(changes)}.",
            )
    return Oversteps(near_zero, "")


def warn_of_oversteps(
    runner: Runner, problem: Problem, sizes: Mapping[str, Floats], Np: int
) -> None:
    near_zero, evidence = oversteps(runner, problem, sizes, Np)
    if evidence:
        warn(
            f"{evidence} Within two steps of 0: {listing(near_zero)}. Take smaller steps, or "
            "transform what must be positive: partrans=parameter_trans(log=[...], logit=[...])."
        )


def _large_changes(
    runner: Runner, problem: Problem, start: Floats, sizes: Mapping[str, Floats], Np: int
) -> list[str]:
    places = [problem.model.paramnames.index(name) for name in sizes]
    points = np.tile(start, (len(sizes) + 1, 1))
    points[range(1, len(points)), places] += [sd.max() for sd in sizes.values()]
    base, *stepped = _logliks(runner, problem, points, min(5 * Np, _PARTICLES))
    found = []
    for (name, sd), value, other in zip(sizes.items(), start[places], stepped, strict=True):
        with np.errstate(invalid="ignore"):  # a failure or a likelihood of 0 is no evidence
            change = abs(other.mean() - base.mean())
            error = np.sqrt((other.var(ddof=1) + base.var(ddof=1)) / _REPS)
            if change - 3 * error > max(_LEAST_CHANGE, _CHANGE_PER_TIME * len(sd)):
                found.append(f"by {change:.0f} for {name} ({value:.3g} + {sd.max():.3g})")
    return found


def _logliks(runner: Runner, problem: Problem, points: Floats, Np: int) -> Floats:
    """Over (point, rep). The points share their random numbers, which no seed changes."""
    runner = replace(runner, seed=0, progress=False, executor=None, checkpoint=None)
    labels, ids = np.arange(len(points)), np.zeros(len(points), int)
    problem = replace(problem, values=frozen(points), labels=labels, failures=(), ids=ids)
    filters = lay_out(BootstrapFilter(Np=Np), problem, runner, replicates(_REPS))
    execute(runner, filters)
    return filters.labelled()["loglik"].transpose("set", "rep").values
