"""Where an operation of a traced program was written, from the traceback that JAX keeps with it.

The program alone can't tell `b[i]` from the indexing inside `jnp.interp`, or a draw under `vmap`
from a draw outside it.
"""

import dis
import os
from types import CodeType
from typing import Any, NamedTuple

from pypomp_core.base import jax_internals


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
        return jax_internals.is_in_scipy_stats(self.called)

    def names(self, keyword: str) -> bool:
        """Whether the call gives this argument by name. The names are loaded just before it."""
        steps = [step for step in dis.get_instructions(self.caller) if step.offset <= self.offset]
        loaded = (self.caller.co_consts[s.arg or 0] for s in steps[-3:] if s.opcode in dis.hasconst)
        return any(isinstance(names, tuple) and keyword in names for names in loaded)


def origin(equation: Any) -> Origin | None:
    """The call into JAX that made this equation, or None if JAX kept no record of it."""
    called = None
    for code, offset in jax_internals.frames(equation):
        if not jax_internals.is_in_jax(code):
            return Origin(called, code, offset) if called else None
        called = code
    return None
