"""Choosing how the solver's loop is compiled for a skeleton. No choice changes its accuracy."""

import functools

from pypomp_core.backend import compiler
from pypomp_core.methods.deterministic import ode_methods
from pypomp_core.methods.deterministic.kernel import Solver
from pypomp_core.model.program import Program
from pypomp_core.tracing import jaxprs

# Up to these sizes each stage has its own copy of the skeleton, which runs a tenth faster,
# but for a gradient.
_FEW_STATES, _FEW_OPERATIONS = 16, 64
# XLA computes these one number at a time, and the native kernel a vector at a time.
_SLOW_IN_XLA = frozenset({"pow", "log", "log1p", "expm1", "lgamma", "erf", "erfc"})
FEW_SCALARS = 64  # states and parameters that may be handed to a back end one by one


@functools.lru_cache(maxsize=256)
def plan(
    program: Program, method: str, varied: tuple[str, ...], room: int, on_tape: bool = False
) -> Solver:
    """The solver for a method. `on_tape` says that a back end could run many sets of a map."""
    assert program.skeleton
    states, code = len(program.layout.state), program.skeleton.program
    operations = [equation.primitive.name for equation in jaxprs.all_equations(code)]
    few = states + len(program.layout.parameter) <= FEW_SCALARS
    if on_tape and few and not varied and _SLOW_IN_XLA.intersection(operations):
        return Solver(program, method, varied, room, False, as_particles=True)
    whole = compiler.is_plain(code) and (method != "stiff" or states <= ode_methods.SMALL)
    looped = bool(varied) or states > _FEW_STATES or len(operations) > _FEW_OPERATIONS
    return Solver(program, method, varied, room, whole, looped)
