"""A model in a file: its data, its description and any snippets, but never Python code."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import frozen
from pypomp_core.base.errors import ArgumentError, ModelError, PompError, PompWarning, listing, warn
from pypomp_core.base.registry import registry
from pypomp_core.files import registered_models
from pypomp_core.files.registered_models import ModelCache
from pypomp_core.model.components.roles import BASIC, COMPONENTS
from pypomp_core.model.components.skeletons import Skeleton
from pypomp_core.model.components.snippets import Snippet, Unavailable
from pypomp_core.model.components.steppers import Component, Event, Stepper
from pypomp_core.model.components.transforms import SCALES, ParameterTrans
from pypomp_core.model.data.calendars import UNITS, Calendar
from pypomp_core.model.data.covariates import (
    EXTRAPOLATIONS,
    ORDERS,
    CovariateTable,
    check_coverage,
    falls_short,
)
from pypomp_core.model.data.tables import Table, read_times
from pypomp_core.model.gaps import GAPS, check_gaps, gap_in
from pypomp_core.model.names import Layout
from pypomp_core.model.panels.panel import panel_in
from pypomp_core.model.pomp import LoadModelCall, Pomp
from pypomp_core.results.result import Result, current_versions

_CALENDAR = ("unit", "origin", "at_origin", "zone", "turn")
_TRACERS = ("jax", "pypomp-core")  # a fingerprint depends on the versions of these
_CUSTOM = ("toEst", "fromEst")
_ADVICE = "The file doesn't hold it: write load(path, model=...)."


def describe(model: Pomp) -> xr.Dataset:
    """The model's record: its numbers as variables, and the rest as JSON in an attribute."""
    description = model._description or {
        "origin": model._origin and registered_models.describe(model._origin),
        "components": [name for name, part in model._components.items() if part],
        "code": _fingerprints(model),
        "stepper": model.rprocess and [model.rprocess.method, model.rprocess.delta_t],
        "hold": bool(model.rprocess and model.rprocess.hold),
        "events": model.rprocess.events if model.rprocess else (),
        "skeleton": model.skeleton and [model.skeleton.method, model.skeleton.delta_t],
        "sources": _sources(model),
        "partrans": {n: getattr(model.partrans, n) for n in SCALES},
    }
    names = {
        "states": model.statenames,
        "parameters": model.paramnames,
        "unset": [name for name in model.paramnames if name not in model.params],
        "observables": model.obsnames,
        "covariates": model.covarnames,
        "accumvars": model.accumvars,
        "order": model.covar and model.covar.order,
        "extrapolate": model.covar and model.covar.extrapolate,
        "gaps": model._gaps,
        "calendar": _fields(model._calendar),
        "covar_calendar": model.covar and _fields(model.covar._calendar),
        "userdata": {name: values.tolist() for name, values in model._userdata.items()},
    }
    values = np.array([model.params.get(name, np.nan) for name in model.paramnames], float)
    variables: dict[str, Any] = {
        "t0": model.t0,
        "times": ("row", model.times),
        "values": ("value", values),
    }
    if model._data:
        variables["data"] = ("row", "column"), model._data.values
    if model.covar:
        variables["covar_times"] = "covar_row", model.covar.times
        variables["covar"] = ("covar_row", "covar_column"), model.covar.values
    return xr.Dataset(variables, attrs={"description": json.dumps(description | names)})


def _fields(calendar: Calendar | None) -> dict[str, Any] | None:
    return {name: getattr(calendar, name) for name in _CALENDAR} if calendar else None


def _sources(model: Pomp) -> dict[str, Any] | None:
    """The snippets of the components as JSON values, or None if any is a Python function."""
    found: dict[str, Any] = {}
    for role, part in model._parts.items():
        if isinstance(part, Snippet):
            found[role] = {"language": part.language, "snippet": part.to_json()}
        elif isinstance(part, Unavailable):
            found[role] = {"unavailable": part.reason}
        elif part:
            return None
    return found or None


def _fingerprints(model: Pomp) -> dict[str, Any]:
    versions = {name: current_versions()[name] for name in _TRACERS}
    return {**versions, "fingerprints": model._traced.fingerprints if model._traced else {}}


def _comparable(code: dict[str, Any], other: dict[str, Any]) -> bool:
    return all(code.get(name) == other.get(name) for name in _TRACERS)


def description_in(record: xr.Dataset) -> dict[str, Any]:
    return json.loads(record.attrs["description"])


def differences(a: Pomp, b: Pomp) -> list[str]:
    """The names of the parts in which two models differ, apart from the parameters' values.

    Code is compared where both models have theirs.
    """
    if a is b:
        return []
    x, y = (describe(model).drop_vars("values") for model in (a, b))
    found = [str(n) for n in {*x, *y} if not (n in x and n in y and x[n].equals(y[n]))]
    ours, theirs = description_in(x), description_in(y)
    for about in (ours, theirs):
        about["components"] = [name for name in about["components"] if name in BASIC]
    compared = ours.keys() - {"code", "origin", "sources", "unset", "extrapolate", "gaps", "hold"}
    found += [name for name in compared if ours[name] != theirs.get(name)]
    if _comparable(ours["code"], theirs["code"]):
        mine, other = ours["code"]["fingerprints"], theirs["code"]["fingerprints"]
        found += [name for name in mine if other.get(name, mine[name]) != mine[name]]
    return sorted(found)


def restore(
    record: xr.Dataset,
    given: Pomp | Result | None,
    built: ModelCache | None = None,
    *,
    compare: bool = True,
) -> Pomp:
    """The recorded model, with code from the `given` model or from the registry if possible.

    With `compare`, it warns if that code differs from the code that made the record.
    """
    about = description_in(record)
    try:
        bare = _without_code(record, about)
    except PompError as error:  # the fault is the file's, and not the caller's
        raise ValueError(str(error)) from error
    origin = about["origin"] if given is None else None
    if given is not None:
        model = _with_code(bare, about, _one_model(given))
    elif not (origin or about["sources"]):
        return bare
    else:
        try:
            if not origin:  # snippets are the code itself, so there is nothing to compare
                return _with_code(bare, about, code_only_model(about, _snippets(about["sources"])))
            source = (built or ModelCache()).model(_with_gaps_as_totals(origin))
            model = _with_code(bare, about, source)
        except PompWarning:
            raise
        except Exception as error:  # whatever a plugin raises, the numbers must still load
            name = f" '{origin['name']}'" if origin else ""
            cause = error if isinstance(error, PompError) else f"{type(error).__name__}: {error}."
            reason = f"The model{name} can't be rebuilt. {cause}"
            warn(f"{reason} The numbers are all loaded.")
            return replace(bare, _absent=f"{reason} Write load(path, model=...).")
    if compare:
        _warn_of_other_code(about["code"], _fingerprints(model), origin)
    return model


def _with_gaps_as_totals(origin: dict[str, Any]) -> dict[str, Any]:
    """Give ``gaps="total"`` to a model that has gained that option since the file was made.

    Until then it took the report after a gap for a total.
    """
    now, then = registered_models.option_defaults(origin["name"]), origin.get("defaults", {})
    if "gaps" in now and "gaps" not in then:
        return origin | {"options": {"gaps": "total"} | origin["options"]}
    return origin


def _one_model(given: Any) -> Pomp:
    if panel_in(given):
        raise ArgumentError("The file holds one model. Give a unit: panel.sel(unit=...).")
    if not isinstance(given, Pomp | Result):
        raise ArgumentError(f"model must be a model, not a {type(given).__name__}.")
    return given if isinstance(given, Pomp) else given._own_model()


def _warn_of_other_code(then: dict[str, Any], now: dict[str, Any], origin: Any) -> None:
    if _comparable(then, now):
        prints = then["fingerprints"].items()
        if other := [name for name, old in prints if now["fingerprints"].get(name) != old]:
            warn(f"The {listing(other)} of this model is not the code that made the file.")
    elif origin and (message := registered_models.version_warning(origin)):
        warn(message)


def _snippets(sources: dict[str, Any]) -> dict[str, Component]:
    return {
        role: Unavailable(str(entry["unavailable"]))
        if "unavailable" in entry
        else registry().find("language", entry["language"]).load().from_json(entry["snippet"])
        for role, entry in sources.items()
    }


def code_only_model(about: dict[str, Any], parts: dict[str, Component]) -> Pomp:
    """A model that is nothing but these parts, by their roles, for `restore` to take them from."""
    blank, origin = Unavailable(""), about["origin"]
    shell = Pomp(
        0.0,
        np.zeros(1),
        rprocess=_stepper(about, blank),
        skeleton=_skeleton(about, blank),
        _origin=origin and LoadModelCall(origin["name"], origin["options"]),
    )
    return shell._with_parts(parts)


def _stepper(about: dict[str, Any], step: Component, hold: bool = False) -> Stepper | None:
    """The recorded stepper around this function. `hold` is used if the file has none."""
    if about["stepper"] is None:
        return None
    method, delta_t = about["stepper"]
    arguments.choice("the stepper", method, ("euler", "discrete_time", "onestep", "gillespie"))
    events = tuple(Event(*event) for event in about["events"])
    if bool(events) != (method == "gillespie"):
        raise ValueError("its events don't fit its stepper")
    stepless = method == "onestep" or (events and delta_t is None)
    size = None if stepless else arguments.positive("delta_t", delta_t)
    return Stepper(method, step, size, events, bool(about.get("hold", hold)))


def _skeleton(about: dict[str, Any], f: Component) -> Skeleton | None:
    if about["skeleton"] is None:
        return None
    method, delta_t = about["skeleton"]
    arguments.choice("the skeleton", method, ("vectorfield", "map"))
    return Skeleton(method, f, arguments.positive("delta_t", delta_t) if method == "map" else None)


def _calendar(fields: dict[str, Any]) -> Calendar:
    calendar = Calendar(*(fields[name] for name in _CALENDAR))
    arguments.choice("the unit of time", calendar.unit, UNITS)
    arguments.real("the calendar's turn", calendar.turn)
    if calendar.dates(arguments.real("the time of the origin", calendar.at_origin)).hasnans:
        raise ValueError("its calendar has no origin")
    return calendar


def _columns(record: xr.Dataset, name: str, times: np.ndarray, names: tuple[str, ...]) -> Any:
    if (values := frozen(record[name])).shape != (len(times), len(names)):
        raise ValueError(f"the shape of its {name} doesn't fit their times and names")
    return values


def _without_code(record: xr.Dataset, about: dict[str, Any]) -> Pomp:
    states, parameters, observables, covariates, accumvars, _ = (
        arguments.names(f"the {kind}", about[kind])
        for kind in ("states", "parameters", "observables", "covariates", "accumvars", "components")
    )
    t0, times = arguments.real("t0", record["t0"].values), read_times("the times", record["times"])
    if t0 > times[0]:
        raise ValueError("its t0 is after its first time")
    calendar = None if about["calendar"] is None else _calendar(about["calendar"])
    data = covar = None
    if "data" in record:
        data = Table(times, observables, _columns(record, "data", times, observables))
    if covariates or "covar" in record:
        knots = read_times("the covariates' times", record["covar_times"])
        values = _columns(record, "covar", knots, covariates)
        order = arguments.choice("order", about["order"], ORDERS)
        clock = _calendar(about["covar_calendar"]) if about.get("covar_calendar") else calendar
        how = _option(about, "extrapolate", EXTRAPOLATIONS)
        dates = clock and clock.dates(knots)
        covar = CovariateTable(knots, covariates, values, order, dates, clock, how)
    known = dict(zip(parameters, map(float, record["values"].values), strict=True))
    unset = tuple(name for name in parameters if name in about.get("unset", ()))
    Layout(states, parameters, covariates, observables)  # raises an error if names clash
    code_only_model(about, {})  # raises an error if the stepper or the skeleton is invalid
    return Pomp(
        t0,
        times,
        covar=covar,
        accumvars=accumvars,
        _userdata={name: frozen(values) for name, values in about["userdata"].items()},
        _data=data,
        _values={name: value for name, value in known.items() if name not in unset},
        _declared=Layout(state=states, parameter=unset, observable=observables),
        _absent=_ADVICE,
        _description=about,
        _calendar=calendar,
        _gaps=_option(about, "gaps", GAPS),
    )


def _option(about: dict[str, Any], name: str, choices: tuple[str, ...]) -> str | None:
    return None if about.get(name) is None else arguments.choice(name, about[name], choices)


def _with_r_s_defaults(model: Pomp) -> Pomp:
    """Treat gaps and short covariates as R does, for a file that has no `gaps` or `extrapolate`."""
    needed = np.array([model.t0, model.times[-1]])
    if model.covar and falls_short(model.covar, needed):
        model = replace(model, covar=(covar := replace(model.covar, extrapolate="R")))
        check_coverage(covar, needed)
    if gap_in(model):
        check_gaps(model := replace(model, _gaps="R"))
    return model


def _with_code(bare: Pomp, about: dict[str, Any], source: Pomp) -> Pomp:
    """A model with the file's data and settings, and the source's functions."""
    had = {*about["components"], *(about["code"]["fingerprints"].keys() & _CUSTOM)}
    needed = [name for name in (*BASIC, *_CUSTOM) if name in had]
    if missing := [name for name in needed if not source._components[name]]:
        raise ModelError(
            f"The given model doesn't fit the saved model: it lacks {listing(missing)}."
        )
    scales = about["partrans"]
    parts = {name: getattr(source, name) for name in COMPONENTS}
    if stepper := source.rprocess:
        parts["rprocess"] = _stepper(about, stepper.step_fun, stepper.hold) or stepper
    if source.skeleton:
        parts["skeleton"] = _skeleton(about, source.skeleton.f) or source.skeleton
    # A swarm is saved on the estimation scale, so the source can't add a transform.
    partrans = ParameterTrans(
        tuple(scales["log"]),
        tuple(scales["logit"]),
        tuple(map(tuple, scales["barycentric"])),
        *(source._components[name] if name in needed else None for name in _CUSTOM),
    )
    model = replace(
        bare, **parts, partrans=partrans, _origin=source._origin, _absent="", _description=None
    )
    if model._code != source._code:
        model = replace(model, _origin=None)
    with_traces = replace(model, _saved=source._saved_components)
    try:
        program = with_traces._trace(already_checked=model._code)
    except ModelError as error:
        raise ModelError(f"The given model's code doesn't fit the saved model. {error}") from None
    model = replace(model, _traced=program)
    return model if "gaps" in about else _with_r_s_defaults(model)
