"""Where an operation of a traced program was written, from the traceback that JAX keeps with it.

The program alone can't tell `b[i]` from the indexing inside `jnp.interp`, or a draw under `vmap`
from a draw outside it.
"""

import dis
import os
from types import CodeType
from typing import Any, NamedTuple

import jax

_JAX = os.path.dirname(jax.__file__) + os.sep


class Origin(NamedTuple):
    """A call into JAX."""

    called: CodeType  # the function of JAX
    caller: CodeType
    offset: int  # of the call in the caller's bytecode

    @property
    def place(self) -> str:
        lines = (line for start, end, line in self.caller.co_lines() if start <= self.offset < end)
        return f"line {next(lines, '?')} of {os.path.basename(self.caller.co_filename)}"

    @property
    def in_scipy_stats(self) -> bool:
        return os.path.dirname(self.called.co_filename).endswith(os.path.join("scipy", "stats"))

    def names(self, keyword: str) -> bool:
        """Whether the call gives this argument by name. The names are loaded just before it."""
        steps = [step for step in dis.get_instructions(self.caller) if step.offset <= self.offset]
        loaded = (self.caller.co_consts[s.arg or 0] for s in steps[-3:] if s.opcode in dis.hasconst)
        return any(isinstance(names, tuple) and keyword in names for names in loaded)


def _frames(equation: Any) -> list[tuple[CodeType, int]]:
    """From the innermost outwards."""
    traceback = equation.source_info.traceback
    return list(zip(*traceback.raw_frames(), strict=True)) if traceback else []


def origin(equation: Any) -> Origin | None:
    called = None
    for code, offset in _frames(equation):
        if not code.co_filename.startswith(_JAX):
            return Origin(called, code, offset) if called else None
        called = code
    return None


def vmaps_around(equation: Any) -> int:
    """How many calls of `jax.vmap` enclose the operation, within the program that holds it."""
    count = 0
    for code, _ in _frames(equation):
        if code.co_name.startswith("trace_to_jaxpr"):
            break
        count += (code.co_name == "vmap_f") - (code.co_name == "jacfun")  # a Jacobian has its own
    return max(count, 0)
