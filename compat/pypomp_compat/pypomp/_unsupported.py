"""Errors for the parts of pypomp that this layer lacks. Each says what to use instead."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from pypomp_core import ArgumentError, PompError
from pypomp_core.base import arguments

_CORE = "With `import pypomp_core as pomp` and `model = m.to_model()`"
_OPTIMIZERS = ("LearningRate", "SGD", "Adam", "FullMatrixAdam", "BFGS", "Newton", "WeightedNewton")

_NAMES = {
    **dict.fromkeys(("PanelPomp", "PanelParameters"), "pomp.panel"),
    **dict.fromkeys(_OPTIMIZERS, "pomp.ifad"),
    **dict.fromkeys(("RInit", "RProc", "DMeas", "RMeas"), "the plain function"),
    **dict.fromkeys(
        ("rinit", "rproc", "dmeas", "rmeas"),
        'pomp.load_model("measles", form="001b"): it has options, and pomp.spy prints its code',
    ),
    "PompParameters": "a list of dictionaries",
    "benchmarks": "pomp.arma_benchmark or pomp.nbinom_benchmark",
    "functional": "the verbs, such as pomp.pfilter, which change nothing that they are given",
    "types": "arguments with the lessons' names: X_, Y_, theta_, key, covars, t, t0 and dt",
    "dacca": 'pomp.load_model("dacca")',
    "sir": 'pomp.load_model("sir")',
    "LG": 'pomp.load_model("ou2"), or pomp.pomp for other matrices',
    "spx": "pomp.pomp to write it",
}
_METHODS = {
    **dict.fromkeys(("train", "dpop_train"), "pomp.ifad(model)"),
    **{name: f"pomp.{name}(model)" for name in ("mop", "probe", "pmcmc", "abc", "rinit")},
    "arma": "pomp.arma_benchmark(model)",
    "negbin": "pomp.nbinom_benchmark(model)",
    "sample_params": "pomp.runif_design",
    "prune": "pomp.search, or assign the sets that you keep to m.theta",
    "merge": "pomp.concat",
    "plot_simulations": "pomp.simulate(model, nsim=20).plot()",
    "plot_traces": "m.results_history[-1].result.plot()",
    "print_summary": "m.results_history[-1].result.summary()",
    "print_metadata": "m.results_history[-1].result.versions",
    "time": "m.results_history[-1].execution_time",
    "traces": "m.results_history[-1].traces()",
    "CLL": "m.results_history[-1].CLL()",
    "ESS": "m.results_history[-1].ESS()",
    "rproc": "pomp.rprocess(model)",
    "dmeas": "pomp.dmeasure(model)",
    "rmeas": "pomp.rmeasure(model)",
    "par_trans": "pomp.partrans(model)",
}


class _UnsupportedName(PompError, ImportError):
    """Not an AttributeError, whose message `from ... import ...` would replace."""


class _UnsupportedMethod(PompError, AttributeError):
    """An AttributeError, so that `hasattr` gives False."""


def module_getattr(module: str) -> Callable[[str], Any]:
    """Make a module's `__getattr__`, which names the replacement for an unsupported name."""

    def lookup(name: str) -> NoReturn:
        if name in _NAMES:
            raise _UnsupportedName(
                f"The lessons' interface has no {name}. With `import pypomp_core as pomp`, "
                f"use {_NAMES[name]}."
            )
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return lookup


def refuse_method(name: str) -> NoReturn:
    if name in _METHODS:
        raise _UnsupportedMethod(
            f"The lessons' interface has no Pomp.{name}. {_CORE}, use {_METHODS[name]}."
        )
    raise AttributeError(f"'Pomp' object has no attribute {name!r}")


def refuse_assignment(name: str) -> NoReturn:
    raise _UnsupportedMethod(
        f"{name} can't be set: only theta, ys and fresh_key can. Build another Pomp. "
        f"{_CORE}, pomp.pomp(model, ...) makes a changed copy."
    )


def refuse_keywords(method: Callable[..., Any], given: Mapping[str, Any]) -> None:
    arguments.keywords(method.__qualname__.removesuffix(".__init__"), given, method)


def check_thresh(thresh: Any) -> None:
    """pypomp resamples if the largest weight is over `thresh` times the smallest."""
    if arguments.real("thresh", thresh) > 1:
        raise ArgumentError(
            f"thresh={thresh} would skip some resamplings, and pfilter and mif resample at every "
            f"time. Give thresh=0. {_CORE}, pomp.wpfilter(model, trigger=...) resamples on demand."
        )
