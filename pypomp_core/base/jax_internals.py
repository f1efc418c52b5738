"""All that this distribution assumes of JAX and XLA beyond their documented interfaces.

`tests/core/base/test_jax_internals.py` tests each assumption, so a new JAX that breaks one fails
there by name. Start-up imports this module, so JAX is imported only inside its functions.
"""

import os
import re
import sys
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any

# The equations of a jaxpr

# Primitives that only call one inner program. Writing one of the first kind inline changes nothing,
# but one of the second kind would lose its own rule for the derivative.
PLAIN_CALLS = ("jit", "closed_call", "eval_jaxpr", "remat2")
CUSTOM_DERIVATIVE_CALLS = ("custom_jvp_call", "custom_vjp_call")
CALLS = (*PLAIN_CALLS, *CUSTOM_DERIVATIVE_CALLS)
# The parameters that hold those rules. Each trace makes them anew, and they affect no value.
DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
KEY_TYPE = "key<fry>"  # how the dtype of a threefry key prints
# The primitives through which all of `jax.random` draws.
RANDOM_PRIMITIVES = ("random_bits", "random_gamma")
# Functions of JAX that appear in a jaxpr as named calls. These only index an array.
TAKING_CALLS = ("_take", "take_along_axis")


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


def expansion(equation: Any) -> Any:
    """The program behind a composite primitive, such as newer JAX's searchsorted; or else None."""
    import jax

    if equation.primitive.name != "call_hi_primitive":
        return None
    inner = equation.params["_prim"]
    return jax.make_jaxpr(inner.expand)(*jax.tree.unflatten(inner.in_tree, inner.in_avals_flat))


def is_searchsorted(equation: Any) -> bool:
    return "searchsorted" in str(equation.params.get("name"))


def generator_name(parameter: Any) -> str | None:
    """The name of a random generator, if an equation's parameter is one."""
    return parameter.name if type(parameter).__name__ == "PRNGImpl" else None


def random_function(equation: Any) -> str | None:
    """The name of the function of `jax.random` that this equation calls, such as "bernoulli"."""
    name = str(equation.params.get("name", ""))
    if equation.primitive.name != "jit" or not name.startswith("_"):
        return None
    source = str(opened(callee(equation)).debug_info.func_src_info).replace("\\", "/")
    return name.lstrip("_") if "/jax/_src/random" in source else None


# Where an equation was written. These patterns match the function of JAX that the user called.

INDEXING_FUNCTIONS = re.compile(
    r"getitem|operator_to_aval|^_IndexUpdateRef|^put|^dynamic_|^gather|^scatter"
)  # by its qualified name
PLAIN_INDEXING_FUNCTIONS = re.compile("getitem|^op$|^get$|^dynamic_")  # with no `mode` chosen
TAKING_FUNCTIONS = re.compile("take|reraise|meth$")  # those that make one of the `TAKING_CALLS`


def frames(equation: Any) -> list[tuple[CodeType, int]]:
    """The code and bytecode offset of each call that led to the equation, innermost first."""
    traceback = equation.source_info.traceback
    return list(zip(*traceback.raw_frames(), strict=True)) if traceback else []


def is_in_jax(code: CodeType) -> bool:
    return code.co_filename.startswith(sys.modules["jax"].__path__[0] + os.sep)


def is_in_scipy_stats(code: CodeType) -> bool:
    """Whether this function of JAX is one of `jax.scipy.stats`."""
    return os.path.dirname(code.co_filename).endswith(os.path.join("scipy", "stats"))


def vmaps_around(equation: Any) -> int:
    """How many calls of `jax.vmap` enclose the equation, within the program that holds it."""
    count = 0
    for code, _ in frames(equation):
        if code.co_name.startswith("trace_to_jaxpr"):
            break
        count += (code.co_name == "vmap_f") - (code.co_name == "jacfun")  # a Jacobian has its own
    return max(count, 0)


# Compiling

# We share the cores out between replicates. Left alone, XLA also splits each operation among its
# own threads, which costs more than it gains at these sizes. And its algebraic simplifier turns
# x / 49 into x * (1 / 49), so that floor(49 / 49) is 0.
CPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,algsimp"}
# A GPU would add the terms of a gradient in another order each time.
_GPU_OPTIONS = {"xla_disable_hlo_passes": "algsimp", "xla_gpu_exclude_nondeterministic_ops": True}
COMPILER_OPTIONS = {"cpu": CPU_OPTIONS, "gpu": _GPU_OPTIONS}
# The modules that read files about the machine while JAX starts or compiles.
MACHINE_MODULES = ("jax._src.xla_bridge", "jax._src.compil")
_CUSTOM_CALLS = re.compile(r'custom_call @"?([^\s("]+)|call_target_name = "([^"]+)"')


def compiled_whole(results: Any) -> Any:
    """Mark the results of a `jit` call, so that XLA compiles it into one function on the CPU."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def calls_python(text: str) -> bool:
    """Whether the text of a lowered program holds a Python callback."""
    return any("callback" in short + long for short, long in _CUSTOM_CALLS.findall(text))


def hoisted_constants(lowered: Any, text: str) -> Sequence[Any] | None:
    """The large constants that newer JAX leaves out of the text, or None if they can't be found.

    They become hidden arguments, whose values are serialised with the compiled code.
    """
    found = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    return None if "jax.const = true" in text and not found else found


def lowering_platforms(context: Any) -> Sequence[str]:
    """The platforms for which a primitive's lowering rule has been called."""
    return context.module_context.platforms


def serialize(compiled: Any) -> bytes:
    from jax.experimental import serialize_executable

    return serialize_executable.serialize(compiled)[0]


def deserialize(code: bytes, lowered: Any, device: Any) -> Any:
    """Undo `serialize`, for code that was compiled from this lowered program."""
    from jax.experimental import serialize_executable

    trees = lowered.in_tree, lowered.out_tree
    return serialize_executable.deserialize_and_load(code, *trees, device.client, [device])


def compiler_state(device: Any) -> tuple[str, bytes]:
    """The version of the device's compiler, and XLA's flags as XLA read them."""
    from jax.extend.backend import get_compile_options

    return device.client.platform_version, get_compile_options(1, 1).SerializeAsString()


# JAX's state in this process


def settings() -> dict[str, Any]:
    """All of JAX's options, as they stand in this thread."""
    return sys.modules["jax"].config.values


def setting(name: str) -> Any:
    """One of the `settings`."""
    return getattr(sys.modules["jax"].config, name)


def has_started() -> bool:
    """Whether JAX has set up its devices and threads. Every public way to ask would start them."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def before_each_compilation(function: Callable[[], None]) -> None:
    """From now on, call `function` before XLA compiles anything. It may raise an error."""
    import jax

    def listen(event: str, *_: object, **__: object) -> None:
        if "backend_compile" in event:
            function()

    jax.monitoring.register_scalar_listener(listen)
