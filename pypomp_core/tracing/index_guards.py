"""Rewriting a traced program so that it reports an index that was out of range, if it was used.

Beside each value that such an index can affect, the new program carries a *fault*: for each
element 0, or the code of the indexing that spoilt it. `jnp.where` passes on only the fault of the
side that it picks, and a product with 0 has none. The faults of the results give the stop code.
"""

import functools
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pypomp_core.base.jax_internals import CALLS, bind, split_scan, split_while
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.rearranging import MOVES

# Operations that mix the elements of an array, though they may keep its shape.
_MIXING = ("cum", "sort", "dot_general", "conv_general", "fft", "scatter", "dynamic_update")
_guarded: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


class _Value(NamedTuple):
    array: Any
    fault: Array | None = None  # of the array's shape, or a scalar that holds for all of it


def guarded(program: Any, codes: Mapping[int, int], has_code: bool) -> Any:
    """The program with a stop code as its last result.

    `codes` gives the code of each operation to be checked, by its place in
    `jaxprs.all_equations`. If the program `has_code` of its own, that takes precedence. The
    result is kept, so that it is traced and rewritten once however often the component is called.
    """
    kept, key = _guarded.setdefault(program, {}), (*codes.items(), has_code)
    if key not in kept:
        kept[key] = _rewritten(program, codes, has_code)
    return kept[key]


def _rewritten(program: Any, codes: Mapping[int, int], has_code: bool) -> Any:
    equations = list(jaxprs.all_equations(program))
    guard = _Guard({id(equations[place]): code for place, code in codes.items()})

    def checked(*args: Array) -> list[Array]:
        made = guard.run(program, [*map(_Value, args)])
        results, worst = [value.array for value in made], _worst(*map(_overall, made))
        code = jnp.zeros(()) if worst is None else worst.astype(jnp.float64)
        if has_code:
            own = results.pop()
            code = jnp.where(own > 0, own, code)
        return [*results, code]

    return jax.make_jaxpr(checked)(*program.in_avals)


def index_operands(equation: Any) -> slice:
    """Which of an indexing's operands are its indices."""
    starts = {"dynamic_slice": slice(1, None), "dynamic_update_slice": slice(2, None)}
    return starts.get(equation.primitive.name, slice(1, 2))


def axes_indexed(equation: Any, operands: Sequence[Any]) -> Iterator[tuple[Any, int, int]]:
    """For each axis: where the windows start, the axis's length, and a window's width."""
    name, how, shape = equation.primitive.name, equation.params, equation.invars[0].aval.shape
    indices = operands[index_operands(equation)]
    if name.startswith("dynamic"):
        widths = how["slice_sizes"] if name == "dynamic_slice" else equation.invars[1].aval.shape
        yield from zip(indices, shape, widths, strict=True)
        return
    dims = how["dimension_numbers"]
    if name == "gather":
        axes, widths = dims.start_index_map, how["slice_sizes"]
    else:
        single = (*dims.inserted_window_dims, *dims.operand_batching_dims)
        sizes = (equation.invars[2].aval.shape[axis] for axis in dims.update_window_dims)
        axes = dims.scatter_dims_to_operand_dims
        widths = [1 if axis in single else next(sizes) for axis in range(len(shape))]
    for place, axis in enumerate(axes):
        yield indices[0][..., place], shape[axis], widths[axis]


def _worst(*faults: Array | None) -> Array | None:
    distinct = {id(fault): fault for fault in faults if fault is not None}
    return functools.reduce(jnp.maximum, distinct.values()) if distinct else None


def _overall(value: _Value) -> Array | None:
    fault = value.fault
    return fault if fault is None or not fault.ndim else fault.max(initial=0)


def _spread(value: _Value) -> Array:
    """One fault for each element."""
    fault = 0 if value.fault is None else value.fault
    return jnp.broadcast_to(jnp.asarray(fault, jnp.int64), jnp.shape(value.array))


def _filled(values: Sequence[_Value]) -> list[_Value]:
    """Give each value a full array of faults, since loops and branches need fixed shapes."""
    return [_Value(value.array, _spread(value)) for value in values]


class _Guard(Interpreter):
    """Computes each value with its fault. `codes` maps an equation's id to its stop code."""

    def __init__(self, codes: Mapping[int, int]) -> None:
        self._codes = codes

    def constant(self, atom: Any, value: Any) -> _Value:
        return _Value(value)

    def apply(self, equation: Any, given: list[_Value]) -> list[_Value]:
        name, inner = equation.primitive.name, jaxprs.inner_programs(equation)
        spoilt = any(value.fault is not None for value in given)
        has_check = any(
            id(own) in self._codes for one in inner for own in jaxprs.all_equations(one)
        )
        code = self._codes.get(id(equation))
        if code is None and (spoilt or has_check):
            if name in ("cond", "scan", "while"):
                return getattr(self, f"_{name}")(equation, given)
            # Draws must stay the named calls that they are, and other calls keep their derivatives.
            drawing = any(map(jaxprs.is_key_typed, equation.invars))
            if name == "jit" and (has_check or not drawing):
                return self.run(inner[0], given)
        arrays = bind(equation, [value.array for value in given])
        faults: Sequence[Array | None] = [None] * len(arrays)
        if name in CALLS and has_check:
            faults = [value.fault for value in self.run(inner[0], given)]
        elif name in ("gather", "dynamic_slice") and (spoilt or code):
            faults = [_of_reading(equation, given, code)]
        elif spoilt or code:
            own = None if code is None else jnp.where(_misses(equation, given, arrays), code, 0)
            passed = _passed_on(equation, given) if spoilt else faults
            faults = [_worst(fault, own) for fault in passed]
        return [*map(_Value, arrays, faults)]

    def _cond(self, equation: Any, given: list[_Value]) -> list[_Value]:
        def branch(program: Any) -> list[_Value]:
            return _filled(self.run(program, given[1:]))

        branches = [functools.partial(branch, one) for one in equation.params["branches"]]
        made = lax.switch(given[0].array, branches)
        return [_Value(array, _worst(fault, given[0].fault)) for array, fault in made]

    def _scan(self, equation: Any, given: list[_Value]) -> list[_Value]:
        how, (fixed, start, rows) = equation.params, split_scan(equation, given)

        def body(carry: list[_Value], row: list[_Value]) -> tuple[list[_Value], list[_Value]]:
            made = _filled(self.run(how["jaxpr"], [*fixed, *carry, *row]))
            return made[: len(start)], made[len(start) :]

        rows = [v if v.fault is None else _filled([v])[0] for v in rows]
        settings = {name: how[name] for name in ("length", "reverse", "unroll")}
        carry, stacked = lax.scan(body, _filled(start), rows, **settings)
        return [*carry, *stacked]

    def _while(self, equation: Any, given: list[_Value]) -> list[_Value]:
        how, (for_test, for_body, start) = equation.params, split_while(equation, given)

        def tested(carry: list[_Value]) -> tuple[Array, list[_Value]]:
            """Under `vmap` there is one answer for each member, along the leading axes."""
            (go_on,) = self.run(how["cond_jaxpr"], [*for_test, *carry])
            doubt = _overall(go_on)
            return go_on.array, _filled([_Value(x, _worst(fault, doubt)) for x, fault in carry])

        def body(state: tuple[Array, list[_Value]]) -> tuple[Array, list[_Value]]:
            go_on, carry = state
            made = _filled(self.run(how["body_jaxpr"], [*for_body, *carry]))

            def latest(new: Array, old: Array) -> Array:
                return jnp.where(lax.expand_dims(go_on, range(go_on.ndim, new.ndim)), new, old)

            return tested(jax.tree.map(latest, made, carry) if go_on.ndim else made)

        return lax.while_loop(lambda state: state[0].any(), body, tested(start))[1]


def _outside(equation: Any, given: list[_Value]) -> Array:
    """For each window, whether it leaves the array."""
    axes = axes_indexed(equation, [value.array for value in given])
    flags = (jnp.less(at, 0) | jnp.greater(at, length - width) for at, length, width in axes)
    return functools.reduce(jnp.logical_or, flags, jnp.asarray(False))


def _misses(equation: Any, given: list[_Value], made: list[Array]) -> Array:
    """Whether a write is out of range, or a count does not fit the integer that it becomes."""
    if equation.primitive.name == "jit":
        return made[0] != given[0].array
    outside = _outside(equation, given)
    adds = equation.primitive.name[len("scatter-") :] in ("add", "sub")
    if adds and outside.shape == jnp.shape(given[2].array):  # adding 0 out of range is harmless
        outside &= given[2].array != 0
    return outside.any()


def _of_reading(equation: Any, given: list[_Value], code: int | None) -> Array | None:
    """The faults of what is read: those of the cells, of the indices, and of this read itself."""
    whole, *indices = given
    read = whole.fault
    if read is not None and read.ndim:
        how = {**equation.params, "fill_value": 0} if len(indices[0].array.shape) else None
        plain = equation.replace(params=how or equation.params)
        (read,) = bind(plain, [read, *(index.array for index in indices)])
    own = None if code is None else jnp.where(_outside(equation, given), code, 0)
    if equation.primitive.name == "dynamic_slice":
        return _worst(read, own, *(index.fault for index in indices))
    fault = indices[0].fault
    each = _worst(own, fault.max(axis=-1, initial=0) if fault is not None and fault.ndim else fault)
    if each is not None and each.ndim:
        offsets = equation.params["dimension_numbers"].offset_dims
        each = jnp.broadcast_to(lax.expand_dims(each, offsets), equation.outvars[0].aval.shape)
    return _worst(read, each)


def _passed_on(equation: Any, given: list[_Value]) -> Sequence[Array | None]:
    """The faults of an operation's results, from those of its operands."""
    name, shapes = equation.primitive.name, [var.aval.shape for var in equation.outvars]
    first = given[0].fault
    if first is not None and not first.ndim and len(given) == 1:
        return [first] * len(shapes)
    if name in MOVES:
        return bind(equation, [*map(_spread, given)])
    if name == "select_n":
        return [_worst(first, lax.select_n(given[0].array, *map(_spread, given[1:])))]
    if name in ("mul", "and", "or"):
        fault = _worst(*(_unless_masked(name, *pair) for pair in (given, given[::-1])))
        return [fault if fault is None or not fault.ndim else jnp.broadcast_to(fault, shapes[0])]
    if name.startswith("reduce_") and len(given) == 1 and "axes" in equation.params:
        return [_spread(given[0]).max(axis=tuple(equation.params["axes"]), initial=0)]
    aligned = not name.startswith(_MIXING)

    def fault_for(value: _Value, shape: tuple[int, ...]) -> Array | None:
        return value.fault if aligned and jnp.shape(value.array) == shape else _overall(value)

    return [_worst(*(fault_for(value, shape) for value in given)) for shape in shapes]


def _unless_masked(name: str, value: _Value, other: _Value) -> Array | None:
    """The value's fault, unless the other operand alone decides the result, as 0 does in `*`."""
    if value.fault is None or (name == "or" and jnp.result_type(other.array).kind != "b"):
        return value.fault
    settles = jnp.equal(other.array, name == "or")
    if other.fault is not None:
        settles &= other.fault == 0
    return jnp.where(settles, 0, value.fault)
