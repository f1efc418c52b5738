"""Compiling a kernel once for each static value, sampler, set of shapes and device.

Here a kernel is a pure JAX function ``kernel(static, *args)``. `static` is hashable and shapes the
code, as a model does, and `args` are arrays whose values may change without a new compilation.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled, Lowered

from pypomp_core.backend import cache, devices
from pypomp_core.backend.native import checking
from pypomp_core.base import jax_internals
from pypomp_core.base.errors import warn
from pypomp_core.base.forks import check_not_forked
from pypomp_core.tracing import jaxprs
from pypomp_core.variates.primitive import drawing_with
from pypomp_core.variates.sampler import Sampler

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Trials = Callable[[Compiled], Iterable[Callable[[], Any]]]  # makes short calls of new code

lock = threading.RLock()

# Operations for which XLA writes code itself, and calls no library. Only these can be compiled
# into one function. What a tape can run is another list, in `native.scalars`.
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
    """Mark a kernel whose results reuse the memory of the argument at this place in `args`."""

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
    kernel, static, sampler, tree, shapes = recipe
    args = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    options, tapes = jax_internals.COMPILER_OPTIONS.get(device.platform), checking.TapeLog()

    def lower() -> Lowered:
        with devices.using(device), drawing_with(sampler), checking.recording(tapes):
            function, spent = functools.partial(kernel, static), getattr(kernel, "spends", ())
            # With unused arguments dropped, `lambda x, y: x` and `lambda x, y: y` would lower to
            # the same text, and so share an entry in the cache.
            return jax.jit(function, donate_argnums=spent, keep_unused=True).lower(*args)

    def find_fault(code: Compiled) -> str:
        with devices.using(device), drawing_with(sampler):
            return checking.find_fault(tapes, trials(code))

    def finish() -> cache.Checked:
        code, fault = lowered.compile(options), ""
        while tapes.built and (found := find_fault(code)):
            code, fault = lower().compile(options), fault or found
        return cache.Checked(code, fault)

    lowered = lower()
    code, fault = cache.load_or_compile(lowered, tapes.built, finish, device, options)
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
    scalar arithmetic. By itself, it compiles only tiny loops into one function.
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
        return jax_internals.compiled_whole(made)

    return marked if devices.current().platform == "cpu" else kernel


def padded(array: np.ndarray, least: int = 256) -> np.ndarray:
    """Add rows of zeros up to a power of two, so that series of similar length share code."""
    rows = max(least, 1 << (len(array) - 1).bit_length())
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), array.dtype)])
