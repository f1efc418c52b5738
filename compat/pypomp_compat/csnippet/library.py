"""The functions that a snippet needn't define: C's library, Rmath and pomp's interface."""

import functools
import inspect
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from pypomp_compat import rmath
from pypomp_compat.csnippet import ctype
from pypomp_compat.csnippet.ctype import BOOL, DOUBLE, INT, Number
from pypomp_compat.csnippet.graph import Node, slots
from pypomp_compat.csnippet.machine import Machine
from pypomp_compat.csnippet.memory import Block, Cell, Pointer, Value
from pypomp_compat.rmath._types import Int, Key
from pypomp_core.base.errors import suggest

Builtin = Callable[[Machine, list[Value]], Value]

# C's arguments of the functions on arrays: n their length, v one that is read, o one that is
# written (O: of integers), d a double, i an integer. The Python function takes the d, i and v.
_ON_ARRAYS = {
    "reulermultinom": "ndvdo", "eeulermultinom": "ndvdo", "deulermultinom": "ndvdvi",
    "rmultinom": "ivnO", "dmultinom": "nvvi", "dot_product": "nvv", "logspace_sum": "vn",
    "to_log_barycentric": "ovn", "from_log_barycentric": "ovn",
}  # fmt: skip
_KEEP_WHOLE = ("floor", "ceil", "trunc", "ftrunc", "round", "nearbyint", "rint")
_PREDICATE = re.compile(r"is(nan|inf|finite)|IS.*|R_(FINITE|finite|Is.*|isnancpp)|signbit")


def find(m: Machine, name: str) -> Builtin:
    name = name.removeprefix("Rf_")
    if name in _SPECIAL:
        return functools.partial(_SPECIAL[name], name)
    if name in _ON_ARRAYS:
        return functools.partial(_on_arrays, name)
    if name in rmath.__all__:
        return functools.partial(_scalar, name)
    if name.endswith("l") and name[:-1] in rmath.__all__ and hasattr(math, name[:-1]):
        return functools.partial(_scalar, name[:-1])
    own = [known for known, meaning in m.names.items() if callable(meaning)]
    hint = {"min": "Write fmin.", "max": "Write fmax.", "rand": "Write unif_rand()."}.get(name)
    if re.fullmatch(r"(R_)?([cm]|re)?alloc|R_Calloc|Calloc|free", name):
        hint = "Declare an array instead."
    elif re.fullmatch(r"system|exec.*|f?(open|read|write|scanf)|popen|getenv|exit|eval", name):
        hint = "A snippet can only compute: it has no access to files or programs."
    m.refuse(
        f"there is no function '{name}'. {hint or suggest(name, [*own, *rmath.__all__, *_SPECIAL])}"
    )


def _count(m: Machine, name: str, args: Sequence[Value], wanted: int) -> None:
    if len(args) != wanted:
        m.refuse(f"in C, {name} takes {wanted} arguments, and here it is given {len(args)}.")


def _double(m: Machine, value: Value) -> Node:
    return m.graph.convert(m.number(value), DOUBLE)


def _int(m: Machine, value: Value) -> Node:
    number = m.number(value)
    return number if number.type == BOOL else m.graph.convert(number, INT)


@functools.cache
def _signature(name: str) -> tuple[bool, list[Any], Any]:
    """Whether it draws, the types of its other arguments, and that of its result."""
    signature = inspect.signature(getattr(rmath, name))
    kinds = [parameter.annotation for parameter in signature.parameters.values()]
    draws = kinds[:1] == [Key]
    return draws, kinds[draws:], signature.return_annotation


def _apply(m: Machine, name: str, type: Number, args: Sequence[Node | list[Node]]) -> Node:
    draws = _signature(name)[0]
    forms = [f"[{slots(arg)}]" if isinstance(arg, list) else "{}" for arg in args]
    flat = [node for arg in args for node in (arg if isinstance(arg, list) else [arg])]
    form = f"rmath.{name}({', '.join(['{key}'] * draws + forms)})"
    return m.graph.node("draw" if draws else "op", type, form, *flat)


def _scalar(name: str, m: Machine, args: list[Value]) -> Value:
    _, kinds, result = _signature(name)
    _count(m, name, args, len(kinds))
    given = [(_int if kind is Int else _double)(m, a) for kind, a in zip(kinds, args, strict=True)]
    type = BOOL if _PREDICATE.fullmatch(name) else INT if result is Int else DOUBLE
    if name in _KEEP_WHOLE and isinstance(x := given[0].value, float) and x.is_integer():
        return given[0]  # so that nearbyint(n) can bound a loop
    return _apply(m, name, type, given)


def _array(m: Machine, name: str, value: Value, type: Number = DOUBLE) -> Pointer:
    at = m.pointer(value)
    if ctype.innermost(at.target) != type or at.block is None:
        m.refuse(f"{name} needs an array of {'double' if type.real else 'int'} here.")
    return at._replace(target=type)


def _room(at: Pointer) -> int:
    assert at.block
    return len(at.block.cells) - max(at.offset.value or 0, 0)


def _read(m: Machine, at: Pointer, k: int) -> Value:
    return m.load(m.shifted(at, m.integer(k)))


def _write(m: Machine, at: Pointer, k: int, value: Value) -> None:
    m.assign(m.shifted(at, m.integer(k)), value)


def _on_arrays(name: str, m: Machine, args: list[Value]) -> Value:
    """A length that is not known in advance takes all the room, padded with what has no effect."""
    g, pattern = m.graph, _ON_ARRAYS[name]
    _count(m, name, args, len(pattern))
    pairs = list(zip(pattern, args, strict=True))
    arrays = {
        place: _array(m, name, arg, INT if letter == "O" else DOUBLE)
        for place, (letter, arg) in enumerate(pairs)
        if letter in "voO"
    }
    length = m.shaped_by(g.convert(m.number(args[pattern.index("n")]), INT))
    room = min(map(_room, arrays.values()))
    m.check(
        g.either(
            g.compare(">", length, m.integer(room)),
            g.compare("<", length, m.integer(name != "dot_product")),
        ),
        f"the length given to {name} is out of range for its arrays, with room for {room}.",
    )
    size = min(room, room if length.value is None else length.value)
    inside = [g.compare("<", m.integer(k), length) for k in range(size)]
    if not inside:
        return g.constant(0, DOUBLE)
    logs = name in ("from_log_barycentric", "logspace_sum")
    padding = g.constant(-math.inf if logs else 0, DOUBLE)

    given: list[Node | list[Node]] = []
    for place, (letter, arg) in enumerate(pairs):
        if letter == "v":
            reads = (functools.partial(_read, m, arrays[place], k) for k in range(size))
            picks = zip(inside, reads, strict=True)
            given.append([m.number(m.branch(used, read, lambda: padding)) for used, read in picks])
        elif letter in "di":
            given.append(_double(m, arg) if letter == "d" else _int(m, arg))
    result = _apply(m, name, DOUBLE, given)
    if "o" not in pattern.lower():
        return result
    for k, item in enumerate(g.several(result, [DOUBLE] * size)):
        write = functools.partial(_write, m, arrays[pattern.lower().index("o")], k, item)
        m.branch(inside[k], write, lambda: None)
    return None


def _known(m: Machine, name: str, what: str, value: Value) -> int:
    found = m.shaped_by(m.graph.convert(m.number(value), INT)).value
    if found is None or not 0 <= found < 1_000_000:
        m.refuse(f"{name} needs its {what} to be a constant, or a parameter that has one value.")
    return int(found)


def _splines(name: str, m: Machine, args: list[Value]) -> Value:
    derivative = name.endswith("_deriv")
    _count(m, name, args, 5 + derivative)
    degree, size = _known(m, name, "degree", args[2]), _known(m, name, "number of bases", args[3])
    order = _known(m, name, "derivative", args[4]) if derivative else 0
    out = _array(m, name, args[-1])
    if not max(degree, 1) <= size <= _room(out) or degree > 20:
        m.refuse(f"{name} can't put {size} bases of degree {degree} in an array of {_room(out)}.")
    shape: Node | list[Node]
    if name.startswith("periodic"):
        shape = _double(m, args[1])
    else:
        knots = _array(m, name, args[1])
        shape = [m.number(_read(m, knots, k)) for k in range(size + degree + 1)]
    given = [_double(m, args[0]), shape, *map(m.integer, (degree, size, order))]
    result = _apply(m, name.removesuffix("_deriv") + "_deriv", DOUBLE, given)
    for k, item in enumerate(m.graph.several(result, [DOUBLE] * size)):
        _write(m, out, k, item)
    return None


def _userdata(name: str, m: Machine, args: list[Value]) -> Value:
    _count(m, name, args, 1)
    if not isinstance(key := args[0], str):
        m.refuse(f"{name} takes a name in quotes.")
    if key not in m.userdata:
        m.refuse(f"the model has no numbers named {key!r} in userdata=. {suggest(key, m.userdata)}")
    if not len(m.userdata[key]):
        m.refuse(f"userdata's {key!r} is empty.")
    return _constants(m, f"userdata's {key!r}", m.userdata[key].tolist(), name.endswith("int"))


def _constants(m: Machine, title: str, values: list[float], whole: bool) -> Pointer:
    if whole and not all(value.is_integer() or value != value for value in values):
        m.refuse(f"{title} is read as integers, and holds fractions.")
    if (title, whole) not in m.tables:
        type, g = INT if whole else DOUBLE, m.graph
        cells = [Cell("userdata", type, g.convert(g.constant(x, DOUBLE), type)) for x in values]
        m.tables[title, whole] = Block(title, cells, f"{title} can't be changed.")
    return Pointer(m.tables[title, whole], m.integer(0), INT if whole else DOUBLE)


def _r_vector(name: str, m: Machine, args: list[Value]) -> Value:
    """R's accessors, on what `get_userdata` gives."""
    _count(m, name, args, 1)
    at = _array(m, name, args[0])
    assert at.block
    if name.lower().endswith("length"):
        return m.integer(len(at.block.cells))
    if name in ("INTEGER", "LOGICAL", "asInteger"):
        if at.block not in m.tables.values():
            m.refuse(f"{name} takes what get_userdata gives.")
        at = _constants(
            m, at.block.title, [m.number(c.initial).value for c in at.block.cells], True
        )
    return m.load(at) if name.startswith("as") else at


def _bytes(name: str, m: Machine, args: list[Value]) -> Value:
    _count(m, name, args, 3)
    type = ctype.innermost(m.pointer(args[0]).target)
    size, spare = divmod(_known(m, name, "size", args[2]), ctype.size_of(type))
    if spare or not isinstance(type, Number) or (name == "memset" and m.number(args[1]).value != 0):
        m.refuse(f"{name} is supported for whole numbers of elements, and memset with 0 alone.")
    values = [
        m.integer(0) if name == "memset" else _read(m, _array(m, name, args[1], type), k)
        for k in range(size)
    ]
    for k, value in enumerate(values):
        _write(m, _array(m, name, args[0], type), k, value)
    return args[0]


def _stop(name: str, m: Machine, args: list[Value]) -> Value:
    if name == "assert":
        _count(m, name, args, 1)
        m.check(m.graph.negation(m.truth(args[0])), "the assertion failed.")
    else:
        text = next((arg for arg in args if isinstance(arg, str)), "")
        m.check(m.graph.true, f"the code raised the error {text.strip()!r}.")
    return None


def _nothing(name: str, m: Machine, args: list[Value]) -> Value:
    if name.startswith("warn") and not m.dry:
        m.notes[m.place.says(f"{name}() has no effect here, and will not be heard.")] = None
    return None


_SPECIAL: dict[str, Callable[[str, Machine, list[Value]], Value]] = {
    name: function
    for function, names in {
        _splines: "bspline_basis_eval bspline_basis_eval_deriv periodic_bspline_basis_eval "
        "periodic_bspline_basis_eval_deriv",
        _userdata: "get_userdata get_userdata_int get_userdata_double get_pomp_userdata "
        "get_pomp_userdata_int get_pomp_userdata_double",
        _r_vector: "REAL INTEGER LOGICAL LENGTH length XLENGTH asReal asInteger",
        _bytes: "memset memcpy memmove",
        _stop: "error err assert",
        _nothing: "Rprintf REprintf printf puts warning warn GetRNGstate PutRNGstate "
        "R_CheckUserInterrupt R_FlushConsole",
    }.items()
    for name in names.split()
}
