"""Writing a tape as CUDA C++, in which each thread runs the whole tape on one particle.

`cpp/machine.cc` describes a tape's format. Each of its registers becomes a variable.
"""

from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

KERNEL = "pypomp_tape"
THREADS = 128  # in a block
_HEADER, _LENGTH = 4, 5
_LAWS = ("normal", "gamma", "poisson", "binomial", "eulermultinom")
_FUNCTIONS = """floor rint sqrt exp expm1 log log1p lgamma erf erfc exp2 cbrt sin cos tan asin acos
    atan sinh cosh tanh asinh acosh atanh"""

# {a} and {b} are the operands as doubles, and {p}, {q} and {r} are the same bits as integers.
# The intrinsics keep the compiler from fusing a model's products with its sums, as on a CPU.
_OF_REALS = {name: name + "({a})" for name in _FUNCTIONS.split()} | {
    "add": "__dadd_rn({a}, {b})",
    "sub": "__dsub_rn({a}, {b})",
    "mul": "__dmul_rn({a}, {b})",
    "div": "{a} / {b}",
    "max": "{b} <= {a} || {a} != {a} ? {a} : {b}",
    "min": "{a} <= {b} || {a} != {a} ? {a} : {b}",
    "pow": "power({a}, {b})",
    "atan2": "atan2({a}, {b})",
    "rem": "fmod({a}, {b})",
    "nextafter": "nextafter({a}, {b})",
    "from_signed": "double(Signed({p}))",
    "from_unsigned": "double({p})",
}
_EXPRESSIONS = {name: f"word({text})" for name, text in _OF_REALS.items()} | {
    "copy": "{p}",
    "any": "{p} != 0",  # A thread asks only about its own particle.
    "lt": "{a} < {b}",
    "le": "{a} <= {b}",
    "eq": "{a} == {b}",
    "select": "{p} ? {q} : {r}",
    "iadd": "{p} + {q}",
    "isub": "{p} - {q}",
    "imul": "{p} * {q}",
    "iand": "{p} & {q}",
    "ior": "{p} | {q}",
    "ixor": "{p} ^ {q}",
    "left": "{q} < 64 ? {p} << {q} : 0",
    "right": "{q} < 64 ? {p} >> {q} : 0",
    "ilt": "Signed({p}) < Signed({q})",
    "ieq": "{p} == {q}",
    "udiv": "{q} ? {p} / {q} : ~Word(0)",
    "idiv": "signed_quotient({p}, {q})",
    "to_signed": "to_signed({a})",
    "mix": "mix({p})",
    "threefry": "threefry({p}, {q})",
}


class Table(NamedTuple):
    """An array that a kernel reads."""

    size: int  # of one filter's part
    apart: bool  # whether each of the filters that run together has its own
    narrow: bool  # whether it holds 32-bit integers


def draw_lines(law: str, key: str, args: Sequence[str], results: Sequence[str]) -> str:
    """The statements of one draw. All the names are those of 64-bit words."""
    given = [f"{key} * kGolden", *(f"real({arg})" for arg in args)]
    if law != "eulermultinom":
        return f"{results[0]} = word({law}({', '.join(given)}));"
    taken = " ".join(f"{name} = word(exits[{k}]);" for k, name in enumerate(results))
    call = f"eulermultinom({', '.join(given[:3])}, exits);"
    return f"{{ double exits[] = {{{', '.join(given[3:])}}}; {call} {taken} }}"


def tape_lines(code: np.ndarray, operations: Sequence[str], tables: Sequence[Table]) -> list[str]:
    """The statements of a tape. They read the arrays `in0`, `in1` ... and write `out0` ..."""
    steps = list(_instructions(code.tolist(), operations))
    targets = {fields[0] for _, op, fields in steps if op in ("jump", "unless")}
    registers: set[str] = set()

    def register(number: int) -> str:
        registers.add(f"r{number}")
        return f"r{number}"

    lines = [
        f"at{place}:; " * (place in targets) + _statement(op, fields, register, tables)
        for place, op, fields in steps
    ]
    return [f"Word {', '.join(sorted(registers))};", *lines]


def _instructions(code: list[int], operations: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
    place = _HEADER
    while place < len(code):
        op = operations[code[place]]
        length = _LENGTH + (1 + code[place + 1] + code[place + 2]) * (op in _LAWS)
        yield place, op, code[place + 1 : place + length]
        place += length


def _statement(op: str, fields: list[int], register: Any, tables: Sequence[Table]) -> str:
    to, x, y, z = fields[:4]
    if op in _LAWS:
        key, *rest = map(register, fields[4:])
        return draw_lines(op, key, rest[:to], rest[to:])
    if op == "end":
        return ""
    if op == "jump":
        return f"goto at{to};"
    if op == "unless":
        return f"if (!{register(x)}) goto at{to};"
    if op == "write":
        return f"out{to}[lane] = {register(x)};"
    if op == "constant":
        value = f"{x % 2**32 << 32 | y % 2**32:#x}ull"
    elif op in ("read", "read32"):
        value = f"in{x}[lane]"
    elif op == "load":
        value = f"load(in{y}, {tables[y].size}, {register(x)})"
    else:
        p, q, r = map(register, (x, y, z))
        value = _EXPRESSIONS[op].format(p=p, q=q, r=r, a=f"real({p})", b=f"real({q})")
    return f"{register(to)} = {value};"


def source(lines: Sequence[str], tables: Sequence[Table], results: int, lanes: int) -> str:
    """A whole program. The grid's rows are the filters that run together."""
    inputs = [
        f"const {'int' if t.narrow else 'Word'}* __restrict__ in{i}" for i, t in enumerate(tables)
    ]
    outputs = [f"Word* __restrict__ out{i}" for i in range(results)]
    body = [
        f"const Word lane = Word(blockIdx.x) * {THREADS} + threadIdx.x, row = blockIdx.y;",
        f"if (lane >= {lanes}) return;",
        *(f"in{i} += row * {table.size};" for i, table in enumerate(tables) if table.apart),
        *(f"out{i} += row * {lanes};" for i in range(results)),
        *lines,
    ]
    return "\n".join(
        [
            (resources.files(__package__) / "prelude.cu").read_text("utf-8"),
            f'extern "C" __global__ void __launch_bounds__({THREADS}) {KERNEL}(',
            ", ".join([*inputs, *outputs]) + ") {",
            *body,
            "}",
        ]
    )
