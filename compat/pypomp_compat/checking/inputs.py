"""Comparing what two models are given: times, data, covariates, parameters and settings."""

from collections.abc import Iterable, Iterator

import numpy as np

import pypomp_core as pomp
from pypomp_compat.checking.findings import SAME, SKIPPED, Finding, finding_from, matching_names
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing, number
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.model.components.roles import BASIC
from pypomp_core.model.components.steppers import Schedule, schedule
from pypomp_core.model.components.thinning import thins


def steps_of(model: pomp.Pomp) -> Schedule:
    return schedule(model.rprocess, model.t0, model.times, running_clock=False)


def _first(a: Floats, b: Floats, rtol: float, atol: float = 0.0) -> int | None:
    unlike = ~np.isclose(b, a, rtol=rtol, atol=atol, equal_nan=True)
    return int(np.argmax(unlike)) if unlike.any() else None


def _versus(what: str, theirs: float, ours: float) -> str:
    return f"{what} is {number(theirs)} in R and {number(ours)} in the port."


def _unmatched(kind: str, names: Iterable[str], pairs: dict[str, str]) -> str:
    absent = [name for name in names if name not in pairs]
    return f"The port has no {kind} named {listing(absent)}." if absent else ""


def _used(model: pomp.Pomp, names: Iterable[str]) -> list[str]:
    """The names that the model's code reads, or all if some of its code is unavailable."""
    program = model._program("crosscheck")
    return [n for n in names if program.unavailable or n in program.reads(*BASIC)]


def times(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    if len(r.times) != len(port.times):
        return finding_from(
            "times", [_versus("The number of times", len(r.times), len(port.times))]
        )
    a, b = (np.append(model.t0, model.times) for model in (r, port))
    place = _first(a, b, 1e-13, 1e-8 * np.ptp(a) / len(a))
    what = f"Time {place} (counting from 1)" if place else "t0"
    return finding_from("times", [] if place is None else [_versus(what, a[place], b[place])])


def data(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    names = _used(r, r.obsnames)
    pairs, size = matching_names(names, port.obsnames), min(len(r.times), len(port.times))
    if not pairs and len(names) == len(port.obsnames) == 1:
        pairs = {names[0]: port.obsnames[0]}

    def differences() -> Iterator[str]:
        for name, own in pairs.items():
            a, b = pomp.obs(r, name).values[:size], pomp.obs(port, own).values[:size]
            if (n := _first(a, b, 1e-9)) is not None:
                yield _versus(f"{name} at time {number(r.times[n])}", a[n], b[n])

    return finding_from("data", differences(), _unmatched("observable", names, pairs))


def covariates(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    names = _used(r, r.covarnames)
    pairs, at = matching_names(names, port.covarnames), np.union1d(steps_of(r).t, [r.t0, *r.times])
    theirs, ours = covariates_at(r, at, (*pairs,)), covariates_at(port, at, (*pairs.values(),))

    def differences() -> Iterator[str]:
        for name, a, b in zip(pairs, theirs.T, ours.T, strict=True):
            if (n := _first(a, b, 1e-6, 1e-9 * np.abs(np.nan_to_num(a)).max())) is not None:
                yield _versus(f"{name} at time {number(at[n])}", a[n], b[n])

    return finding_from("covariates", differences(), _unmatched("covariate", names, pairs))


def parameters(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    names = _used(r, r.params)
    pairs = matching_names(names, port.params)
    differences = (
        _versus(name, r.params[name], port.params[own])
        for name, own in pairs.items()
        if not np.isclose(port.params[own], r.params[name], rtol=1e-9, atol=0)
    )
    return finding_from("parameters", differences, _unmatched("parameter", names, pairs))


def accumvars(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    theirs, ours = (model._program("crosscheck").accumvars for model in (r, port))
    differences = (
        f"{name} is reset after each observation in {'R' if name in theirs else 'the port'} alone."
        for name, own in matching_names(r.statenames, port.statenames).items()
        if (name in theirs) != (own in ours)
    )
    return finding_from("accumvars", differences)


def steps(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    """Compare the steps that the two models take between R's observation times."""
    a, b = steps_of(r), schedule(port.rprocess, r.t0, r.times, running_clock=False)
    if r.rprocess and port.rprocess and r.rprocess.events:
        if not port.rprocess.events:
            return Finding("steps", SKIPPED, "R's model is a Gillespie simulator.")
        if r.rprocess.hold and thins(port._program("crosscheck").rprocess):
            return Finding(
                "steps",
                SKIPPED,
                "R holds each rate between events, and the port follows it exactly. To compare "
                "like with like, give the port's gillespie hold=True and R's hmax.",
            )
        if not np.isclose(r.rprocess.delta_t or np.inf, port.rprocess.delta_t or np.inf, 1e-6, 0):
            return finding_from("steps", [f"R has {r.rprocess}, and the port {port.rprocess}."])
    if np.array_equal(a.bounds, b.bounds) and _first(a.dt, b.dt, 1e-6) is None:
        return Finding("steps", SAME)
    return finding_from(
        "steps",
        [
            f"R takes {len(a.t)} steps with {r.rprocess}, "
            f"and the port {len(b.t)} with {port.rprocess}."
        ],
    )


def transforms(r: pomp.Pomp, port: pomp.Pomp) -> Finding:
    """Compare the transforms that R has, at R's values. They change a fit, but no likelihood."""
    theirs, ours = (model._program("crosscheck") for model in (r, port))
    pairs = matching_names(r.params, port.paramnames)
    if not (names := [name for name in theirs.transform.scales if name in pairs]):
        return Finding("partrans", SAME, "R's model has none." if ours.transform.scales else "")
    if not ours.transform.scales:
        return Finding("partrans", SKIPPED, "The port has no transforms, and R's model has.")
    try:
        a = pomp.partrans(r, dir="toEst").to_series()
        values = {own: r.params[name] for name, own in pairs.items()}
        b = pomp.partrans(port, values, "toEst").to_series()
    except pomp.PompError as error:
        return Finding("partrans", SKIPPED, str(error))
    differences = (
        _versus(f"{name} on the estimation scale", a[name], own)
        for name in names
        if not np.isclose(own := b[pairs[name]], a[name], 1e-8, 1e-12, equal_nan=True)
    )
    return finding_from("partrans", differences)


CHECKS = (times, data, covariates, parameters, accumvars, steps)
