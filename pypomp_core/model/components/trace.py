"""Turning a user's function of one particle into a JAX program with named inputs."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base.errors import ModelError, PompError, listing, suggest
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.components import stopping
from pypomp_core.model.components.roles import Role, read_outputs
from pypomp_core.model.names import (
    DICTIONARIES,
    Layout,
    UnknownName,
    binding_name,
    by_binding,
    lookup,
    members,
)
from pypomp_core.tracing import index_checks, index_guards, jaxprs, streamline
from pypomp_core.tracing.underflow import without_underflow
from pypomp_core.variates.draws import model_trace
from pypomp_core.variates.keys import to_key
from pypomp_core.variates.stand_ins import exact_draws


@dataclass(frozen=True, eq=False)
class Batched:
    """A long snippet as operations on arrays. `on_scalars` makes its plain function."""

    function: Callable[..., Any]
    on_scalars: Callable[[], Callable[..., Any]]

    def __call__(self, /, **given: Array) -> Any:
        return self.function(**given)


@dataclass(frozen=True, eq=False)
class Traced:
    """A component as a JAX program, with the values that its globals had when it was traced."""

    program: Any
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    depends: Mapping[str, frozenset[str]]  # the inputs that can affect each output
    reads: frozenset[str]  # all of those
    fingerprint: str
    stops: tuple[str, ...]  # the messages of its calls of `stop_if`, and of its checks on indices
    index_codes: Mapping[int, int]  # the stop codes of those checks, for `index_guards.guarded`
    scalar_twin: Callable[[], "Traced"] | None  # of a component that is `Batched`

    def unbatched(self) -> "Traced":
        """The trace in which a snippet's values are all apart, to follow each one's derivative."""
        return self.scalar_twin() if self.scalar_twin else self

    @property
    def changed(self) -> list[str]:
        """The outputs that are not simply the input of that name."""
        jaxpr = jaxprs.opened(self.program)
        given = dict(zip(self.inputs, jaxpr.invars, strict=True))
        made = zip(self.outputs, jaxpr.outvars, strict=False)
        return [name for name, var in made if given.get(name) is not var]

    def __call__(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Evaluate on scalars, which all particles share, and vectors over the particles.

        `values["key"]` holds words. What is shared is computed once, not for each particle.
        A particle that meets a `stop_if` gives NaN.
        """
        results, code = self.checked(values)
        if not self.stops:
            return results
        return {name: jnp.where(code > 0, jnp.nan, value) for name, value in results.items()}

    def checked(self, values: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
        """The outputs, not set to NaN, and the number of the stop that applies (0 for none)."""
        reads = self.reads
        args = [values[name] if name in reads else _blank(name) for name in self.inputs]
        varying = {place: arg for place, arg in enumerate(args) if np.ndim(arg)}

        def function(*own: Array) -> list[Array]:
            given = dict(zip(varying, own, strict=True))
            return streamline.evaluate(self._guarded(), *map(given.get, range(len(args)), args))

        mapped: Callable[..., Any] = jax.vmap(function) if varying else function
        results = mapped(*varying.values())
        code = results[-1] if self.stops else jnp.zeros(())
        return dict(zip(self.outputs, results, strict=False)), code

    def _guarded(self) -> Any:
        """The program as it runs, with its checks on indices and its care for underflow."""
        program = self.program
        if self.index_codes:
            has_code = len(jaxprs.opened(program).outvars) > len(self.outputs)
            program = index_guards.guarded(program, self.index_codes, has_code)
        return without_underflow(program)


def _blank(name: str) -> np.generic:
    return np.uint64(0) if name == "key" else np.float64(0)


def trace(role: Role, function: Callable[..., Any], layout: Layout) -> Traced:
    """Bind the function's arguments by name, and record what it computes."""
    inputs = (*role.extras, *layout.of(*role.kinds))
    bindings = _bind(role, function, layout)
    outputs: list[str] = []
    stops: list[str] = []

    def flat(*args: Array) -> list[Array]:
        values = dict(zip(inputs, args, strict=True))
        if "key" in values:
            values["key"] = to_key(values["key"])
        given = {name: _gather(source, values) for name, source in bindings.items()}
        with stopping.collecting() as found:
            named = read_outputs(role, function(**given), layout)
        outputs[:] = named  # JAX would sort a dictionary
        stops[:] = (message for _, message in found)
        return [*named.values(), *([stopping.first_code(found)] if found else [])]

    shapes = [jax.ShapeDtypeStruct((), "uint64" if name == "key" else "float64") for name in inputs]
    try:
        with exact_draws():
            program = jaxprs.detached(jax.make_jaxpr(flat)(*shapes))
    except ModelError:
        raise
    except Exception as error:
        raise _explain(role, error, bindings, layout) from error
    found = jaxprs.dependencies(program, inputs)
    depends = dict(zip([*outputs, stopping.STOP], found, strict=False))
    needed = index_checks.checks_needed(role.name, program, len(stops))
    # A check changes no result, so it has no part in the fingerprint that files record.
    identity = jaxprs.fingerprint([inputs, outputs, stops, program])
    messages = (*stops, *needed.messages)
    reads = frozenset[str]().union(*{*depends.values()})

    @functools.cache
    def twin() -> Traced:
        assert isinstance(function, Batched)
        with model_trace(object()):
            return trace(role, function.on_scalars(), layout)

    scalar = twin if isinstance(function, Batched) else None
    return Traced(
        program, inputs, tuple(outputs), depends, reads, identity, messages, needed.codes, scalar
    )


# What an argument receives: one value, a vector, or a dictionary of values.
Source = str | list[str] | dict[str, str]


def _gather(source: Source, values: Mapping[str, Array]) -> Any:
    if isinstance(source, str):
        return values[source]
    if isinstance(source, list):
        return jnp.stack([values[name] for name in source])
    return {name: values[own] for name, own in source.items()}


def _bind(role: Role, function: Callable[..., Any], layout: Layout) -> dict[str, Source]:
    """For each of the function's arguments, the model's names that it receives."""
    visible = (*role.extras, *layout.of(*role.kinds))
    bindings: dict[str, Source] = {}
    for name, parameter in signature_of(function).parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            bindings = {**by_binding(visible), **bindings}
        elif DICTIONARIES.get(name) in role.kinds:
            bindings[name] = {own: own for own in layout.of(DICTIONARIES[name])}
        elif (found := lookup(name, visible)) is not None:
            if len({layout.kind_of(member) for member in members(found)}) > 1:
                raise ModelError(f"The vector '{name}' would mix kinds: {listing(found)}.")
            bindings[name] = found
        elif parameter.default is parameter.empty or layout.kind_of(name):
            raise _unknown(role, name, visible, layout)
    return bindings


_R_HABITS = {
    "log": "A density is always returned as its log, so it takes no `log`.",
    "give_log": "A density is always returned as its log, so it takes no `give_log`.",
    "delta_t": "The size of a step is called 'dt'.",
}


def _unknown(role: Role, name: str, visible: Sequence[str], layout: Layout) -> ModelError:
    if kind := layout.kind_of(name):
        return ModelError(f"{role.name} asks for the {kind} '{name}', but is given no {kind}s.")
    hint = _R_HABITS.get(name) or suggest(name, map(binding_name, visible))
    for other in visible:
        if f"'{binding_name(other)}'" in hint and not binding_name(other).isidentifier():
            whole = next(key for key, own in DICTIONARIES.items() if own == layout.kind_of(other))
            hint = f"'{other}' can't be an argument's name, so ask for {whole}, or rename it."
    kinds = " or ".join(role.kinds)
    return UnknownName(
        f"{role.name} asks for '{name}', and the model has no {kinds} of that name. {hint} "
        "If it is a parameter, give its value in params=."
    )


def _explain(
    role: Role, error: Exception, bindings: Mapping[str, Source], layout: Layout
) -> PompError:
    """The cause of a failed trace, in the user's terms."""
    dictionaries = [source for source in bindings.values() if isinstance(source, dict)]
    if isinstance(error, KeyError) and dictionaries and isinstance(error.args[0], str):
        name, keyed = error.args[0], [key for source in dictionaries for key in source]
        kind = layout.kind_of(name)
        hint = f"It is among the {kind}s." if kind and name not in keyed else suggest(name, keyed)
        return UnknownName(f"{role.name} looks up '{name}', which its dictionary lacks. {hint}")
    if isinstance(error, NameError) and error.name:
        hint = "If it is a state, parameter or covariate, add it to the function's arguments."
        return ModelError(f"{role.name} uses '{error.name}', which is not defined. {hint}")
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return ModelError(
            f"{role.name} has a Python `if`, `while`, `and`, `or`, `min` or `max` on a value of "
            "the model, but one function serves all particles. Write jnp.where(condition, a, b) "
            "for `if`, & and | for `and` and `or`, and jnp.minimum and jnp.maximum."
        )
    concrete = (
        jax.errors.ConcretizationTypeError,
        jax.errors.TracerArrayConversionError,
        jax.errors.TracerIntegerConversionError,
    )
    if isinstance(error, concrete):
        return ModelError(
            f"{role.name} hands a value of the model to NumPy, SciPy, `math`, `float`, `int` or "
            "`range`, which need a plain number. Write jax.numpy (jnp.exp, jnp.round) for "
            "arithmetic, pomp.rbinom(key, ...) and its kin for draws, and jax.lax.fori_loop "
            "for a loop whose length varies."
        )
    return ModelError(f"{role.name} raised {type(error).__name__}: {error}")
