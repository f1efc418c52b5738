"""Letting a component stop the run: compiled code can't raise, so it hands out a code."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import jax.numpy as jnp
from jax import Array
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike

from pypomp_core.base.errors import ModelError, RunError

STOP = "stop code"  # 0, or which message applies, counting from 1
Check = tuple[Array, str]

_checks: ContextVar[tuple[object, list[Check]] | None] = ContextVar("checks", default=None)


def stop_if(condition: ArrayLike, message: str) -> None:
    """In a component, fail the run with a message if a condition holds for any particle.

    Compiled code can't raise an error, so write this in place of ``if ...: raise``. Call it in
    the component or its plain helpers, and not within `jax.lax`'s loops or `jit`. Outside a
    model it raises `RunError` at once.

    Parameters
    ----------
    condition : bool or array of bool
        Whether to fail. An array fails if any of its entries is true.
    message : str
        What the error says.

    Examples
    --------
    >>> def harvest(N, catch):
    ...     pomp.stop_if(N < catch, "The catch exceeds the stock.")
    ...     return {"N": N - catch}
    >>> step = pomp.discrete_time(harvest)
    >>> model = pomp.pomp(times=[3], t0=0, rprocess=step, params={"N_0": 5, "catch": 2})
    >>> try:
    ...     pomp.rprocess(model)
    ... except pomp.RunError as error:
    ...     print("The catch exceeds the stock." in str(error))
    True
    """
    held, tracing = jnp.any(jnp.asarray(condition)), _checks.get()
    if tracing and tracing[0] != get_opaque_trace_state():
        raise ModelError(
            "Call pomp.stop_if outside jax.lax's loops and branches, `vmap` and `jit`, "
            "on a value that they return."
        )
    if tracing:
        tracing[1].append((held, message))
    elif held:
        raise RunError(message)


@contextlib.contextmanager
def collecting() -> Iterator[list[Check]]:
    """Gather the condition and message of each `stop_if` that is traced in this block."""
    found: list[Check] = []
    token = _checks.set((get_opaque_trace_state(), found))
    try:
        yield found
    finally:
        _checks.reset(token)


def first_code(checks: list[Check]) -> Array:
    """The number of the first check that holds, counting from 1, or 0 if none does."""
    code = jnp.zeros(())
    for number, (held, _) in reversed(list(enumerate(checks, 1))):
        code = jnp.where(held, float(number), code)
    return code
