"""Saved traces, which make a component compute the same thing in every copy of its model.

A Python function reads its globals when it is traced, and they may change afterwards. So a copy
uses the earlier trace wherever the function would receive the same arguments. Where it would not,
and in another process, the function is traced again, but only after it or its snapshot has been
shown to give the earlier trace.
"""

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax

from pypomp_core.base.errors import ModelError
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.components.roles import Role
from pypomp_core.model.components.snapshots import Snapshot, digest, snapshot
from pypomp_core.model.components.snippets import Userdata
from pypomp_core.model.components.steppers import Component
from pypomp_core.model.components.trace import Traced
from pypomp_core.model.names import DICTIONARIES, Layout, binding_name, lookup
from pypomp_core.tracing import jaxprs

Tracer = Callable[[Component, Layout, Userdata], Traced]


@dataclass(frozen=True)
class SavedTrace:
    """What one function computed, and with which names and userdata."""

    layout: Layout
    userdata: Userdata
    snapshot: Snapshot
    trace: Traced | str  # or only its digest, since a trace can't be pickled

    @property
    def digest(self) -> str:
        return self.trace if isinstance(self.trace, str) else _trace_digest(self.trace)


@dataclass(frozen=True)
class SavedComponent:
    """What a model saves of one component, for its copies."""

    # Each of a Gillespie simulator's rate functions is saved under the names of its events. Any
    # other component has one function, which is saved under ().
    traces: Mapping[tuple[str, ...], SavedTrace] = field(default_factory=dict)
    # For a component that can't be traced until the model has its parameters:
    snapshot: Snapshot | None = None
    digest: str | None = None

    def without_traces(self) -> "SavedComponent":
        """A copy with digests in place of the traces."""
        traces = {events: replace(one, trace=one.digest) for events, one in self.traces.items()}
        return replace(self, traces=traces)

    def portable(self) -> "SavedComponent":
        """A copy that can be pickled."""
        traces = {
            events: replace(one, trace=one.digest, snapshot=one.snapshot.portable())
            for events, one in self.traces.items()
        }
        if self.snapshot is None:
            return SavedComponent(traces)
        # Pickling alters the digest of a class, so an intact snapshot goes without one.
        intact = callable(self.snapshot.copied) and digest(self.snapshot.copied) == self.digest
        return SavedComponent(traces, self.snapshot.portable(), None if intact else self.digest)

    def as_given(self, role: Role, component: Component) -> Component:
        """The component as it was when it was given to a model that could not trace it yet."""
        if self.snapshot is None or (self.digest and digest(component) == self.digest):
            return component
        copy = self.snapshot.function() or component
        if self.digest and digest(copy) != self.digest:
            raise _changed(role)
        return copy


def saved_untraced(component: Component) -> SavedComponent:
    """What to save of a component that can't be traced yet."""
    copy = snapshot(component)
    return SavedComponent({}, copy, digest(copy.function() or component))


def trace_or_reuse(
    role: Role,
    function: Component,
    layout: Layout,
    userdata: Userdata,
    earlier: SavedTrace | None,
    tracer: Tracer,
) -> tuple[SavedTrace, Traced]:
    """What to save of a function, and its trace for this layout, which may be the earlier one."""
    if earlier is None:
        made = tracer(function, layout, userdata)
        return SavedTrace(layout, userdata, snapshot(function), made), made
    given = _received(role, function, layout, userdata)
    same = given == _received(role, function, earlier.layout, earlier.userdata)
    if same and isinstance(earlier.trace, str):
        earlier = replace(earlier, trace=_unchanged(role, function, earlier, tracer)[1])
    if same and isinstance(earlier.trace, Traced) and _gives(role, earlier.trace, layout):
        return earlier, _rebound(role, earlier.trace, layout)
    source, aligned = _unchanged(role, function, earlier, tracer)[0], _aligned(layout, earlier)
    made = tracer(source, aligned, userdata)
    return SavedTrace(aligned, userdata, earlier.snapshot, made), _rebound(role, made, layout)


def _received(role: Role, function: Component, layout: Layout, userdata: Userdata) -> list[Any]:
    """For each of the function's arguments, the names or the userdata that it would receive."""
    visible = (*role.extras, *layout.of(*role.kinds))
    constants = {binding_name(name): (x.shape, x.tobytes()) for name, x in userdata.items()}
    received: list[Any] = []
    for name, argument in signature_of(function).parameters.items():
        if argument.kind is argument.VAR_KEYWORD:
            received.append({*visible})
        elif DICTIONARIES.get(name) in role.kinds:
            received.append({*layout.of(DICTIONARIES[name])})
        else:
            in_model = bool(layout.kind_of(name))
            received.append((lookup(name, visible), in_model, constants.get(name)))
    return received


def _gives(role: Role, trace: Traced, layout: Layout) -> bool:
    """Whether the trace's outputs are those that the layout expects."""
    expected = {*layout.of(role.gives)} if role.gives else set()
    if role.gives == "parameter":
        return expected >= {*trace.outputs}
    return not expected or expected == {*trace.outputs}


def _aligned(layout: Layout, earlier: SavedTrace) -> Layout:
    """The layout, with names that have only moved put back in the order that the function saw."""
    before = vars(earlier.layout)
    moved = {kind: before[kind] for kind, now in vars(layout).items() if {*now} == {*before[kind]}}
    return replace(layout, **moved)


def _unchanged(
    role: Role, function: Component, earlier: SavedTrace, tracer: Tracer
) -> tuple[Component, Traced]:
    """The function or its snapshot, whichever is found to give the earlier trace."""

    def candidates() -> Iterator[Component]:
        # The snapshot also holds the values that the earlier trace had no use for. But a
        # callback in it would write to copies of the user's variables.
        copied, trace = earlier.snapshot.copied, earlier.trace
        if callable(copied) and isinstance(trace, Traced) and not jaxprs.calls_back(trace.program):
            yield copied
        yield function
        if copy := earlier.snapshot.function():
            yield copy

    for candidate in candidates():
        with contextlib.suppress(ModelError):
            made = tracer(candidate, earlier.layout, earlier.userdata)
            if _trace_digest(made) == earlier.digest:
                return candidate, made
    raise _changed(role)


def _changed(role: Role) -> ModelError:
    return ModelError(
        f"{role.name} has to be traced for this copy of the model, and it no longer computes what "
        "it did when the model was built: a variable that it reads from outside the function has "
        "changed, or a package has. Put the old value back, or give the function to pomp again "
        "to use the new one. A value that differs between models is best a parameter or userdata."
    )


def portable_digest(value: Any) -> str:
    """A digest of traced programs that is the same in every process, as it holds no address."""
    text = re.sub(r" at 0x\w+", "", jaxprs.describe(value))
    return hashlib.sha256(text.encode()).hexdigest()


def _trace_digest(trace: Traced) -> str:
    return portable_digest([trace.inputs, trace.outputs, trace.program])


def _rebound(role: Role, trace: Traced, layout: Layout) -> Traced:
    """The same computation, with its inputs and outputs in this layout's order."""
    inputs, outputs = (*role.extras, *layout.of(*role.kinds)), trace.outputs
    if role.gives not in (None, "parameter"):
        outputs = layout.of(role.gives) or outputs
    if (inputs, outputs) == (trace.inputs, trace.outputs):
        return trace
    jaxpr = jaxprs.opened(trace.program)
    scalars = [jax.ShapeDtypeStruct((), "float64")] * len(inputs)
    unread = jaxprs.opened(jax.make_jaxpr(lambda *args: ())(*scalars))
    given = dict(zip(inputs, unread.invars, strict=True))
    given |= zip(trace.inputs, jaxpr.invars, strict=True)
    made = dict(zip(trace.outputs, jaxpr.outvars, strict=False))
    program = jaxpr.replace(
        invars=[given[name] for name in inputs],
        outvars=[*(made[name] for name in outputs), *jaxpr.outvars[len(outputs) :]],
    )
    if jaxpr is not trace.program:
        program = trace.program.replace(jaxpr=program)
    written = trace.stops[: len(trace.stops) - len({*trace.index_codes.values()})]  # by `stop_if`
    identity = jaxprs.fingerprint([inputs, outputs, written, program])
    return replace(trace, program=program, inputs=inputs, outputs=outputs, fingerprint=identity)
