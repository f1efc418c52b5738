"""Choosing the checks for a subject, and running them."""

from collections.abc import Callable, Iterator
from typing import Any

from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import (
    ArgumentError,
    LimitError,
    PluginError,
    PompError,
    listing,
    suggest,
)
from pypomp_core.base.registry import registry
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.loaders import load_model
from pypomp_core.model.panels.panel import Panel, units_of
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import Result
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.testing import models, resamplers, samplers
from pypomp_core.testing.report import FAILED, Checks, Finding, Report
from pypomp_core.variates.keys import Seed, resolve_seed
from pypomp_core.variates.sampler import Sampler

_KINDS = ("model", "sampler", "resampler")


@documented
def check(
    subject: Any,
    /,
    *,
    params: Params = None,
    Np: int | None = None,
    reps: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Run the conformance suite on a model, a sampler or a resampler.

    For a model, it checks that dmeasure is the density of rmeasure's draws, that the transforms
    invert each other, that the states stay finite, and that halving the step hardly moves the
    likelihood. For a sampler or a resampler it tests the draws, and `params`, `Np`, `reps`,
    `sampler` and `threads` don't apply.

    Parameters
    ----------
    subject : Pomp, Panel, Result, Sampler, function or str
        A model, a panel or a result; a `Sampler` or its class; a resampler, which is a function
        of a key and weights; or the registered name of one. A name that stands for two kinds is
        written as "sampler:NAME".
    params : dict or Series, optional
        One set of values in place of the model's.
    Np : int, optional
        The particles in each filter that checks the step, by default 1,000. A model that runs
        event by event has its step checked only if this is given.
    reps : int, optional
        The number of those filters at each size of the step, 2 or more, by default 10.

    Returns
    -------
    Report
        Whether each check passed, failed or was skipped, and why.

    Examples
    --------
    >>> from pypomp_core import testing
    >>> testing.check(pomp.load_model("gompertz"), seed=1).passed
    True
    """
    name, seed = "", resolve_seed(seed)
    if isinstance(subject, str):
        kind, name = kind_and_name(subject)
        kind = kind or "model"
        subject = load_model(name) if kind == "model" else registry().find(kind, name).load()
    if isinstance(subject, Pomp | Panel | Result):
        Np = None if Np is None else arguments.count("Np", Np)
        if (reps := arguments.count("reps", 10 if reps is None else reps)) < 2:
            raise ArgumentError("reps must be 2 or more, for a standard error.")
        runner = start_runner("check", seed, sampler, threads, progress)
        findings = [
            (unit, *found)
            for unit, model in units_of(_at_one_set(subject, params)).items()
            for found in _run(models.checks(model, runner, Np, reps), PompError)
        ]
        return Report("model", name, seed, findings)

    kind, checks = _other_checks(subject, seed)
    for_models = {"params": params, "Np": Np, "reps": reps, "sampler": sampler, "threads": threads}
    if given := [own for own, value in for_models.items() if value is not None]:
        raise ArgumentError(f"{given[0]} is for checking a model, and this is a {kind}.")
    return Report(kind, name, seed, [("", *found) for found in _run(checks, Exception)])


def assert_conforms(subject: Any, /, **settings: Any) -> Report:
    """Run `check` in a test, and raise an `AssertionError` with the report unless it passes.

    Parameters
    ----------
    subject : Pomp, Panel, Result, Sampler, function or str
        What to check, as in `check`.
    **settings
        The other arguments of `check`. Give a `seed`, so that the test repeats.

    Returns
    -------
    Report
        The report, if it passed.

    Examples
    --------
    >>> from pypomp_core import testing
    >>> report = testing.assert_conforms("gompertz", seed=1)
    """
    __tracebackhide__ = True
    arguments.keywords("assert_conforms", settings, check)
    if not (report := check(subject, **settings)).passed:
        raise AssertionError(str(report))
    return report


def kind_and_name(text: str) -> tuple[str | None, str]:
    """Split a name such as "sampler:mine". The kind is None for a file without a prefix."""
    prefix, colon, rest = text.partition(":")
    if colon and prefix in _KINDS:
        return prefix, rest
    offers = [offer for kind in _KINDS for offer in registry().offers(kind)]
    kinds = list(dict.fromkeys(offer.kind for offer in offers if offer.name == text))
    if len(kinds) > 1:
        choices = " or ".join(f"{kind}:{text}" for kind in kinds)
        raise ArgumentError(f"'{text}' names a {' and a '.join(kinds)}. Write {choices}.")
    if not kinds and "." not in text:
        raise PluginError(
            f"No plugin offers a model, sampler or resampler named {text!r}. "
            f"{suggest(text, (offer.name for offer in offers))}"
        )
    return next(iter(kinds), None), text


def _at_one_set(source: Pomp | Panel | Result, params: Any) -> Pomp | Panel:
    model = source.model if isinstance(source, Result) else source
    problem = prepare(check, model, params, {}, (), panels=True)
    if len(problem.values) > 1:
        raise ArgumentError(f"check takes one set of params, and was given {len(problem.values)}.")
    values = dict(zip(problem.model.paramnames, problem.values[0].tolist(), strict=True))
    return problem.model._with_values(values)


def _other_checks(subject: Any, seed: int) -> tuple[str, Checks]:
    if isinstance(subject, type) and issubclass(subject, Sampler):
        if missing := sorted(subject.__abstractmethods__):
            raise PluginError(f"The sampler {subject.__name__} lacks {listing(missing)}.")
        subject = subject()
    if isinstance(subject, Sampler):
        return "sampler", samplers.checks(subject, seed)
    if callable(subject) and _takes_two(subject):
        return "resampler", resamplers.checks(subject, seed)
    advice = " If that builds a model, call it first." * callable(subject)
    raise ArgumentError(
        "check takes a model, a Sampler, a resampler (key, weights) or a registered name, and "
        f"was given a {type(subject).__name__}.{advice}"
    )


def _takes_two(function: Callable[..., Any]) -> bool:
    """Whether it needs a key and weights. A function that builds a model has defaults."""
    taken = signature_of(function).parameters.values()
    return sum(one.default is one.empty for one in taken) == 2


def _run(checks: Checks, caught: type[Exception]) -> Iterator[tuple[str, Finding]]:
    for name, run in checks.items():
        try:
            yield name, run()
        except LimitError:
            raise
        except caught as error:
            kind = "" if isinstance(error, PompError) else f"It raised {type(error).__name__}: "
            yield name, Finding(FAILED, f"{kind}{error}")
