"""Whether rmeasure and dmeasure describe one distribution, at states that the model visits."""

import math

import numpy as np
from scipy import special

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import assignments, listing, number
from pypomp_core.engine.simulator import Paths
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.methods.simulation.grid import evaluate
from pypomp_core.results.result import OK
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem
from pypomp_core.testing import agreement
from pypomp_core.testing.report import FAILED, LEVEL, PASSED, SKIPPED, Finding
from pypomp_core.variates.keys import derive

_CASES, _DRAWS = 64, 4096
_LEAST_DRAWS = 512  # without a missing value, for a case to count
_NUDGE = 0.2  # the sd of a parameter's change, on its log or logit scale
_LEAST_INFORMATION = 400  # below this, a density that is a third too high could pass

Case = dict[str, float]  # a time with its states, parameters and covariates


def check_measurement(problem: Problem, paths: Paths, runner: Runner) -> Finding:
    density, drawing = problem.program.dmeasure, problem.program.rmeasure
    assert density and drawing
    names = [name for name in drawing.outputs if name in density.reads]
    finite = np.asarray(np.isfinite(paths.states).all(axis=2))
    if "key" in density.reads:
        return Finding(SKIPPED, "dmeasure is a Monte Carlo estimate, and the test needs its value.")
    if not names:
        return Finding(FAILED, "dmeasure depends on none of the observables.")
    if not finite.any():
        return Finding(SKIPPED, "No simulated state is finite.")
    if reasons := [reason for reason in paths.status[finite.all(axis=1)] if reason != OK]:
        return Finding(FAILED, reasons[0])

    def run(component: str, case: Case, turn: int, given: dict[str, Floats]) -> Floats:
        reads = sorted(getattr(problem.program, component).reads - {"key"})
        values = {name: np.resize((case | given)[name], _DRAWS) for name in reads}
        keys = derive(runner.root, -1, turn, np.arange(_DRAWS))
        made, stops = evaluate(problem.program, component, runner.sampler, values, keys)
        return np.where(stops[:, None] > 0, np.nan, made)

    def where(case: Case) -> str:
        shown = {n: x for n, x in case.items() if n in density.reads | drawing.reads and n != "t"}
        return f"at time {number(case['t'])}" + f" with {assignments(shown)}" * bool(shown)

    rng = np.random.default_rng(int(runner.root))
    places, found, kept = [], [], 0
    for turn, case in enumerate(_test_cases(problem, paths, finite, rng)):
        draws = run("rmeasure", case, turn, {})[:, [drawing.outputs.index(n) for n in names]]
        if np.isinf(draws).any():
            return Finding(FAILED, f"rmeasure draws an infinite value {where(case)}.")
        if len(draws := draws[~np.isnan(draws).any(axis=1)]) < _LEAST_DRAWS:
            continue
        mixed = agreement.Mixture(draws, rng)
        given = dict(zip(names, mixed.points.T, strict=True))
        log_f = run("dmeasure", case, turn, given)[: len(mixed.points), 0]
        if (wrong := np.flatnonzero(mixed.kept & ~np.isfinite(log_f))).size:
            drawn = assignments({name: values[wrong[0]] for name, values in given.items()})
            return Finding(
                FAILED,
                f"rmeasure draws {drawn} {where(case)}, and dmeasure gives that a log density "
                f"of {number(log_f[wrong[0]])}.",
            )
        places.append(where(case))
        found.append(mixed.evidence(log_f, names))
        kept += int(mixed.kept.sum())
    if not found:
        return Finding(SKIPPED, f"Nearly all of rmeasure's draws of {listing(names)} have a NaN.")
    verdict = _verdict(found, kept, places)
    unread = listing(name for name in drawing.outputs if name not in names)
    return verdict._replace(detail=verdict.detail + f" dmeasure ignores {unread}." * bool(unread))


def _test_cases(
    problem: Problem, paths: Paths, finite: np.ndarray, rng: np.random.Generator
) -> list[Case]:
    """Simulated states, spread evenly over the times. Every other one has nudged parameters.

    That shows a mistake which these values hide, such as a variance of 1 in place of an sd.
    """
    model, program = problem.model, problem.program
    usable = np.flatnonzero(finite.any(axis=0))
    chosen = usable[np.linspace(0, len(usable) - 1, _CASES).round().astype(int)]
    covariates = covariates_at(model, model.times[chosen], model.covarnames)
    names = ("t", "t0", *model.statenames, *model.paramnames, *model.covarnames)
    cases = []
    for turn, n in enumerate(chosen):
        states = paths.states[rng.choice(np.flatnonzero(finite[:, n])), n]
        values = (model.times[n], model.t0, *states, *problem.values[0], *covariates[turn])
        case = dict(zip(names, map(float, values), strict=True))
        for name, scale in program.transform.scales.items():
            if turn % 2 and name not in program.fixed:
                shift = rng.normal(0, _NUDGE)
                if scale == "log":
                    case[name] *= math.exp(shift)
                elif scale == "logit":
                    case[name] = float(special.expit(special.logit(case[name]) + shift))
        cases.append(case)
    return cases


def _verdict(found: list[agreement.Evidence], kept: int, places: list[str]) -> Finding:
    """Each aspect is tested over all the cases and in each, with Bonferroni's correction."""
    each = np.array([own.sums for own in found])
    sums = np.concatenate([each.sum(axis=0, keepdims=True), each])
    logs = agreement.log_p_values(sums)
    p = min(1.0, math.exp(logs.min()) * logs.size)
    mass, se = agreement.total_mass(np.concatenate([own.log_odds for own in found]), kept)
    if p < LEVEL:
        aspect = int(np.argmin(logs.min(axis=0)))
        text = (
            f"rmeasure and dmeasure disagree about {found[0].aspects[aspect]}, most of all "
            f"{places[int(np.argmin(logs[1:, aspect]))]}."
        )
        if found[0].aspects[aspect] == agreement.TOTAL and abs(mass - 1) > 4 * se:
            text += f" The density is about {mass:.3g} times what the draws imply."
        return Finding(FAILED, text, p, mass, se)
    if sums[0, 0, 1] < _LEAST_INFORMATION:
        return Finding(SKIPPED, "The observables are too closely tied for this test to tell.", p)
    return Finding(
        PASSED,
        f"rmeasure and dmeasure agree at {len(found)} simulated states. The density's total is "
        f"{mass:.3f}, with a standard error of {se:.3f}.",
        p,
        mass,
        se,
    )
