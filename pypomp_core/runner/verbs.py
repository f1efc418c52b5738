"""Making a verb, which is the function that a user calls, from an algorithm."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any, get_args

from pypomp_core.base.docstrings import Function, documented
from pypomp_core.base.errors import PluginError
from pypomp_core.base.signatures import signature_of
from pypomp_core.results.result import ModelLike, Result
from pypomp_core.runner.algorithm import Algorithm
from pypomp_core.runner.driver import replicates, run
from pypomp_core.runner.options import Options, model_args, running, shared_names
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import PanelProblem, Problem


def verb(
    algorithm: type[Algorithm], *, panels: bool | type[Algorithm] = True
) -> Callable[[Function], Function]:
    """Declare a function to be the verb of an algorithm.

    The function takes the model, the method's own arguments and ``**options``, and calls
    `run_method`. Its help then shows the shared `Options` one by one, with their descriptions.

    Parameters
    ----------
    algorithm : type
        The subclass of `Algorithm` that the verb runs, and that `resume` carries on.
    panels : bool or type, default True
        Whether to take a panel, by running on each unit separately. A method that estimates
        parameters is never run that way. It may give another algorithm for whole panels.

    Returns
    -------
    function
        The decorator.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from pypomp_core.extend import FilterStep, ParticleAlgorithm, run_method, verb
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Bootstrap(ParticleAlgorithm):
    ...     def step(self, run, state):
    ...         return run.filter(FilterStep()).rows
    >>> @verb(Bootstrap)
    ... def bootstrap(model, /, Np=None, **options):
    ...     return run_method(bootstrap, model, {"Np": Np}, options)
    >>> filters = bootstrap(pomp.load_model("gompertz"), Np=100, reps=3, seed=1)
    """
    if not (isinstance(algorithm, type) and issubclass(algorithm, Algorithm)):
        raise PluginError("verb takes a subclass of Algorithm, as in @verb(MyFilter).")
    algorithm._check_class()

    def declare(function: Function) -> Function:
        vars(function).update(algorithm=algorithm, panels=panels)
        return with_options(function)

    return declare


def with_options(function: Function) -> Function:
    """Spell out a function's ``**options`` in its signature and its docstring."""
    signature = signature_of(function)
    *own, rest = signature.parameters.values()
    if rest.kind is not rest.VAR_KEYWORD:
        raise PluginError(f"The verb {function.__name__} must end its arguments with **options.")
    (options,) = get_args(rest.annotation) or (Options,)
    shared = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=kind)
        for name in sorted(shared_names(options), key=lambda n: n not in ("params", "reps"))
        if name not in signature.parameters and (kind := options.__annotations__[name])
    ]
    rest = rest.replace(name="model_args", annotation=Any)
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *shared, rest])
    return documented(function)


def run_method(
    verb: Callable[..., Any],
    model: ModelLike,
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Any:
    """Run a verb's algorithm for each set of parameters and each replicate.

    Parameters
    ----------
    verb : function
        The verb itself, which has the decorator `verb`.
    model : Pomp, Panel or Result
        The verb's first argument.
    settings : dict
        The values of the algorithm's fields. One that is None is taken from the result in
        `model`, if that is from the same verb or the setting is `Np` or `resampler`. Otherwise
        it is the field's default.
    options : dict
        The verb's ``**options``.

    Returns
    -------
    Result
        An instance of the algorithm's `result`.

    Examples
    --------
    >>> from pypomp_core.extend import run_method
    >>> model = pomp.load_model("gompertz")
    >>> filters = run_method(pomp.wpfilter, model, {"Np": 100}, {"seed": 1})
    """
    options, about = dict(options), vars(verb)
    if "algorithm" not in about:
        raise PluginError("run_method takes the verb itself, which needs the decorator @verb.")
    params, reps, kind = options.pop("params", None), options.pop("reps", None), about["algorithm"]
    how = {"uses": kind.uses, "needs_data": kind.needs_data, "panels": bool(about["panels"])}
    problem = prepare(verb, model, params, model_args(options), kind.needs, **how)
    algorithm = configured(algorithm_for(verb, problem), model, settings, verb.__name__)
    with running(verb.__name__, model, options) as runner:
        return run(algorithm, problem, runner, replicates(reps))


def algorithm_for(verb: Callable[..., Any], problem: Problem) -> Any:
    """The class of algorithm with which a verb runs a model or a panel."""
    algorithm, panels = vars(verb)["algorithm"], vars(verb)["panels"]
    return panels if isinstance(problem, PanelProblem) and isinstance(panels, type) else algorithm


def configured(kind: Any, source: Any, settings: Mapping[str, Any], verb: str = "") -> Any:
    """An algorithm, with each setting as given, or as a result hands it on, or by default."""
    for name in settings.keys() - {field.name for field in fields(kind)}:
        raise PluginError(f"{kind.__name__} has no field '{name}'. A field needs an annotation.")
    earlier: dict[str, Any] = {}
    if isinstance(source, Result):
        earlier = {**(source.settings if source.method == verb else {}), **kind._inherited(source)}
    values = {name: earlier.get(name) if v is None else v for name, v in settings.items()}
    required = (f.name for f in fields(kind) if f.default is f.default_factory is MISSING)
    return kind(**dict.fromkeys(required) | {n: v for n, v in values.items() if v is not None})
