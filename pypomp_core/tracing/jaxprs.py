"""Reading traced programs: what they depend on, and whether two are the same."""

import copy
import functools
import hashlib
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from pypomp_core.base.jax_internals import DERIVATIVE_RULES, bind, generator_name, opened
from pypomp_core.tracing.interpreter import Interpreter, is_literal
from pypomp_core.tracing.packing import EACH, TAKE
from pypomp_core.tracing.rearranging import MOVES, moved


def is_program(value: Any) -> bool:
    return hasattr(opened(value), "eqns")


def is_key_typed(atom: Any) -> bool:
    dtype = getattr(atom.aval, "dtype", None)
    return dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def is_float(atom: Any) -> bool:
    return jax.dtypes.issubdtype(atom.aval.dtype, np.floating)


def inner_programs(equation: Any) -> list[Any]:
    values = (v if isinstance(v, tuple | list) else (v,) for v in equation.params.values())
    return [item for value in values for item in value if is_program(item)]


def all_equations(program: Any) -> Iterator[Any]:
    for equation in opened(program).eqns:
        yield equation
        for inner in inner_programs(equation):
            yield from all_equations(inner)


def scan_order(scan: Any) -> range:
    """The numbers of a scan's rows, in the order in which it visits them."""
    return range(scan.params["length"])[:: -1 if scan.params["reverse"] else 1]


def is_batched(loop: Any) -> bool:
    """Whether this while loop is a batch of loops from `vmap`, each with its own test."""
    return bool(loop.params["cond_jaxpr"].out_avals[0].shape)


def calls_back(program: Any) -> bool:
    """Whether it holds Python callbacks, which give each trace another fingerprint."""
    return any("callback" in equation.params for equation in all_equations(program))


def detached(value: Any) -> Any:
    """A program with its own copies of its NumPy constants, which their owner may yet change."""
    if type(value) in (tuple, list):
        return type(value)(map(detached, value))
    if not is_program(value):
        return value

    def own(atoms: Sequence[Any]) -> list[Any]:
        """Copy the literals too, since JAX holds an array of no dimensions as a literal."""
        return [
            type(atom)(copy.copy(atom.val), atom.aval)
            if is_literal(atom) and isinstance(atom.val, np.ndarray)
            else atom
            for atom in atoms
        ]

    equations = [
        eqn.replace(
            invars=own(eqn.invars),
            params={name: detached(item) for name, item in eqn.params.items()},
        )
        for eqn in opened(value).eqns
    ]
    jaxpr = opened(value).replace(eqns=equations, outvars=own(opened(value).outvars))
    if not hasattr(value, "consts"):
        return jaxpr
    consts = [const if isinstance(const, jax.Array) else np.array(const) for const in value.consts]
    return value.replace(jaxpr=jaxpr, consts=consts)


class _Dependencies(Interpreter):
    """A value has a bit for each input that can affect it. A call is taken as one operation.

    An array that comes from `take` or `each` has such bits for each of its elements.
    """

    def constant(self, atom: Any, value: Any) -> int:
        return 0

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        name, apart = equation.primitive.name, any(type(bits) is not int for bits in given)
        if name == TAKE or (apart and name in MOVES):
            pairs = zip(equation.invars, given, strict=True)
            made = moved(equation, [np.full(atom.aval.shape, bits, object) for atom, bits in pairs])
            return [bits if bits.ndim else bits.item() for bits in made]
        if not apart:
            return [functools.reduce(operator.or_, given, 0)] * len(equation.outvars)
        if name == "convert_element_type":
            return given
        if equation.params.get("name") != EACH:
            return self.apply(equation, [*map(_all_bits, given)])
        rows = np.zeros(equation.outvars[0].aval.shape[0], object)
        for bits in given:
            rows |= (
                np.array(bits, object)
                if type(bits) is int
                else np.bitwise_or.reduce(bits.reshape(len(rows), -1), axis=1)
            )
        return [np.broadcast_to(rows, var.aval.shape[::-1]).T for var in equation.outvars]


def _all_bits(bits: Any) -> int:
    return bits if type(bits) is int else functools.reduce(operator.or_, bits.flat, 0)


def dependencies(program: Any, names: Sequence[str]) -> list[frozenset[str]]:
    """For each output, the `names` of the inputs that can affect it."""
    labels = np.array(names, object)

    @functools.cache
    def named(bits: int) -> frozenset[str]:
        packed = np.frombuffer(bits.to_bytes(len(names) // 8 + 1, "little"), np.uint8)
        return frozenset(labels[np.flatnonzero(np.unpackbits(packed, bitorder="little"))].tolist())

    made = _Dependencies().run(program, [1 << place for place in range(len(names))])
    return [named(_all_bits(bits)) for bits in made]


def fingerprint(value: Any) -> str:
    """Equal for two programs only if they compute the same thing, constants included."""
    return hashlib.sha256(describe(value).encode()).hexdigest()


def slopes(equation: Any) -> Any:
    """The derivative of an equation as a program, so that a fingerprint covers a custom rule."""

    def pulled(*args: Any) -> Any:
        made, pull = jax.vjp(lambda *args: bind(equation, args), *args)
        return pull(made)

    shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    try:
        return jax.make_jaxpr(pulled)(*shapes)
    except Exception as error:  # this matters only to a verb that takes a gradient
        return type(error).__name__


def is_portable(program: Any) -> bool:
    """Whether another process would find the same fingerprint, since it includes no address."""
    return " at 0x" not in describe(program)


_type_text = functools.lru_cache(maxsize=1024, typed=True)(str)  # types are few, and slow to print


def describe(value: Any) -> str:
    """The text of which `fingerprint` is the digest."""
    if name := generator_name(value):  # it is a tuple of functions, whose addresses would vary
        return name
    if isinstance(value, tuple | list):
        return f"({','.join(map(describe, value))})"
    if isinstance(value, dict):
        return describe([item for item in value.items() if item[0] not in DERIVATIVE_RULES])
    if is_program(value):
        return _describe_program(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if not isinstance(value, type) and hasattr(value, "dtype") and hasattr(value, "__array__"):
        array = np.asarray(value)
        digest = hashlib.sha256(array.tobytes()).hexdigest()
        return f"{_type_text(array.dtype)}{array.shape}{digest}"
    # A callback's repr need not tell it from another, but its identity does.
    plain = not callable(value) or isinstance(value, type | jax.sharding.Mesh)
    return repr(value) if plain else f"{value!r} at {id(value):#x}"


def _describe_program(program: Any) -> str:
    jaxpr = opened(program)
    numbers: dict[Any, int] = {}

    def atom(item: Any) -> str:
        name = describe(item.val) if is_literal(item) else numbers.setdefault(item, len(numbers))
        return f"{name}:{_type_text(item.aval)}"

    lines = [describe(list(getattr(program, "consts", ())))]
    lines += map(atom, [*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        lines += [equation.primitive.name, describe(equation.params)]
        lines += map(atom, [*equation.invars, *equation.outvars])
    return " ".join([*lines, "->", *map(atom, jaxpr.outvars)])
