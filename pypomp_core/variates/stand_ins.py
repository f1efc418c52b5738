"""Our exact draws, in place of `jax.random.poisson` and `binomial` while a model is traced.

JAX's Poisson draw works in float32, and has half as much variance again at a mean of 1e8. Its
binomial draw rounds a fractional size in silence, and `jax.random.multinomial` is built on it.

A model may have imported these functions under any name, so replacing them in their module would
not be enough. Each stays the same object, and while a model is traced its code calls ours.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from pypomp_core.variates.draws import Shape, model_trace, rbinom, rpois

COUNT = "pomp_count"
_lock = threading.RLock()


@jax.jit(static_argnums=1)
def pomp_count(drawn: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Convert a draw to an integer. That loses a NaN, so `index_checks` guards this named call."""
    return drawn.astype(dtype)


def _poisson(
    key: jax.Array, lam: ArrayLike, shape: Shape | None = None, dtype: DTypeLike | None = None
) -> jax.Array:
    drawn = rpois(key, lam, out_shape=() if shape is None else shape)
    return pomp_count(drawn, jnp.dtype(int if dtype is None else dtype))


def _binomial(
    key: jax.Array,
    n: ArrayLike,
    p: ArrayLike,
    shape: Shape | None = None,
    dtype: DTypeLike | None = None,
) -> jax.Array:
    return rbinom(key, n, p, out_shape=() if shape is None else shape).astype(dtype or float)


def _forward(*args: Any, _pomp_call: Callable[..., Any], **kwargs: Any) -> Any:
    return _pomp_call(*args, **kwargs)


@contextlib.contextmanager
def _replaced(function: Any, ours: Callable[..., jax.Array]) -> Iterator[None]:
    code, defaults = function.__code__, function.__kwdefaults__
    theirs = FunctionType(code, function.__globals__, None, function.__defaults__)
    theirs.__kwdefaults__ = defaults

    def call(*args: Any, **kwargs: Any) -> Any:
        """Another thread, which is not tracing a model, still gets JAX's own."""
        return (theirs if model_trace.value is None else ours)(*args, **kwargs)

    function.__kwdefaults__ = {**(defaults or {}), "_pomp_call": call}
    function.__code__ = _forward.__code__
    try:
        yield
    finally:
        function.__code__ = code
        function.__kwdefaults__ = defaults


@contextlib.contextmanager
def exact_draws() -> Iterator[None]:
    """In this block, `jax.random.poisson` and `binomial` call our draws while a model is traced."""
    with _lock, _replaced(jax.random.poisson, _poisson), _replaced(jax.random.binomial, _binomial):
        yield
