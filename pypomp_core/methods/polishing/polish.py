"""Newton's method on a quadratic fitted to plain filters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.mle.result import IteratedFiltering
from pypomp_core.methods.polishing.result import PolishResult
from pypomp_core.methods.polishing.rounds import NewtonRounds
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand, positive_by_name
from pypomp_core.model.parameters import Params
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.driver import claim
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.verbs import configured, with_options

_ROUNDS = 10
_MAX_SD = 0.5  # of a parameter that has a transform
_PER_SD = 25  # the max_sd of one that has none, for each unit of its rw_sd
_FIRST = 0.1  # the first design's sd, as a share of max_sd


@with_options
def polish(
    model: ModelLike,
    /,
    Np: int | None = None,
    Npolish: int | None = None,
    *,
    pars: Names = None,
    max_sd: float | Mapping[str, float] | None = None,
    covariance: Any = None,
    params: Params = None,
    resampler: str | None = None,
    **options: Unpack[RunOptions],
) -> PolishResult:
    """Climb the last few log units from each start, in rounds of plain filters.

    A round runs two filters for each of `pars` and two more, fits a quadratic to the rounds so
    far, and takes Newton's step.

    Parameters
    ----------
    Npolish : int, default 10
        The number of rounds.
    pars : str or list of str, optional
        The parameters to move, by default those that the result in `model` estimated.
    max_sd : float or dict, optional
        The widest that the peak is taken to be on the estimation scale, for all or by parameter.
        It is by default 0.5, or without a transform 25 times the result's `rw_sd`.
    covariance : DataFrame or DataArray, optional
        A first guess at the peak's shape, such as another `polish`'s. A parameter in it that is
        not in `pars` is taken as held.
    checkpoint : str or Path, optional
        A folder from which the same call carries on after a crash, or for more rounds.

    Returns
    -------
    PolishResult
        `coef` gives its estimates.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.mif(model, 500, 20, rw_sd={"tau": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> best = pomp.polish(fit, Np=1000, Npolish=5, seed=2)
    """
    filter = configured(BootstrapFilter, model, {"Np": Np, "resampler": resampler})
    filter, changes = replace(filter, Np=arguments.count("Np", filter.Np)), model_args(options)
    Npolish = inherited(model, Npolish=Npolish)["Npolish"]
    count = arguments.count("Npolish", _ROUNDS if Npolish is None else Npolish)
    problem = prepare(polish, model, params, changes, FILTER_NEEDS, needs_data=True)
    names = _chosen(problem, model, pars)
    problem = problem._freeing(names)._keyed_by_value()
    widths = _widths(problem, model, names, max_sd)
    if covariance is None and isinstance(model, PolishResult) and "partrans" not in changes:
        covariance = model.covariance
    precisions = _precisions(problem, widths, covariance)
    filtered = len(problem.values) * (2 * len(names) + 2) * len(problem.model.times)
    limits.check_memory(8 * (20 * filtered + count * problem.values.size), f"Npolish={count:,}")

    settings = {**filter.settings(), "pars": names, "max_sd": widths}
    with running("polish", model, options) as runner:
        rounds = NewtonRounds(runner, problem, filter, widths, precisions)
        shape = "not given" if covariance is None else digest(np.asarray(covariance, float))
        claim(runner, settings | {"covariance": shape}, {"": problem})
        rounds.run(count)
    settings |= {"Npolish": count, "sampler": runner.sampler_name}
    return PolishResult(rounds.labelled(), model=problem.model, seed=runner.seed, settings=settings)


def _chosen(problem: Problem, source: Any, pars: Names) -> list[str]:
    """The parameters to move. A barycentric group that is named whole loses its largest."""
    if pars is None and isinstance(source, IteratedFiltering):
        walks = source._step_sizes()
        pars = [name for name in source._listed() if name not in walks or walks[name].any()]
    elif pars is None and isinstance(source, PolishResult):
        pars = source.settings["pars"]
    known = problem.model.paramnames
    listed = () if pars is None else arguments.names("pars", pars)
    if not (named := {*expand("pars", listed, "parameter", known)}):
        raise ArgumentError("Name the parameters to estimate in pars=, or give a result of mif.")
    for group in problem.program.transform.groups:
        if named.issuperset(group):
            named.remove(max(group, key=lambda n: np.nansum(problem.values[:, known.index(n)])))
    return [name for name in known if name in named]


def _widths(problem: Problem, source: Any, names: list[str], max_sd: Any) -> dict[str, float]:
    walks = source._step_sizes() if isinstance(source, IteratedFiltering) else {}
    widths = {name: _PER_SD * float(sd.max()) for name, sd in walks.items() if sd.any()}
    widths |= dict.fromkeys(problem.program.transform.scales, _MAX_SD)
    if isinstance(source, PolishResult):
        widths |= source.settings["max_sd"]
    if hasattr(max_sd, "items"):
        widths |= positive_by_name("max_sd", max_sd, problem.model.paramnames)
    elif max_sd is not None:
        widths = dict.fromkeys(names, arguments.positive("max_sd", max_sd))
    if lacking := [name for name in names if name not in widths]:
        raise ArgumentError(
            f"Nothing gives the scale of {listing(lacking)}. Give a transform in partrans=, or in "
            f'max_sd={{"{lacking[0]}": ...}} the largest standard error that is plausible.'
        )
    return {name: widths[name] for name in names}


def _precisions(problem: Problem, widths: Mapping[str, float], covariance: Any) -> Floats:
    """Each start's first precision matrix. What `covariance` lacks or has as NaN is a default."""
    first = np.diag((_FIRST * np.array([*widths.values()])) ** -2.0)
    precisions = np.tile(first, (len(problem.values), 1, 1))
    if covariance is None:
        return precisions
    names, matrices = _square(covariance, problem)
    places = [k for k, name in enumerate(widths) if name in names]
    own = [names.index(name) for name in widths if name in names]
    for precision, matrix in zip(precisions, matrices, strict=True):
        if np.isnan(matrix).all():  # of a start that failed
            continue
        if not _is_covariance(matrix):
            raise ArgumentError("covariance must be finite, symmetric and positive definite.")
        precision[np.ix_(places, places)] = np.linalg.inv(matrix)[np.ix_(own, own)]
    return precisions


def _is_covariance(matrix: Floats) -> bool:
    if not np.isfinite(matrix).all() or np.diag(matrix).min() <= 0:
        return False
    sd = np.sqrt(np.diag(matrix))
    unit = matrix / np.outer(sd, sd)
    return np.allclose(unit, unit.T, atol=1e-6) and np.linalg.eigvalsh(unit).min() > 0


def _square(covariance: Any, problem: Problem) -> tuple[list[str], Floats]:
    """The parameters of a `covariance`, and its matrix for each start."""
    if isinstance(covariance, pd.DataFrame):
        rows, columns = [*covariance.index], [*covariance.columns]
    elif getattr(covariance, "ndim", 0) in (2, 3) and hasattr(covariance, "dims"):
        rows, columns = (covariance[dim].values.tolist() for dim in covariance.dims[-2:])
    else:
        rows, columns = [], []
    if not rows or rows != columns:
        raise ArgumentError(
            "covariance must be a DataFrame or a DataArray with the same parameters' names along "
            "its rows and its columns."
        )
    known = problem.model.paramnames
    names = [*expand("covariance", arguments.names("covariance", rows), "parameter", known)]
    matrices = numbers("covariance", covariance.values).reshape(-1, len(rows), len(rows))
    if len(names) != len(rows) or len(matrices) not in (1, len(problem.values)):
        raise ArgumentError(
            f"covariance must have a row for each single parameter, and one matrix or one for "
            f"each of the {len(problem.values)} starts."
        )
    return names, np.broadcast_to(matrices, (len(problem.values), *matrices.shape[1:]))
