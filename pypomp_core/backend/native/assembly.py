"""Laying a graph out as a tape: the order of its instructions, and their registers.

A tape is an int32 array, which `machine.cc` and `steps_ffi.cc` in the plugins read. A lane is one
particle's place in a register, and a block is the particles that the registers hold at once.

- The header has four numbers: the lanes in a block, the bytes of all registers, the place of the
  instructions for each block, and the fewest lanes that are worth another thread.
- Then come the instructions that each thread runs once, and those for each block. Both lists close
  with "end".
- An instruction has five numbers: its operation, the register of its result, and its operands. A
  draw has its operation, its counts of arguments and of results, and two zeros, followed by the
  registers of its key, its arguments and its results.
- A register is named by its offset in bytes, plus 1 if all lanes share its value.
"""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pypomp_core.backend.native.graph import Graph, Loop, Unfusible

_HEADER, _LENGTH = 4, 5
_SHARED_BYTES = 128
_LANES = 1024  # lanes in a block; with fewer, the samplers' last passes are too empty
_UNEVEN_LANES = 64  # the same, when each lane waits for the one with the longest loop
_WAKING = 400_000  # simple operations on one lane that are worth a second thread
_COSTS = {"draw": 60, "pow": 25, "lgamma": 40, "erf": 30, "erfc": 30, "log": 15, "exp": 10}


class _Instruction(NamedTuple):
    op: str
    made: tuple[int, ...] = ()
    used: tuple[int, ...] = ()
    detail: int = 0  # a constant's bits, an array's number, or the step to jump to


class _Assembler:
    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        self.graph, self.nodes = graph, graph.nodes
        self.live = self._reach(outputs)
        self.varying = self._spread()
        self.steps: list[_Instruction] = []
        self.uneven = False
        self._done: set[int] = set()

    def _sources(self, place: int) -> Sequence[int]:
        """The nodes on whose values this one depends."""
        op, args, detail, _ = self.nodes[place]
        if op == "carry":
            loop, i = detail
            return loop.starts[i], loop.ends[i], loop.go_on
        if op == "part" and self.nodes[args[0]].op == "loop":
            return [self.nodes[args[0]].detail.carries[detail]]
        return args

    def _reach(self, roots: Iterable[int], depth: int = 0) -> set[int]:
        """All that the roots depend on, without going on from nodes above this depth."""
        found, pending = set(), list(roots)
        while pending:
            if (place := pending.pop()) not in found:
                found.add(place)
                pending += self._sources(place) if self.nodes[place].depth >= depth else ()
        return found

    def _spread(self) -> set[int]:
        """The nodes that differ between lanes."""
        users = collections.defaultdict(list)
        for place in self.live:
            for source in self._sources(place) if self.nodes[place].op != "any" else ():
                users[source].append(place)
        found, pending = set(), [p for p in self.live if self.nodes[p].op.startswith("read")]
        while pending:
            if (place := pending.pop()) not in found:
                found.add(place)
                pending += users[place]
        return found

    def _needs(self, place: int) -> Sequence[int]:
        """What must be laid out before this node."""
        op, args, loop, depth = self.nodes[place]
        if op != "loop":
            return args
        inside = self._reach(filter(self.live.__contains__, loop.carries), depth + 1)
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
            if stack and place not in self._done:  # a draw makes all its parts at once
                self._done.add(place)
                self._emit(place)

    def _emit(self, place: int) -> None:
        op, args, detail, _ = self.nodes[place]
        if op == "loop":
            self._emit_loop(detail)
        elif op == "draw":
            if args[0] not in self.varying:
                raise Unfusible("All particles draw with one key.")
            parts = tuple(self.graph.add("part", [place], i) for i in range(detail[1]))
            self.varying.update(parts)
            self._done.update(parts)
            self.steps.append(_Instruction(detail[0], parts, args, -1))
        elif op == "part":
            self.steps.append(_Instruction("copy", (place,), (*self._sources(place),)))
        elif op != "carry":
            self.steps.append(_Instruction(op, (place,), args, detail or 0))

    def _emit_loop(self, loop: Loop) -> None:
        kept = [i for i, carry in enumerate(loop.carries) if carry in self.live]
        self.steps += [_Instruction("copy", (loop.carries[i],), (loop.starts[i],)) for i in kept]
        top = len(self.steps)
        go_on = self._apart(loop, loop.go_on)
        way_out = len(self.steps)
        self.steps.append(_Instruction("unless", (), (go_on,)))
        changes = [(loop.carries[i], loop.ends[i]) for i in kept if loop.carries[i] != loop.ends[i]]
        uneven = loop.go_on in self.varying
        self.uneven |= uneven
        for carry, end in [(carry, self._apart(loop, end)) for carry, end in changes]:
            op, used = ("select", (go_on, end, carry)) if uneven else ("copy", (end,))
            self.steps.append(_Instruction(op, (carry,), used))
        # What was made before the loop is needed until its last turn.
        inner = {place for step in self.steps[top:] for place in step.made} - {*loop.carries}
        held = {place for step in self.steps[top:] for place in (*step.used, *step.made)} - inner
        self.steps.append(_Instruction("jump", (), tuple(sorted(held)), top))
        self.steps[way_out] = self.steps[way_out]._replace(detail=len(self.steps))

    def _apart(self, loop: Loop, place: int) -> int:
        """The value, in a register that the loop's next values won't overwrite."""
        if place in loop.carries:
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


def _registers(
    steps: Sequence[_Instruction], varying: set[int], stride: int
) -> tuple[dict[int, int], int]:
    """Each node's register, and the bytes that they take. Only the wide ones are used again."""
    last = {place: i for i, step in enumerate(steps) for place in (*step.made, *step.used)}
    names = {p: i * _SHARED_BYTES + 1 for i, p in enumerate(sorted(last.keys() - varying))}
    size, free = len(names) * _SHARED_BYTES, list[int]()
    for i, step in enumerate(steps):
        spent = [
            p for p in dict.fromkeys((*step.used, *step.made)) if last[p] == i and p in varying
        ]
        # A sampler may write a result before it has read all its arguments.
        early = [p for p in spent if p not in step.made and step.detail >= 0]
        free += [names[place] for place in early]
        for place in step.made:
            if place not in names:
                names[place], size = (free.pop(), size) if free else (size, size + stride)
        free += [names[place] for place in spent if place not in early]
    return names, size


def _encoded(
    step: _Instruction, number: int, names: Mapping[int, int], to: Sequence[int]
) -> list[int]:
    made, used = [names[p] for p in step.made], [names[p] for p in step.used]
    if step.detail < 0:  # a draw
        return [number, len(used) - 1, len(made), 0, 0, *used, *made]
    if step.op == "constant":
        used = list(divmod(step.detail, 2**32))
    elif step.op in ("read", "read32", "load"):
        used.append(step.detail)
    elif step.op == "write":
        made = [step.detail]
    elif step.op in ("jump", "unless"):
        made, used = [to[step.detail]], used[:1]
    return [number, *made, *used, *[1] * _LENGTH][:_LENGTH]


def assemble(
    graph: Graph, outputs: Sequence[int], operations: Sequence[str], size: int
) -> np.ndarray:
    """A tape that writes each of the `outputs` to an array of `size` lanes."""
    own = _Assembler(graph, outputs)
    for place in own.settled():
        own.lay_out(place)
    own.steps.append(_Instruction("end"))
    entry = len(own.steps)
    for number, place in enumerate(outputs):
        own.lay_out(place)
        if place not in own.varying:
            own.varying.add(wide := graph.add("copy", [place], "wide"))
            own.steps.append(_Instruction("copy", (wide,), (place,)))
            place = wide
        own.steps.append(_Instruction("write", (), (place,), number))
    steps = [*own.steps, _Instruction("end")]

    lanes = min(_UNEVEN_LANES if own.uneven else _LANES, -(-size // 32) * 32)
    names, room = _registers(steps, own.varying, 8 * lanes + 64)  # 64 keeps them off one cache set
    lengths = [_LENGTH + (len(s.made) + len(s.used)) * (s.detail < 0) for s in steps]
    to = np.cumsum([_HEADER, *lengths]).tolist()
    cost = sum(
        _COSTS["draw"] * len(s.made) if s.detail < 0 else _COSTS.get(s.op, 1)
        for s in steps
        if own.varying.intersection(s.made)
    )
    cost *= 8 if any(step.op == "jump" for step in steps) else 1
    code = [lanes, room, to[entry], max(32, _WAKING // max(cost, 1))]
    numbers = {name: number for number, name in enumerate(operations)}
    for step in steps:
        code += _encoded(step, numbers[step.op], names, to)
    return np.array(code, np.int64).astype(np.int32)
