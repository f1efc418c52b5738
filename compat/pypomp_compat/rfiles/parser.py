"""rdata's parser, completed so that it gets to the end of any file that R writes.

The format has no lengths to skip by, so one unknown type would lose a whole workspace. This
adds the types that rdata 1.1 lacks (R Internals, section 1.8), checks each length before it is
allocated, and reads pairlists without recursion and strings without an object apiece.
"""

import re
import struct
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectInfo
from rdata.parser import RObjectType as Type
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from pypomp_compat.rfiles.memory_budget import CELL, OBJECT, MemoryBudget

_ATTRIBUTES, _TAG = 1 << 9, 1 << 10
_CELLS = {kind.value for kind in (Type.LIST, Type.LANG, Type.DOT)}
_CODE_CELLS = {kind.value for kind in (Type.LIST, Type.LANG, Type.ATTRLIST, Type.ATTRLANG)}
_PERSISTENT, _PACKAGE, _NAMESPACE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 249, 250, 252
_TAGGED = {Type.CLO.value, Type.PROM.value}  # besides the cells
_STR, _RAW, _WEAKREF, _REF = (kind.value for kind in (Type.STR, Type.RAW, Type.WEAKREF, Type.REF))
_NIL = Type.NILVALUE.value
_LATIN1, _UTF8 = CharFlags.LATIN1.value, CharFlags.UTF8.value
_INT, _TWO_INTS = struct.Struct(">i"), struct.Struct(">ii")
_ESCAPE = re.compile(r"\\(?:([0-7]{1,3})|(.))")
_ESCAPED = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def _object(kind: Type, flags: int = 0, value: Any = None) -> RObject:
    info = RObjectInfo(kind, bool(flags & 256), bool(flags & _ATTRIBUTES), False, flags >> 12, 0)
    return RObject(info, value, None)


_NULL = _object(Type.NILVALUE)


def decode(text: bytes, flags: int, native: str = "utf-8") -> str:
    try:
        return text.decode("cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else native)
    except UnicodeDecodeError:
        return text.decode("latin-1")


class _Complete(Parser):
    """A pairlist's value is a list of (tag, object), and a character vector's an array of str."""

    file: Any

    def read(self, size: int, budget: MemoryBudget) -> RObject:
        self._size, self._budget = size, budget
        self._unread: int | None = None
        self._native = self.parse_extra_info(self.parse_versions()).encoding or "utf-8"
        try:
            b"a".decode(self._native, "ignore")
        except LookupError:
            self._native = "utf-8"
        return self.parse_R_object([])

    def _next_int(self) -> int:
        return super().parse_int()

    def parse_int(self) -> int:
        unread, self._unread = self._unread, None
        return self._next_int() if unread is None else unread

    def _length(self) -> int:
        length = self.parse_int()
        if length == -1:
            length = (self.parse_int() << 32) + self.parse_int() % 2**32
        if not 0 <= length <= self._size:
            raise EOFError(f"it claims a vector of length {length}")
        return length

    def _parse_array(self, dtype: Any) -> Any:
        length = self._length()
        try:
            values = self._parse_array_values(dtype, length)
        except ValueError:
            values = np.empty(0)
        if len(values) != length:
            raise EOFError("it ends inside a vector")
        return values

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        length = self._length()
        self._budget.spend(length * OBJECT)
        return [self.parse_R_object(reference_list) for _ in range(length)]

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        flags = self.parse_int()
        kind = flags & 255
        if kind == _NIL:
            return _NULL
        if kind == _REF:
            return reference_list[(flags >> 8 or self.parse_int()) - 1]
        if kind in _CELLS:
            return self._pairlist(flags, reference_list)
        if kind == _STR:
            found = _object(Type.STR, flags, self._strings())
        elif kind == _RAW:
            found = _object(Type.RAW, flags, np.frombuffer(self._bytes(), np.uint8).copy())
        elif kind == _WEAKREF:
            reference_list.append(found := _object(Type.WEAKREF, flags))
        elif kind in (_PERSISTENT, _PACKAGE, _NAMESPACE):
            self.parse_int()  # rdata reads this in an assert, which `python -O` skips
            reference_list.append(found := _object(Type.NAMESPACE, value=self._strings()))
        elif kind in (_BASE_NAMESPACE, _UNBOUND):
            found = _object(Type.MISSINGARG if kind == _UNBOUND else Type.NAMESPACE)
        elif flags & _TAG and kind not in _TAGGED:  # rdata would warn, and read on
            raise ValueError(f"an object of type {kind} has a tag")
        else:
            self._unread = flags
            return super().parse_R_object(reference_list)
        if found.info.attributes:
            found.attributes = self.parse_R_object(reference_list)
        return found

    def _pairlist(self, flags: int, references: list[RObject]) -> RObject:
        found = _object(Type(flags & 255), flags, [])
        while flags & 255 in _CELLS:
            self._budget.spend(OBJECT)
            attributes = self.parse_R_object(references) if flags & _ATTRIBUTES else None
            found.attributes = found.attributes if found.value else attributes
            tag = self.parse_R_object(references) if flags & _TAG else None
            found.value.append((tag, self._member(tag, references)))
            flags = self.parse_int()
        self._unread = flags
        if (last := self.parse_R_object(references)) is not _NULL:
            found.value.append((None, last))
        return found

    def _member(self, tag: RObject | None, references: list[RObject]) -> RObject:
        return self.parse_R_object(references)

    def _bytes(self) -> bytes:
        length = self._length()
        if len(data := self.parse_string(length)) != length:
            raise EOFError("it ends inside a vector")
        return data

    def _string_head(self) -> tuple[int, int]:
        return self._next_int(), self._next_int()

    def _strings(self) -> np.ndarray:
        strings: list[str | None] = []
        self._budget.spend(CELL * (count := self._length()))
        for _ in range(count):
            flags, length = self._string_head()
            if length == -1:
                strings.append(None)
            elif len(text := self.parse_string(length)) == length and flags & 255 == 9:
                strings.append(decode(text, flags >> 12, self._native))
            else:
                raise EOFError("it ends inside a string")
        return np.array(strings, dtype=object)

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        self.parse_int()
        self._skip_code(reference_list)

    def _skip_code(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self._length()):
            if (kind := self.parse_int()) == Type.BCODE.value:
                self._skip_code(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[RObject]) -> None:
        while kind in _CODE_CELLS or kind == Type.BCREPDEF.value:
            if kind == Type.BCREPDEF.value:
                _, kind = self.parse_int(), self.parse_int()
            if kind in (Type.ATTRLIST.value, Type.ATTRLANG.value):
                self.parse_R_object(references)
            self.parse_R_object(references)  # the tag
            self._skip_constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == Type.BCREPREF.value:
            self.parse_int()
        else:
            self.parse_R_object(references)


class _Xdr(_Complete, ParserXDR):
    """R's default format."""

    def read(self, size: int, budget: MemoryBudget) -> RObject:
        self._latest: dict[int, tuple[int, int, float, RObject]] = {}  # by the tag's identity
        self._data = memoryview(self.file.getvalue())
        return super().read(size, budget)

    def _member(self, tag: RObject | None, references: list[RObject]) -> RObject:
        """A slot that repeats the last one of its name, as in a panel's units, is parsed once."""
        start, count, before = self.file.tell(), len(references), self._budget.left
        if id(tag) in self._latest:
            first, length, cost, found = self._latest[id(tag)]
            if self._data[first : first + length] == self._data[start : start + length]:
                self._budget.spend(cost)
                self.file.seek(start + length)
                return found
        found = self.parse_R_object(references)
        if len(references) == count:  # or its twin would be a new symbol or environment
            length, cost = self.file.tell() - start, before - self._budget.left
            self._latest[id(tag)] = start, length, cost, found
        return found

    def _next_int(self) -> int:
        return _INT.unpack(self.file.read(4))[0]

    def _string_head(self) -> tuple[int, int]:
        return _TWO_INTS.unpack(self.file.read(8))


class _Binary(_Complete, ParserBinary):
    pass


def _unescaped(match: re.Match[str]) -> str:
    return chr(int(match[1], 8)) if match[1] else _ESCAPED.get(match[2], match[2])


class _Ascii(_Complete, ParserASCII):
    def _readline(self) -> str:
        if not (line := self.file.readline()).endswith("\n"):
            raise EOFError("it ends too soon")
        return line[:-1]

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        if np.dtype(dtype).kind == "c":
            return self._parse_array_values(float, 2 * length).view(complex)
        if np.dtype(dtype).kind != "f":
            return super()._parse_array_values(dtype, length)
        # saveRDS(ascii=NA) writes its doubles in hexadecimal.
        lines = (self._readline().replace("NA", "nan") for _ in range(length))
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines])

    def parse_string(self, length: int) -> bytes:
        """rdata's own warns of an escape that R never writes, and checks the length by assert."""
        text = _ESCAPE.sub(_unescaped, self._readline()).encode("latin-1")
        if len(text) != length:
            raise ValueError("a string is not as long as it claims")
        return text

    def _bytes(self) -> bytes:
        return bytes(int(self._readline(), 16) for _ in range(self._length()))


def parse(letter: bytes, data: memoryview, budget: MemoryBudget) -> RObject:
    """The object that follows the format's letter."""
    parser: Any = {b"X": _Xdr, b"B": _Binary, b"A": _Ascii}[letter]
    return parser(data, expand_altrep=False, altrep_constructor_dict={}).read(len(data), budget)
