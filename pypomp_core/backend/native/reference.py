"""Evaluating a traced function of one particle in NumPy, to check a tape against.

It shares the loop over the equations with the code that builds tapes, but no rule for an operation.
NumPy does plain arithmetic and rearranging, which needs no compiling. XLA does every other
operation, and the rest of a long loop. A key is held as its 64-bit word.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from pypomp_core.base.jax_internals import bind, split_scan, split_while
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.packing import TAKE

_LONGEST_LOOP = 32  # turns that are made in NumPy
_ROUNDING = 2.0**-47  # more than the relative error of any of the kernel's functions
_SMALLEST_NORMAL = np.finfo(np.float64).tiny

_ON_ANY_TYPE: dict[str, Callable[..., Any]] = {
    "add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative,
    "abs": np.abs, "max": np.maximum, "min": np.minimum, "square": np.square,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "shift_left": np.left_shift,
    "copy": np.asarray, "stop_gradient": np.asarray,
}  # fmt: skip
_ON_FLOATS: dict[str, Callable[..., Any]] = _ON_ANY_TYPE | {
    "div": np.divide, "rem": np.fmod, "pow": np.power, "sqrt": np.sqrt, "floor": np.floor,
    "ceil": np.ceil, "is_finite": np.isfinite, "exp": np.exp, "expm1": np.expm1, "log": np.log,
    "log1p": np.log1p, "sin": np.sin, "cos": np.cos,
}  # fmt: skip
_ON_UNSIGNED = _ON_ANY_TYPE | {"shift_right_logical": np.right_shift}
_ELEMENTWISE = {"f": _ON_FLOATS, "u": _ON_UNSIGNED}

# The kernel and the reference may round the results of these differently. That of a sum or a
# product is taken to be exact if it is a whole number, and that of a function if it is 1.
_FUNCTIONS = frozenset(
    """exp exp2 expm1 log log1p logistic pow rsqrt cbrt lgamma erf erfc erf_inv
    sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh""".split()  # noqa: SIM905
)
_SUMS = frozenset(
    """integer_pow reduce_sum reduce_prod cumsum cumprod dot_general scatter-add scatter-mul
    while scan pomp_draw""".split()  # noqa: SIM905
)


def _broadcast(x: Any, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    added = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, added), shape)


def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _dynamic_slice(x: Any, *starts: Any, slice_sizes: Any, **_: Any) -> Any:
    for axis, (start, size) in enumerate(zip(starts, slice_sizes, strict=True)):
        first = max(0, min(int(start), x.shape[axis] - size))
        x = x[(slice(None),) * axis + (slice(first, first + size),)]
    return x


def _reshape(x: Any, *, new_sizes: Any, dimensions: Any, **_: Any) -> Any:
    return np.transpose(x, dimensions or range(x.ndim)).reshape(new_sizes)


def _select(which: Any, *cases: Any) -> Any:
    return np.choose(which.astype(int), cases, mode="clip") if which.ndim else cases[int(which)]


def _words(data: Any, **_: Any) -> Any:
    return data[..., 0].astype(np.uint64) << np.uint64(32) | data[..., 1]


def _halves(words: Any, **_: Any) -> Any:
    return np.stack([words >> np.uint64(32), words], axis=-1).astype(np.uint32)


# These take the equation's settings as keywords.
_WITH_SETTINGS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "dynamic_slice": _dynamic_slice,
    "reshape": _reshape,
    "select_n": _select,
    "random_wrap": _words,
    "random_unwrap": _halves,
    "squeeze": lambda x, dimensions, **_: np.squeeze(x, tuple(dimensions)),
    "concatenate": lambda *parts, dimension, **_: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis, **_: np.stack(parts, axis),
    "unstack": lambda x, axis, **_: np.unstack(x, axis=axis),
    "iota": lambda dtype, shape, dimension, **_: np.indices(shape, dtype)[dimension],
    TAKE: lambda *parts, places: places.taken(parts),
    "integer_pow": lambda x, y: x**y,
    "reduce_sum": lambda x, axes, **_: np.sum(x, tuple(axes), x.dtype),
    "reduce_or": lambda x, axes, **_: np.bitwise_or.reduce(x, tuple(axes)),
    "reduce_and": lambda x, axes, **_: np.bitwise_and.reduce(x, tuple(axes)),
}


def as_numpy(value: Any, aval: Any) -> Any:
    """A JAX or Python value as this module holds it."""
    if isinstance(aval.dtype, np.dtype):
        return np.asarray(value, aval.dtype)
    return _words(np.asarray(jax.random.key_data(value)))


def _as_jax(value: Any, aval: Any) -> Any:
    if isinstance(aval.dtype, np.dtype):
        return value
    return jax.random.wrap_key_data(_halves(value), impl="threefry2x32")


class Reference(Interpreter):
    """An evaluator. XLA compiles each long loop once for it, with these `options`."""

    def __init__(self, options: Any) -> None:
        self._options = options
        self._loops: dict[int, Callable[..., Any]] = {}
        self._noise: np.random.Generator | None = None

    def __call__(
        self,
        program: Any,
        consts: Sequence[Any],
        args: Sequence[Any],
        noise: np.random.Generator | None = None,
    ) -> list[Any]:
        """The program's outputs.

        With `noise`, this is another evaluation that would be as right: functions are rounded in
        another way, subnormal numbers become zero, and a particle that has stopped goes no further.
        """
        self._noise = noise
        with np.errstate(all="ignore"):
            known = zip(jaxprs.opened(program).constvars, consts, strict=True)
            return self.run(program, args, dict(known))

    def constant(self, atom: Any, value: Any) -> Any:
        return as_numpy(value, atom.aval)

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        return [self._varied(x, equation.primitive.name) for x in super().apply(equation, given)]

    def call(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        if equation.params.get("name") == "pomp_somewhere":  # it depends on the other particles
            return given if self._noise else [np.True_]
        return super().call(equation, given)

    def _varied(self, value: Any, name: str) -> Any:
        if not self._noise or value.dtype.kind != "f":
            return value
        if name in _FUNCTIONS or name in _SUMS:
            exact = value == (np.floor(value) if name in _SUMS else 1)
            errors = self._noise.choice([-_ROUNDING, _ROUNDING], value.shape)
            value = np.where(exact, value, value * (1 + errors))
        return np.where(abs(value) < _SMALLEST_NORMAL, 0 * value, value)

    def operation(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        name, how = equation.primitive.name, equation.params
        kind = given[0].dtype.kind if given else ""
        if function := _ELEMENTWISE.get(kind, _ON_ANY_TYPE).get(name):
            return [function(*given)]
        if function := _WITH_SETTINGS.get(name):
            made = function(*given, **how)
            return made if equation.primitive.multiple_results else [made]
        if name == "convert_element_type" and (kind != "f" or how["new_dtype"].kind in "fb"):
            return [given[0].astype(how["new_dtype"])]
        if name == "cond":
            return self.run(how["branches"][int(given[0])], given[1:])
        if name == "while":
            return self._while(equation, given)
        if name == "scan" and 0 < how["length"] <= _LONGEST_LOOP:
            return self._scan(equation, given)
        return self._by_xla(equation, given)

    def _while(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        how, (for_test, for_body, now) = equation.params, split_while(equation, given)
        for _ in range(_LONGEST_LOOP):
            if not self.run(how["cond_jaxpr"], [*for_test, *now])[0]:
                return now
            now = self.run(how["body_jaxpr"], [*for_body, *now])
        return self._by_xla(equation, [*for_test, *for_body, *now])

    def _scan(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        how, (fixed, now, stacked) = equation.params, split_scan(equation, given)
        count, rows, order = len(now), list[Any](), -1 if how["reverse"] else 1
        for turn in range(how["length"])[::order]:
            inputs = [array[turn] for array in stacked]
            made = self.run(how["jaxpr"], [*fixed, *now, *inputs])
            now, rows = made[:count], [*rows, made[count:]]
        return [*now, *(np.stack(column[::order]) for column in zip(*rows, strict=True))]

    def _by_xla(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        run: Callable[..., Any] = functools.partial(bind, equation)
        if equation.primitive.name in ("while", "scan"):
            run = self._loops.setdefault(id(equation), jax.jit(run, compiler_options=self._options))
            given = [self._varied(value, equation.primitive.name) for value in given]
        made = run([_as_jax(x, atom.aval) for x, atom in zip(given, equation.invars, strict=True)])
        return [as_numpy(x, var.aval) for x, var in zip(made, equation.outvars, strict=True)]
