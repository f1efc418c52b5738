"""A function of one particle, as operations on 64-bit scalars.

A float is its bits, an integer is extended to 64 bits, a boolean is 0 or 1, and a key is its
word. Equal operations are made once, and each belongs to the outermost loop that it can.
"""

import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

ONES = 2**64 - 1
SIGN = 2**63
_MOST_NODES = 250_000


class Unfusible(Exception):
    """The function does something that a tape can't, so it is left to XLA."""


class Node(NamedTuple):
    """One operation of a graph. `op` is one of the machine's, or else

    - "constant", whose `detail` is its bits;
    - "read" or "read32" of the table and row in `detail`, or "load" from its table and first cell;
    - "draw" of the law and number of results in `detail`, or "loop" with the `Loop` in it;
    - "product" of a matrix and the vector in `args`, with the matrix's table and rows in `detail`;
    - "part", one result of those three, or "carry", one value of a loop as a turn begins.
    """

    op: str
    args: tuple[int, ...]
    detail: Any
    depth: int  # the number of loops around it


@dataclass(eq=False)
class Loop:
    """While `go_on` holds in a lane, each of its `carries` takes its value in `ends`."""

    starts: Sequence[int]
    carries: list[int] = field(default_factory=list)
    ends: Sequence[int] = ()
    go_on: int = -1


def signed(bits: int) -> int:
    return (bits ^ SIGN) - SIGN


def _bits(value: float) -> int:
    return struct.unpack("Q", struct.pack("d", value))[0]


# The operations that are folded on constants: enough to work out constant indices.
_FOLDS: dict[str, Callable[..., int]] = {
    "iadd": operator.add,
    "isub": operator.sub,
    "imul": operator.mul,
    "iand": operator.and_,
    "ior": operator.or_,
    "ixor": operator.xor,
    "ieq": operator.eq,
    "ilt": lambda a, b: signed(a) < signed(b),
    "left": lambda a, b: a << min(b, 64),
    "right": operator.rshift,
    "from_signed": lambda a: _bits(signed(a)),
}
# The second operands that change nothing.
_NEUTRAL = {"iadd": 0, "isub": 0, "imul": 1, "ior": 0, "ixor": 0, "mul": _bits(1), "div": _bits(1)}


class Graph:
    """Nodes are known by their places, and come after their operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.depth = 0
        self._places: dict[Node, int] = {}

    def add(self, op: str, args: Sequence[int] = (), detail: Any = None, depth: int = 0) -> int:
        nodes, args = self.nodes, tuple(map(int, args))
        for arg in args:
            if nodes[arg].depth > depth:
                depth = nodes[arg].depth
        node = Node(op, args, detail, depth)
        place = self._places.setdefault(node, len(nodes))
        if place == len(nodes):
            if place >= _MOST_NODES:
                raise Unfusible("It is too long.")
            nodes.append(node)
        return place

    def integer(self, value: int) -> int:
        return self.add("constant", detail=int(value) & ONES)

    def real(self, value: float) -> int:
        return self.integer(_bits(value))

    def known(self, place: int) -> int | None:
        """The bits of a constant."""
        node = self.nodes[place]
        return node.detail if node.op == "constant" else None

    def __call__(self, op: str, *args: int) -> int:
        known = [self.known(arg) for arg in args]
        if op in _FOLDS and None not in known:
            return self.integer(_FOLDS[op](*known))
        if op in _NEUTRAL and known[1] == _NEUTRAL[op]:
            return args[0]
        if op == "select" and (known[0] is not None or args[1] == args[2]):
            return args[1] if known[0] else args[2]
        first = self.nodes[args[0]]
        if op == "select" and first.op == "ixor" and self.known(first.args[1]) == 1:
            return self("select", first.args[0], args[2], args[1])
        if op == "sub" and known[1] == _bits(1 - 2.0**-53) and (word := self._word_of(args[0])):
            return self.add("unit", word)
        return self.add(op, args)

    def _word_of(self, place: int) -> list[int]:
        """The word, if this node puts its leading bits after those of 1.0, as in a uniform draw."""
        for op, constant in (("ior", _bits(1)), ("right", 12)):
            node = self.nodes[place]
            if node.op != op or self.known(node.args[1]) != constant:
                return []
            place = node.args[0]
        return [place]

    def loop(
        self,
        starts: Sequence[int],
        go_on: Callable[[list[int]], int],
        turn: Callable[[list[int]], Sequence[int]],
    ) -> list[int]:
        """The values at the end of a while loop."""
        loop = Loop(starts)
        self.depth += 1
        loop.carries = [self.add("carry", (), (loop, i), self.depth) for i in range(len(starts))]
        loop.go_on = go_on(loop.carries)
        loop.ends = turn(loop.carries)
        self.depth -= 1
        whole = self.add("loop", (), loop, self.depth)
        return [self.add("part", [whole], i) for i in range(len(starts))]
