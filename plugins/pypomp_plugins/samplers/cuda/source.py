"""Writing a tape as a CUDA kernel, in which one thread takes one particle through all of it.

The layout of a tape is described in `pypomp_core.backend.native.assembly`. Each register becomes a
variable, and the functions that the instructions call are those of the processor's kernel.
"""

import functools
import re
from collections.abc import Sequence
from importlib import resources

import numpy as np

_HEADERS = (
    "gpu_lanes", "kernels", "elementary", "functions", "stream", "operations", "attempt", "gamma",
    "discrete", "screen", "gpu_machine",
)  # fmt: skip
_HEADER, _LENGTH = 5, 6
_DRAWS = frozenset({"normal", "gamma", "poisson", "binomial", "eulermultinom"})
_LONG = frozenset({"exp", "expm1", "log", "log1p", "pow", "lgamma", "erf", "erfc", "threefry"})

# A block has the 128 threads of launch_ffi.cc, and 8 blocks share a multiprocessor's registers.
_KERNEL = """
extern "C" __global__ void __launch_bounds__(128, 8) tape(const Tables<{tables}> tables) {{
const int64_t member = blockIdx.y, lane = int64_t(blockIdx.x) * blockDim.x + threadIdx.x;
if (lane >= tables.particles) return;
Word {registers};
{body}
}}
"""


@functools.cache
def _headers() -> str:
    folder = resources.files("pypomp_plugins.samplers") / "cpp"
    text = "".join((folder / f"{name}.h").read_text("utf-8") for name in _HEADERS)
    return re.sub(r"(?m)^#(include|pragma once).*", "", text)


def kernel_source(code: np.ndarray, operations: Sequence[str], inputs: int, outputs: int) -> str:
    """The program of a tape with this many tables. It is the same for any number of particles."""
    writer = _Writer(code.tolist(), inputs)
    statements = {}
    while (at := writer.place) < len(code):
        statements[at] = writer.statement(operations[writer.take(1)[0]])
    lines = (f"at{at}: " * (at in writer.targets) + text for at, text in statements.items())
    registers = ", ".join(f"{name} = 0" for name in writer.names.values())
    body = "\n".join(lines)
    return _headers() + _KERNEL.format(tables=inputs + outputs, registers=registers, body=body)


def _joined(high: int, low: int) -> str:
    return f"{(high % 2**32) << 32 | low % 2**32:#x}ull"


class _Writer:
    """Reads the instructions of a tape in turn."""

    def __init__(self, code: list[int], inputs: int) -> None:
        self._code, self._inputs, self.place = code, inputs, _HEADER
        self.names: dict[int, str] = {}  # of the registers
        self.targets: set[int] = set()  # of the jumps

    def take(self, count: int) -> list[int]:
        self.place += count
        return self._code[self.place - count : self.place]

    def _name(self, register: int) -> str:
        return self.names.setdefault(register, f"r{len(self.names)}")

    def _listed(self, count: int) -> list[str]:
        """The registers that follow an instruction."""
        return [*map(self._name, self.take(count))]

    def _jump(self, target: int) -> str:
        self.targets.add(target)
        return f"goto at{target};"

    def statement(self, op: str) -> str:
        a, b, c, d, e = self.take(_LENGTH - 1)
        name = self._name
        match op:
            case "end" | "enter":
                return ";"
            case "jump":
                return self._jump(a)
            case "unless":
                return f"if (!{name(b)}) {self._jump(a)}"
            case "retire":
                pairs = self._listed(2 * d)
                self.take(e)  # no lane changes its place
                kept = "".join(map("{} = {}; ".format, pairs[::2], pairs[1::2]))
                return f"if (!{name(b)}) {{ {kept}{self._jump(a)} }}"
            case "any":
                return f"{name(a)} = {name(b)};"
            case "constant":
                return f"{name(a)} = {_joined(b, c)};"
            case "read" | "read32":
                return f"{name(a)} = {self._cell(b, c, 'Word' if op == 'read' else 'int32_t')};"
            case "write":
                return f"{self._cell(self._inputs + b, c, 'Word')} = {name(a)};"
            case "load":
                return f"{name(a)} = tables.at[{c}].look_up(member, {name(b)} + {_joined(d, e)});"
            case "product":
                call = f"multiply(tables.at[{c}].of<Real>(member), given, {a}, made, {b})"
                return self._on_arrays(call, self._listed(a), self._listed(b))
            case _ if op in _DRAWS:
                operands = [self._listed(1 + a) for _ in range(c)]
                return " ".join(self._draw(op, own, self._listed(b)) for own in operands)
            case _ if op in _LONG:
                return f"{name(a)} = called<do_{op}>({name(b)}, {name(c)});"
        return f"{name(a)} = do_{op}({name(b)}, {name(c)}, {name(d)}, {name(e)});"

    def _cell(self, table: int, row: int, kind: str) -> str:
        return f"tables.at[{table}].of<{kind}>(member)[{row} * tables.particles + lane]"

    def _draw(self, law: str, operands: list[str], results: list[str]) -> str:
        key, *given = operands
        if law == "eulermultinom":
            call = f"draw_{law}<{len(results)}>({key}, given, made)"
            return self._on_arrays(call, given, results)
        arguments = "".join(f", as_real({register})" for register in given)
        return f"{results[0]} = as_word(draw_{law}({key}{arguments}));"

    def _on_arrays(self, call: str, given: list[str], made: list[str]) -> str:
        """A call that reads the array `given` and writes the array `made`."""
        values = ", ".join(f"as_real({register})" for register in given)
        kept = " ".join(f"{register} = as_word(made[{i}]);" for i, register in enumerate(made))
        return f"{{ const Real given[] = {{{values}}}; Real made[{len(made)}]; {call}; {kept} }}"
