"""C's types, as on the 64-bit Linux and macOS machines where R runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Number(NamedTuple):
    dtype: str  # NumPy's name. A float is held as a rounded float64.
    bytes: int

    @property
    def real(self) -> bool:
        return self.dtype[0] == "f"

    @property
    def unsigned(self) -> bool:
        return self.dtype[0] == "u"

    def wrap(self, value: int) -> int:
        size = 1 << 8 * self.bytes
        return value % size if self.unsigned else (value + size // 2) % size - size // 2


@dataclass(frozen=True)
class PointerTo:
    target: "CType"


@dataclass(frozen=True)
class ArrayOf:
    member: "CType"
    length: int | None  # None until an initialiser gives it


@dataclass(frozen=True)
class Void:
    pass


CType = Number | PointerTo | ArrayOf | Void

BOOL = Number("bool", 1)
INT, UINT = Number("int32", 4), Number("uint32", 4)
LONG, ULONG = Number("int64", 8), Number("uint64", 8)
FLOAT, DOUBLE = Number("float32", 4), Number("float64", 8)
VOID = Void()


def named(words: Sequence[str]) -> CType | None:
    """The type that keywords such as `unsigned long` make. A long double is a double."""
    plain: dict[str, CType] = {"void": VOID, "_Bool": BOOL, "double": DOUBLE, "float": FLOAT}
    if not {*words} <= {*plain, "char", "short", "int", "long", "signed", "unsigned"}:
        return None
    if found := [plain[word] for word in words if word in plain]:
        return found[0]
    size = next((n for word, n in (("char", 1), ("short", 2), ("long", 8)) if word in words), 4)
    made = Number(f"{'u' * ('unsigned' in words)}int{8 * size}", size)
    return INT if made == INT else made  # one object is the quickest to compare


def promoted(kind: Number) -> Number:
    return INT if kind.bytes < 4 else kind


def common(a: Number, b: Number) -> Number:
    """The usual arithmetic conversions (C99, section 6.3.1.8)."""
    return max(promoted(a), promoted(b), key=lambda kind: (kind.real, kind.bytes, kind.unsigned))


def innermost(kind: CType) -> CType:
    return innermost(kind.member) if isinstance(kind, ArrayOf) else kind


def cell_count(kind: CType) -> int:
    return (kind.length or 0) * cell_count(kind.member) if isinstance(kind, ArrayOf) else 1


def size_of(kind: CType) -> int:
    unit = innermost(kind)
    return cell_count(kind) * (unit.bytes if isinstance(unit, Number) else 8)
