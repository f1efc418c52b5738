"""Laying a graph out as a tape: the order of its instructions, and their registers.

A tape is an int32 array, which `machine.cc` and `steps_ffi.cc` in the plugins read. A lane is one
particle's place in a register, and a block is the particles that the registers hold at once.

- The header has five numbers: the lanes in a block, the bytes of all registers, the place of the
  instructions for each block, the fewest lanes that are worth another thread, and the particles.
- Then come the instructions that each thread runs once, and those for each block. Both lists close
  with "end".
- An instruction has six numbers: its operation, the register of its result, and its operands. A
  draw has its operation, its counts of arguments and of results, and the number of such draws that
  it pools. After its six numbers come the registers of each one's key and arguments, and then those
  of all the results. A product has its counts and its matrix's table, and after them the registers
  of the vector and of the results.
- "read" and "write" name a register, a table over (row, particle) and one of its rows. "load" names
  its result, a register of places, a table, and in two halves the cell from which the places count.
- A loop whose lanes make different numbers of turns begins with "enter" and tests with "retire",
  which takes the lanes that are done out of the block until the loop ends. `_encoded` lays it out.
- A register is named by its offset in bytes, plus 1 if all lanes share its value.
"""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pypomp_core.backend.native import pooling
from pypomp_core.backend.native.fusing import fuse
from pypomp_core.backend.native.graph import Graph, Loop, Unfusible
from pypomp_core.backend.native.instructions import DRAWS, Instruction, renamed

LAYOUT = 2  # raise this, and `pypomp_layout` in steps_ffi.cc, whenever the layout changes
_HEADER, _LENGTH = 5, 6
_SHARED_BYTES = 128
_LANES = 512  # lanes in a block; with fewer, the samplers' last passes are too empty
_LANES_WITHOUT_DRAWS = 256  # so that the registers stay in the fastest cache
_FEWEST_LANES, _CACHE = 128, 2**19  # a block is narrowed until its registers take these bytes
_WAKING = 400_000  # simple operations on one lane that are worth a second thread
# The registers of these follow them, and no result may replace an argument.
_LISTING = DRAWS | {"product"}
_NOT_IN_PLACE = _LISTING | {"enter"}
_COSTS = {"draw": 60, "pow": 25, "lgamma": 40, "erf": 30, "erfc": 30, "log": 15, "exp": 10}


class _Assembler:
    def __init__(self, graph: Graph, outputs: Sequence[int], operations: Sequence[str]) -> None:
        self.graph, self.nodes = graph, graph.nodes
        self.live = self._reach(outputs)
        users = collections.defaultdict(list, {place: [-1] for place in outputs})
        for place in self.live:
            for source in self._sources(place):
                users[source].append(place)
        self.varying = self._spread(users)
        fuse(graph, users, self.varying, {*operations})
        self.steps: list[Instruction] = []
        self._done: set[int] = set()

    def _sources(self, place: int) -> Sequence[int]:
        """The nodes on whose values this one depends."""
        op, args, detail, _ = self.nodes[place]
        if op == "carry":
            loop, i = detail
            return loop.starts[i], loop.ends[i]
        if op == "part" and self.nodes[args[0]].op == "loop":
            loop = self.nodes[args[0]].detail
            return loop.carries[detail], loop.go_on
        return args

    def _reach(self, roots: Iterable[int], depth: int = 0) -> set[int]:
        """All that the roots depend on, without going on from nodes above this depth."""
        found, pending = set(), list(roots)
        while pending:
            if (place := pending.pop()) not in found:
                found.add(place)
                pending += self._sources(place) if self.nodes[place].depth >= depth else ()
        return found

    def _spread(self, users: Mapping[int, Sequence[int]]) -> set[int]:
        """The nodes that differ between lanes."""
        found, pending = set(), [p for p in self.live if self.nodes[p].op.startswith("read")]
        while pending:
            if (place := pending.pop()) not in found:
                found.add(place)
                pending += (u for u in users[place] if u >= 0 and self.nodes[u].op != "any")
        return found

    def _needs(self, place: int) -> Sequence[int]:
        """What must be laid out before this node."""
        op, args, loop, depth = self.nodes[place]
        if op != "loop":
            return args
        inside = self._reach([loop.go_on, *filter(self.live.__contains__, loop.carries)], depth + 1)
        return sorted(node for node in inside if self.nodes[node].depth <= depth)

    def lay_out(self, root: int) -> None:
        """Each value is made as late as it can be, so that few are held at once."""
        stack: list[tuple[int, Iterator[int]]] = [(-1, iter([root]))]
        while stack:
            place, needs = stack[-1]
            if (need := next((n for n in needs if n not in self._done), None)) is not None:
                stack.append((need, iter(self._needs(need))))
                continue
            stack.pop()
            if stack and place not in self._done:  # a draw or a loop makes all its parts at once
                self._done.add(place)
                self._emit(place)

    def _emit(self, place: int) -> None:
        op, args, detail, _ = self.nodes[place]
        if op == "loop":
            self._emit_loop(place, detail)
        elif op == "draw":
            if args[0] not in self.varying:
                raise Unfusible("All particles draw with one key.")
            self.steps.append(Instruction(detail[0], self._parts(place, detail[1]), args, 1))
        elif op == "product":
            self.steps.append(Instruction(op, self._parts(place, detail[1]), args, detail))
        elif op != "carry":
            self.steps.append(Instruction(op, (place,), args, detail))

    def _parts(self, whole: int, count: int) -> tuple[int, ...]:
        """All the results of a draw or a product, since it writes even those that aren't used."""
        parts = tuple(self.graph.add("part", [whole], i) for i in range(count))
        self.varying.update(parts if whole in self.varying else ())
        self._done.update(parts)
        return parts

    def _copy(self, place: int, of: int) -> None:
        self.steps.append(Instruction("copy", (place,), (of,)))

    def _fresh(self, varying: bool = True) -> int:
        """A register that stands for no node."""
        place = self.graph.add("register", detail=len(self.nodes))
        self.varying.update([place] * varying)
        return place

    def _emit_loop(self, whole: int, loop: Loop) -> None:
        kept = [i for i, carry in enumerate(loop.carries) if carry in self.live]
        parts = {self.graph.add("part", [whole], i): loop.carries[i] for i in kept}
        parts = {part: carry for part, carry in parts.items() if part in self.live}
        self._done.update(parts)
        for i in kept:
            self._copy(loop.carries[i], loop.starts[i])
        outside, self.steps = self.steps, []
        go_on = self._apart(loop, loop.go_on)
        test = len(self.steps)
        changes = [(loop.carries[i], loop.ends[i]) for i in kept if loop.carries[i] != loop.ends[i]]
        changes = [(carry, self._apart(loop, end)) for carry, end in changes]
        inside, self.steps = self.steps, outside
        inside = self._carrying(inside, test, changes)
        top, bottom = self._fresh(False), self._fresh(False)
        if go_on in self.varying:
            inside = self._retiring(inside, test, go_on, loop, parts, bottom)
        else:
            inside.insert(test, Instruction("unless", (), (go_on,), bottom))
        # What was made before the loop is needed until its last turn.
        inner = {place for step in inside for place in step.made} - {*loop.carries, *parts}
        held = {place for step in inside for place in (*step.used, *step.made)} - inner
        jump = Instruction("jump", (), tuple(sorted(held)), top)
        self.steps += [Instruction("label", detail=top), *inside, jump]
        self.steps.append(Instruction("label", detail=bottom))
        for part, carry in parts.items() if go_on not in self.varying else ():
            self._copy(part, carry)

    def _carrying(
        self, inside: list[Instruction], test: int, changes: Sequence[tuple[int, int]]
    ) -> list[Instruction]:
        """The steps of a turn, which leave each carry with its next value.

        That value is made in the carry's own register, if no later step reads the old one.
        """
        last = {place: i for i, step in enumerate(inside) for place in step.used}
        made = {step.made[0]: i for i, step in enumerate(inside) if len(step.made) == 1}
        moved, copies = dict[int, int](), []
        for carry, end in changes:
            at = made.get(end, -1)
            free = at >= max(test, last.get(carry, 0)) and inside[at].op not in _NOT_IN_PLACE
            if free and end not in moved and (end in self.varying) == (carry in self.varying):
                moved[end] = carry
            else:
                copies.append(Instruction("copy", (carry,), (end,)))
        return renamed([*inside, *copies], moved)

    def _retiring(
        self,
        inside: list[Instruction],
        test: int,
        go_on: int,
        loop: Loop,
        parts: Mapping[int, int],
        bottom: int,
    ) -> list[Instruction]:
        """The steps of a turn, from which each lane leaves when it is done.

        The lanes that stay change places, so the loop works on copies of the values from outside.
        """
        home, count = self._fresh(), self._fresh(False)
        made = {place for step in inside for place in step.made} | {*loop.carries}
        read = {go_on, *(place for step in inside for place in step.used)}
        copies = {place: self._fresh() for place in sorted((read - made) & self.varying)}
        for place, copy in copies.items():
            self._copy(copy, place)
        self.steps.append(Instruction("enter", (home, count, *parts)))
        later = {place for step in inside[test:] for place in step.used}
        tested = {place for step in inside[:test] for place in step.made} & later
        carries = filter(self.live.__contains__, loop.carries)
        moving = sorted({*copies, *carries, *tested} & self.varying)
        pairs = [place for pair in parts.items() for place in pair]
        retire = Instruction(
            "retire", (), (go_on, count, *pairs, home, *moving), bottom, len(parts)
        )
        return renamed([*inside[:test], retire, *inside[test:]], copies)

    def _apart(self, loop: Loop, place: int) -> int:
        """The value, in a register that the loop's next values won't overwrite."""
        if (node := self.nodes[place]).op == "carry" and node.detail[0] is loop:
            place, carry = self.graph.add("copy", [place]), place
            self.varying.update([place] if carry in self.varying else [])
        self.lay_out(place)
        return place

    def settled(self) -> list[int]:
        """The nodes that are the same for all blocks, and so are made once by each thread."""
        found: dict[int, None] = {}
        for place in sorted(self.live - self.varying):
            op, args, _, depth = self.nodes[place]
            if not depth and op not in ("draw", "part") and all(arg in found for arg in args):
                found[place] = None
        return list(found)


def _registers(steps: Sequence[Instruction], varying: set[int]) -> tuple[list[int], dict[int, int]]:
    """The nodes that have a shared register each, and the number of each other's wide register."""
    last = {place: i for i, step in enumerate(steps) for place in (*step.made, *step.used)}
    names, size, free = dict[int, int](), 0, list[int]()
    for i, step in enumerate(steps):
        spent = [
            p for p in dict.fromkeys((*step.used, *step.made)) if last[p] == i and p in varying
        ]
        early = set() if step.op in _LISTING else {*spent}.difference(step.made)
        free += [names[place] for place in spent if place in early]
        for place in step.made:
            if place not in names and place in varying:
                names[place], size = (free.pop(), size) if free else (size, size + 1)
        free += [names[place] for place in spent if place not in early]
    return sorted(last.keys() - varying), names


def _length(step: Instruction) -> int:
    if step.op in ("label", "retire"):
        return _LENGTH + len(step.used) - 2 if step.used else 0
    return _LENGTH + (len(step.made) + len(step.used)) * (step.op in _LISTING)


def _encoded(
    step: Instruction, number: int, names: Mapping[int, int], to: Mapping[int, int]
) -> list[int]:
    made, used = [names[p] for p in step.made], [names[p] for p in step.used]
    if step.op in DRAWS:
        count = step.detail
        return [number, len(used) // count - 1, len(made) // count, count, 0, 0, *used, *made]
    if step.op == "product":
        return [number, len(used), len(made), step.detail[0], 0, 0, *used, *made]
    if step.op == "retire":
        moving = len(used) - 2 - 2 * step.results
        return [number, to[step.detail], *used[:2], step.results, moving, *used[2:]]
    if step.op == "constant":
        used = list(divmod(step.detail, 2**32))
    elif step.op in ("read", "read32", "write"):
        used += step.detail
    elif step.op == "load":
        used += step.detail[0], *divmod(step.detail[1], 2**32)
    elif step.op in ("jump", "unless"):
        made, used = [to[step.detail]], used[:1]
    return [number, *made, *used, *[1] * _LENGTH][:_LENGTH]


def _cost(step: Instruction) -> int:
    """Roughly, the simple operations that this is worth."""
    if step.op == "product":
        return len(step.made) * len(step.used) // 2
    return _COSTS["draw"] * len(step.made) if step.op in DRAWS else _COSTS.get(step.op, 1)


def assemble(
    graph: Graph, outputs: Sequence[Sequence[int]], operations: Sequence[str], size: int
) -> np.ndarray:
    """A tape that writes each of the `outputs` to a table, with a row of `size` for each node."""
    rows = {(table, row): p for table, own in enumerate(outputs) for row, p in enumerate(own)}
    own = _Assembler(graph, [*rows.values()], operations)
    for place in own.settled():
        own.lay_out(place)
    own.steps.append(Instruction("end"))
    entry = len(own.steps)
    for row, place in rows.items():
        own.lay_out(place)
        if place not in own.varying:
            own.varying.add(copy := graph.add("copy", [place], "wide"))
            own.steps.append(Instruction("copy", (copy,), (place,)))
            place = copy
        own.steps.append(Instruction("write", (), (place,), row))
    steps = [*own.steps, Instruction("end")]
    if size <= pooling.MOST_PARTICLES:
        steps[entry:] = pooling.pooled(steps[entry:])

    draws = any(step.op in DRAWS for step in steps)
    lanes = min(_LANES if draws else _LANES_WITHOUT_DRAWS, -(-size // 32) * 32)
    shared, wide = _registers(steps, own.varying)
    count = 1 + max(wide.values(), default=0)
    while lanes > _FEWEST_LANES and 8 * lanes * count > _CACHE:
        lanes = -(-lanes // 64) * 32
    base, stride = len(shared) * _SHARED_BYTES, 8 * lanes + 64  # 64 keeps them off one cache set
    names = {place: i * _SHARED_BYTES + 1 for i, place in enumerate(shared)}
    names |= {place: base + i * stride for place, i in wide.items()}
    starts = np.cumsum([_HEADER, *map(_length, steps)]).tolist()
    to = {step.detail: at for step, at in zip(steps, starts, strict=False) if step.op == "label"}
    cost = sum(_cost(step) for step in steps if not own.varying.isdisjoint(step.made))
    cost *= 8 if any(step.op == "jump" for step in steps) else 1
    code = [lanes, base + count * stride, starts[entry], max(32, _WAKING // max(cost, 1)), size]
    numbers = {name: number for number, name in enumerate(operations)}
    for step in steps:
        code += _encoded(step, numbers[step.op], names, to) if step.op != "label" else ()
    return np.array(code, np.int64).astype(np.int32)
