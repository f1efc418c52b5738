"""Checks for mistakes in a component that raise no error, in its Python code and in its trace."""

import dis
import functools
import inspect
import random
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pypomp_core.base.bytecode import enclosed
from pypomp_core.base.errors import ModelError, warn
from pypomp_core.model.components.density_scale import check_scale
from pypomp_core.model.components.key_use import check_keys
from pypomp_core.model.components.roles import Role
from pypomp_core.model.components.trace import Traced, trace
from pypomp_core.model.names import Layout
from pypomp_core.tracing import jaxprs

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def host_randomness(role: Role, source: str) -> ModelError:
    """The error for a component that draws from a generator outside JAX."""
    return ModelError(
        f"{role.name} draws from {source}, which would give every particle and step the same "
        "number. Take the argument `key` and write pomp.rnorm(key, ...), pomp.rbinom(key, ...) "
        "or their kin, with pomp.split(key, n) for several draws."
    )


def trace_repeatably(role: Role, component: Callable[..., Any], layout: Layout) -> Traced:
    """Trace a component twice, and refuse it if the two traces differ."""
    first, second = trace(role, component, layout), trace(role, component, layout)
    if first.fingerprint != second.fingerprint and not jaxprs.calls_back(first.program):
        raise host_randomness(role, "a source that changes from call to call")
    return first


def check_trace(role: Role, traced: Traced, layout: Layout, *, reads_float32: bool) -> None:
    """Refuse misused keys and a forgotten `log=True`, and warn of float32 values."""
    check_keys(role.name, traced)
    if role.gives is None:
        check_scale(role.name, traced, subject=layout.of(role.kinds[0]))
    if reads_float32 or _has_float32(traced.program):
        warn(
            f"{role.name} has a float32 value, which holds only 7 digits. Look for a float32 "
            "array, or for arithmetic on 32-bit integers, and convert it with .astype(float)."
        )


def _has_float32(program: Any) -> bool:
    atoms = (a for eqn in jaxprs.all_equations(program) for a in (*eqn.invars, *eqn.outvars))
    dtypes = {getattr(atom.aval, "dtype", None) for atom in atoms}
    return np.dtype("float32") in dtypes or np.dtype("float16") in dtypes


def check_outside_variables(role: Role, component: Callable[..., Any], layout: Layout) -> bool:
    """Refuse a function that reads a global generator, or a global named as one of the model's.

    Return whether any outside variable that it reads is float32.
    """
    single = False
    for name, value in _outside_values(component, set()):
        if _is_generator(value):
            raise host_randomness(role, f"`{name}`, outside JAX")
        if isinstance(value, ModuleType) or callable(value) or "." in name:
            continue
        kind = layout.kind_of(name)
        if kind in role.kinds or (name in role.extras and name in ("key", "t")):
            raise ModelError(
                f"{role.name} reads a variable '{name}' from outside the function, not the "
                f"model's {kind or 'own'} '{name}'. Add {name} to the function's arguments, "
                "or rename the outside variable."
            )
        single |= isinstance(value, np.generic | np.ndarray) and value.dtype == np.float32
    return single


def _is_generator(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value in (np.random, random)
    owner = value.__self__ if inspect.isroutine(value) and hasattr(value, "__self__") else value
    return isinstance(owner, _GENERATORS) or value is np.random.default_rng


def _plain_function(component: Any) -> FunctionType | None:
    while isinstance(component, functools.partial):
        component = component.func
    component = inspect.unwrap(component)
    if not inspect.isroutine(component):
        component = type(component).__call__
    component = getattr(component, "__func__", component)
    return component if isinstance(component, FunctionType) else None


def _outside_values(component: Any, seen: set[FunctionType]) -> Iterator[tuple[str, Any]]:
    """The globals and enclosed variables read by a function, and by its module's helpers."""
    function = _plain_function(component)
    if function is None or function in seen:
        return
    seen.add(function)
    for name, value in _loads(function.__code__, function.__globals__, enclosed(function)):
        yield name, value
        helper = _plain_function(value) if callable(value) else None
        if helper and helper.__globals__ is function.__globals__:
            yield from _outside_values(helper, seen)


def _loads(
    code: CodeType, outer: dict[str, Any], cells: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Each outside name that the code loads, and each attribute of a module (`np.random`)."""
    cells = {name: value for name, value in cells.items() if name in code.co_freevars}
    scopes = {"LOAD_GLOBAL": outer, "LOAD_DEREF": cells}
    name, value = "", None
    for step in dis.get_instructions(code):
        if step.argval in scopes.get(step.opname, ()):
            name, value = step.argval, scopes[step.opname][step.argval]
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            name, value = f"{name}.{step.argval}", vars(value).get(step.argval)
        else:
            value = None
            continue
        yield name, value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _loads(constant, outer, cells)
