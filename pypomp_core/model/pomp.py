"""The model object."""

import contextlib
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol, runtime_checkable

import numpy as np

from pypomp_core.base import hints
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ModelError, assignments, listing, number
from pypomp_core.base.forks import has_inherited_jax
from pypomp_core.model.components.roles import OPTIONAL
from pypomp_core.model.components.saved_traces import SavedComponent, portable_digest
from pypomp_core.model.components.skeletons import Skeleton
from pypomp_core.model.components.snippets import Unavailable, Userdata
from pypomp_core.model.components.steppers import Component, Stepper
from pypomp_core.model.components.transforms import ParameterTrans
from pypomp_core.model.data.calendars import Calendar
from pypomp_core.model.data.covariates import CovariateTable
from pypomp_core.model.data.dates import date_text
from pypomp_core.model.data.tables import Table
from pypomp_core.model.names import Layout
from pypomp_core.model.program import Program, build_program, default_starts


class LoadModelCall(NamedTuple):
    """The call to `load_model` that gives a model's code."""

    name: str
    options: Mapping[str, Any]


@runtime_checkable
class HasModel(Protocol):
    """A result, as the layers below `results` see it."""

    @property
    def model(self) -> Any: ...


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"<{type(value).__name__}>"


@dataclass(frozen=True, eq=False, repr=False)
class Pomp:
    """A partially observed Markov process model, with its data and parameters.

    Make one with `pomp` or `load_model`. It is immutable: ``pomp(model, ...)`` gives a changed
    copy. The functions `obs`, `coef` and `time` give its contents as labelled arrays.

    Attributes
    ----------
    t0 : float
        The time of the initial state.
    times : ndarray
        The times of the observations.
    rinit, dmeasure, rmeasure : function, Csnippet or None
        The components, as they were given to `pomp`.
    rprior, dprior, dinit, dprocess, emeasure, vmeasure : function, Csnippet or None
        The optional components, likewise.
    rprocess, skeleton, partrans, covar
        What `euler`, `vectorfield`, `parameter_trans`, `covariate_table` or their kin made. Each
        can be given to another call of `pomp`.
    accumvars : tuple of str
        The states that are set to 0 at the start of each interval between observations.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.pomp(model, params={"r": 0.2}).params["r"]
    0.2
    """

    t0: float
    times: Floats
    rinit: Component | None = None
    rprocess: Stepper | None = None
    dmeasure: Component | None = None
    rmeasure: Component | None = None
    partrans: ParameterTrans = field(default_factory=ParameterTrans)
    covar: CovariateTable | None = None
    accumvars: tuple[str, ...] = ()
    skeleton: Skeleton | None = None
    rprior: Component | None = None
    dprior: Component | None = None
    dinit: Component | None = None
    dprocess: Component | None = None
    emeasure: Component | None = None
    vmeasure: Component | None = None
    _userdata: Userdata = field(default_factory=dict)
    _data: Table | None = None
    _values: Mapping[str, float] = field(default_factory=dict)
    _declared: Layout = field(default_factory=Layout)  # statenames=, paramnames=, obsnames=
    _origin: LoadModelCall | None = None
    _traced: Program | None = None  # None while the parameters' names are unknown
    _absent: str = ""  # for a model read from a file without its code, what to do about it
    _description: dict[str, Any] | None = None  # and what the file said of that code
    _timelines: dict[Any, Any] = field(default_factory=dict)  # the engine's cache of time steps
    _calendar: Calendar | None = None
    _gaps: str | None = None  # the argument gaps=
    _saved: Mapping[str, SavedComponent] = field(
        default_factory=dict
    )  # used while `_traced` is None

    @property
    def time_unit(self) -> str | None:
        """The unit of `times`, such as "week", if they stand for dates. Otherwise None."""
        return self._calendar.unit if self._calendar else None

    @property
    def params(self) -> Mapping[str, float]:
        """The values of the parameters that have one, by name and read-only."""
        return MappingProxyType({n: self._values[n] for n in self.paramnames if n in self._values})

    @property
    def userdata(self) -> Mapping[str, np.ndarray]:
        """The constants that components may ask for by name."""
        return MappingProxyType(self._userdata)

    @property
    def paramnames(self) -> tuple[str, ...]:
        """The names of all the parameters, with or without values."""
        return tuple(dict.fromkeys([*self._values, *self._declared.parameter]))

    @property
    def statenames(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return self._layout.state

    @property
    def obsnames(self) -> tuple[str, ...]:
        """The names of the observables, in order."""
        return self._layout.observable

    @property
    def covarnames(self) -> tuple[str, ...]:
        """The names of the covariates, in order."""
        return self.covar.names if self.covar else ()

    @property
    def _layout(self) -> Layout:
        if self._traced:
            return self._traced.layout
        observables = self._data.names if self._data else self._declared.observable
        events = tuple(event.name for event in self.rprocess.events) if self.rprocess else ()
        return Layout(self._declared.state, self.paramnames, self.covarnames, observables, events)

    @property
    def _components(self) -> dict[str, Component | None]:
        """As `_parts`, but with a Gillespie simulator's rates under "rprocess"."""
        parts = self._parts
        parts["rprocess"] = parts.pop("rate") or parts["rprocess"]
        return parts

    @property
    def _parts(self) -> dict[str, Component | None]:
        """Every function, snippet or placeholder, by its role."""
        step = self.rprocess.step_fun if self.rprocess else None
        gillespie = self.rprocess and self.rprocess.method == "gillespie"
        return {
            "rinit": self.rinit,
            "rprocess": None if gillespie else step,
            "dmeasure": self.dmeasure,
            "rmeasure": self.rmeasure,
            "toEst": self.partrans.toEst,
            "fromEst": self.partrans.fromEst,
            "rate": step if gillespie else None,
            "skeleton": self.skeleton.f if self.skeleton else None,
            **{name: getattr(self, name) for name in OPTIONAL},
        }

    def _with_parts(self, parts: Mapping[str, Component | None]) -> "Pomp":
        """An untraced copy with other code in some roles, and the same steps and scales."""
        new = self._parts | dict(parts)
        step, skeleton = new["rate"] or new["rprocess"], new["skeleton"]
        changes: dict[str, Any] = {
            **{name: new[name] for name in ("rinit", "dmeasure", "rmeasure", *OPTIONAL)},
            "rprocess": self.rprocess and step and replace(self.rprocess, step_fun=step),
            "skeleton": self.skeleton and skeleton and replace(self.skeleton, f=skeleton),
            "partrans": replace(self.partrans, toEst=new["toEst"], fromEst=new["fromEst"]),
        }
        saved = {role: one for role, one in self._saved_components.items() if role not in parts}
        return replace(self, **changes, _traced=None, _saved=saved)

    @property
    def _saved_components(self) -> Mapping[str, SavedComponent]:
        """What each Python function computed when it was given, by its role."""
        return self._traced.saved if self._traced else self._saved

    @property
    def _code(self) -> tuple[Component | None, ...]:
        return tuple(self._parts.values())

    def _trace(self, already_checked: tuple[Any, ...] = ()) -> Program:
        known = self.rprocess, self.partrans, self.accumvars, self._userdata, self._values
        return build_program(
            self._layout, self._parts, *known, self._saved_components, already_checked
        )

    def _retrace(self) -> Program:
        """Trace the components again, without repeating their warnings."""
        return self._trace(already_checked=self._code)

    def _fit_for(self, sets: Sequence[Mapping[str, float]]) -> "Pomp":
        """The model, traced again if the sets change a parameter that a snippet holds constant."""
        fixed = self._traced.fixed if self._traced else {}
        if all(row[name] == value for name, value in fixed.items() for row in sets):
            return self
        shared = {n: x if all(row[n] == x for row in sets) else np.nan for n, x in sets[0].items()}
        return replace(self, _traced=replace(self, _values=shared)._retrace())

    def _program(self, verb: str, *needed: str) -> Program:
        """The traced model, which must have the components that a verb needs."""
        if self._absent:
            raise ModelError(f"{verb} needs the model's code. {self._absent}")
        program = self._traced or self._trace()
        program.require(verb, *needed)
        if missing := [name for name in needed if getattr(program, name) is None]:
            started = default_starts(self.paramnames)
            unset = [f"{state}_0" for state in program.layout.state if state not in started]
            default = f" Without rinit, give the parameters {listing(unset)}."
            raise ModelError(
                f"{verb} needs {' and '.join(missing)}, which the model lacks."
                f"{default if 'rinit' in missing and unset else ''}"
            )
        return program

    def _with_values(self, values: Mapping[str, float]) -> "Pomp":
        """A copy with new values for the parameters that it has. Nothing is traced again."""
        known = {name: values[name] for name in self.paramnames if name in values}
        return replace(self, _values=known)

    def _trace_digest(self) -> str | None:
        """A digest of the traced components, without the addresses of the functions in them.

        Those are JAX's own, or callbacks, which count with the components that name them.
        """
        if self._traced is None:
            return None
        parts = self._traced.parts.values()
        return portable_digest([part and (part.program, part.outputs) for part in parts])

    def _digest_parts(self) -> dict[str, Any]:
        # The trace holds the globals as they were when the model was built.
        fields = vars(self) | {"_traced": self._trace_digest()}
        return {name: fields[name] for name in sorted(fields) if name != "_timelines"}

    def __getstate__(self) -> dict[str, Any]:
        # A trace can't be pickled: a worker makes its own, and checks it against the saved digest.
        saved = {role: one.portable() for role, one in self._saved_components.items()}
        return vars(self) | {"_traced": bool(self._traced), "_timelines": {}, "_saved": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _traced=None)
        if state["_traced"] and not has_inherited_jax():  # a verb says why it can't run there
            # An error while unpickling can hang a pool of workers. The first verb raises it.
            with contextlib.suppress(ModelError):
                vars(self).update(_traced=self._retrace(), _saved={})

    def __copy__(self) -> "Pomp":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pomp":
        return self

    def __repr__(self) -> str:
        title, lines = self._outline()
        return f"<{title}>" + "".join(f"\n  {name:<12} {text}" for name, text in lines.items())

    if not TYPE_CHECKING:  # a type checker would take this to allow every name

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or hasattr(type(self), name) or not vars(self):
                return object.__getattribute__(self, name)  # to raise Python's own error
            hint = hints.what_to_write(name, "model", dir(self))
            raise hints.NoAttribute(f"A model has no attribute '{name}'. {hint}")

    def _repr_html_(self) -> str:
        title, lines = self._outline()
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in lines.items()
        )
        return f"<div><p><strong>{html.escape(title)}</strong></p><table>{rows}</table></div>"

    def _outline(self) -> tuple[str, dict[str, str]]:
        title = "Pomp"
        if self._origin:
            options = (f"{name}={_brief(value)}" for name, value in self._origin.options.items())
            title += f": {listing([self._origin.name, *options])}"
        missing = int(np.isnan(self._data.values).sum()) if self._data else 0
        note = f" ({missing} missing)" if missing else "" if self._data else " (no data)"
        parts = [
            (repr(self.rprocess) if name == "rprocess" else name)
            + (" (can't run)" if isinstance(part, Unavailable) else "")
            for name, part in self._components.items()
            if part
        ]
        lines = {
            "times": f"{len(self.times)} from {number(self.times[0])} to "
            f"{number(self.times[-1])}, t0={number(self.t0)}",
            "dates": self._dates_in_words(),
            "observables": listing(self.obsnames, 20) + note,
            "states": listing(self.statenames, 20),
            "accumvars": listing(self.accumvars, 20),
            "covariates": listing(self.covarnames, 20),
            "components": listing(parts, 20),
            "parameters": assignments(self.params),
        }
        return title, {name: text for name, text in lines.items() if text}

    def _dates_in_words(self) -> str:
        if not self._calendar:
            return ""
        t0, first, last = map(date_text, self._calendar.dates([self.t0, *self.times[[0, -1]]]))
        zone = f" ({self._calendar.zone})" if self._calendar.zone else ""
        return f"{first} to {last}, t0={t0}{zone}; time is in {self.time_unit}s"
