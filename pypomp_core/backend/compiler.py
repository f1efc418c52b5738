"""Compiling kernels, once for each program, sampler, set of shapes and device."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.stages import Compiled, Lowered

from pypomp_core.backend import cache, devices
from pypomp_core.backend.native import checking
from pypomp_core.base.errors import warn
from pypomp_core.base.forks import check_not_forked
from pypomp_core.tracing import jaxprs
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import Sampler

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Trials = Callable[[Compiled], Iterable[Callable[[], Any]]]  # makes short calls of new code

# Cores are shared out between replicates. Left alone, XLA also splits each operation
# among its own threads, which costs more than it gains at these sizes. And its
# algebraic simplifier turns x / 49 into x * (1 / 49), so that floor(49 / 49) is 0.
_CPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,algsimp"}
_OPTIONS = {"cpu": _CPU_OPTIONS, "gpu": {"xla_disable_hlo_passes": "algsimp"}}
lock = threading.RLock()

# Operations for which XLA writes code itself, and calls no library. Only these can be compiled
# into one function. This is not the list of `fusion.scalars`, which says what a tape can run.
_NO_LIBRARY = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp closed_call concatenate cond
    convert_element_type copy cos cosh custom_jvp_call digamma div dynamic_slice
    dynamic_update_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite
    jit le le_to lgamma log log1p logistic lt lt_to max min mul ne neg not or pad pow random_unwrap
    random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape rev
    round rsqrt scan select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh
    slice split sqrt square squeeze stack stop_gradient sub tan tanh transpose unstack while
    xor""".split()  # noqa: SIM905
)


def spending(place: int) -> Callable[[Kernel], Kernel]:
    """Marks a kernel whose results take over the memory of one argument, counted after `static`."""

    def mark(kernel: Kernel) -> Kernel:
        kernel.spends = place  # type: ignore[attr-defined]
        return kernel

    return mark


def run(kernel: Callable[..., Any], static: Hashable, sampler: Sampler | None, *args: Any) -> Any:
    """`kernel(static, *args)`, compiled. Only `static` and the shapes can cause a compilation."""
    return compiled(kernel, static, sampler, *args)(*args)


def compiled(
    kernel: Callable[..., Any],
    static: Hashable,
    sampler: Sampler | None,
    *args: Any,
    trials: Trials | None = None,
) -> Compiled:
    """The code for arguments of these shapes.

    New code that holds tapes is checked on the calls that `trials` makes, or else on `args`.
    """
    leaves, tree = jax.tree.flatten(args)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    recipe, device = (kernel, static, sampler, tree, shapes), devices.current()
    check_not_forked()
    with lock:
        if not (kept := _memory(recipe, device)):
            kept.append(_compile(recipe, device, trials or (lambda code: [lambda: code(*args)])))
        return kept[0]


@functools.lru_cache(maxsize=256)
def _memory(recipe: tuple[Any, ...], device: jax.Device) -> list[Compiled]:
    """The place where this process keeps one compiled kernel."""
    return []


def _compile(recipe: tuple[Any, ...], device: jax.Device, trials: Trials) -> Compiled:
    """A kernel's trace may be skipped, so it must read nothing else, and set nothing up."""
    kernel, static, sampler, tree, shapes = recipe
    args = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    options, ledger = _OPTIONS.get(device.platform), checking.Ledger()

    def lower() -> Lowered:
        with devices.using(device), drawing_with(sampler), checking.recording(ledger):
            spent = getattr(kernel, "spends", ())
            return jax.jit(functools.partial(kernel, static), donate_argnums=spent).lower(*args)

    def find_fault(code: Compiled) -> str:
        with devices.using(device), drawing_with(sampler):
            return checking.find_fault(ledger, trials(code), options)

    def finish(lowered: Lowered) -> cache.Checked:
        code, fault = lowered.compile(options), ""
        while ledger.tapes and (found := find_fault(code)):
            code, fault = lower().compile(options), fault or found
        return cache.Checked(code, fault)

    code, fault = cache.compile_or_load(lower, finish, recipe, args, device, options)
    if fault:
        warn(
            f"The native kernel failed its check on this model. {fault} XLA runs that part "
            "instead, so the results are right, but slower. Please report this as a fault."
        )
    return code


def is_plain(program: Any) -> bool:
    """Whether a traced program may be part of `as_one_function`."""
    return all(equation.primitive.name in _NO_LIBRARY for equation in jaxprs.all_equations(program))


def as_one_function(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Within a kernel, have `kernel(static, *args)` compiled whole.

    On the CPU, XLA dispatches each operation of a loop's body at run time, which takes longer than
    scalar arithmetic. It compiles only tiny loops whole, and this is the mark that it gives them.
    """

    def marked(static: Hashable, *args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)

        def whole(*held: jax.Array) -> Any:
            given = iter(held)
            full = [next(given) if a.size else jnp.zeros(a.shape, a.dtype) for a in leaves]
            made = kernel(static, *jax.tree.unflatten(tree, full))
            # XLA aborts the process if such a function has an argument that it doesn't read.
            read = sum(a[(0,) * a.ndim].astype(jnp.float64) for a in held)
            never = (read < 0) & (read > 0)
            return jax.tree.map(lambda a: jnp.where(never, jnp.zeros_like(a), a), made)

        made = jax.jit(whole)(*(leaf for leaf in leaves if leaf.size))
        return set_xla_metadata(made, xla_cpu_small_call="true", inlineable="false")

    return marked if devices.current().platform == "cpu" else kernel


def padded(array: np.ndarray, least: int = 256) -> np.ndarray:
    """Rows up to a power of two, so that series of similar length share a compilation."""
    rows = max(least, 1 << (len(array) - 1).bit_length())
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), array.dtype)])
