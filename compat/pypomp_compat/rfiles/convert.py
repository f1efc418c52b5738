"""Parsed R objects as Python values. Nothing is evaluated."""

from typing import Any

import numpy as np
from rdata.parser import RObject
from rdata.parser import RObjectType as Type

from pypomp_compat.rfiles.memory_budget import CELL, NUMBER, MemoryBudget
from pypomp_compat.rfiles.objects import S4, RCall, RFunction, ROpaque, RSymbol
from pypomp_compat.rfiles.parser import decode
from pypomp_compat.rfiles.shapes import named_list, shape

_S4_BIT = 1 << 4
_NULL_SLOT = "\x01NULL\x01"
_ATOMIC = (Type.LGL, Type.INT, Type.REAL, Type.CPLX, Type.STR, Type.RAW)
_SHAPING: tuple[str, ...] = ("names", "dim", "dimnames")
_BARE = (np.ndarray, list)
_ENVIRONMENTS = (Type.ENV, Type.GLOBALENV, Type.BASEENV, Type.EMPTYENV, Type.NAMESPACE)
_OPAQUE = dict.fromkeys(_ENVIRONMENTS, "environment") | {
    Type.EXTPTR: "external pointer",
    Type.BCODE: "byte code",
    Type.WEAKREF: "weak reference",
    Type.PROM: "promise",
}


def members(pairlist: RObject | None) -> dict[str, RObject]:
    """The tagged members of a pairlist, as attributes and workspaces are stored."""
    if pairlist is None or pairlist.info.type is not Type.LIST:
        return {}
    return {_name(tag): member for tag, member in pairlist.value if tag}


def _bindings(environment: RObject) -> dict[str, RObject]:
    chains = [environment.value.frame, *(environment.value.hash_table.value or ())]
    return {name: node for chain in chains for name, node in members(chain).items()}


def _name(symbol: RObject) -> str:
    return decode(symbol.value.value, symbol.value.info.gp)


class Converter:
    def __init__(self, budget: MemoryBudget) -> None:
        self._budget = budget
        self._environments: dict[int, dict[str, Any]] = {}
        self._sources: dict[int, list[str]] = {}
        self._vectors: set[int] = set()  # the parser gives one object for a repeated slot

    def value(self, node: RObject) -> Any:
        kind = node.info.type
        if kind in (Type.NIL, Type.NILVALUE):
            return None
        if kind is Type.SYM:
            return None if (name := _name(node)) == _NULL_SLOT else RSymbol(name)
        if kind is Type.PROM and node.value[0].info.type is not Type.MISSINGARG:
            return self.value(node.value[0])
        if kind in _OPAQUE:
            return ROpaque(_OPAQUE[kind])
        stored = members(node.value[2] if kind is Type.ALTREP else node.attributes)
        is_s4 = "class" in stored and (kind is Type.S4 or node.info.gp & _S4_BIT)
        data = self._data(node, stored)
        if not is_s4 and type(data) not in _BARE:
            return data
        attributes = {name: self.value(member) for name, member in stored.items()}
        if not is_s4:
            bare = not attributes and not isinstance(data, list)
            return data if bare else shape(data, attributes, self._budget)
        classname = str(attributes.pop("class")[0])
        # pomp's objective functions keep their state in an environment.
        if classname.endswith("_objfun") and "env" in stored:
            attributes["env"] = self._variables(stored["env"])
        if kind is not Type.S4:
            own = {k: attributes.pop(k) for k in _SHAPING if k in attributes}
            attributes[".Data"] = shape(data, own, self._budget) if type(data) in _BARE else data
        return S4(classname, attributes)

    def _variables(self, environment: RObject) -> dict[str, Any]:
        """Converted once: many objects may share an environment, and it may hold one of them."""
        if id(environment) not in self._environments:
            self._environments[id(environment)] = {}
            self._environments[id(environment)] = {
                name: RFunction("identity") if _is_identity(node) else self.value(node)
                for name, node in _bindings(environment).items()
            }
        return self._environments[id(environment)]

    def _data(self, node: RObject, attributes: dict[str, RObject]) -> Any:
        """The object without its attributes."""
        kind = node.info.type
        if kind in _ATOMIC:
            wide = "class" in attributes and "integer64" in self.value(attributes["class"])
            values = node.value.copy() if id(node) in self._vectors else node.value
            self._vectors.add(id(node))
            return _numbers(np.ma.masked_equal(values.view("i8"), -(2**63)) if wide else values)
        if kind in (Type.VEC, Type.EXPR):
            return [self.value(member) for member in node.value]
        if kind is Type.ALTREP:
            return self._expanded(_name(node.value[0].value[0][1]), node.value[1])
        if kind in (Type.LIST, Type.DOT, Type.LANG):
            cells = [(tag and _name(tag), self.value(member)) for tag, member in node.value]
            if kind is Type.LANG:
                return RCall(cells[0][1], tuple(cells[1:]))
            return named_list([member for _, member in cells], [name for name, _ in cells])
        if kind is Type.CLO:
            return RFunction(self._source(attributes.pop("srcref", None)))
        if kind in (Type.BUILTIN, Type.SPECIAL):
            return RFunction(f'.Primitive("{decode(node.value, 0)}")')
        return RSymbol("") if kind is Type.MISSINGARG else ROpaque(kind.name)

    def _expanded(self, form: str, state: RObject) -> Any:
        """The vector that one of R's alternative representations stands for."""
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = state.value
            if abs(step) != 1 or not abs(start) < 2**53:
                raise ValueError("a sequence is not one that R writes")
            self._budget.spend(NUMBER * float(size))
            values = start + step * np.arange(size)
            return values.astype(np.int64) if form == "compact_intseq" else values
        if form != "deferred_string" and not form.startswith("wrap_"):
            return ROpaque(f"vector stored as {form}")
        inner = state.value[0][1] if state.info.type is Type.LIST else state.value[0]
        values = self._data(inner, {})
        if form != "deferred_string":
            return values
        self._budget.spend(CELL * len(values))
        whole = inner.info.type is Type.INT or values.dtype.kind == "i"
        return np.array([_as_character(number, whole) for number in values.tolist()], dtype=object)

    def _source(self, srcref: RObject | None) -> str | None:
        """The text that a srcref points to, if its file's lines were saved with it."""
        file = srcref and members(srcref.attributes).get("srcfile")
        if not srcref or not file or file.info.type is not Type.ENV:
            return None
        if id(file) not in self._sources:
            stored = _bindings(file).get("lines")
            kept = stored.value if stored and stored.info.type is Type.STR else ()
            self._sources[id(file)] = "\n".join(kept).split("\n") if len(kept) else []
        first, start, last, end, *more = self._data(srcref, {}).tolist()
        first, last = more[2:4] if len(more) == 4 else (first, last)
        lines = [line.encode() for line in self._sources[id(file)][first - 1 : last]]
        self._budget.spend(sum(map(len, lines)) + len(lines))
        if not lines:
            return None
        lines[-1] = lines[-1][:end]
        lines[0] = lines[0][start - 1 :]
        return b"\n".join(lines).decode(errors="replace")


def _is_identity(node: RObject) -> bool:
    """Byte code hides the body, but this is the form of `identity`: in base, and of x alone."""
    if node.info.type is not Type.CLO or node.tag is None:
        return False
    home, formals = node.tag, node.value[0]
    return home.info.type is Type.NAMESPACE and home.value is None and [*members(formals)] == ["x"]


def _numbers(values: np.ndarray) -> np.ndarray:
    if np.ma.is_masked(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, on which arithmetic warns.
        values[np.isnan(values)] = np.nan
    return np.asarray(values, dtype=np.int64 if values.dtype.kind == "i" else None)


def _as_character(number: float, whole: bool) -> str | None:
    """R's as.character: 15 digits, in whichever notation is shorter."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    if whole:
        return str(int(number))
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    return min(fixed, np.format_float_scientific(rounded, trim="-"), key=len)
