"""Reading the initial state and the matrices of `kalmanFilter`, for each set of parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, number, suggest, warn
from pypomp_core.base.signatures import signature_of
from pypomp_core.methods.kalman.gaussian import fault
from pypomp_core.methods.simulation.workhorses import rinit
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import lookup, numbered
from pypomp_core.runner.problem import Problem


class System(NamedTuple):
    X0: Any
    A: Any
    Q: Any
    C: Any
    R: Any


def read_systems(
    problem: Problem, X0: Any, matrices: Mapping[str, Any]
) -> tuple[Sequence[str], list[System | str]]:
    """The states' names, and each set's system or the reason why it has none."""
    model = problem.model
    if absent := [name for name, matrix in matrices.items() if matrix is None]:
        raise ArgumentError(f"kalmanFilter needs the matrix {listing(absent)}.")
    starts = _starts(problem) if X0 is None else [X0] * len(problem.values)
    if not any(map(callable, [X0, *matrices.values()])):
        _check_that_sets_matter(problem, starts if X0 is None else None)
    states: Sequence[str] = ()
    systems: list[System | str] = []
    for start, values, failure in zip(starts, problem.values, problem.failures, strict=True):
        if failure:
            systems.append(failure)
            continue
        theta = dict(zip(model.paramnames, values, strict=True))
        states, state = _state(_evaluated("X0", start, theta), model.statenames)
        observables = model.obsnames
        sides = (states, states), (states, states), (observables, states), (observables,) * 2
        read = (
            _matrix(name, _evaluated(name, matrices[name], theta), *labels)
            for name, labels in zip("AQCR", sides, strict=True)
        )
        system = System(state, *read)
        systems.append(_fault(system, states, observables) or system)
    return states, systems


def _check_that_sets_matter(problem: Problem, starts: list[pd.Series] | None) -> None:
    """With constant matrices, sets of parameters can differ only in their initial states."""
    fine = [place for place, failure in enumerate(problem.failures) if not failure]
    sets = {problem.values[place].tobytes() for place in fine}
    if len(sets) < 2:
        return
    message = (
        "A, Q, C and R are the same for every set of params. To make one depend on them, "
        "give a function, such as Q=lambda sigma: sigma**2."
    )
    if starts is None or len({tuple(starts[place]) for place in fine}) < len(sets):
        raise ArgumentError(message)
    warn(f"{message} Only the initial state differs between these results.")


def _starts(problem: Problem) -> list[pd.Series]:
    if "key" in problem.program.reads("rinit"):
        raise ArgumentError(
            "kalmanFilter starts from a known state, and this model's rinit is random. Give X0=."
        )
    model = problem.model
    fine = [place for place, failure in enumerate(problem.failures) if not failure]
    values = np.full((len(problem.values), len(model.statenames)), np.nan)
    sets = pd.DataFrame(problem.values[fine], columns=list(model.paramnames))
    values[fine] = rinit(model, params=sets if model.paramnames else None, seed=0).values
    return [pd.Series(row, model.statenames) for row in values]


def _evaluated(what: str, given: Any, theta: Mapping[str, float]) -> Any:
    if not callable(given):
        return given
    bound: dict[str, Any] = {}
    for name, parameter in signature_of(given).parameters.items():
        if name == "theta_":
            bound[name] = dict(theta)
        elif (found := lookup(name, list(theta))) is not None:
            vector = isinstance(found, list)
            bound[name] = np.array([theta[one] for one in found]) if vector else theta[str(found)]
        elif parameter.default is parameter.empty:
            raise ArgumentError(
                f"{what} asks for '{name}', which is not a parameter. {suggest(name, theta)}"
            )
    return given(**bound)


def _state(given: Any, known: Sequence[str]) -> tuple[Sequence[str], Floats]:
    """Named states set the order of the matrices' rows, as in R."""
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        given = given.to_pandas()
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    values = np.atleast_1d(np.squeeze(numbers("X0", given)))
    if values.ndim > 1 or not values.size:
        raise ArgumentError(f"X0 must be one vector of states, and has the shape {values.shape}.")
    if isinstance(given, pd.Series) and given.index.inferred_type == "string":
        return arguments.names("X0", given.index), values
    return known if len(known) == len(values) else numbered("X", len(values)), values


def _matrix(what: str, given: Any, rows: Sequence[str], columns: Sequence[str]) -> Floats:
    """A side that is labelled with names is matched by them."""
    if isinstance(given, xr.DataArray) and given.ndim == 2:
        given = given.to_pandas()
    for axis, names in enumerate((rows, columns) if isinstance(given, pd.DataFrame) else ()):
        if (labels := given.axes[axis]).inferred_type == "string":
            if sorted(labels) != sorted(names):
                raise ArgumentError(
                    f"The {('rows', 'columns')[axis]} of {what} are named {listing(labels)}, "
                    f"and must be {listing(names)}, or have no names."
                )
            given = given.reindex(list(names), axis=axis)
    matrix, shape = numbers(what, given), (len(rows), len(columns))
    if matrix.ndim < 2 and min(shape) == 1 and matrix.size == max(shape):
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ArgumentError(
            f"{what} must be {shape[0]} by {shape[1]}, with rows for {listing(rows)} and columns "
            f"for {listing(columns)}, and has the shape {matrix.shape}."
        )
    return matrix


def _fault(system: System, states: Sequence[str], observables: Sequence[str]) -> str | None:
    for name, array in zip(System._fields, system, strict=True):
        for value in array[~np.isfinite(array)]:
            return f"{name} must be finite, and holds {number(value)}."
    for name, names in (("Q", states), ("R", observables)):
        if reason := fault(getattr(system, name), names, tol=None):
            return f"{name} {reason}"
    return None
