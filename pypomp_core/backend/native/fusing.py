"""Joining two operations into one instruction, so that the value between them is never stored."""

import collections
from collections.abc import Collection, Iterable, Mapping

from pypomp_core.backend.native.graph import Graph, Node

_COMMUTING = frozenset({"add", "mul", "iadd", "iand", "ior"})
_COMPARISONS = frozenset({"lt", "le", "eq", "ilt"})


def fuse(
    graph: Graph,
    users: Mapping[int, Iterable[int]],
    varying: Collection[int],
    operations: Collection[str],
) -> None:
    """Rewrite the nodes that are made many times. `users` has each use of each live node."""
    nodes, uses = graph.nodes, collections.Counter[int]()
    for place, own in users.items():
        # A comparison is as cheap to repeat in each `select` as its flag would be to test.
        chosen = (u >= 0 and nodes[u].op == "select" and nodes[u].args[0] == place for u in own)
        uses[place] = 1 if nodes[place].op in _COMPARISONS and all(chosen) else len([*own])
    for place in sorted(p for p in users if p in varying or nodes[p].depth):
        op, args, _, depth = nodes[place]
        for side in (0,) if op == "select" else range(min(len(args), 2)):
            inner = nodes[args[side]]
            name = f"{inner.op}_{'r' * (side and op not in _COMMUTING)}{op}"
            alike = (args[side] in varying) == (place in varying) and inner.depth == depth
            if alike and uses[args[side]] == 1 and name in operations:
                others = args[:side] + args[side + 1 :]
                nodes[place] = Node(name, inner.args + others, None, depth)
                break
