"""The names that R gives each kind of snippet, and what the snippet must give back."""

import keyword
from collections.abc import Collection, Mapping
from typing import NamedTuple

from pypomp_compat.csnippet.ctype import DOUBLE, INT, Number
from pypomp_compat.csnippet.emit import RESERVED
from pypomp_compat.csnippet.graph import Node
from pypomp_compat.csnippet.machine import Machine
from pypomp_compat.csnippet.memory import Block, Cell, Pointer
from pypomp_core.model.names import DICTIONARIES, Layout, binding_name


class Vector(NamedTuple):
    """One of R's vectors. `use` is read, change (and return all), amend (return changes) or set."""

    kind: str
    use: str = "read"
    pattern: str = "{}"


class Frame(NamedTuple):
    vectors: tuple[Vector, ...]
    scalars: tuple[str, ...] = ("t",)
    result: str | None = None  # the variable that holds a single result


_X, _P, _C, _Y = map(Vector, ("state", "parameter", "covariate", "observable"))
FRAMES = {
    "rinit": Frame((Vector("state", "set"), _P, _C)),
    "rprocess": Frame((Vector("state", "change"), _P, _C), ("t", "dt")),
    "dmeasure": Frame((_Y, _X, _P, _C), ("t", "give_log"), "lik"),
    "rmeasure": Frame((Vector("observable", "set"), _X, _P, _C)),
    "toEst": Frame((Vector("parameter", "amend", "T_{}"), _P), ()),
    "fromEst": Frame((Vector("parameter", "amend"), Vector("parameter", "read", "T_{}")), ()),
    "rate": Frame((_X, _P, _C), ("j", "t"), "rate"),
    "skeleton": Frame((Vector("state", "set", "D{}"), _X, _P, _C)),
    "rprior": Frame((Vector("parameter", "amend"),), ()),
    "dprior": Frame((_P,), ("give_log",), "lik"),
    "dinit": Frame((_X, _P, _C), ("t",), "loglik"),
    "dprocess": Frame(
        (Vector("state", "read", "{}_1"), Vector("state", "read", "{}_2"), _P, _C),
        ("t_1", "t_2"),
        "loglik",
    ),
    "emeasure": Frame((Vector("observable", "set", "E_{}"), _X, _P, _C)),
    "vmeasure": Frame((Vector("pair", "set", "V_{}"), _X, _P, _C)),
}


def c_name(name: str) -> str:
    return name.replace(".", "_").replace("-", "_")


class OpenFrame:
    """A frame's names, put in a machine's scope."""

    def __init__(
        self, m: Machine, layout: Layout, claimed: Collection[str], fixed: Mapping[str, float]
    ) -> None:
        self._fixed = fixed
        self.m, self.frame = m, FRAMES[m.role]
        self.inputs: dict[tuple[str, str], Node] = {}
        self._written: dict[str, Cell] = {}
        self._amended = False
        self.scalars: dict[str, Pointer] = {}
        m.names = m.names.new_child()
        m.room = max(m.room, len(layout.state) + 8)
        m.elsewhere = {c_name(n): kind for kind in DICTIONARIES.values() for n in layout.of(kind)}
        spelt = {c_name(name) for name in claimed}
        for vector in self.frame.vectors:
            self._lay_out(vector, layout, spelt)
        m.names = m.names.new_child()
        for name in (*self.frame.scalars, *filter(None, [self.frame.result])):
            type = INT if name in ("give_log", "j") else DOUBLE
            self.scalars[name] = m.names[name] = m.allocate(name, type)
            self._cell(name).initial = self._start(name, type)
            if name in ("lik", "loglik"):
                m.claimed[name] = "result"

    def _cell(self, name: str) -> Cell:
        block = self.scalars[name].block
        assert block
        return block.cells[0]

    def _start(self, name: str, type: Number) -> Node | None:
        if name in ("give_log", "rate", "j"):
            return self.m.graph.constant(int(name == "give_log"), type)
        return None if name == self.frame.result else self._input("", name, type)

    def _input(self, kind: str, name: str, type: Number = DOUBLE) -> Node:
        """An argument of that name if Python allows one, or else an entry of a dictionary."""
        if (kind, name) not in self.inputs:
            argument = form = binding_name(name)
            plain = argument.isascii() and argument.isidentifier() and argument[:2] != "__"
            if kind and (not plain or keyword.iskeyword(argument) or argument in RESERVED):
                argument = next(own for own, held in DICTIONARIES.items() if held == kind)
                form = f"{argument}[{name!a}]"
            self.inputs[kind, name] = self.m.graph.node("input", type, form, name=argument)
        return self.inputs[kind, name]

    def _constant(self, name: str, value: float) -> Node:
        g = self.m.graph
        constant = g.constant(value, DOUBLE)
        self.m.add_fault(
            f"{name} shapes this code, which was translated for {name}={value:g}.",
            g.compare("!=", self._input("parameter", name), constant),
        )
        return constant

    def _lay_out(self, vector: Vector, layout: Layout, claimed: set[str]) -> None:
        m, kind = self.m, vector.kind
        block = Block(f"the vector of {kind}s", [])
        if vector.use == "read":
            block.locked = f"{m.role} can't change the model's {kind}s. Use a local variable."
        for place, name in enumerate(layout.of(kind)):
            spelt = vector.pattern.format(c_name(name))
            given = vector.pattern.format(name) if m.role == "dprocess" else name
            cell = Cell(spelt, DOUBLE, None if vector.use == "set" else self._input(kind, given))
            if vector == _P and name in self._fixed:
                cell.initial = self._constant(name, self._fixed[name])
            block.cells.append(cell)
            if vector.use != "read":
                self._written[name], self._amended = cell, vector.use == "amend"
            at = Pointer(block, m.integer(place), DOUBLE)
            if kind == "pair" or c_name(name) in claimed:
                m.names[spelt], m.claimed[spelt] = at, kind
            else:
                m.unclaimed[spelt] = at

    def turn_to_event(self, j: int) -> None:
        """As at the start of R's call for this event's rate."""
        self.m.state.store[self._cell("j")] = self.m.graph.constant(j, INT)
        self.m.state.store[self._cell("rate")] = self.m.graph.constant(0, DOUBLE)

    def ignores_give_log(self) -> bool:
        return "give_log" in self.scalars and self._cell("give_log") not in self.m.read

    def results(self) -> Node | dict[str, Node]:
        m = self.m
        if self.frame.result:
            return m.number(m.load(self.scalars[self.frame.result]))
        values = {name: m.number(m.held(cell)) for name, cell in self._written.items()}
        if self._amended:
            return {
                n: value for n, value in values.items() if value is not self._written[n].initial
            }
        return values
