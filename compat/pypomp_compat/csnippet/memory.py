"""Variables, arrays and pointers. A pointer's array is always known in advance."""

from dataclasses import dataclass
from typing import NamedTuple

from pypomp_compat.csnippet.ctype import CType
from pypomp_compat.csnippet.graph import Node


@dataclass(eq=False, repr=False)
class Cell:
    """Room for one number or pointer."""

    name: str
    type: CType
    initial: "Value | None" = None
    depth: int = 0  # how many loops of unknown length enclose its declaration
    alive: bool = True


@dataclass(eq=False, repr=False)
class Block:
    """Cells that lie side by side: a variable, an array, or one of R's vectors."""

    title: str
    cells: list[Cell]
    locked: str = ""  # why it can't be changed
    length: Node | None = None  # of an array whose size is not known in advance

    @property
    def is_array(self) -> bool:
        return len(self.cells) > 1


class Pointer(NamedTuple):
    """Also stands for what it points at, as the target of an assignment."""

    block: Block | None  # None in a null pointer
    offset: Node  # in cells
    target: CType
    locked: str = ""


Value = Node | Pointer | str | None  # a string, or the nothing that a void function gives
Store = dict[Cell, Value]


class State(NamedTuple):
    """The particles that reach some point, and the values that have changed for them."""

    path: Node
    store: Store
