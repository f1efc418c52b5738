"""The state of a snippet as it runs on symbols: its memory, its branches and its faults."""

import contextlib
import functools
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

from pypomp_compat.csnippet import ctype
from pypomp_compat.csnippet.ctype import BOOL, INT, ArrayOf, CType, Number, PointerTo
from pypomp_compat.csnippet.graph import Graph, Node, slots
from pypomp_compat.csnippet.memory import Block, Cell, Pointer, State, Store, Value
from pypomp_compat.csnippet.places import PRELUDE, Texts
from pypomp_core.model.components.snippets import Userdata

MOST_CELLS = 10_000
_UNSEEN = object()


class Gone(Exception):
    """No particle gets past this point: all have jumped elsewhere, or failed."""


class Shaping(Exception):
    """These parameters decide a loop's bound or an array's size, and may become constants."""


class Snapshot(NamedTuple):
    state: State
    jumps: dict[object, tuple[State, ...]]
    faults: dict[str, Node]


class Machine:
    """`names` maps a name to its `Pointer`, constant, type or function, innermost scope first."""

    def __init__(
        self,
        texts: Texts,
        role: str,
        userdata: Userdata,
        budget: int,
        any_value: bool,
        evaluate: Callable[["Machine", Any], Value],
    ) -> None:
        # C's grammar is recursive: a cast holds a type, and an array's type holds an expression.
        # `expressions` imports `declarations`, which evaluates its expressions through this.
        self.evaluate = functools.partial(evaluate, self)
        self.texts, self.role, self.userdata = texts, role, userdata
        self.graph = Graph()
        self.place = texts.at(role, 1)
        self.names: ChainMap[str, Any] = ChainMap()
        self.claimed: dict[str, str] = {}  # the kind of each name that R defines as a macro
        self.unclaimed: dict[str, Pointer] = {}
        self.elsewhere: dict[str, str] = {}  # the kind of each of the model's names
        self.tables: dict[tuple[str, bool], Block] = {}  # of userdata, as doubles or integers
        self.notes: dict[str, None] = {}  # warnings
        self.state = State(self.graph.true, {})
        self.jumps: dict[object, tuple[State, ...]] = {}  # waiting at each break or return
        self.targets: dict[str, Any] = {}  # of break, continue and return
        self.faults: dict[str, Node] = {}
        self.unset_reads: dict[Node, str] = {}
        self.read: set[Cell] = set()
        self.dry = False  # whether only an expression's type is wanted
        self.calls = self.work = 0
        self.budget = budget
        self.any_value = any_value  # whether the code must hold for any value of each parameter
        self.parameters: dict[Node, str] = {}
        self.open_to: Collection[str] = ()  # the parameters that `shaped_by` may ask for
        self.consulted: set[str] = set()  # and those that it has considered
        self.elements: set[Cell] = set()  # that the innermost loop has used of variable arrays
        self.rolled: set[int] = set()  # the loops that proved too long to write out
        self.room = 16  # for an array whose size is not known in advance
        self._declared: list[Cell] = []
        self._places: dict[Any, Any] = {}  # of each tree that has been visited

    def visit(self, tree: Any) -> None:
        self.spend(1)
        if (place := self._places.get(tree, _UNSEEN)) is _UNSEEN:
            at = tree.coord
            written = at and at.file in self.texts.texts and at.file != PRELUDE
            place = self._places[tree] = self.texts.at(at.file, at.line) if written else None
        if place:
            self.place = place
            if place.part == self.role:
                self.graph.line = tree.coord.line

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self.budget:
            raise self.place.too_much(f"translating it takes over {self.budget:,} operations.")

    def shaped_by(self, value: Node) -> Node:
        """Say so if a value that shapes the code depends on whole-numbered parameters alone."""
        found, seen, waiting = [], {value}, [value]
        while waiting and len(seen) < 100:
            node = waiting.pop()
            if node in self.parameters:
                found.append(self.parameters[node])
            elif node.value is None:
                if node.kind != "op":
                    return value
                waiting += [arg for arg in node.args if arg not in seen]
                seen.update(node.args)
        if found and not waiting:
            self.consulted.update(found)
            if all(name in self.open_to for name in found):
                raise Shaping(*found)
        return value

    def refuse(self, message: str) -> NoReturn:
        raise self.place.error(message)

    def integer(self, value: int) -> Node:
        return self.graph.whole(value, INT)

    # Faults

    def check(self, wrong: Node, message: str) -> None:
        """Fail the particles that get here with `wrong` true."""
        if wrong.value is False or self.dry:
            return
        reached = self.graph.both(self.state.path, wrong)
        if reached.value and not self.graph.region.depth:
            self.refuse(message)
        self.add_fault(self.place.says(message), reached)
        if wrong.value:
            raise Gone

    def add_fault(self, message: str, held: Node) -> None:
        self.faults[message] = self.graph.either(self.faults.get(message, self.graph.false), held)

    # Memory

    def allocate(self, name: str, type: CType) -> Pointer:
        shape: list[int] = []
        inner = type
        while isinstance(inner, ArrayOf):
            shape, inner = [*shape, inner.length or 0], inner.member
        if ctype.cell_count(type) > MOST_CELLS:
            raise self.place.too_much(f"the array '{name}' is over {MOST_CELLS:,} elements long.")
        names = [name]
        for length in shape:
            names = [f"{stem}_{k}" for stem in names for k in range(length)]
        self.spend(len(names) // 10)
        cells = [Cell(own, inner, depth=self.graph.region.depth) for own in names]
        self._declared += cells
        return Pointer(Block(f"'{name}'", cells), self.integer(0), type)

    @contextlib.contextmanager
    def scope(self, names: ChainMap[str, Any] | None = None) -> Iterator[None]:
        outer = self.names, self._declared
        self.names, self._declared = (self.names if names is None else names).new_child(), []
        try:
            yield
        finally:
            for cell in self._declared:
                cell.alive = False
                self.state.store.pop(cell, None)
            self.names, self._declared = outer

    def held(self, cell: Cell, store: Store | None = None) -> Value:
        value = (self.state.store if store is None else store).get(cell, cell.initial)
        if value is None and isinstance(cell.type, Number):
            return self.graph.unset(cell.type)
        return value

    def _cells(self, at: Pointer) -> list[Cell]:
        """The one cell at this place, or all those among which its offset chooses."""
        g, block, offset = self.graph, at.block, at.offset
        if block is None or (block.cells and not block.cells[0].alive):
            self.refuse("this pointer is null, or points at a variable that no longer exists.")
        type = block.cells[0].type
        if at.target is not type and ctype.innermost(at.target) != type:
            self.refuse(f"this pointer reads {block.title} as another type than its own.")
        size = len(block.cells)
        if offset.value is not None and block.length is None and 0 <= offset.value < size:
            return [block.cells[offset.value]]
        outside = f"an index is out of range for {block.title}"
        if block.length is not None:
            self.check(g.compare(">=", offset, block.length), f"{outside}.")
        beyond = g.either(
            g.compare("<", offset, self.integer(0)), g.compare(">=", offset, self.integer(size))
        )
        self.check(beyond, f"{outside}, with room for {size}.")
        self.spend(size // 10 if offset.value is None else 0)
        return block.cells if offset.value is None else [block.cells[offset.value % size]]

    def load(self, at: Pointer) -> Value:
        if isinstance(at.target, ArrayOf):
            return Pointer(at.block, at.offset, at.target.member, at.locked)
        cells = self._cells(at)
        self.read.update(cells)
        if len(cells) > 1:
            type, values = self._numbers(cells)
            form = f"c99.pick([{slots(values)}], {{}})"
            picked = self.graph.node("op", type, form, *values, at.offset)
            bare = not type.real and all(value.value is not None for value in values)
            return self.graph.call(type, f"jnp.{type.dtype}", picked) if bare else picked
        value = self.held(cells[0])
        if isinstance(value, Node) and value.value is None and at.block and at.block.is_array:
            self.elements.add(cells[0])
        if value is None:
            self.refuse(f"the pointer '{cells[0].name}' is used before it is set.")
        if isinstance(value, Node) and self.state.store.get(cells[0], cells[0].initial) is None:
            # Not as a constant, which would be folded away: it matters only if it is used.
            dtype = "float64" if value.type.real else value.type.dtype
            value = self.graph.call(value.type, f"jnp.{dtype}", value)
            self.unset_reads[value] = self.place.says(f"'{cells[0].name}' is read before it is set")
        return value

    def _numbers(self, cells: Sequence[Cell]) -> tuple[Number, list[Node]]:
        type = cells[0].type
        if not isinstance(type, Number):
            self.refuse("an index into an array of pointers must be known in advance.")
        return type, [self.graph.convert(self.number(self.held(cell)), type) for cell in cells]

    def assign(self, at: Pointer, value: Value) -> Value:
        if reason := at.locked or (at.block.locked if at.block else ""):
            self.refuse(reason)
        if isinstance(at.target, ArrayOf):
            self.refuse("a whole array can't be assigned to.")
        value, cells = self.coerced(value, at.target), self._cells(at)
        if len(cells) == 1:
            if at.block and at.block.is_array:
                self.elements.add(cells[0])
            return self.set(cells[0], value)
        type, old = self._numbers(cells)
        new = self.graph.typed(self.graph.convert(self.number(value), type))
        form = f"c99.put([{slots(old)}], {{}}, {{}})"
        whole = self.graph.node("op", type, form, *old, at.offset, new)
        for cell, item in zip(cells, self.graph.several(whole, [type] * len(old)), strict=True):
            self.set(cell, item)
        return value

    def set(self, cell: Cell, value: Value) -> Value:
        """A value takes the name of the variable that holds it."""
        if isinstance(value, Node) and (value.value is None or value.type.real):
            if value.name or value.kind == "symbol":
                value = self.graph.copy(value)
            value.name = cell.name
        self.state.store[cell] = value
        return value

    def number(self, value: Value) -> Node:
        if not isinstance(value, Node):
            what = {Pointer: "a pointer or array", str: "text"}.get(type(value), "nothing")
            self.refuse(f"a number is needed here, and this is {what}.")
        return value

    def pointer(self, value: Value) -> Pointer:
        if not isinstance(value, Pointer):
            self.refuse("an array or a pointer is needed here. For a variable's address, write &.")
        return value

    def coerced(self, value: Value, to: CType) -> Value:
        """As by assignment. A truth value stays one in an int, which reads better."""
        if isinstance(to, Number):
            number = self.number(value)
            return number if (number.type, to) == (BOOL, INT) else self.graph.convert(number, to)
        if not isinstance(to, PointerTo) or isinstance(value, str):
            return value if isinstance(to, PointerTo) else None
        if isinstance(value, Node) and value.value == 0:
            return Pointer(None, self.integer(0), to.target)
        return self.pointer(value)._replace(target=to.target)

    def truth(self, value: Value) -> Node:
        if isinstance(value, Pointer):
            return self.graph.constant(value.block is not None, BOOL)
        return self.graph.convert(self.number(value), BOOL)

    def shifted(self, at: Pointer, steps: Node) -> Pointer:
        if steps.type.real:
            self.refuse("an index must be an integer. Write (int) before it.")
        g = self.graph
        stride = ctype.cell_count(at.target)
        steps = g.convert(steps, ctype.LONG if steps.type.bytes == 8 else INT)
        if stride != 1:
            steps = g.arithmetic("*", steps, self.integer(stride))
        return Pointer(at.block, g.arithmetic("+", at.offset, steps), at.target, at.locked)

    # Branches

    def snapshot(self) -> Snapshot:
        return Snapshot(self.part(self.graph.true), dict(self.jumps), dict(self.faults))

    def restore(self, saved: Snapshot) -> None:
        self.state = State(saved.state.path, dict(saved.state.store))
        self.jumps, self.faults = dict(saved.jumps), dict(saved.faults)

    def part(self, condition: Node) -> State:
        """The particles here for which the condition holds."""
        self.spend(len(self.state.store) // 50)
        return State(self.graph.both(self.state.path, condition), dict(self.state.store))

    def attempt(self, action: Callable[[], Any]) -> tuple[State | None, Any]:
        """The state after an action, or None if no particle gets through, and its result."""
        try:
            result = action()
        except Gone:
            return None, None
        return self.state, result

    def branch(
        self, condition: Node, then: Callable[[], Value], otherwise: Callable[[], Value]
    ) -> Value:
        """Follow both arms, and give each particle the values of its own."""
        if condition.value is not None:
            return then() if condition.value else otherwise()
        with self.rejoining():
            yes, no = self.part(condition), self.part(self.graph.negation(condition))
            self.state = yes
            first, a = self.attempt(then)
            self.state = no
            second, b = self.attempt(otherwise)
            if not (first and second):
                self.join([first, second])
                return a if first else b
            self.state = self._merged(condition, first, second)
            return self._choose(condition, a, b)

    @contextlib.contextmanager
    def rejoining(self) -> Iterator[None]:
        """Unless some jump further, the particles that leave a construct are those that came."""
        path, before = self.state.path, {target: len(s) for target, s in self.jumps.items()}
        yield
        if all(len(states) == before.get(target, 0) for target, states in self.jumps.items()):
            self.state = State(path, self.state.store)

    def jump(self, target: object) -> NoReturn:
        self.jumps[target] = (*self.jumps.get(target, ()), self.part(self.graph.true))
        raise Gone

    def jump_if(self, condition: Node, target: object) -> None:
        self.branch(condition, lambda: self.jump(target), lambda: None)

    def landing(self, target: object, action: Callable[[], Any]) -> None:
        """Run an action, and go on with the particles that finish it or jump to `target`."""
        with self.rejoining():
            end, _ = self.attempt(action)
            self.join([*self.jumps.pop(target, ()), end])

    def join(self, states: Sequence[State | None]) -> None:
        present = [state for state in states if state][::-1]
        if not present:
            raise Gone
        self.state = functools.reduce(lambda rest, s: self._merged(s.path, s, rest), present)

    def _merged(self, condition: Node, a: State, b: State) -> State:
        self.spend(len(a.store) // 20)
        store, first, second = a.store | b.store, a.store.get, b.store.get
        for cell in [cell for cell in store if first(cell) is not second(cell) or not cell.alive]:
            if not cell.alive:
                del store[cell]
                continue
            yes, no = self.held(cell, a.store), self.held(cell, b.store)
            store[cell] = chosen = self._choose(condition, yes, no)
            if isinstance(chosen, Node) and chosen is not yes and chosen is not no:
                chosen.name = cell.name
        return State(self.graph.either(a.path, b.path), store)

    def _choose(self, condition: Node, a: Value, b: Value) -> Value:
        if isinstance(a, Node) and isinstance(b, Node):
            return self.graph.where(condition, a, b)
        if isinstance(a, Pointer) and isinstance(b, Pointer):
            if a.block is not b.block:
                self.refuse(
                    "which array a pointer points into must be known in advance, and here it "
                    "differs between particles. Choose between the values instead."
                )
            return a._replace(offset=self.graph.where(condition, a.offset, b.offset))
        return b if a is None else a
