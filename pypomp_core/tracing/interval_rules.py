"""The range of one operation's result, from the ranges of its operands.

A range of booleans runs from "surely true" to "maybe true". A bound that is NaN says nothing.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from pypomp_core.base.jax_internals import bind


class Range(NamedTuple):
    low: Any
    high: Any


Bounds = tuple[list[Any], Any]  # the results, and whether the ranges were too wide to find them
Operation = Callable[..., Any]

# These never fall as an operand rises.
_RISING = frozenset(
    """add add_any asinh atan broadcast_in_dim cbrt ceil clamp concatenate copy cummax cummin cumsum
    erf exp exp2 expm1 floor logistic max min pad reduce_and reduce_max reduce_min reduce_or
    reduce_precision reduce_sum reshape rev round sign sinh slice split squeeze stack
    stop_gradient tanh tile transpose unstack""".split()  # noqa: SIM905
)
_FALLING = ("neg", "not", "erfc")
# These are monotonic on an interval, and are not defined outside it.
_DOMAINS = {
    **dict.fromkeys(("log", "sqrt", "rsqrt"), (0.0, math.inf)),
    **dict.fromkeys(("asin", "acos", "atanh", "erf_inv"), (-1.0, 1.0)),
    "log1p": (-1.0, math.inf),
    "acosh": (1.0, math.inf),
}
_TURNING_POINTS = {"abs": 0, "square": 0, "cosh": 0, "lgamma": 1.4616321449683623}
_INDEXING = ("gather", "dynamic_slice", "dynamic_update_slice", "scatter", "scatter-add")


def as_range(value: Any) -> Range:
    return value if isinstance(value, Range) else Range(value, value)


def apply(equation: Any, given: list[Any]) -> Bounds:
    """The bounds on an operation's results. At least one of `given` is a `Range`."""
    name, kind = equation.primitive.name, equation.outvars[0].aval.dtype.kind
    if (
        name in _RISING
        or (name in ("and", "or") and kind == "b")
        or (name == "shift_right_arithmetic" and not isinstance(given[1], Range))
        or (name == "convert_element_type" and kind != "b")
    ):
        return rising(equation, given)
    if name in _INDEXING:
        return _indexed(equation, given)
    made = _arithmetic(equation, given)
    return sampled(equation, given) if made is None else ([made], False)


def rising(equation: Any, given: list[Any]) -> Bounds:
    lows, highs = (bind(equation, ends) for ends in zip(*map(as_range, given), strict=True))
    return [Range(*ends) for ends in zip(lows, highs, strict=True)], False


def choice(which: Any, *cases: Any) -> Range:
    """The range of all the cases that `which` may pick."""

    def picked(place: Any, end: int) -> Any:
        value = as_range(cases[0])[end]
        for number, case in enumerate(cases[1:], 1):
            value = jnp.where(place == number, as_range(case)[end], value)
        return value

    places = [*_ends(which), *(jnp.clip(k, *as_range(which)) for k in range(1, len(cases) - 1))]
    return Range(*(_hull([picked(place, end) for place in places])[end] for end in (0, 1)))


def _ends(value: Any) -> Sequence[Any]:
    return value if isinstance(value, Range) else [value]


def _hull(values: Iterable[Any]) -> Range:
    values = list(values)
    return Range(functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values))


def _corners(f: Operation, *given: Any) -> Range:
    return _hull(f(*corner) for corner in itertools.product(*map(_ends, given)))


def _turning(f: Operation, x: Range, point: float) -> Range:
    return _hull([f(x.low), f(x.high), f(jnp.clip(point, *x))])


def _except_at_poles(pole: Any, made: Range) -> Range:
    real = jnp.issubdtype(made.low.dtype, jnp.floating)
    far = jnp.inf if real else jnp.iinfo(made.low.dtype).max // 2**8  # with room for sums
    return Range(jnp.where(pole, -far, made.low), jnp.where(pole, far, made.high))


def _meets_zero(x: Range) -> Any:
    return (x.low < x.high) & (x.low <= 0) & (x.high >= 0)


def _passes(x: Range, point: float, period: float) -> Any:
    return jnp.floor((x.low - point) / period) != jnp.floor((x.high - point) / period)


def _arithmetic(equation: Any, given: list[Any]) -> Range | None:
    """The range of an arithmetic operation or a comparison, or None if it has no rule."""

    def f(*args: Any) -> Any:
        return bind(equation, args)[0]

    name, x, y = equation.primitive.name, as_range(given[0]), as_range(given[-1])
    twice = given[0] is given[-1]
    match name:
        case _ if name in _FALLING:
            return Range(f(x.high), f(x.low))
        case _ if name in _DOMAINS:
            return _hull(f(jnp.clip(end, *_DOMAINS[name])) for end in x)
        case _ if name in _TURNING_POINTS:
            return _turning(f, x, _TURNING_POINTS[name])
        case "select_n":
            return choice(*given)
        case "sub":
            return Range(f(x.low, y.high), f(x.high, y.low))
        case "mul":
            return _turning(lambda a: f(a, a), x, 0) if twice else _corners(f, *given)
        case "div" if isinstance(given[1], Range):
            return _except_at_poles(_meets_zero(y), _corners(f, *given))
        case "div":
            return _corners(f, *given)
        case "integer_pow":
            made = _turning(f, x, 0)
            return made if equation.params["y"] >= 0 else _except_at_poles(_meets_zero(x), made)
        case "pow":
            return _power(f, *given)
        case "sin" | "cos":
            peak, made = math.pi / 2 * (name == "sin"), _corners(f, x)
            return Range(
                jnp.where(_passes(x, peak + math.pi, math.tau), -1.0, made.low),
                jnp.where(_passes(x, peak, math.tau), 1.0, made.high),
            )
        case "tan":
            return _except_at_poles(_passes(x, math.pi / 2, math.pi), _corners(f, x))
        case "rem":
            return _remainder(f, x, y)
        case "dot_general" if equation.outvars[0].aval.dtype.kind == "f":
            (a, da), (b, db) = (((z.high + z.low) / 2, (z.high - z.low) / 2) for z in (x, y))
            centre, radius = f(a, b), f(abs(a), db) + f(da, abs(b) + db)
            return Range(centre - radius, centre + radius)
        case "lt" | "le" | "lt_to" | "le_to":
            return Range(f(x.high, y.low), f(x.low, y.high) | jnp.isnan(x.low) | jnp.isnan(y.high))
        case "gt" | "ge":
            return Range(f(x.low, y.high), f(x.high, y.low) | jnp.isnan(x.high) | jnp.isnan(y.low))
        case "eq" | "ne" if twice:  # a test for NaN
            return _hull(f(end, end) for end in x)
        case "eq":
            return _equal(x, y)
        case "ne" | "convert_element_type":  # the second is to a boolean
            surely, maybe = _equal(x, y if name == "ne" else Range(0, 0))
            return Range(~maybe, ~surely)
        case "is_finite":
            return Range(f(x.low) & f(x.high), (x.low < jnp.inf) & (x.high > -jnp.inf))
    return None


def _equal(x: Range, y: Range) -> Range:
    surely = jnp.equal(x.low, y.high) & jnp.equal(x.high, y.low)
    return Range(surely, ~(jnp.less(x.high, y.low) | jnp.less(y.high, x.low)))


def _power(f: Operation, x: Any, y: Any) -> Range:
    """A negative base has only whole powers, and the NaN of any other is passed over."""
    bases = [*x, jnp.clip(0, *x)] if isinstance(x, Range) else [x]
    values = [f(base, exponent) for base in bases for exponent in _ends(y)]
    made = Range(functools.reduce(jnp.fmin, values), functools.reduce(jnp.fmax, values))
    x, y = as_range(x), as_range(y)
    return _except_at_poles(_meets_zero(x) & (x.low < 0) & (y.low < 0), made)


def _remainder(f: Operation, x: Range, y: Range) -> Range:
    low, high, size = f(x.low, y.low), f(x.high, y.low), jnp.maximum(abs(y.low), abs(y.high))
    unbroken = (y.low == y.high) & (x.high - x.low < size) & (low <= high)
    return Range(
        jnp.where(unbroken, low, jnp.where(x.low < 0, -size, 0)),
        jnp.where(unbroken, high, jnp.where(x.high > 0, size, 0)),
    )


def _far_apart(whole: Iterable[Range]) -> Any:
    """Whether these whole numbers can take other values than at the two ends of their ranges."""
    gaps = [jnp.sum(jnp.int64(x.high) - jnp.int64(x.low)) for x in whole]
    return sum(gaps) > 1 if gaps else False


def _is_whole(value: Any) -> bool:
    return isinstance(value, Range) and not jnp.issubdtype(jnp.result_type(value.low), jnp.inexact)


def _indexed(equation: Any, given: list[Any]) -> Bounds:
    """A table is read at both ends of the index's range, if those are neighbours."""
    name = equation.primitive.name
    first = 2 if name == "dynamic_update_slice" else 1
    places = range(first, 2 if name.startswith("scatter") else len(given))
    moving = [place for place in places if isinstance(given[place], Range)]
    ends: list[Any] = []
    for end in range(1 + bool(moving)):
        fixed = [x[end] if place in moving else x for place, x in enumerate(given)]
        varies = any(isinstance(x, Range) for x in fixed)
        ends += rising(equation, fixed)[0][0] if varies else bind(equation, fixed)
    return [_hull(ends)], _far_apart(given[place] for place in moving)


def sampled(equation: Any, given: list[Any]) -> Bounds:
    """An estimate for an operation without a rule, such as a linear solve.

    Each element in turn goes from the bottom of its range to the top. The result is taken to move
    by no more than twice the sum of those changes. That is trusted only if each range is narrow
    beside its distance from 0.
    """
    lows, highs = zip(*map(as_range, given), strict=True)
    start, end = bind(equation, lows), bind(equation, highs)

    def raised(place: int, element: Any) -> list[Any]:
        low, high = given[place]
        one = jnp.arange(jnp.size(low)).reshape(jnp.shape(low)) == element
        moved = jnp.where(one, high, low)
        return bind(equation, [*lows[:place], moved, *lows[place + 1 :]])

    tried = [
        lax.map(functools.partial(raised, place), jnp.arange(jnp.size(x.low)))
        for place, x in enumerate(given)
        if isinstance(x, Range)
    ]
    made = []
    for first, last, *others in zip(start, end, *tried, strict=True):
        values = jnp.concatenate([first[None], last[None], *others])
        if _is_whole(seen := Range(values.min(0), values.max(0))):
            made.append(seen)
        else:
            reach = 2 * abs(values - first).sum(0)
            made.append(Range(first - reach, first + reach))
    real = [x for x in given if isinstance(x, Range) and not _is_whole(x)]
    wide = [(x.high - x.low > jnp.abs(x.high + x.low) / 4).any() for x in real]
    return made, functools.reduce(jnp.logical_or, wide, _far_apart(filter(_is_whole, given)))
