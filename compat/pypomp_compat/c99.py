"""The parts of C's meaning that JAX lacks. Translated snippets and model files call these.

The names in `__all__` are public.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from pypomp_core.base import limits
from pypomp_core.variates.keys import derive, to_key, to_word

__all__ = ["div", "loop", "pick", "put", "rem", "single", "to_int"]


def to_int(x: ArrayLike, dtype: DTypeLike = jnp.int32) -> Array:
    """Truncate towards 0. NaN, or a value that doesn't fit, gives the lowest integer: R's NA."""
    lowest, whole = jnp.iinfo(dtype).min, jnp.trunc(x)
    return jnp.where(jnp.abs(whole) < -float(lowest), whole, float(lowest)).astype(dtype)


def single(x: ArrayLike) -> Array:
    """Round to the precision of C's `float`. The type stays float64."""
    return lax.reduce_precision(jnp.float64(x), exponent_bits=8, mantissa_bits=23)


def _alike(*values: Any) -> list[Array]:
    return [jnp.asarray(value, jnp.result_type(*values)) for value in values]


def div(a: ArrayLike, b: ArrayLike) -> Array:
    """The quotient of two integers, truncated towards 0."""
    return lax.div(*_alike(a, b))


def rem(a: ArrayLike, b: ArrayLike) -> Array:
    """The remainder that goes with `div`: it has the sign of `a`."""
    return lax.rem(*_alike(a, b))


def pick(values: Sequence[ArrayLike], index: Array) -> Array:
    """`values[index]`, for an index that is not known in advance. Out of range, an end value."""
    index = jnp.clip(index, 0, len(values) - 1).astype(jnp.int32)
    if all(isinstance(value, int | float) for value in values):
        return jnp.asarray(values)[index]
    return lax.select_n(index, *_alike(*values))


def put(values: Sequence[ArrayLike], index: Array, new: ArrayLike) -> list[Array]:
    """A copy of the values with `values[index] = new`. Out of range, nothing changes."""
    return [jnp.where(index == place, new, old) for place, old in enumerate(values)]


def loop(
    body: Callable[..., Sequence[Any]], enter: ArrayLike, *values: ArrayLike, key: Any = None
) -> tuple[Array, ...]:
    """A loop whose length differs between particles.

    If `enter` holds, repeat ``again, *values = body(active, *values)`` while `again` holds. With
    a `key`, each pass gets its own as a first argument. Particles that have finished ride along
    with `active` false, so a loop inside `body` must not start for them. Gives whether the
    loop was cut short after PYPOMP_MAX_LOOP passes, and then the values.
    """
    Carry = tuple[Array, Array, list[Array]]
    most = limits.loop_passes()
    first = [jnp.asarray(value, jnp.result_type(value)) for value in values]

    def one(carry: Carry) -> Carry:
        passes, active, (*held,) = carry
        own = [] if key is None else [_key_of_pass(key, passes)]
        again, *made = body(*own, active, *held)
        made = [jnp.asarray(new, old.dtype) for new, old in zip(made, held, strict=True)]
        return passes + 1, jnp.asarray(again, bool), made

    start = (jnp.int64(0), jnp.asarray(enter, bool), first)
    _, unfinished, last = lax.while_loop(lambda c: c[1] & (c[0] < most), one, start)
    return unfinished, *last


def _key_of_pass(key: Array, passes: Array) -> Array:
    return to_key(derive(to_word(key), passes))
