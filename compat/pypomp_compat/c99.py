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
    """Convert a double to an integer, as C's cast does, by truncating towards 0.

    Parameters
    ----------
    x : float or jax.Array
        The number.
    dtype : dtype, default int32
        The type of the integer.

    Returns
    -------
    jax.Array
        The integer. NaN, or a value that doesn't fit, gives the lowest integer, which is R's NA.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> int(c99.to_int(-2.7))
    -2
    """
    lowest, whole = jnp.iinfo(dtype).min, jnp.trunc(x)
    return jnp.where(jnp.abs(whole) < -float(lowest), whole, float(lowest)).astype(dtype)


def single(x: ArrayLike) -> Array:
    """Round a number to the precision of C's `float`.

    Parameters
    ----------
    x : float or jax.Array
        The number.

    Returns
    -------
    jax.Array
        The nearest number of single precision. Its type stays float64.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> float(c99.single(0.1))
    0.10000000149011612
    """
    return lax.reduce_precision(jnp.float64(x), exponent_bits=8, mantissa_bits=23)


def _alike(*values: Any) -> list[Array]:
    return [jnp.asarray(value, jnp.result_type(*values)) for value in values]


def div(a: ArrayLike, b: ArrayLike) -> Array:
    """Divide two integers as C's `/` does.

    Parameters
    ----------
    a : int or jax.Array
        The dividend.
    b : int or jax.Array
        The divisor.

    Returns
    -------
    jax.Array
        The quotient, truncated towards 0, where Python's `//` rounds down.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> int(c99.div(-7, 2))
    -3
    """
    return lax.div(*_alike(a, b))


def rem(a: ArrayLike, b: ArrayLike) -> Array:
    """Take the remainder of two integers as C's `%` does.

    Parameters
    ----------
    a : int or jax.Array
        The dividend.
    b : int or jax.Array
        The divisor.

    Returns
    -------
    jax.Array
        The remainder that goes with `div`. It has the sign of `a`.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> int(c99.rem(-7, 2))
    -1
    """
    return lax.rem(*_alike(a, b))


def pick(values: Sequence[ArrayLike], index: Array) -> Array:
    """Read `values[index]`, where the index may differ between particles.

    Parameters
    ----------
    values : sequence
        The elements of a C array, each a scalar.
    index : jax.Array
        The position, from 0. One that is out of range reads the nearest end.

    Returns
    -------
    jax.Array
        The element.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> float(c99.pick([1.5, 2.5, 3.5], jnp.array(1)))
    2.5
    """
    index = jnp.clip(index, 0, len(values) - 1).astype(jnp.int32)
    if all(isinstance(value, int | float) for value in values):
        return jnp.asarray(values)[index]
    return lax.select_n(index, *_alike(*values))


def put(values: Sequence[ArrayLike], index: Array, new: ArrayLike) -> list[Array]:
    """Assign `values[index] = new` in a copy, where the index may differ between particles.

    Parameters
    ----------
    values : sequence
        The elements of a C array, each a scalar.
    index : jax.Array
        The position, from 0. One that is out of range changes nothing.
    new : float or jax.Array
        The new element.

    Returns
    -------
    list of jax.Array
        The elements after the assignment.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> [float(x) for x in c99.put([1.5, 2.5, 3.5], jnp.array(1), 0.0)]
    [1.5, 0.0, 3.5]
    """
    return [jnp.where(index == place, new, old) for place, old in enumerate(values)]


def loop(
    body: Callable[..., Sequence[Any]], enter: ArrayLike, *values: ArrayLike, key: Any = None
) -> tuple[Array, ...]:
    """Run a loop whose length may differ between particles.

    Parameters
    ----------
    body : callable
        One pass: `again, *values = body(active, *values)`. The loop goes on while `again` holds.
        Particles that have finished still run the body, with `active` false, so a loop inside it
        must not start for them.
    enter : bool or jax.Array
        Whether to make the first pass.
    *values : float, int or jax.Array
        The variables that the loop changes, as they stand before it.
    key : JAX key, optional
        If it is given, `body` gets a new key in each pass, as a further first argument.

    Returns
    -------
    tuple of jax.Array
        Whether the loop was cut short after PYPOMP_MAX_LOOP passes, and then the final values.

    Examples
    --------
    >>> from pypomp_compat import c99
    >>> unfinished, x = c99.loop(lambda active, x: (2 * x < 100, 2 * x), True, 1.0)
    >>> bool(unfinished), float(x)
    (False, 128.0)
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
