"""`pomp(...)`: reading the arguments that build a model, or a changed copy of one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest
from pypomp_core.model.components.skeletons import Skeleton
from pypomp_core.model.components.steppers import Component, Stepper
from pypomp_core.model.components.transforms import ParameterTrans
from pypomp_core.model.data.covariates import CovariateTable, read_covariates
from pypomp_core.model.data.tables import ReadOptions, Table, numbers
from pypomp_core.model.gaps import GAPS, with_gaps_filled
from pypomp_core.model.names import expand, lookup, members
from pypomp_core.model.parameters import Params, read_sets
from pypomp_core.model.pomp import HasModel, Pomp
from pypomp_core.model.retracing import traced, with_events_kept, with_snippets_declared
from pypomp_core.model.timing import KEEP, covariate_options, with_covariates_timed, with_data
from pypomp_core.model.validation import check_parameter_names, check_times

# The arguments that are not bare functions: their types, and how a message describes them.
_WRAPPED: dict[str, tuple[Any, str]] = {
    "rprocess": (Stepper, "euler(step, delta_t) or another stepper"),
    "partrans": (ParameterTrans, "made by parameter_trans"),
    "skeleton": (Skeleton, "vectorfield(f) or map(f, delta_t)"),
}


def pomp(
    source: Any = None,
    /,
    times: Any = KEEP,
    t0: Any = KEEP,
    *,
    data: Any = KEEP,
    time_unit: str | None = KEEP,
    time_origin: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    rinit: Component | None = KEEP,
    rprocess: Stepper | None = KEEP,
    dmeasure: Component | None = KEEP,
    rmeasure: Component | None = KEEP,
    params: Params = None,
    partrans: ParameterTrans | None = KEEP,
    covar: Any = KEEP,
    accumvars: str | Iterable[str] | None = KEEP,
    gaps: str | None = KEEP,
    statenames: str | Iterable[str] | None = KEEP,
    paramnames: str | Iterable[str] | None = KEEP,
    obsnames: str | Iterable[str] | None = KEEP,
    covarnames: str | Iterable[str] | None = None,
    globals: Any = None,
    userdata: Mapping[str, Any] | None = None,
    skeleton: Skeleton | None = KEEP,
    rprior: Component | None = KEEP,
    dprior: Component | None = KEEP,
    dinit: Component | None = KEEP,
    dprocess: Component | None = KEEP,
    emeasure: Component | None = KEEP,
    vmeasure: Component | None = KEEP,
    **unknown: Any,
) -> Pomp:
    """Build a model on a table of data, or a changed copy of a model or a result.

    In a copy, what is not given stays, `None` removes, and `params` overlays the values.
    A function reads its global variables when it is given to `pomp`. Copies of the model keep
    those values, and giving the function again takes up the current ones.

    Parameters
    ----------
    source : table, path, model or result, optional
        The data, as a DataFrame, a dictionary of columns, xarray data or the path of a file.
        Or the model to copy.
    times : str, list of str or array_like
        The name of the data's column of times, the names of several columns that give a date
        together, such as ``["YEAR", "WEEK"]``, or the times themselves. They may be dates.
    t0 : float or date
        The time of the initial state, at or before the first time.
    data : table or path, optional
        New data for a copy.
    time_unit : {"hour", "day", "week", "month", "year"}, optional
        The unit of the rates and of `delta_t`. It is required if the times are dates.
    time_origin : date, optional
        The date of time 0, by default `t0`. Years default to
        1950 + days since 1 January 1950 / 365.25.
    dates : str, optional
        How to read times that could mean two things. It is the order of a date's parts, such
        as "dmy" or "mdy"; "iso" or "mmwr" for numbered weeks; or "months".
    decimal : {".", ","}, optional
        The decimal mark of a file whose numbers read both ways.
    rinit, dmeasure, rmeasure : function or Csnippet, optional
        The draw of the initial state, the log density of an observation, and its draw. Each is
        a JAX function of one particle, whose arguments bind by name.
    rprocess : Stepper, optional
        The dynamics, made by `euler`, `discrete_time`, `onestep`, `gillespie` or `gillespie_hl`.
    params : dict, Series or DataArray, optional
        One set of parameters. A vector `b` becomes `b1`, `b2` and so on. Without `rinit`, the
        number or vector `X_0` starts the state `X`.
    partrans : ParameterTrans, optional
        The scales on which parameters are estimated, made by `parameter_trans`.
    covar : table or path, optional
        The covariates, or a table made by `covariate_table`. They must reach from `t0` to the
        last time, unless that table says how to extrapolate.
    accumvars : str or list of str, optional
        The states that are set to 0 at the start of each interval between observations.
    gaps : {"missing", "total", "R"}, optional
        What an absent row of a regular series means. "missing" adds the row as a missing
        observation, so that every report covers one period. "total" takes each report for the
        total since the row before, and "R" does so with a warning. By default such a gap is an
        error, if the measurement model reads an accumulator.
    statenames, paramnames, obsnames, covarnames : str or list of str, optional
        The states in order, parameters that have no value yet, the data's columns to use, and
        covariates that must be present. As in R, a snippet sees the names of its own call.
    globals : str or Csnippet, optional
        Code that the snippets of this call share.
    userdata : dict, optional
        Constants that any component may ask for by name.
    skeleton : Skeleton, optional
        The deterministic dynamics, made by `vectorfield` or `map`.
    rprior, dprior, dinit, dprocess, emeasure, vmeasure : function or Csnippet, optional
        The prior's draw and log density; the log densities of the initial state and of a
        transition; and the mean and covariance of the observables.

    Returns
    -------
    Pomp
        The model, which is immutable.

    Examples
    --------
    >>> walk = pomp.pomp(
    ...     {"time": [1, 2, 3], "y": [0.4, 1.9, 1.1]},
    ...     t0=0,
    ...     rprocess=pomp.discrete_time(lambda x, key: {"x": pomp.rnorm(key, x, 1.0)}),
    ...     dmeasure=lambda y, x, sd: pomp.dnorm(y, x, sd, log=True),
    ...     params={"x_0": 0.0, "sd": 1.0},
    ... )
    >>> noisier = pomp.pomp(walk, params={"sd": 2.0})

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov
    processes via the R package pomp. Journal of Statistical Software 69(12).
    """
    arguments.keywords("pomp", unknown, pomp)
    if any(hasattr(getattr(given, "_model", given), "_units") for given in (source, data)):
        raise ArgumentError("pomp makes one model. For a changed copy of a panel, call panel.")
    if source is None and isinstance(data, Pomp | HasModel):
        source, data = data, KEEP
    old = source.model if isinstance(source, HasModel) else source
    if not isinstance(old, Pomp):
        if source is not None and data is not KEEP:
            raise ArgumentError("pomp was given its data twice.")
        old, data = None, (data if source is None else source)

    options = ReadOptions(dates, decimal, () if obsnames is KEEP else _names("obsnames", obsnames))
    model = with_data(old, data, times, t0, time_unit, time_origin, options)
    parts = {
        "rinit": rinit, "rprocess": rprocess, "dmeasure": dmeasure, "rmeasure": rmeasure,
        "skeleton": skeleton, "rprior": rprior, "dprior": dprior, "dinit": dinit,
        "dprocess": dprocess, "emeasure": emeasure, "vmeasure": vmeasure,
    }  # fmt: skip
    changes: dict[str, Any] = {
        **{name: _checked(name, part) for name, part in parts.items()},
        "_userdata": {**model._userdata, **_arrays({} if userdata is None else userdata)},
        "partrans": _checked("partrans", partrans) or ParameterTrans(),
        "covar": _as_covariates(covar, covariate_options(model, dates, decimal)),
        "accumvars": _names("accumvars", accumvars),
        "_gaps": gaps if gaps is KEEP or gaps is None else arguments.choice("gaps", gaps, GAPS),
    }
    declared = {
        "state": _names("statenames", statenames),
        "parameter": _names("paramnames", paramnames),
        "observable": _names("obsnames", obsnames),
    }
    changes["_declared"] = replace(model._declared, **_given(declared))
    model = replace(model, **_given(changes))
    model = with_covariates_timed(model)
    if model._data and obsnames is not KEEP and obsnames is not None:
        model = replace(model, _data=_select(model._data, model._declared.observable))
    if model._gaps == "missing":
        model = with_gaps_filled(model)
    elif old and old._gaps == "missing" and model._gaps and data is KEEP:
        raise ArgumentError(
            'gaps="missing" has added the absent rows to this model. For totals, give data= again.'
        )
    if params is not None:
        sets = read_sets(params, model.paramnames)
        if len(sets.rows) > 1:
            raise ArgumentError("A model holds one set of params. Give many sets to a verb.")
        model = replace(model, _values={**model._values, **sets.rows[0]})
    expand("covarnames", _names("covarnames", covarnames), "covariate", model.covarnames)
    model = with_snippets_declared(model, old, _given(declared), globals)
    if old and (model._code != old._code or model._declared.state != old._declared.state):
        model = replace(model, _origin=None, _absent="", _description=None)

    # A function that is given again is read afresh, even if it is the same object.
    renewed = {*_given(parts | {"rate": rprocess, "toEst": partrans, "fromEst": partrans})}
    model = traced(model, old, renewed)
    if old and rprocess is KEEP:
        model = with_events_kept(model, old)
    check_parameter_names(model, old)
    check_times(model, old)
    return model


def _given(changes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if value is not KEEP}


def _names(name: str, value: Any) -> Any:
    return value if value is KEEP else arguments.names(name, () if value is None else value)


def _checked(name: str, value: Any) -> Any:
    kind, wanted = _WRAPPED.get(name, (Callable, "a function"))
    if not (isinstance(value, kind) or value is None or value is KEEP):
        raise ArgumentError(f"{name} must be {wanted}, not {value!r}.")
    return value


def _arrays(userdata: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(userdata, Mapping):
        raise ArgumentError(f"userdata must be a dictionary, not a {type(userdata).__name__}.")
    return {
        name: arguments.frozen(numbers(f"userdata's '{name}'", userdata[name]))
        for name in arguments.names("userdata", userdata)
    }


def _as_covariates(covar: Any, options: ReadOptions) -> CovariateTable | None:
    if covar is None or covar is KEEP or isinstance(covar, CovariateTable):
        return covar
    return read_covariates(covar, None, "linear", options)


def _select(data: Table, names: tuple[str, ...]) -> Table:
    columns = []
    for name in names:
        if (found := lookup(name, data.names)) is None:
            hint = suggest(name, data.names)
            raise ArgumentError(f"obsnames has '{name}', and the data have no such column. {hint}")
        columns += members(found)
    values = data.values[:, [data.names.index(name) for name in columns]]
    return Table(data.times, tuple(columns), arguments.frozen(values))
