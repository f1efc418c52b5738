"""Loops: written out where they are short, and otherwise left as loops.

Writing out keeps every index known, so the result is as fast as straight code. It also serves a
loop with an unknown bound that walks along an array, since it must stop at the array's end.
A loop with a known bound is written out at any length if most of its passes reach new elements of
arrays, since with unknown indices each pass would go through those arrays whole.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

from pycparser import c_ast

from pypomp_compat.csnippet.ctype import BOOL
from pypomp_compat.csnippet.expressions import evaluate
from pypomp_compat.csnippet.graph import Node, Region, same
from pypomp_compat.csnippet.machine import Gone, Machine
from pypomp_compat.csnippet.memory import Cell, Pointer, State, Value

_MOST_PASSES = 256
_MOST_DOUBTFUL_PASSES = 64  # that only some particles make
_MOST_WRITTEN = 60_000  # operations
_MOST_WALKED = 4_000_000  # operations in the whole snippet, after which any long loop stays a loop
_MOST_DEPTH = 12
_FEW_PASSES = 40  # over places or ages, perhaps with a long body: unknown indices would cost more
_ENDLESS = (
    "this loop has not ended after the most passes allowed in one call. If it needs more than "
    "100,000, set the environment variable PYPOMP_MAX_LOOP before the model is built."
)


class _TooLong(Exception):
    pass


class Loop:
    def __init__(self, m: Machine, tree: Any, body: Callable[[], None]) -> None:
        self.m, self.tree, self.body = m, tree, body
        self.out, self.onward = object(), object()

    def run(self) -> None:
        m = self.m
        outer, m.targets = m.targets, m.targets | {"break": self.out, "continue": self.onward}
        try:
            if id(self.tree) not in m.rolled:
                saved = m.snapshot()
                try:
                    return m.landing(self.out, self._write_out)
                except _TooLong:
                    m.rolled.add(id(self.tree))
                    m.restore(saved)
            with m.rejoining():
                self._keep_rolled()
        finally:
            m.targets = outer

    def _test(self) -> Node:
        m = self.m
        return (
            m.graph.true
            if self.tree.cond is None
            else m.shaped_by(m.truth(evaluate(m, self.tree.cond)))
        )

    def _first_test(self) -> Node:
        return self.m.graph.true if isinstance(self.tree, c_ast.DoWhile) else self._test()

    def _pass(self) -> Node:
        """The body, the step and the next test."""
        self.m.landing(self.onward, self.body)
        if getattr(self.tree, "next", None) is not None:
            evaluate(self.m, self.tree.next)
        return self._test()

    def _write_out(self) -> None:
        m = self.m
        began, path, doubtful, again = m.work, m.state.path, 0, self._first_test()
        outer, used, walking = m.elements, set[Cell](), 0
        try:
            for passes in itertools.count():
                m.jump_if(m.graph.negation(again), self.out)
                doubtful += m.state.path is not path
                allowed = _MOST_WRITTEN * (1 if doubtful or passes > _FEW_PASSES else 10)
                long = passes >= _MOST_PASSES or m.work - began > allowed
                walks = not doubtful and 2 * walking > passes and m.work < _MOST_WALKED
                if doubtful > _MOST_DOUBTFUL_PASSES or (long and not walks):
                    raise _TooLong
                m.elements, before = set(), len(used)
                again = self._pass()
                used.update(cell for cell in m.elements if cell.alive)
                walking += len(used) > before
        finally:
            outer |= used | m.elements
            m.elements = outer

    def _keep_rolled(self) -> None:
        m, g = self.m, self.m.graph
        enter = g.both(g.both(g.region.active or g.true, m.state.path), self._first_test())
        if enter.value is False:
            return
        if g.region.depth >= _MOST_DEPTH:
            raise m.place.too_much(f"loops of unknown length nest over {_MOST_DEPTH} deep.")
        returned = Cell("returned", BOOL, g.false, g.region.depth)
        carried: list[Cell] = []
        while True:  # until a pass changes nothing that is not carried
            region, end, faults = self._trace_pass(carried, returned)
            changed = [
                cell
                for cell in end.store
                if cell.alive and cell.depth < region.depth and cell not in carried
                if not _unchanged(m.held(cell), end.store[cell])
            ]
            for cell in changed:
                if m.held(cell) is None:  # a pointer that the loop sets first
                    m.state.store[cell] = m.pointer(end.store[cell])._replace(offset=m.integer(0))
            if not changed:
                break
            carried += changed

        region.following = [self._as_number(cell, m.held(cell, end.store)) for cell in carried]
        for held in faults.values():
            region.symbols.append(
                Node("symbol", BOOL, "", (), region, 0, 0, name="failed", index=len(region.first))
            )
            region.first.append(g.false)
            region.following.append(held)
        assert region.again
        m.visit(self.tree)
        if region.again.value:
            m.check(enter, "this loop never ends.")
        whole = g.node("loop", BOOL, "", enter, body=region)
        endless, *last = g.several(whole, [BOOL, *(symbol.type for symbol in region.symbols)])
        endless.name = "endless"
        for cell, value in zip(carried, last, strict=False):
            value.name = cell.name
            m.state.store[cell] = self._as_value(cell, value)
        for message, held in zip(faults, last[len(carried) :], strict=True):
            held.name = "failed"
            m.add_fault(message, held)
        m.add_fault(m.place.says(_ENDLESS), endless)
        if returned in carried:
            m.jump_if(m.number(m.state.store.pop(returned)), m.targets["return"])

    def _trace_pass(
        self, carried: list[Cell], returned: Cell
    ) -> tuple[Region, State, dict[str, Node]]:
        """One pass, from symbols for the carried values. The machine is left as it was."""
        m, g = self.m, self.m.graph
        saved, outer, region = m.snapshot(), g.region, Region(g.region.depth + 1)
        region.first = [g.typed(self._as_number(cell, m.held(cell))) for cell in carried]
        again = Cell("again", BOOL, g.false, region.depth)
        g.region = region
        try:
            region.active = g.node("symbol", BOOL, "", name="active", index=-1)
            store = dict(m.state.store)
            for index, (cell, first) in enumerate(zip(carried, region.first, strict=True)):
                region.symbols.append(g.node("symbol", first.type, "", name=cell.name, index=index))
                store[cell] = self._as_value(cell, region.symbols[-1])
            m.state, m.jumps, m.faults = State(g.true, dict(store)), {}, {}
            end, _ = m.attempt(lambda: m.set(again, self._pass()))
            leaving = m.jumps.get(m.targets["return"], ())
            marked = [State(state.path, state.store | {returned: g.true}) for state in leaving]
            try:
                m.join([*m.jumps.get(self.out, ()), *marked, end])
            except Gone:
                m.state = State(g.true, store)
            failed = functools.reduce(g.either, m.faults.values(), g.false)
            region.again = g.both(m.number(m.held(again)), g.negation(failed))
            return region, m.state, m.faults
        finally:
            g.region = outer
            m.restore(saved)

    def _as_number(self, cell: Cell, value: Value) -> Node:
        """What is carried for a cell: its number, or its pointer's offset."""
        m, before = self.m, self.m.held(cell)
        if not isinstance(before, Pointer):
            return m.number(m.graph.convert(m.number(value), cell.type))  # type: ignore[arg-type]
        if m.pointer(value).block is not before.block:
            m.refuse(f"in a long loop, the pointer '{cell.name}' must stay within one array.")
        return m.graph.convert(m.pointer(value).offset, before.offset.type)

    def _as_value(self, cell: Cell, number: Node) -> Value:
        before = self.m.held(cell)
        return before._replace(offset=number) if isinstance(before, Pointer) else number


def _unchanged(a: Value, b: Value) -> bool:
    if isinstance(a, Pointer) and isinstance(b, Pointer):
        return a.block is b.block and same(a.offset, b.offset)
    return same(a, b) if isinstance(a, Node) and isinstance(b, Node) else a == b
