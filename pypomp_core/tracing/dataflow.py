"""Following a traced program in NumPy, as far as its values are known before the model runs.

The checks on indices, keys and densities build on this. It is cheap, as it needs no compiling.
"""

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.base.jax_internals import bind, split_scan, split_while
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Interpreter
from pypomp_core.tracing.rearranging import MOVES, box, moved
from pypomp_core.variates import keys

Marks = frozenset[Hashable]

_BUDGET = 10_000  # operations, after which loops are no longer followed pass by pass
_JAX_CHILD = -6  # sets the children from `jax.random` apart from those of `pomp.split`


class Value(NamedTuple):
    """What is known of one of a program's values before the model runs."""

    array: np.ndarray | None  # None if it is not known. A key is held as its word
    identity: int  # equal for two values that were made in the same way
    marks: Marks = frozenset()  # what a check has noted, which passes on to later values


def union(values: Iterable[Value]) -> Marks:
    """All the marks of these values. A set that they share is used again, and not copied."""
    marked = [*{id(value.marks): value.marks for value in values if value.marks}.values()]
    return marked[0] if len(marked) == 1 else frozenset().union(*marked)


def _jax_children(words: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Stand-ins for the keys from `jax.random.split`: two are equal only if the real ones are."""
    counters = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return keys.derive(words.reshape(words.shape + (1,) * len(shape)), _JAX_CHILD, counters)


def _window(how: Any, whole: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    corner = np.clip(np.array(starts, int), 0, np.subtract(whole.shape, how["slice_sizes"]))
    return whole[box(corner, corner + how["slice_sizes"])]


_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "add", "ceil", "floor", "sign")},
    **{name: getattr(np, f"bitwise_{name}") for name in ("and", "or", "xor", "not")},
    "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "rem": np.fmod,
    "max": np.maximum, "min": np.minimum, "is_finite": np.isfinite,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal,
    "div": lambda x, y: x / y if x.dtype.kind == "f" else (x - np.fmod(x, y)) // y,
    "clamp": lambda low, x, high: np.clip(x, low, high),
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases, mode="clip"),
    "random_wrap": lambda data: data[..., 0].astype(np.uint64) << 32 | data[..., 1],
    "random_unwrap": lambda words: np.stack([words >> 32, words], axis=-1),
    "random_fold_in": lambda words, data: keys.derive(words, _JAX_CHILD, data),
    **dict.fromkeys(
        ("convert_element_type", "copy", "stop_gradient", "random_seed", "random_clone"), np.asarray
    ),
    keys.to_key.__name__: np.asarray,
    keys.to_word.__name__: np.asarray,
    keys.mixed.__name__: keys.mix,
}  # fmt: skip
_WITH_SETTINGS: dict[str, Callable[..., Any]] = {
    "dynamic_slice": _window,
    "round": lambda how, x: np.rint(x) if how["rounding_method"] else np.trunc(x + np.sign(x) / 2),
    "iota": lambda how: np.indices(how["shape"])[how["dimension"]],
    "reduce_max": lambda how, x: x.max(axis=tuple(how["axes"])),
    "reduce_or": lambda how, x: x.any(axis=tuple(how["axes"])),
    "random_split": lambda how, words: _jax_children(words, how["shape"]),
}


def _computed(equation: Any, name: str, given: list[np.ndarray]) -> Sequence[Any] | None:
    if name in MOVES:
        return moved(equation, given)
    if name in _UFUNCS:
        return [_UFUNCS[name](*given)]
    if name in _WITH_SETTINGS:
        return [_WITH_SETTINGS[name](equation.params, *given)]
    if name == keys.children.__name__:
        return [keys.derive(given[0][..., None], np.arange(equation.outvars[0].aval.shape[-1]))]
    # JAX must compile whatever else there is, so it is asked only for indices and keys.
    floats = any(jaxprs.is_float(var) for var in equation.outvars)
    if floats or equation.effects or name.startswith("random_") or "callback" in name:
        return None
    return bind(equation, given)


def _held_as(atom: Any, array: Any) -> np.ndarray:
    dtype = np.uint64 if jaxprs.is_key_typed(atom) else atom.aval.dtype
    held = np.asarray(array).astype(dtype, copy=False)
    return held if held.shape == atom.aval.shape else np.broadcast_to(held, atom.aval.shape)


def _agreed(cases: Sequence[Value]) -> np.ndarray | None:
    """The array that all the cases are known to have, if there is one."""
    first = cases[0].array
    same = first is not None and all(
        case.array is not None and np.array_equal(first, case.array) for case in cases[1:]
    )
    return first if same else None


class PartialEvaluator(Interpreter):
    """Computes the values that are known. A check overrides `apply`, to watch or to mark them."""

    def __init__(self) -> None:
        self._operations = 0
        self._fresh = itertools.count()

    def run(self, program: Any, args: Sequence[Any], known: Mapping[Any, Any] = {}) -> list[Value]:
        with np.errstate(all="ignore"):
            return super().run(program, args, known)

    def run_on_unknowns(self, program: Any) -> list[Value]:
        return self.run(program, [self.unknown() for _ in jaxprs.opened(program).invars])

    def apply(self, equation: Any, given: list[Value]) -> list[Value]:
        self._operations += 1
        return [*super().apply(equation, given)]

    def unknown(self, marks: Marks = frozenset()) -> Value:
        return Value(None, hash(("unknown", next(self._fresh))), marks)

    def constant(self, atom: Any, value: Any) -> Value:
        array = _held_as(atom, keys.to_word(value) if jaxprs.is_key_typed(atom) else value)
        return Value(array, hash((array.dtype, array.tobytes())) if array.size < 64 else id(value))

    def either(self, which: Value, cases: Sequence[Value]) -> Marks:
        """The marks of a value that is one of the cases, when it is not known which."""
        return union([which, *cases])

    def call(self, equation: Any, given: list[Value]) -> Sequence[Value]:
        name = str(equation.params.get("name"))
        if name.startswith("pomp_") and name in (*_UFUNCS, keys.children.__name__):
            return self._compute(equation, name, given)
        return super().call(equation, given)

    def operation(self, equation: Any, given: list[Value]) -> list[Value]:
        name = equation.primitive.name
        if name == "select_n":
            return [self._select(equation, *given)]
        if name == "cond":
            return self._cond(equation, *given)
        if name in ("scan", "while"):
            return (self._scan if name == "scan" else self._while)(equation, given)
        return self._compute(equation, name, given)

    def _compute(self, equation: Any, name: str, given: list[Value]) -> list[Value]:
        arrays = [value.array for value in given if value.array is not None]
        made = _computed(equation, name, arrays) if len(arrays) == len(given) else None
        return self.outputs(equation, given, made)

    def outputs(
        self, equation: Any, given: Sequence[Value], arrays: Sequence[Any] | None = None
    ) -> list[Value]:
        """The results of an operation, which are unknown unless `arrays` gives them."""
        inner = jaxprs.inner_programs(equation)
        how = id(equation) if inner else (equation.primitive.name, str(equation.params))
        identity, marks = hash((how, *(value.identity for value in given))), union(given)
        return [
            Value(None if arrays is None else _held_as(var, arrays[i]), hash((identity, i)), marks)
            for i, var in enumerate(equation.outvars)
        ]

    def _select(self, equation: Any, which: Value, *cases: Value) -> Value:
        picks = which.array
        if picks is not None and picks.size and picks.min() == picks.max():
            case = cases[int(picks.flat[0])]
            return case._replace(marks=union([which, case]))
        arrays = [value.array for value in (which, *cases) if value.array is not None]
        made = _UFUNCS["select_n"](*arrays) if len(arrays) > len(cases) else _agreed(cases)
        (value,) = self.outputs(equation, [which, *cases], None if made is None else [made])
        return value._replace(marks=self.either(which, cases))

    def _cond(self, equation: Any, which: Value, *given: Value) -> list[Value]:
        branches = equation.params["branches"]
        if which.array is not None:
            made = self.run(branches[np.clip(which.array, 0, len(branches) - 1)], given)
            return [value._replace(marks=union([which, value])) for value in made]
        return self.joined(which, [self.run(branch, given) for branch in branches])

    def joined(self, which: Value, branches: list[list[Value]]) -> list[Value]:
        """The results of a `lax.cond`, from those of each branch."""
        return [
            self.unknown(self.either(which, cases))._replace(array=_agreed(cases))
            for cases in zip(*branches, strict=True)
        ]

    def _loosened(self, atoms: Sequence[Any], carry: Sequence[Value]) -> list[Value]:
        """Forget the values that a loop carries, except keys, so that one pass stands for all."""
        pairs = zip(atoms, carry, strict=True)
        return [v if jaxprs.is_key_typed(atom) else v._replace(array=None) for atom, v in pairs]

    def _while(self, equation: Any, given: list[Value]) -> list[Value]:
        how, guesses, seen = equation.params, 0, []
        for_test, for_body, carry = split_while(equation, given)
        while guesses < 2:
            seen += self.run(how["cond_jaxpr"], [*for_test, *carry])
            go_on = seen[-1].array
            if go_on is not None and not go_on.any() and not guesses:
                return [value._replace(marks=union([value, *seen])) for value in carry]
            if guesses or go_on is None or not go_on.all() or self._operations > _BUDGET:
                carry, guesses = self._loosened(equation.outvars, carry), guesses + 1
            carry = self.run(how["body_jaxpr"], [*for_body, *carry])
        seen += self.run(how["cond_jaxpr"], [*for_test, *self._unknowns(carry)])
        return [self.unknown(union([value, *seen])) for value in carry]

    def _unknowns(self, values: Sequence[Value]) -> list[Value]:
        return [self.unknown(value.marks) for value in values]

    def _scan(self, equation: Any, given: list[Value]) -> list[Value]:
        how, (fixed, carry, rows) = equation.params, split_scan(equation, given)
        passes, guesses, count = list[list[Value]](), 0, len(carry)
        for i in jaxprs.scan_order(equation):
            row = [
                Value(None if array is None else array[i, ...], hash((identity, i)), marks)
                for array, identity, marks in rows
            ]
            if self._operations > _BUDGET:
                if (guesses := guesses + 1) > 2:
                    break
                carry = self._loosened(equation.outvars[:count], carry)
                row = self._loosened(equation.invars[len(fixed) + count :], row)
            made = self.run(how["jaxpr"], [*fixed, *carry, *row])
            carry = made[:count]
            passes.append(made[count:])
        stacked = []
        for place in range(len(equation.outvars) - count):
            column = [made[place] for made in passes[:: -1 if how["reverse"] else 1]]
            arrays = [value.array for value in column if value.array is not None]
            whole = np.stack(arrays) if arrays and len(arrays) == how["length"] else None
            stacked.append(self.unknown(union(column))._replace(array=whole))
        return [*carry, *stacked] if not guesses else self._unknowns([*carry, *stacked])
