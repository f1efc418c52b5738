"""Arithmetic on subnormal numbers, where the processor is set to take them for 0.

Each value goes with a copy that is 2^128 times as large. That copy is rounded as the subnormal
number would be, so it has R's digits, and is 0 just where R's number is.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.base.jax_internals import bind
from pypomp_core.tracing.packing import TAKE

DECAYING = ("exp", "exp2", "erfc", "logistic")  # these underflow at ordinary arguments
POWERS = ("pow", "integer_pow", "square")
PRODUCTS = ("mul", "div", "reduce_prod", "dot_general")
# Scaling the real operands of these operations scales their results alike.
LINEAR = frozenset(
    """abs add add_any broadcast_in_dim clamp concatenate convert_element_type copy cumsum
    dynamic_slice dynamic_update_slice gather max min neg pad reduce_max reduce_min reduce_sum
    reshape rev scatter scatter-add select_n slice split squeeze stack stop_gradient sub transpose
    unstack""".split()  # noqa: SIM905
) | {TAKE, "sqrt"}  # the result of sqrt is scaled by the root of the factor
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")

_SCALE = 2.0**128
_LOG_SCALE = math.log(_SCALE)
_LEAST = 2.0 ** (128 - 1074)  # the least subnormal number, magnified
_NORMAL = 2.0 ** (128 - 1022)  # and the least normal one
_FAR = -680.0  # exp of anything less is near to underflow


class Tiny(NamedTuple):
    """A value that may be subnormal, with its magnified copy."""

    value: Any  # as the program computes it
    magnified: Any  # infinite, if the value is too large for that

    @property
    def best(self) -> Array:
        """The value, corrected if it is a normal number that was computed from subnormal ones."""
        return jnp.where(jnp.isfinite(self.magnified), self.magnified / _SCALE, self.value)

    @property
    def spoilt(self) -> Array:
        """Whether underflow has changed the value, so that the copy must be used."""
        size, error = jnp.abs(self.magnified), jnp.abs(self.magnified - self.value * _SCALE)
        return (size < _NORMAL) | ((size < jnp.inf) & ~(error <= 1e-13 * size))


def plain(x: Any) -> Any:
    return x.value if isinstance(x, Tiny) else x


def as_tiny(x: Any) -> Tiny:
    if isinstance(x, Tiny):
        return x
    if not isinstance(x, jax.core.Tracer):
        with np.errstate(over="ignore"):
            return Tiny(x, np.asarray(x, float) * _SCALE)
    # A parameter, such as a tolerance, may be subnormal itself. Only its bits can tell.
    bits = lax.bitcast_convert_type(lax.stop_gradient(jnp.float64(x)), jnp.int64)
    return Tiny(x, jnp.where((bits > 0) & (bits < 2**52), bits * _LEAST, x * _SCALE))


def apply(equation: Any, given: list[Any], tiny: bool) -> list[Any]:
    """An equation's results, with their magnified copies if `tiny`."""
    name, values = equation.primitive.name, [plain(x) for x in given]

    def f(*args: Any) -> Any:
        return bind(equation, args)[0]

    if name == "log" and isinstance(given[0], Tiny):
        return [_log(given[0])]
    made = bind(equation, values)
    if name in _COMPARISONS and any(isinstance(x, Tiny) for x in given):
        spoilt = functools.reduce(jnp.logical_or, [x.spoilt for x in given if isinstance(x, Tiny)])
        return [jnp.where(spoilt, f(*(as_tiny(x).magnified for x in given)), made[0])]
    if not tiny:
        return made
    if name in LINEAR:
        real = [atom.aval.dtype == np.float64 for atom in equation.invars]
        args = [as_tiny(x).magnified if own else x for x, own in zip(given, real, strict=True)]
        copies = bind(equation, args)
        copies = [copies[0] * math.sqrt(_SCALE)] if name == "sqrt" else copies
    else:
        copies = [_rounded(_magnified(equation, f, given, made[0]))]
    return [
        Tiny(value, jnp.where(jnp.isfinite(copy), copy, value * _SCALE))
        for value, copy in zip(made, copies, strict=True)
    ]


def _log(x: Tiny) -> Array:
    spoilt = x.spoilt
    return jnp.log(jnp.where(spoilt, x.magnified, x.value)) - jnp.where(spoilt, _LOG_SCALE, 0.0)


def _rounded(magnified: Array) -> Array:
    """Round to a whole multiple of the least subnormal number. Derivatives ignore the rounding."""
    small = lax.stop_gradient(jnp.where(jnp.abs(magnified) < _NORMAL, magnified, 0.0))
    return magnified - small + jnp.rint(small / _LEAST) * _LEAST


def _exp(log: Array, far: Array, otherwise: Array) -> Array:
    """The magnified exp(log) where `far`, and elsewhere the magnified `otherwise`."""
    root = jnp.exp(jnp.where(far, log, 0.0) / 2) * math.sqrt(_SCALE)
    return jnp.where(far, root * root, otherwise * _SCALE)


def _magnified(equation: Any, f: Callable[..., Array], given: list[Any], value: Array) -> Array:
    """The magnified result of an operation that is not linear.

    Each `where` picks an operand before it is used, so that no derivative turns NaN.
    """
    name, x, y = equation.primitive.name, given[0], given[-1]
    if name == "erfc":  # by its asymptotic series: Abramowitz and Stegun (1964), 7.1.23
        z, series = jnp.maximum(plain(x), 26.0), jnp.ones(())
        for odd in (11, 9, 7, 5, 3, 1):
            series = 1 - odd * series / (2 * z * z)
        return _exp(jnp.log(series / (z * math.sqrt(math.pi))) - z * z, plain(x) > 26, value)
    if name in DECAYING:
        log = plain(x) * math.log(2) if name == "exp2" else plain(x)
        return _exp(log, log < _FAR, value)
    if name == "dot_general":
        if isinstance(x, Tiny):
            return f(x.magnified, y.best if isinstance(y, Tiny) else y)
        return f(x, as_tiny(y).magnified)
    x = as_tiny(x)
    if name == "mul":
        y = as_tiny(y)
        first = jnp.abs(x.magnified) < jnp.abs(y.magnified)
        return jnp.where(first, x.magnified, y.magnified) * jnp.where(first, y.best, x.best)
    if name == "div":
        y = as_tiny(y)
        small = jnp.abs(y.magnified) < _NORMAL
        return x.magnified / jnp.where(small, y.magnified, y.best) * jnp.where(small, _SCALE, 1.0)

    # Powers, and products along an axis, go by way of logarithms.
    positive, spoilt = x.magnified > 0, x.spoilt
    log = _log(Tiny(*(jnp.where(positive, a, b) for a, b in zip(x, (1.0, _SCALE), strict=True))))
    if name == "reduce_prod":
        axes = equation.params["axes"]
        log, positive, spoilt = log.sum(axes), positive.all(axes), spoilt.any(axes)
    else:
        log = log * (plain(y) if name == "pow" else equation.params.get("y", 2))
    return _exp(log, positive & (spoilt | (log < _FAR)), value)
