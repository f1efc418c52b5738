"""Profile likelihoods, along parameters or along a model's options."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from pypomp_core.analysis.mcap import level_and_span
from pypomp_core.analysis.results import PanelProfileResult, ProfileResult
from pypomp_core.analysis.search_stages import SearchOptions, SearchPlan, starts_of
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, assignments, listing
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand
from pypomp_core.model.panels.panel import Panel, units_of
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import running
from pypomp_core.runner.problem import PanelProblem, Problem, problem_at
from pypomp_core.runner.verbs import with_options

_TRIAL_STEP = 1e-3


@with_options
def profile(
    model: ModelLike | Callable[..., Pomp | Panel],
    /,
    over: Mapping[str, Any] | str | Sequence[str],
    params: Params = None,
    *,
    level: float = 0.95,
    span: float = 0.75,
    **options: Unpack[SearchOptions],
) -> ProfileResult:
    """Run a `search` at each value of one or two parameters, which are held still, then `mcap`.

    Parameters
    ----------
    model : Pomp, Panel, Result or function
        To profile one of a model's options, give a function from its value to the model.
    over : dict, str or list of str
        With ``{"rho": values}``, each start in `params` is used at each value. With the name or
        names alone, `params` holds their values, as from `profile_design`.
    level, span : float
        The confidence level and the smoother's span, as in `mcap`.
    params : DataFrame or list of dict, optional
        The starts, by default the model's values.
    Nmif : int
        The number of iterations of IF2 from each start.
    cooling_fraction_50 : float, default 0.5
        The fraction to which the random walk's steps shrink over 50 iterations.
    stages : list of dict, optional
        For each stage of IF2, changes to its settings, as in `search`.
    reps : int, optional
        The number of searches from each start at each value.
    eval_Np, eval_reps : int, optional
        The particles and the number of the filters that evaluate an end point, by default `Np`
        and 10.

    Returns
    -------
    ProfileResult
        The searches, and in `.intervals` the confidence interval.

    Examples
    --------
    >>> model, over = pomp.load_model("gompertz"), {"tau": np.linspace(0.05, 0.18, 10)}
    >>> along = pomp.profile(model, over, Np=500, Nmif=10, rw_sd={"sigma": 0.02}, seed=1)
    >>> lower, upper = along.intervals.loc["tau", ["lower", "upper"]]
    """
    level, span = level_and_span(level, span)
    plan = SearchPlan.of(model, options)
    names = arguments.names("over", over)
    if len(names) not in (1, 2):
        raise ArgumentError(f"over must name one or two parameters, and names {len(names)}.")
    grid = grid_of(over) if isinstance(over, Mapping) else None
    prepared = functools.partial(starts_of, profile, params=params, options=options)
    if callable(model):
        starts, points = _along_options(model, names, grid, prepared)
        own_model = None
    else:
        problem = prepared(model)
        names = held_names(problem, names)
        problem, points = _along_parameters(problem, names, grid, plan)
        starts, own_model, plan = {"": problem}, problem.model, replace(plan, held=names)
    with running("profile", model, options) as runner:
        parts, settings = plan.run(runner, starts)

    data = _together(parts).assign(
        point=xr.DataArray(points, {"profiled": [*names]}, ("set", "profiled"))
    )
    settings |= {
        "level": level,
        "span": span,
        "df": settings["df"] + len(names) * (own_model is None),
    }
    of_panel = isinstance(next(iter(starts.values())), PanelProblem)
    kind = PanelProfileResult if of_panel else ProfileResult
    result = kind(data, model=own_model, seed=runner.seed, settings=settings)
    if own_model:
        _check_held(names, points, data["coef"].sel(parameter=[*names]).values)
    result._warn_of_intervals()
    return result


def grid_of(over: Mapping[str, Any]) -> dict[str, Floats]:
    grid = {
        name: np.atleast_1d(numbers(f"over's '{name}'", values)) for name, values in over.items()
    }
    for name, values in grid.items():
        if values.ndim > 1 or not values.size or not np.isfinite(values).all():
            raise ArgumentError(f"over needs one or more finite values of '{name}', in a row.")
    return grid


def held_names(problem: Problem, names: tuple[str, ...]) -> tuple[str, ...]:
    """The parameters that `over` names, as the model spells them."""
    model: Pomp | Panel = problem.model
    if isinstance(model, Panel):
        found = tuple(flat for name in names for flat in model._names.expand("over", name))
    else:
        found = tuple(expand("over", names, "parameter", model.paramnames))
    if len(found) != len(names):
        raise ArgumentError(f"over takes single parameters, and is given {listing(found)}.")
    return found


def at_points(problem: Problem, names: tuple[str, ...], points: Floats) -> Problem:
    """Each start at each point. A name that is NaN in a point keeps the start's value."""
    values = np.tile(problem.values, (len(points), 1))
    columns = [problem.model.paramnames.index(name) for name in names]
    given = np.repeat(points, len(problem.values), axis=0)
    values[:, columns] = np.where(np.isnan(given), values[:, columns], given)
    sets = {"labels": np.arange(len(values)), "failures": problem.failures * len(points)}
    return problem_at(problem.model, "profile", values, **sets)


def _along_parameters(
    problem: Problem,
    names: tuple[str, ...],
    grid: dict[str, Floats] | None,
    plan: SearchPlan,
) -> tuple[Problem, Floats]:
    walkers = plan.walkers(problem)
    for group in problem.program.transform.groups:
        if (shares := [name for name in names if name in group]) and walkers & {*group} - {*names}:
            raise ArgumentError(
                f"{shares[0]} is a share in the barycentric group {listing(group)}, so it can't "
                "stay still while the others walk. Give it a transform of its own, such as logit."
            )
    if grid:
        problem = at_points(problem, names, np.array([*itertools.product(*grid.values())]))
    points = problem.values[:, [problem.model.paramnames.index(name) for name in names]]
    if not grid and not np.ptp(points, axis=0).all():
        raise ArgumentError(
            f"params holds one value of {listing(names)}. Give a profile_design, or the values: "
            f'over={{"{names[0]}": [...]}}.'
        )
    program, known = problem.program, problem.model.paramnames
    if isinstance(problem.model, Pomp) and program.transform.backward:  # try one step of the walk
        step = _TRIAL_STEP * np.arange(1, len(known) + 1) * np.isin(known, [*walkers - {*names}])
        moved = problem.from_est(problem.est + step)
        _check_held(names, points, moved[:, [known.index(name) for name in names]])
    return problem, points


def _check_held(names: tuple[str, ...], points: Floats, ends: Floats) -> None:
    """Refuse a transform that moves a profiled parameter when the other parameters walk."""
    drift = np.nan_to_num(np.abs(ends - points))
    if (drift > 1e-7 * np.abs(points) + 1e-14).any():
        raise ArgumentError(
            f"toEst and fromEst move {listing(names)} when the other parameters walk (by up to "
            f"{drift.max():.3g}), so this would be no profile. Give {listing(names)} a transform "
            "that involves no other parameter, such as log or logit."
        )


def _along_options(
    build: Callable[..., Any],
    names: tuple[str, ...],
    grid: dict[str, Floats] | None,
    prepared: Callable[[Any], Problem],
) -> tuple[dict[str, Problem], Floats]:
    if grid is None:
        raise ArgumentError(f'For an option, give its values: over={{"{names[0]}": [...]}}.')
    starts, points = {}, []
    for point in itertools.product(*(dict.fromkeys(values.tolist()) for values in grid.values())):
        # A count, such as a number of stages, must arrive as an integer.
        problem = prepared(build(*(int(x) if x.is_integer() else x for x in point)))
        starts[assignments(dict(zip(names, point, strict=True)))] = problem
        points += [point] * len(problem.values)
    first, *others = (
        {name: unit._data.values for name, unit in units_of(problem.model).items() if unit._data}
        for problem in starts.values()
    )
    if not all(
        list(data) == list(first)
        and all(np.array_equal(data[name], first[name], equal_nan=True) for name in first)
        for data in others
    ):
        raise ArgumentError("These models have different data, so their likelihoods don't compare.")
    return starts, np.array(points)


def _together(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join the models' searches. A parameter that only some have is NaN in the others."""
    names = [*dict.fromkeys(name for part in parts for name in part["parameter"].values.tolist())]
    alike = [
        part.drop_dims(["walker", "walked"], errors="ignore").reindex(parameter=names)
        for part in parts
    ]
    data = xr.concat(alike, "set", data_vars="all", join="exact", coords="minimal", compat="equals")
    coords = {"set": np.arange(data.sizes["set"]), "walker": parts[0]["walker"]}
    return data.assign(rw_sd=parts[0]["rw_sd"]).assign_coords(coords)
