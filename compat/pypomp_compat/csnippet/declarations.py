"""Declarations: of variables, arrays, types and enumerations."""

import functools
from collections import deque
from typing import Any, NamedTuple

from pycparser import c_ast

from pypomp_compat.csnippet import ctype
from pypomp_compat.csnippet.ctype import INT, ArrayOf, CType, Number, PointerTo
from pypomp_compat.csnippet.graph import Node
from pypomp_compat.csnippet.machine import Machine
from pypomp_compat.csnippet.memory import Pointer

KEEPS_ITS_VALUE = (
    "'{}' is global or static, so in R a change to it would pass from one particle to the next. "
    "Make it a local variable, or a state."
)
_NO_STRUCTS = "structs and unions are not supported. Use separate variables, or an array."


class TypeName(NamedTuple):
    type: CType


def type_of(m: Machine, tree: Any, lengths: list[Node] | None = None) -> CType:
    """`lengths` collects the size of each dimension, and allows sizes that aren't yet known."""
    match tree:
        case c_ast.Typename() | c_ast.TypeDecl() | c_ast.Decl():
            return type_of(m, tree.type, lengths)
        case c_ast.PtrDecl():
            return PointerTo(type_of(m, tree.type))
        case c_ast.ArrayDecl():
            length = None if tree.dim is None else _length(m, tree.dim, lengths)
            if not ctype.cell_count(member := type_of(m, tree.type, lengths)):
                m.refuse("only the first dimension of an array can be left without a size.")
            return ArrayOf(member, length)
        case c_ast.Enum():
            _enumerate(m, tree)
            return INT
        case c_ast.IdentifierType():
            alias = m.names.get(tree.names[0])
            if found := alias.type if isinstance(alias, TypeName) else ctype.named(tree.names):
                return found
            m.refuse(f"the type {' '.join(tree.names)} is not supported.")
        case c_ast.FuncDecl():
            m.refuse("pointers to functions are not supported. Call the function by its name.")
    m.refuse(_NO_STRUCTS)


def _length(m: Machine, tree: Any, lengths: list[Node] | None) -> int:
    length = m.shaped_by(m.number(m.evaluate(tree)))
    if length.type.real or (length.value is not None and length.value < 1):
        m.refuse("an array's size must be an integer, 1 or more.")
    if lengths is not None:
        lengths.append(length)
    if length.value is not None:
        return int(length.value)
    if lengths is None:
        m.refuse("here an array's size must be known in advance.")
    if m.any_value:
        m.refuse("no one size of this array serves every value.")
    m.check(
        m.graph.compare(">", length, m.integer(m.room)),
        f"an array of variable size has room for {m.room} here. Give it a fixed, larger size.",
    )
    return m.room


def _enumerate(m: Machine, tree: c_ast.Enum) -> None:
    value = -1
    for member in tree.values.enumerators if tree.values else ():
        value = value + 1 if member.value is None else known(m, member.value, "an enumerator")
        bind(m, member.name, m.integer(value))


def known(m: Machine, tree: Any, what: str) -> int:
    value = m.number(m.evaluate(tree))
    if value.value is None or value.type.real:
        m.refuse(f"{what} must be an integer constant.")
    return int(value.value)


def bind(m: Machine, name: str, meaning: Any) -> None:
    if name in m.claimed and not m.calls:
        m.refuse(
            f"the local variable '{name}' shadows the {m.claimed[name]} of that name. "
            f"Rename it, or drop the type if the {m.claimed[name]} is meant."
        )
    if name in m.names.maps[0]:
        m.refuse(f"'{name}' is declared twice.")
    m.names[name] = meaning


def declare(m: Machine, tree: Any, *, lasting: bool = False) -> Pointer | None:
    """A `lasting` variable, like a static one, starts at 0."""
    if isinstance(tree, c_ast.Typedef):
        m.names[tree.name] = TypeName(type_of(m, tree.type))
        return None
    if isinstance(tree.type, c_ast.FuncDecl) or "extern" in tree.storage:
        return None
    lengths: list[Node] = []
    type = type_of(m, tree.type, lengths)
    if tree.name is None:
        return None
    if ctype.innermost(type) == ctype.VOID:
        m.refuse(f"'{tree.name}' can't be void.")
    listed: dict[int, Any] = {}
    if isinstance(type, ArrayOf) and tree.init is not None:
        if not isinstance(tree.init, c_ast.InitList):
            m.refuse("an array starts from a list in braces.")
        type = ArrayOf(type.member, _spread(m, type, deque(tree.init.exprs), 0, listed, True))
    elif tree.init is not None:
        braced = isinstance(tree.init, c_ast.InitList) and tree.init.exprs
        listed[0] = tree.init.exprs[0] if braced else tree.init
    if not ctype.cell_count(type):
        m.refuse(f"the array '{tree.name}' needs a size.")

    at = m.allocate(tree.name, type)
    unit = ctype.innermost(type)
    assert at.block
    if len(lengths) == 1 and lengths[0].value is None:
        at.block.length = lengths[0]
    static = "static" in tree.storage
    constant = "const" in tree.quals and isinstance(unit, Number)
    locked = f"'{tree.name}' is const." if constant else KEEPS_ITS_VALUE.format(tree.name) * static
    bind(m, tree.name, at)
    if tree.init is not None or lasting or static:
        for place, cell in enumerate(at.block.cells):
            value = m.evaluate(listed[place]) if place in listed else m.integer(0)
            m.set(cell, m.coerced(value, unit))
    if locked:
        seal(m, at, locked)
    return at


def seal(m: Machine, at: Pointer, reason: str) -> None:
    """Values that can no longer change need not be copied at each branch."""
    assert at.block
    at.block.locked = at.block.locked or reason
    for cell in at.block.cells:
        cell.initial = m.state.store.pop(cell, cell.initial)


def _spread(
    m: Machine, type: ArrayOf, items: deque[Any], start: int, listed: dict[int, Any], braced: bool
) -> int:
    """Give initialisers their cells, with or without inner braces. Returns the array's length."""
    place = length = 0
    fill = functools.partial(_spread, m, listed=listed)
    while items and (braced or place < (type.length or 0)):
        if isinstance(items[0], c_ast.NamedInitializer):
            if not braced:
                break
            if len(items[0].name) > 1:
                m.refuse("only one index may stand before = in an initialiser.")
            if (index := next(iter(items[0].name[0]), None)) is None:
                m.refuse(_NO_STRUCTS)
            place, items[0] = known(m, index, "this index"), items[0].expr
        if place < 0 or (type.length is not None and place >= type.length):
            m.refuse(f"there are more initial values than the array's {type.length}.")
        first = start + place * ctype.cell_count(type.member)
        if not isinstance(type.member, ArrayOf):
            listed[first] = items.popleft()
        elif isinstance(items[0], c_ast.InitList):
            fill(type.member, deque(items.popleft().exprs), first, braced=True)
        else:
            fill(type.member, items, first, braced=False)
        place += 1
        length = max(length, place)
    return type.length or length
