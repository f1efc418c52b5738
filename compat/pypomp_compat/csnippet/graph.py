"""Values as a graph of pure operations, with C's conversions and with constants worked out."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pypomp_compat.csnippet.ctype import BOOL, DOUBLE, FLOAT, INT, LONG, Number, common, promoted

# How tightly Python binds each operator.
LEVELS = {"|": 2, "^": 3, "&": 4, "<<": 5, ">>": 5, "+": 6, "-": 6, "*": 7, "/": 7}
COMPARISON, UNARY, ATOM = 1, 8, 9
_COMPARE = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
COMPARISONS = tuple(_COMPARE)


def _quotient(a: int, b: int) -> int:
    return 0 if b == 0 else abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


_FOLD: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": _quotient,
    "%": lambda a, b: a - b * _quotient(a, b),
    "&": operator.and_, "|": operator.or_, "^": operator.xor,
    "<<": lambda a, b: a << b % 64, ">>": lambda a, b: a >> b % 64,
}  # fmt: skip


@dataclass(eq=False)
class Region:
    """A function's own statements, or those of a loop's body."""

    depth: int = 0
    active: "Node | None" = None  # false for a particle that has left the loop
    symbols: list["Node"] = field(default_factory=list)  # the values at the start of a pass
    first: list["Node"] = field(default_factory=list)
    following: list["Node"] = field(default_factory=list)
    again: "Node | None" = None


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """`kind` is input, constant, op, draw, loop, symbol (of a loop) or item (of several results).

    `form` is its Python, with `{}` for each argument and `{key}` for a draw's key.
    """

    kind: str
    type: Number
    form: str
    args: tuple["Node", ...]
    region: Region
    order: int
    line: int
    level: int = ATOM
    needs: tuple[int, ...] = ()  # the least level at which each argument needs no brackets
    value: Any = None  # if it is known in advance
    name: str | None = None
    index: int = 0  # of an item or a symbol
    items: int = 0  # how many results it has, if several
    body: Region | None = None


class Graph:
    def __init__(self) -> None:
        self.top = self.region = Region()
        self.line = 0
        self._orders = itertools.count()
        self._wholes: dict[tuple[int, str], Node] = {}
        self.true, self.false = self.constant(True, BOOL), self.constant(False, BOOL)

    def node(self, kind: str, type: Number, form: str, *args: Node, **more: Any) -> Node:
        """A pure value lives outside any loop on which it doesn't depend."""
        region = self.region
        if kind not in ("draw", "loop", "symbol"):
            region = self.top
            for arg in args:
                if arg.region.depth > region.depth:
                    region = arg.region
        return Node(kind, type, form, args, region, next(self._orders), self.line, **more)

    def constant(self, value: Any, type: Number) -> Node:
        return self._new_constant(value, type) if type.real else self.whole(value, type)

    def whole(self, value: int, type: Number) -> Node:
        """A known integer never takes a variable's name, so one node serves for each value."""
        if (node := self._wholes.get((value, type.dtype))) is None:
            node = self._wholes[value, type.dtype] = self._new_constant(value, type)
        return node

    def _new_constant(self, value: Any, type: Number) -> Node:
        if type == BOOL:
            value = bool(value)
        elif type.real:
            with np.errstate(over="ignore"):
                value = float(np.dtype(type.dtype).type(value))
        else:
            value = type.wrap(value)
        form = repr(value).replace("nan", "jnp.nan").replace("inf", "jnp.inf")
        form = f"jnp.{type.dtype}({form})" if type.unsigned else form
        level = UNARY if form.startswith("-") else ATOM
        return self.node("constant", type, form, value=value, level=level)

    def unset(self, type: Number) -> Node:
        """NaN, or R's NA for an integer."""
        return self.constant(math.nan if type.real else -(2**31), type)

    def call(self, type: Number, function: str, *args: Node) -> Node:
        return self.node("op", type, f"{function}({slots(args)})", *args)

    def copy(self, x: Node, type: Number | None = None) -> Node:
        type = type or x.type
        if x.kind == "constant" and not (x.name and type.real):
            return self.constant(x.value, type)
        return self.node("op", type, "{}", x, needs=(ATOM,), value=x.value)

    def several(self, whole: Node, types: Sequence[Number]) -> list[Node]:
        whole.items = len(types)
        return [self.node("item", type, "", whole, index=k) for k, type in enumerate(types)]

    def typed(self, x: Node) -> Node:
        """A bare Python integer would become an int64."""
        bare = x.value is not None and not (x.type.real or x.type.unsigned or x.type == BOOL)
        return self.call(x.type, f"jnp.{x.type.dtype}", x) if bare else x

    def convert(self, x: Node, to: Number) -> Node:
        if x.type is to or x.type == to:
            return x
        if to == BOOL:
            return self.compare("!=", x, self.constant(0, INT))
        if x.type.real and not to.real:
            via = LONG if to.bytes == 8 or (to.bytes == 4 and to.unsigned) else INT
            return self.convert(self._truncated(x, via), to)
        if x.type == FLOAT:
            return self.copy(x, DOUBLE)
        if x.value is not None:
            return self.constant(x.value, to)
        return self.call(to, "c99.single" if to == FLOAT else f"jnp.{to.dtype}", x)

    def _truncated(self, x: Node, to: Number) -> Node:
        if x.value is None:
            form = "c99.to_int({})" if to == INT else "c99.to_int({}, jnp.int64)"
            return self.node("op", to, form, x)
        edge = 2 ** (8 * to.bytes - 1)
        return self.constant(int(x.value) if abs(x.value) < edge else -edge, to)

    def _alike(self, a: Node, b: Node) -> tuple[Node, Node]:
        if a.type is b.type and a.type.bytes >= 4:
            return a, b
        type = common(a.type, b.type)
        return self.convert(a, type), self.convert(b, type)

    def _infix(self, type: Number, sign: str, a: Node, b: Node, value: Any = None) -> Node:
        level = LEVELS.get(sign, COMPARISON)
        needs = (level + (level == COMPARISON), level + 1)
        return self.node(
            "op", type, f"{{}} {sign} {{}}", a, b, level=level, needs=needs, value=value
        )

    def compare(self, sign: str, a: Node, b: Node) -> Node:
        a, b = self._alike(a, b)
        if a.value is not None and b.value is not None:
            return self.constant(_COMPARE[sign](a.value, b.value), BOOL)
        return self._infix(BOOL, sign, a, b)

    def arithmetic(self, sign: str, a: Node, b: Node) -> Node:
        if sign in ("&", "|") and a.type == b.type == BOOL:
            return self.both(a, b) if sign == "&" else self.either(a, b)
        if sign in ("<<", ">>"):
            a, b = (self.convert(x, promoted(a.type)) for x in (a, b))
        else:
            a, b = self._alike(a, b)
        type, known = a.type, a.value is not None and b.value is not None
        if type.real:
            return self._real(sign, a, b, known)
        if known:
            return self.constant(_FOLD[sign](a.value, b.value), type)
        if sign in ("/", "%"):
            return self.call(type, "c99.div" if sign == "/" else "c99.rem", a, b)
        if (b.value, sign) in ((0, "+"), (0, "-"), (1, "*")):
            return a
        return b if (a.value, sign) == (0, "+") else self._infix(type, sign, a, b)

    def _real(self, sign: str, a: Node, b: Node, known: bool) -> Node:
        """A known value keeps its formula, for the reader, wherever Python can work it out."""
        value = None
        if known:
            fold = operator.truediv if sign == "/" else _FOLD[sign]
            with np.errstate(all="ignore"):
                value = float(fold(np.float64(a.value), np.float64(b.value)))
            if not math.isfinite(value):
                return self.constant(value, a.type)
        return self.convert(self._infix(DOUBLE, sign, a, b, value), a.type)

    def prefix(self, sign: str, x: Node) -> Node:
        """`-x` or `~x`."""
        x = self.convert(x, promoted(x.type))
        value = None if x.value is None else -x.value if sign == "-" else ~x.value
        if value is not None and not (x.type.real and (x.name or x.args)):
            return self.constant(value, x.type)
        return self.node("op", x.type, sign + "{}", x, level=UNARY, needs=(ATOM,), value=value)

    def negation(self, x: Node) -> Node:
        if x.value is not None:
            return self.false if x.value else self.true
        if x.form == "~{}":
            return x.args[0]
        return self.node("op", BOOL, "~{}", x, level=UNARY, needs=(ATOM,))

    def both(self, a: Node, b: Node) -> Node:
        if a.value is None and b.value is None:
            return self._infix(BOOL, "&", a, b)
        return b if a.value is True or b.value is False else a

    def either(self, a: Node, b: Node) -> Node:
        if a.value is None and b.value is None:
            return self._infix(BOOL, "|", a, b)
        return b if a.value is False or b.value is True else a

    def where(self, condition: Node, a: Node, b: Node) -> Node:
        if a.type != b.type:
            a, b = self._alike(a, b)
        if condition.value is not None:
            return a if condition.value else b
        if same(a, b):
            return a
        a = self.typed(a) if b.value is not None else a
        return self.call(a.type, "jnp.where", condition, a, b)


def same(a: Node, b: Node) -> bool:
    return a is b or (a.kind == b.kind == "constant" and a.form == b.form and a.type == b.type)


def slots(args: Sequence[Any]) -> str:
    return ", ".join(["{}"] * len(args))
