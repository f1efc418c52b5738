"""JAX's elementwise primitives, as the machine's operations, with XLA's meaning."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pypomp_core.backend.native.graph import ONES, SIGN, Graph, Unfusible, signed

Rule = Callable[..., int]  # from the graph and the operands' nodes

_SAME_NAME = """add sub mul div max min floor sqrt lt le eq exp expm1 log log1p lgamma erf erfc
    exp2 cbrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh atan2 rem nextafter"""


def _plain(op: str) -> Rule:
    return lambda g, *args: g(op, *args)


def _flip(g: Graph, flag: int) -> int:
    return g("ixor", flag, g.integer(1))


def _neg(g: Graph, x: int) -> int:
    return g("ixor", x, g.integer(SIGN))


def _abs(g: Graph, x: int) -> int:
    return g("iand", x, g.integer(SIGN - 1))


def _with_sign(g: Graph, size: int, of: int) -> int:
    return g("ior", size, g("iand", of, g.integer(SIGN)))


def _round_away(g: Graph, x: int) -> int:
    below = g("floor", _abs(g, x))
    up = g("le", g.real(0.5), g("sub", _abs(g, x), below))
    return _with_sign(g, g("select", up, g("add", below, g.real(1)), below), x)


def _pow(g: Graph, x: int, y: int) -> int:
    return g("mul", x, x) if y == g.real(2) else g("pow", x, y)


def _rank(g: Graph, x: int) -> int:
    """An integer that sorts as the float does, with -0 below 0 and NaN at an end."""
    return g("select", g("ilt", x, g.integer(0)), g("ixor", x, g.integer(SIGN - 1)), x)


def _erf_inv(g: Graph, x: int) -> int:
    """Winitzki's (2008) approximation, then three of Halley's steps."""
    a, one, shape = _abs(g, x), g.real(1), 0.147
    log = g("log1p", _neg(g, g("mul", a, a)))
    half = g("add", g.real(2 / (math.pi * shape)), g("mul", log, g.real(0.5)))
    root = g("sqrt", g("sub", g("mul", half, half), g("div", log, g.real(shape))))
    y = g("sqrt", g("max", g("sub", root, half), g.real(0)))
    for _ in range(3):
        near, far = g("sub", g("erf", y), a), g("sub", g("sub", one, a), g("erfc", y))
        slope = g("mul", g("exp", g("mul", y, y)), g.real(math.sqrt(math.pi) / 2))
        step = g("mul", g("select", g("lt", a, g.real(0.5)), near, far), slope)
        y = g("sub", y, g("div", step, g("add", one, g("mul", y, step))))
    return _with_sign(g, g("select", g("eq", a, one), g.real(math.inf), _abs(g, y)), x)


_REAL: dict[str, Rule] = {name: _plain(name) for name in _SAME_NAME.split()} | {
    "add_any": _plain("add"),
    "neg": _neg,
    "abs": _abs,
    "pow": _pow,
    "erf_inv": _erf_inv,
    "ceil": lambda g, x: _neg(g, g("floor", _neg(g, x))),
    "gt": lambda g, x, y: g("lt", y, x),
    "ge": lambda g, x, y: g("le", y, x),
    "ne": lambda g, x, y: _flip(g, g("eq", x, y)),
    "lt_to": lambda g, x, y: g("ilt", _rank(g, x), _rank(g, y)),
    "le_to": lambda g, x, y: _flip(g, g("ilt", _rank(g, y), _rank(g, x))),
    "is_finite": lambda g, x: g("lt", _abs(g, x), g.real(math.inf)),
    "sign": lambda g, x: g(
        "select", g("lt", g.real(0), _abs(g, x)), _with_sign(g, g.real(1), x), x
    ),
    "rsqrt": lambda g, x: g("div", g.real(1), g("sqrt", x)),
    "logistic": lambda g, x: g("div", g.real(1), g("add", g.real(1), g("exp", _neg(g, x)))),
}


def _narrowed(g: Graph, dtype: np.dtype, x: int) -> int:
    """What is left of 64 bits in this type of integer."""
    bits = 1 if dtype.kind == "b" else 8 * dtype.itemsize
    if bits == 64:
        return x
    low, top = g("iand", x, g.integer(2**bits - 1)), g.integer(2 ** (bits - 1))
    return g("isub", g("ixor", low, top), top) if dtype.kind == "i" else low


@functools.cache
def _integer_rules(dtype: np.dtype) -> dict[str, Rule]:
    def wrapping(rule: Rule) -> Rule:
        return lambda g, *args: _narrowed(g, dtype, rule(g, *args))

    def lt(g: Graph, x: int, y: int) -> int:
        shift = g.integer(SIGN if dtype == np.uint64 else 0)
        return g("ilt", g("ixor", x, shift), g("ixor", y, shift))

    def neg(g: Graph, x: int) -> int:
        return g("isub", g.integer(0), x)

    def sign(g: Graph, x: int) -> int:
        return g("isub", lt(g, g.integer(0), x), lt(g, x, g.integer(0)))

    def right(g: Graph, x: int, count: int) -> int:
        return g("right", _narrowed(g, np.dtype(f"u{dtype.itemsize}"), x), count)

    def right_with_sign(g: Graph, x: int, count: int) -> int:
        x = _narrowed(g, np.dtype(f"i{dtype.itemsize}"), x)
        fill = neg(g, g("ilt", x, g.integer(0)))
        return g("ixor", g("right", g("ixor", x, fill), count), fill)

    div = wrapping(_plain("idiv" if dtype.kind == "i" else "udiv"))
    return {
        **{name: wrapping(_plain("i" + name)) for name in ("add", "sub", "mul")},
        **{name: _plain("i" + name) for name in ("and", "or", "xor", "eq")},
        "not": _flip if dtype.kind == "b" else wrapping(lambda g, x: g("ixor", x, g.integer(ONES))),
        "neg": wrapping(neg),
        "sign": sign,
        "abs": wrapping(lambda g, x: g("imul", x, sign(g, x))),
        "div": div,
        "rem": wrapping(lambda g, x, y: g("isub", x, g("imul", div(g, x, y), y))),
        "shift_left": wrapping(_plain("left")),
        "shift_right_logical": wrapping(right) if dtype.kind == "i" else _plain("right"),
        "shift_right_arithmetic": wrapping(right_with_sign),
        "lt": lt,
        "gt": lambda g, x, y: lt(g, y, x),
        "le": lambda g, x, y: _flip(g, lt(g, y, x)),
        "ge": lambda g, x, y: _flip(g, lt(g, x, y)),
        "ne": lambda g, x, y: _flip(g, g("ieq", x, y)),
        "max": lambda g, x, y: g("select", lt(g, x, y), y, x),
        "min": lambda g, x, y: g("select", lt(g, x, y), x, y),
    }


def basic(name: str, dtype: Any) -> Rule:
    """A primitive that has no settings, on operands of this type."""
    rules = _REAL if dtype == np.float64 else _integer_rules(dtype)
    if dtype == np.bool_ and name == "add":  # as in a product of boolean matrices
        name = "or"
    if name not in rules:
        raise Unfusible(f"It uses {name} on {dtype}.")
    return rules[name]


def convert(old: np.dtype, new: np.dtype, g: Graph, x: int) -> int:
    if old == new:
        return x
    if new.kind == "b":
        return basic("ne", old)(g, x, g.integer(0))
    if old.kind == "b" and new.kind == "f":
        return g("select", x, g.real(1), g.real(0))
    if new.kind == "f":
        return g("from_unsigned" if old == np.uint64 else "from_signed", x)
    if old.kind != "f":
        return x if np.can_cast(old, new) else _narrowed(g, new, x)
    if new == np.uint64:
        raise Unfusible("It turns a float into a uint64.")
    if new != np.int64:  # XLA saturates
        x = g("min", g("max", x, g.real(np.iinfo(new).min)), g.real(np.iinfo(new).max))
    return g("to_signed", x)


def choose(g: Graph, which: int, *cases: int) -> int:
    if len(cases) == 2:
        return g("select", which, cases[1], cases[0])
    chosen = cases[0]
    for place, case in enumerate(cases[1:], 1):
        chosen = g("select", g("ieq", which, g.integer(place)), case, chosen)
    return chosen


def _power(dtype: np.dtype, exponent: int, g: Graph, x: int) -> int:
    """A whole power by repeated squaring, with the products in JAX's order."""
    mul, one = basic("mul", dtype), convert(np.dtype(bool), dtype, g, g.integer(1))
    made, left = None, abs(exponent)
    while left:
        if left & 1:
            made = x if made is None else mul(g, made, x)
        x, left = mul(g, x, x), left >> 1
    made = one if made is None else made
    return basic("div", dtype)(g, one, made) if exponent < 0 else made


def _whole_power(dtype: np.dtype, g: Graph, x: int, y: int) -> int:
    if (known := g.known(y)) is not None:
        return _pow(g, x, g.real(signed(known)))
    return g("pow", x, convert(dtype, np.dtype(float), g, y))


def rule(equation: Any) -> Rule:
    """What an elementwise equation does to one element of each operand."""
    name, params = equation.primitive.name, equation.params
    dtype, last = equation.invars[0].aval.dtype, equation.invars[-1].aval.dtype
    new = equation.outvars[0].aval.dtype
    if name == "select_n":
        return choose
    if not isinstance(dtype, np.dtype):
        raise Unfusible(f"It uses {name} on keys.")
    if name == "convert_element_type":
        return functools.partial(convert, dtype, new)
    if name == "bitcast_convert_type" and dtype.itemsize == new.itemsize:
        return lambda g, x: _narrowed(g, new, x)
    if name in ("integer_pow", "square"):
        return functools.partial(_power, dtype, params.get("y", 2))
    if name == "pow" and last != dtype:
        return functools.partial(_whole_power, last)
    if name == "round":
        return _plain("rint") if params["rounding_method"] else _round_away
    if name == "clamp":
        larger, smaller = basic("max", dtype), basic("min", dtype)
        return lambda g, low, x, high: smaller(g, larger(g, low, x), high)
    if last != dtype or new not in (dtype, bool):
        raise Unfusible(f"It uses {name} on mixed types.")
    return basic(name, dtype)
