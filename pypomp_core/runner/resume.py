"""R's `continue`."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, PluginError, suggest
from pypomp_core.base.registry import load_plugin
from pypomp_core.results.result import OK, Result, current_versions
from pypomp_core.runner.driver import replicates, run
from pypomp_core.runner.options import running, shared_names
from pypomp_core.runner.problem import Problem, problem_at
from pypomp_core.runner.verbs import algorithm_for, configured

Resumed = TypeVar("Resumed", bound=Result)


def resume(fit: Resumed, /, *iterations: Any, **settings: Any) -> Resumed:
    """Carry a result on, with more iterations or more replicates. This is R's `continue`.

    A method that iterates, such as `mif`, `ifad`, `pmcmc` or `abc`, goes on from where it stands,
    with its swarm and cooling, or its chain and proposal. With the first call's seed, the result
    is that of one longer call, bit for bit. Any other method, such as `pfilter`, makes more
    replicates with the same settings and seed, as if the first call had asked for them too.

    Parameters
    ----------
    fit : Result
        The result to carry on.
    *iterations : int
        How many iterations or replicates to add, by default 1. It may be given by the verb's own
        name instead, such as `Nmif` or `Nmcmc`, or for replicates as `reps`.
    **settings
        The verb's arguments that say how to run, such as `threads` or `checkpoint`. For a method
        that iterates, also `seed` and any of its settings that are to change.

    Returns
    -------
    Result
        A result of the same kind, with the old iterations or replicates and the new ones.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.mif(model, 100, 5, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> pomp.resume(fit, Nmif=5, seed=1).settings["Nmif"]
    10
    >>> pomp.logLik(pomp.resume(pomp.pfilter(model, Np=100, reps=2, seed=1), reps=3)).shape
    (5,)
    """
    verb = _verb_of(fit)
    first = vars(verb)["algorithm"]
    count = first.length or "reps"
    if len(iterations) + (count in settings) > 1:
        raise ArgumentError(f"resume takes one number, {count}, and the rest by name.")
    more = iterations[0] if iterations else settings.pop(count, 1)
    more = arguments.count(count, fit.settings.get(count, 1) if more is None else more)
    problem = _problem(fit, first)
    kind = algorithm_for(verb, problem)
    own: dict[str, Any] = {field.name: None for field in fields(kind) if field.name[0] != "_"}
    free = [name for name in own if kind.length and name not in kind.fixed]
    shared = [name for name in shared_names() if kind.length or name not in ("seed", "sampler")]
    unset = (name for name in (*own, *shared_names()) if settings.get(name) is None)
    for name in settings.keys() - {*free, *shared, *unset}:
        hint = suggest(name, [count, *free, *shared])
        reason = f"A result of {fit.method} goes on with the {name} that it has."
        held = name in own or name in shared_names()
        raise ArgumentError(f"resume has no argument '{name}'. {reason if held else hint}")
    own |= {name: settings[name] for name in free if name in settings}

    reps = fit._data["rep"].values if "rep" in fit._run_dims else None
    if kind.length:
        own[count] = more
    else:
        old = np.ravel(fit._data.coords.get("rep", 0))
        reps, settings["seed"] = np.append(old, old.max() + 1 + replicates(more)), fit.seed
    with running(verb.__name__, fit, settings) as runner:
        return run(configured(kind, fit, own, fit.method), problem, runner, reps)


def _verb_of(fit: Any) -> Any:
    if not isinstance(fit, Result):
        raise ArgumentError(f"resume carries on a result, not a {type(fit).__name__}.")
    try:
        verb = load_plugin("method", fit.method)
    except PluginError as error:
        if "method" in fit.settings:
            raise ArgumentError(f"This result is from {fit.method}. {error}") from None
        verb = None
    if not hasattr(verb, "algorithm"):
        raise ArgumentError(
            f"resume can't carry on a result of {fit.method}. It adds iterations to a fit such as "
            "mif's or pmcmc's, and replicates to a filter."
        )
    return verb


def _problem(fit: Result, kind: Any) -> Problem:
    """The problem with which a result began."""
    data, model = fit._data, fit._own_model()
    ours = current_versions()["pypomp-core"]
    if not kind.length and (fit.seed is None or fit.versions.get("pypomp-core") != ours):
        raise ArgumentError(
            "resume can't add replicates to a result from R, from concat or from another release. "
            f"Run {fit.method} again, and join the results with concat."
        )
    if "traces" in data:
        starts = fit._grid("traces")[:, 0, 0]
    else:
        starts = fit._grid("start" if "start" in data else "coef")[:, 0]
    more: dict[str, Any] = {"labels": data["set"].values if "set" in fit._run_dims else None}
    if not kind.length:  # a set that was refused for want of a value gets no new replicates
        status = fit._grid("status")
        refused = np.isnan(starts).any(axis=1) & (status != OK).all(axis=1)
        more |= {"ids": fit._set_places(), "failures": tuple(np.where(refused, status[:, 0], ""))}
    return problem_at(model, "resume", starts, *kind.needs, earlier=fit, **more)
