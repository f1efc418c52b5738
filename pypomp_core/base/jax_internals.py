"""All that this distribution assumes of JAX and XLA beyond their documented interfaces.

`tests/core/base/test_jax_internals.py` tests each assumption, so a new JAX that breaks one fails
there by name. Start-up imports this module, so JAX is imported only inside its functions.
"""

from collections.abc import Sequence
from typing import Any

# The equations of a jaxpr

# Primitives that only call one inner program. Writing one of the first kind inline changes nothing,
# but one of the second kind would lose its own rule for the derivative.
PLAIN_CALLS = ("jit", "closed_call", "remat2")
CUSTOM_DERIVATIVE_CALLS = ("custom_jvp_call", "custom_vjp_call")
CALLS = (*PLAIN_CALLS, *CUSTOM_DERIVATIVE_CALLS)
# The parameters that hold those rules. Each trace makes them anew, and they affect no value.
DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")


def opened(program: Any) -> Any:
    """The jaxpr of a closed or an open program."""
    return getattr(program, "jaxpr", program)


def callee(call: Any) -> Any:
    """The program that one of the `CALLS` runs."""
    return call.params["jaxpr" if "jaxpr" in call.params else "call_jaxpr"]


def bind(equation: Any, args: Sequence[Any]) -> list[Any]:
    """Have JAX compute an equation's outputs from other arguments."""
    primitive, params = equation.primitive, equation.primitive.get_bind_params(equation.params)
    with equation.ctx.manager:
        made = primitive.bind(*args, **params)
    return made if primitive.multiple_results else [made]


def split_scan(scan: Any, operands: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """A scan's operands as its constants, its carry, and the arrays whose rows it visits.

    Versions of JAX record the counts differently, so they are worked out from the shapes.
    """

    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    body = opened(scan.params["jaxpr"])
    end = unstacked(scan.invars, body.invars)
    start = end - unstacked(scan.outvars, body.outvars)
    return [*operands[:start]], [*operands[start:end]], [*operands[end:]]


def split_while(loop: Any, operands: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """A while loop's operands as its test's constants, its body's constants, and its carry."""
    start = loop.params["cond_nconsts"]
    end = start + loop.params["body_nconsts"]
    return [*operands[:start]], [*operands[start:end]], [*operands[end:]]
