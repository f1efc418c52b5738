"""Sorting a long graph's operations into batches, each of which can be one operation on arrays.

A batch holds operations of one form that don't depend on one another, such as those that a line
in a loop makes in all its passes. Each keeps its operands and their order, so values keep their
bits.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pypomp_compat.csnippet.ctype import BOOL, DOUBLE
from pypomp_compat.csnippet.graph import Node, Region

SUM, ANY = "sum", "any"  # the forms of `a + b + c + ...`, from left to right, and `a | b | ...`
_CHAINS = {("{} + {}", DOUBLE): SUM, ("{} | {}", BOOL): ANY}
_SHORTEST_CHAIN = 6  # terms


class Batch(NamedTuple):
    form: str
    members: list[Node]
    operands: list[tuple[Node, ...]]  # of each member


class Schedule:
    """The batches of each region, in an order in which they can be computed.

    `kinds` says what each input is, such as a state or a parameter. Values that come from
    different kinds stay in different batches, so that what all particles share is computed once.
    """

    def __init__(self, live: Iterable[Node], roots: Sequence[Node], kinds: Mapping[Node, str]):
        self.nodes = sorted(live, key=lambda node: node.order)
        self._live = {*self.nodes}
        self._same: dict[Node, Node] = {}
        self.draws: dict[Region, dict[Node, int]] = defaultdict(dict)  # the number of each key
        self.items: dict[Node, list[Node]] = defaultdict(list)
        self.batches: dict[Region, list[Batch]] = defaultdict(list)
        operands = self._distinct()
        self._sort(operands, self._join_chains(operands, roots), kinds)

    def same(self, node: Node) -> Node:
        """The first node that has this one's value."""
        return self._same.get(node, node)

    def carried(self, body: Region) -> list[int]:
        """The places of the values that a loop must carry."""
        return [k for k, symbol in enumerate(body.symbols) if symbol in self._live]

    def ends(self, body: Region) -> list[Node]:
        assert body.again
        return [body.again, *(body.following[k] for k in self.carried(body))]

    def _distinct(self) -> dict[Node, tuple[Node, ...]]:
        """The operands of each operation, leaving out copies and repeated work."""
        first: dict[Hashable, Node] = {}
        operands: dict[Node, tuple[Node, ...]] = {}
        for node in self.nodes:
            args = tuple(map(self.same, node.args))
            if node.value is not None:
                self._same[node] = first.setdefault((repr(node.value), node.type), node)
            elif node.form == "{}" and node.kind == "op":
                self._same[node] = args[0]
            elif node.kind in ("op", "item"):
                own = first.setdefault((node.form, node.type, node.index, *args), node)
                if own is not node:
                    self._same[node] = own
                elif node.kind == "item":
                    self.items[args[0]].append(node)
                else:
                    operands[node] = args
            elif node.kind in ("draw", "loop"):
                starts = [node.body.first[k] for k in self.carried(node.body)] if node.body else []
                operands[node] = (*args, *map(self.same, starts))
                if not node.body or self.draws[node.body]:
                    self.draws[node.region][node] = len(self.draws[node.region])
        return operands

    def _join_chains(
        self, operands: dict[Node, tuple[Node, ...]], roots: Sequence[Node]
    ) -> set[Node]:
        """Make each long chain of additions or alternatives one operation, and return those."""
        ends = [end for node in operands if node.body for end in self.ends(node.body)]
        uses = Counter(arg for args in operands.values() for arg in args)
        uses.update(map(self.same, [*roots, *ends]))
        chains = set()
        for node in reversed([node for node in operands if (node.form, node.type) in _CHAINS]):
            if node not in operands:
                continue
            links = [node]
            while (
                (left := operands[links[-1]][0]).form == node.form
                and left in operands
                and uses[left] == 1
                and left.region is node.region
            ):
                links.append(left)
            if len(links) + 1 >= _SHORTEST_CHAIN:
                terms = (left, *(operands[link][1] for link in reversed(links)))
                for link in links[1:]:
                    del operands[link]
                operands[node] = terms
                chains.add(node)
        return chains

    def _sort(
        self,
        operands: Mapping[Node, tuple[Node, ...]],
        chains: set[Node],
        kinds: Mapping[Node, str],
    ) -> None:
        bits = {kind: 2 << place for place, kind in enumerate(dict.fromkeys(kinds.values()))}
        sources = defaultdict[Node, int](int, {node: bits[kind] for node, kind in kinds.items()})
        levels = defaultdict[Node, int](int)
        found: dict[Hashable, tuple[int, Batch]] = {}
        deepest = 0
        for node, args in operands.items():
            level, source = 0, int(node.kind != "op")
            for arg in args:
                level, source = max(level, levels[arg]), source | sources[arg]
            # A loop's body may read any value that was made before it.
            level = 1 + (deepest if node.body else level)
            deepest = max(deepest, level)
            for made in (node, *self.items.get(node, ())):
                levels[made], sources[made] = level, source
            form = _CHAINS[node.form, node.type] if node in chains else node.form
            # Rmath's flags and counts choose what is traced, so they must stay constants.
            flags = form.startswith("rmath.")
            shape = [(arg.type, arg.value if flags and not arg.type.real else None) for arg in args]
            key = node if node.body else (node.region, level, source, form, node.type, *shape)
            if key not in found:
                found[key] = level, Batch(form, [], [])
            found[key][1].members.append(node)
            found[key][1].operands.append(args)
        for _, batch in sorted(found.values(), key=lambda pair: pair[0]):
            self.batches[batch.members[0].region].append(batch)
