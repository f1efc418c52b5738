"""`pomp(...)`: building a model, or a changed copy of one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pypomp_core import arguments
from pypomp_core.errors import ArgumentError, ModelError, listing, number, suggest, warn
from pypomp_core.model.covariates import CovariateTable, read_covariates, warn_if_uncovered
from pypomp_core.model.names import UnknownName, expand, lookup, members
from pypomp_core.model.parameters import read_sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import NoStates
from pypomp_core.model.roles import COMPONENTS
from pypomp_core.model.skeletons import Skeleton
from pypomp_core.model.sources import Snippet
from pypomp_core.model.steppers import Component, Stepper, warn_if_off_grid
from pypomp_core.model.tables import Reading, Table, numbers
from pypomp_core.model.timing import KEEP, with_covariates_timed, with_data
from pypomp_core.model.transforms import ParameterTrans


@runtime_checkable
class HasModel(Protocol):
    """A result, as far as building a model is concerned."""

    @property
    def model(self) -> Pomp: ...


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
    params: Any = None,
    partrans: ParameterTrans | None = KEEP,
    covar: Any = KEEP,
    accumvars: str | Iterable[str] | None = KEEP,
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

    `times` is the name of the data's column of times, or the times themselves. The
    components are JAX functions of one particle, whose arguments bind by name. In a copy,
    what is not given stays, `None` removes, and `params` overlays the values.

    The data and `covar` may be paths of files. Times may be dates: `time_unit` ("hour", "day",
    "week", "month" or "year") is then the unit of the rates and of `delta_t`. Time 0 is the date
    `time_origin`, by default `t0`; years default to 1950 + days since 1950-01-01 / 365.25.
    `dates` ("dmy", "mdy" ...) and `decimal` ("." or ",") settle text that reads two ways.

    A `pypomp_compat.Csnippet` goes wherever a function goes. As in R, `statenames`,
    `paramnames` and `globals` belong to the snippets of the same call, and `userdata` holds
    the constants that any component may ask for by name.

    Each call traces the components, and so reads any global constants as they are then.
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

    reading = Reading(dates, decimal, () if obsnames is KEEP else _names("obsnames", obsnames))
    model = with_data(old, data, times, t0, time_unit, time_origin, reading)
    parts = {
        "rinit": rinit, "rprocess": rprocess, "dmeasure": dmeasure, "rmeasure": rmeasure,
        "skeleton": skeleton, "rprior": rprior, "dprior": dprior, "dinit": dinit,
        "dprocess": dprocess, "emeasure": emeasure, "vmeasure": vmeasure,
    }  # fmt: skip
    changes = {
        **{name: _checked(name, part) for name, part in parts.items()},
        "_userdata": {**model._userdata, **_arrays({} if userdata is None else userdata)},
        "partrans": _checked("partrans", partrans) or ParameterTrans(),
        "covar": _as_covariates(covar, Reading(dates, decimal)),
        "accumvars": _names("accumvars", accumvars),
    }
    declared = {
        "state": _names("statenames", statenames),
        "parameter": _names("paramnames", paramnames),
        "observable": _names("obsnames", obsnames),
    }
    model = replace(
        model, **_given(changes), _declared=replace(model._declared, **_given(declared))
    )
    model = with_covariates_timed(model)
    if model._data and obsnames is not KEEP and obsnames is not None:
        model = replace(model, _data=_select(model._data, model._declared.observable))
    if params is not None:
        sets = read_sets(params, model.paramnames)
        if len(sets.rows) > 1:
            raise ArgumentError("A model holds one set of params. Give many sets to a verb.")
        model = replace(model, _values={**model._values, **sets.rows[0]})
    expand("covarnames", _names("covarnames", covarnames), "covariate", model.covarnames)
    model = _with_snippets_declared(model, old, _given(declared), globals)
    if old and (model._code != old._code or model._declared.state != old._declared.state):
        model = replace(model, _origin=None, _absent="", _description=None)

    model = _traced(model, old)
    _warn_about_times(model, old)
    return model


def _given(changes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if value is not KEEP}


def _names(name: str, value: Any) -> Any:
    return value if value is KEEP else arguments.names(name, () if value is None else value)


def _checked(name: str, value: Any) -> Any:
    valid, wanted = {
        "rprocess": (
            isinstance(value, Stepper),
            "euler(step, delta_t) or another stepper",
        ),
        "partrans": (isinstance(value, ParameterTrans), "made by parameter_trans"),
        "skeleton": (isinstance(value, Skeleton), "vectorfield(f) or map(f, delta_t)"),
    }.get(name, (callable(value), "a function"))
    if not (valid or value is None or value is KEEP):
        raise ArgumentError(f"{name} must be {wanted}, not {value!r}.")
    return value


def _arrays(userdata: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(userdata, Mapping):
        raise ArgumentError(f"userdata must be a dictionary, not a {type(userdata).__name__}.")
    return {
        name: arguments.frozen(numbers(f"userdata's '{name}'", userdata[name]))
        for name in arguments.names("userdata", userdata)
    }


def _with_snippets_declared(
    model: Pomp, old: Pomp | None, given: dict[str, tuple[str, ...]], globals: Any
) -> Pomp:
    """In R the names given beside snippets are those that they use, and need not be all."""
    earlier = old._parts if old else {}
    new = {
        role: part
        for role, part in model._parts.items()
        if isinstance(part, Snippet) and part is not earlier.get(role)
    }
    if not new:
        if globals is not None:
            raise ArgumentError("globals belongs to the snippets of its call, and there are none.")
        return model
    declared = model._declared
    if old and "rinit" not in new and {*declared.state} <= {*old.statenames}:
        declared = replace(declared, state=old.statenames)
    if old:
        parameters = dict.fromkeys([*old._declared.parameter, *declared.parameter])
        declared = replace(declared, parameter=tuple(parameters))
    model = replace(model, _declared=declared)
    names = replace(model._layout, **given).of("state", "parameter", "covariate", "observable")
    return model._with_parts({role: part._declared(names, globals) for role, part in new.items()})


def _as_covariates(covar: Any, reading: Reading) -> CovariateTable | None:
    if covar is None or covar is KEEP or isinstance(covar, CovariateTable):
        return covar
    return read_covariates(covar, None, "linear", reading)


def _select(data: Table, names: tuple[str, ...]) -> Table:
    columns = []
    for name in names:
        if (found := lookup(name, data.names)) is None:
            hint = suggest(name, data.names)
            raise ArgumentError(f"obsnames has '{name}', and the data have no such column. {hint}")
        columns += members(found)
    values = data.values[:, [data.names.index(name) for name in columns]]
    return Table(data.times, tuple(columns), arguments.frozen(values))


def _traced(model: Pomp, old: Pomp | None) -> Pomp:
    if model._absent:
        return model
    try:
        program = model._trace(audited=old._code if old and old._traced else ())
    except NoStates:
        return model
    except UnknownName:
        if model.paramnames:
            raise
        return model  # as in R, the parameters may come with the verb
    if old and old._traced and old.paramnames:
        # A new name that nothing reads is a misspelling of an old one.
        used = program.reads(*COMPONENTS) | {*model._declared.parameter}
        for name in model.paramnames:
            if name not in old.paramnames and name not in used:
                raise ModelError(
                    f"params has '{name}', which is not a parameter of this model. "
                    f"{suggest(name, old.paramnames)} To keep a value that nothing reads, "
                    "list it in paramnames."
                )
    return replace(model, _traced=program)


def _warn_about_times(model: Pomp, old: Pomp | None) -> None:
    """Each warning comes once, and not again for a copy in which its cause is unchanged."""
    retimed = not old or old.t0 != model.t0 or not np.array_equal(old.times, model.times)

    def changed(name: str) -> bool:
        return retimed or getattr(old, name) != getattr(model, name)

    if model.covar and changed("covar"):
        warn_if_uncovered(model.covar, np.array([model.t0, model.times[-1]]))
    if model.rprocess and changed("rprocess"):
        warn_if_off_grid(model.rprocess, model.t0, model.times)
    first, longest = model.times[0] - model.t0, np.diff(model.times).max(initial=0)
    if model.accumvars and changed("accumvars") and first > 2.5 * longest > 0:
        warn(
            f"The first interval, from t0={number(model.t0)} to {number(model.times[0])}, is much "
            f"the longest, and {listing(model.accumvars)} will accumulate over all of it. To "
            "count one reporting period, add a missing observation one period before the first."
        )
