"""A model's components, traced and checked against one another."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import FunctionType
from typing import Any

import jax.numpy as jnp

from pypomp_core.base import limits
from pypomp_core.base.errors import ModelError, warn
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.components import code_checks, roles
from pypomp_core.model.components.events import one_event, trace_rates
from pypomp_core.model.components.saved_traces import SavedComponent, SavedTrace, trace_or_reuse
from pypomp_core.model.components.snippets import Snippet, SnippetContext, Unavailable, Userdata
from pypomp_core.model.components.steppers import Component, Stepper
from pypomp_core.model.components.trace import Batched, Traced, trace
from pypomp_core.model.components.transforms import ParameterTrans, Transform, bind_transform
from pypomp_core.model.names import Layout, binding_name, expand, numbered
from pypomp_core.tracing import jaxprs
from pypomp_core.variates.draws import model_trace

_THE_REST = (
    roles.DMEASURE, roles.VMEASURE, roles.SKELETON, roles.DINIT, roles.DPROCESS, roles.RPRIOR,
    roles.DPRIOR,
)  # fmt: skip


class NoStates(ModelError):
    """Nothing in the model says what its states are."""


@dataclass(frozen=True)
class Program:
    """All of a model that compiled code depends on. Equal programs share compilations."""

    fingerprint: str
    layout: Layout = field(compare=False)
    accumvars: tuple[str, ...] = field(compare=False)
    transform: Transform = field(compare=False)
    unavailable: Mapping[str, str] = field(compare=False)  # why a component can't run
    fixed: Mapping[str, float] = field(compare=False)  # parameters that snippets hold constant
    traced_at: Mapping[str, float] = field(compare=False)  # the values given to the snippets
    saved: Mapping[str, SavedComponent] = field(compare=False)  # for the model's copies, by role
    rinit: Traced | None = field(compare=False)
    rprocess: Traced | None = field(compare=False)  # of a Gillespie simulator, `one_event`
    dmeasure: Traced | None = field(compare=False)
    rmeasure: Traced | None = field(compare=False)
    skeleton: Traced | None = field(compare=False)
    rprior: Traced | None = field(compare=False)
    dprior: Traced | None = field(compare=False)
    dinit: Traced | None = field(compare=False)
    dprocess: Traced | None = field(compare=False)
    emeasure: Traced | None = field(compare=False)
    vmeasure: Traced | None = field(compare=False)

    @property
    def stops(self) -> tuple[tuple[str, str], ...]:
        """The component and message for each code that a particle can carry, from 1 up."""
        parts = {"rinit": self.rinit, "rprocess": self.rprocess}
        return tuple((name, text) for name, part in parts.items() if part for text in part.stops)

    def stop_code(self, own: Any) -> Any:
        """Convert a stop code of rprocess to its number in `stops`, which lists rinit's first."""
        return len(self.rinit.stops if self.rinit else ()) + own

    @property
    def parts(self) -> dict[str, Traced | None]:
        """The components and the custom transforms."""
        parts = {name: getattr(self, name) for name in roles.COMPONENTS}
        return parts | {"toEst": self.transform.forward, "fromEst": self.transform.backward}

    @property
    def fingerprints(self) -> dict[str, str]:
        """Each part's fingerprint, if another process on the same versions would find the same."""
        parts = self.parts.items()
        return {n: p.fingerprint for n, p in parts if p and jaxprs.is_portable(p.program)}

    def require(self, verb: str, *components: str) -> None:
        """Refuse to run if one of these components is present but can't run here."""
        for name in components:
            if name in self.unavailable:
                raise ModelError(f"{verb} needs {name}. {self.unavailable[name]}")

    def reads(self, *components: str) -> frozenset[str]:
        parts = (getattr(self, name) for name in components)
        return frozenset().union(*(part.reads for part in parts if part))

    def covariates(self, *components: str) -> tuple[str, ...]:
        reads = self.reads(*components)
        return tuple(name for name in self.layout.covariate if name in reads)


def build_program(
    layout: Layout,
    components: Mapping[str, Component | None],
    stepper: Stepper | None,
    partrans: ParameterTrans,
    accumvars: Sequence[str],
    userdata: Userdata,
    values: Mapping[str, float],
    saved: Mapping[str, SavedComponent],
    already_checked: Sequence[Component] = (),
) -> Program:
    """Trace the components. The layout's states and observables may be left to them.

    A function whose role is in `saved` goes on computing what it did in an earlier copy of the
    model. Those that were `already_checked` in such a copy don't warn again.
    """
    fixed: dict[str, float] = {}
    traces: dict[str, dict[tuple[str, ...], SavedTrace]] = {}

    def translated(name: str, snippet: Snippet) -> Component:
        if not layout.state and name not in roles.OF_PARAMETERS:
            raise ModelError(f"{name} is a snippet, so the model needs statenames=.")
        context = SnippetContext(in_memory(layout, components), userdata, values)
        made = snippet.translate(name, context)
        for message in made.warnings if snippet not in already_checked else ():
            warn(message)
        fixed.update(made.fixed)
        return made.function

    def checked(role: roles.Role, function: Component, seen: Layout) -> Traced:
        if isinstance(function, Snippet):
            own = translated(role.name, function)
            if isinstance(own, FunctionType | Batched):
                return _trace_once(role, own, seen, limits.loop_passes())
            return trace(role, own, seen)

        def tracer(function: Component, seen: Layout, userdata: Userdata) -> Traced:
            return code_checks.trace_repeatably(
                role, _with_userdata(function, userdata, seen), seen
            )

        key = seen.event if role is roles.RATE else ()
        earlier = saved.get(role.name, SavedComponent()).traces.get(key)
        # A copy of the model may add a name that the function reads as a global.
        new_names = not earlier or earlier.layout != seen
        reads_float32 = new_names and code_checks.check_outside_variables(role, function, seen)
        one, made = trace_or_reuse(role, function, seen, userdata, earlier, tracer)
        if components[role.name]:
            traces.setdefault(role.name, {})[key] = one
        if components[role.name] not in already_checked:
            code_checks.check_trace(role, made, seen, reads_float32=reads_float32)
        return made

    def traced(role: roles.Role) -> Traced | None:
        function = components[role.name]
        if function and role.name in saved:
            function = saved[role.name].as_given(role, function)
        if role is roles.RINIT and not function and (usual := _default_rinit(layout, components)):
            return _trace_once(role, usual, layout, 0)
        if function is None or isinstance(function, Unavailable):
            return None
        if stepper and role is roles.RATE:
            return one_event(trace_rates(function, layout, checked), stepper, layout)
        return checked(role, function, at_both_ends(layout) if role is roles.DPROCESS else layout)

    with model_trace(object()):
        parts = {"rinit": traced(roles.RINIT)}
        if parts["rinit"]:
            layout = replace(layout, state=parts["rinit"].outputs)
        elif not layout.state:
            _check_stateless(components)
        parts["rprocess"] = traced(roles.RATE if layout.event else roles.RPROCESS)
        for role in (roles.RMEASURE, roles.EMEASURE):
            parts[role.name] = made = traced(role)
            layout = replace(layout, observable=made.outputs) if made else layout
        parts |= {role.name: traced(role) for role in _THE_REST}
        custom = traced(roles.TO_EST), traced(roles.FROM_EST)

    transform = bind_transform(partrans, layout.parameter, *custom)
    summed = tuple(expand("accumvars", accumvars, "state", layout.state) if layout.state else ())
    prints = [part and part.fingerprint for part in (*parts.values(), *custom)]
    # A fingerprint leaves out custom rules for derivatives. Only Python code can bring its own.
    written = [
        part for name, part in parts.items() if not isinstance(components.get(name), Snippet)
    ]
    rules = [
        jaxprs.slopes(equation)
        for part in filter(None, (*written, *custom))
        for equation in jaxprs.all_equations(part.program)
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp"))
    ]
    scales = transform.scales, transform.groups
    # `mode="drop"` waives the check on an index, and leaves the trace as it was.
    guards = [part.index_codes for part in (*parts.values(), *custom) if part and part.index_codes]
    identity = jaxprs.fingerprint([layout, summed, prints, *scales, *rules, *guards])
    reasons = {
        "rprocess" if name == "rate" else name: part.reason
        for name, part in components.items()
        if isinstance(part, Unavailable)
    }
    now = {name: SavedComponent(own) for name, own in traces.items()}
    return Program(identity, layout, summed, transform, reasons, fixed, values, now, **parts)


@functools.lru_cache(maxsize=128)
def _trace_once(role: roles.Role, translation: Component, layout: Layout, passes: int) -> Traced:
    """One trace serves all the models that have one generated function, as a panel's units do.

    `passes` is the limit on loops, which the function may read as it is traced.
    """
    return trace(role, translation, layout)


def _check_stateless(components: Mapping[str, Component | None]) -> None:
    """Refuse a model without states, if it has code that needs them."""
    parts = [part for name, part in components.items() if name not in roles.OF_PARAMETERS]
    if not any(map(_can_run, parts)):
        return
    if isinstance(lacking := components["rinit"], Unavailable):
        raise NoStates(f"The model needs rinit, to know its states. {lacking.reason}")
    if any(isinstance(part, Snippet) for part in parts):
        raise ModelError("A model of snippets needs statenames=.")
    raise NoStates("The model has no states. Give it rinit, or a parameter X_0 for each state X.")


def at_both_ends(layout: Layout) -> Layout:
    """The layout of dprocess: each state X is X_1 before a transition, and X_2 after it."""
    return replace(layout, state=tuple(f"{name}_{end}" for end in (1, 2) for name in layout.state))


def _with_userdata(function: Component, userdata: Userdata, layout: Layout) -> Component:
    """The function with the userdata that it asks for. A whole number arrives as an integer."""
    wanted, given = signature_of(function).parameters, dict[str, Any]()
    for name, value in userdata.items():
        if binding_name(name) in wanted:
            if kind := layout.kind_of(name):
                raise ModelError(f"The {kind} and the userdata '{name}' have one name. Rename one.")
            whole = value.ndim == 0 and float(value).is_integer() and abs(value) < 2**53
            given[binding_name(name)] = int(value) if whole else jnp.asarray(value)
    return functools.partial(function, **given) if given else function


def _can_run(part: Component | None) -> bool:
    return part is not None and not isinstance(part, Unavailable)


def default_starts(parameters: Sequence[str]) -> dict[str, str]:
    """The parameter that starts each state. By R's rule, `X_0` or `X.0` starts the state `X`."""
    return {name[:-2]: name for name in parameters if re.fullmatch(r".+[_.]0", name)}


def in_memory(layout: Layout, components: Mapping[str, Component | None]) -> Layout:
    """The layout in the order of R's vectors: without rinit, the states follow their `X_0`s."""
    starts = default_starts(layout.parameter)
    if components["rinit"] or not starts.keys() >= {*layout.state}:
        return layout
    return replace(layout, state=tuple(name for name in starts if name in layout.state))


def _default_rinit(layout: Layout, components: Mapping[str, Component | None]) -> Component | None:
    """An rinit that starts each state `X` at the parameter `X_0`, or None if one is lacking."""
    scalars = default_starts(layout.parameter)
    starts = _vector_starts(layout, components, alone=not scalars) | scalars
    if not starts or any(state not in starts for state in layout.state):
        return None
    states = layout.state or sorted(starts, key=lambda name: layout.parameter.index(starts[name]))
    return _copying(tuple((state, starts[state]) for state in states))


@functools.lru_cache(maxsize=128)
def _copying(starts: tuple[tuple[str, str], ...]) -> Component:
    """An rinit for these pairs of a state and a parameter. Like models share it and its trace."""

    def rinit(theta_: dict[str, Any]) -> dict[str, Any]:
        return {state: theta_[parameter] for state, parameter in starts}

    return rinit


def _vector_starts(
    layout: Layout, components: Mapping[str, Component | None], *, alone: bool
) -> dict[str, str]:
    """The parameter that starts each member of a vector: `X_01` for `X1`, `X_02` for `X2`.

    A rate may be called `q_01` too. So unless these are the only starts (`alone`) or the states
    are declared, they count only if a component asks for the states.
    """
    parts = [part for part in components.values() if _can_run(part)]
    functions = [f for part in parts for f in getattr(part, "functions", [part])]
    asked = {name for f in functions for name in signature_of(f).parameters}
    starts: dict[str, str] = {}
    for state, first in ((n[:-3], n) for n in layout.parameter if re.fullmatch(r".+[_.]01", n)):
        values: list[str] = []
        while (name := f"{first[:-1]}{len(values) + 1}") in layout.parameter:
            values.append(name)
        states = numbered(state, len(values))
        by_name = not asked.isdisjoint(map(binding_name, [state, *states]))
        as_parameter = not asked.isdisjoint(map(binding_name, [first[:-1], *values]))
        wanted = layout.state or alone or by_name or ("X_" in asked and not as_parameter)
        if wanted and layout.kind_of(state) in (None, "state"):
            starts |= zip(states, values, strict=True)
    return starts
