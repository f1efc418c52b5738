"""Whether each draw of a component has a key of its own.

The component is followed with one actual key, so that each draw's key is a number that can be
compared with the others. Two draws may share a key only if the result never depends on both, as on
the two sides of a `jnp.where` or a `lax.cond`.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.base.errors import ModelError
from pypomp_core.base.jax_internals import RANDOM_PRIMITIVES, random_function, vmaps_around
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.dataflow import Marks, PartialEvaluator, Value, union
from pypomp_core.variates.draws import DRAW_PREFIX
from pypomp_core.variates.keys import GOLDEN, derive, mixed, to_word

_FROM_KEY, _FOREIGN, _SHARED = "from the key", "drawn with another key", "one key for many"


class _Use(NamedTuple):
    word: int
    draws: frozenset[int]  # the draws that use this key; several if they are alternatives


def check_keys(name: str, traced: Traced) -> None:
    """Raise `ModelError` if the component's draws are not independent."""
    if not any(map(_is_draw, jaxprs.all_equations(traced.program))):
        return
    evaluator = _Draws()
    key = Value(np.asarray(GOLDEN), 0, frozenset([_FROM_KEY]))
    inputs = [key if own == "key" else evaluator.unknown() for own in traced.inputs]
    marks = union(evaluator.run(traced.program, inputs))
    if _FOREIGN in marks:
        raise ModelError(
            f"{name} draws with a key that doesn't come from its argument `key`, so every "
            "particle would get the same numbers. Take the argument `key`, and draw with it or "
            "with parts from pomp.split(key, n). If the numbers are meant to be fixed, draw them "
            "outside the model."
        )
    if _SHARED in marks:
        raise ModelError(
            f"{name} gives one key to two draws or more, in an array of keys or under jax.vmap, so "
            "they are not independent. Map over pomp.split(key, n) too, or give one draw a vector "
            "of arguments. If the noise is meant to be shared, draw it outside the vmap."
        )
    if max(_uses(marks).values(), default=0) > 1:
        raise ModelError(
            f"{name} gives one key to two draws, so they are not independent. Split the key once, "
            "into a part for each draw: k1, k2 = pomp.split(key, 2). Two splits of one key give "
            "the same parts, and each pass of a loop needs its own: jax.random.fold_in(key, i)."
        )


def _uses(marks: Marks) -> Counter[int]:
    return Counter(mark.word for mark in marks if isinstance(mark, _Use))


def _is_draw(equation: Any) -> bool:
    """Whether an equation is a draw of ours or of `jax.random`, not a user's call around one."""
    name = str(equation.params.get("name", ""))
    if equation.primitive.name in RANDOM_PRIMITIVES or name.startswith(DRAW_PREFIX):
        return True
    takes_key = any(map(jaxprs.is_key_typed, equation.invars))
    gives_key = any(map(jaxprs.is_key_typed, equation.outvars))
    return takes_key and not gives_key and bool(random_function(equation))


class _Draws(PartialEvaluator):
    def __init__(self) -> None:
        super().__init__()
        self._numbers = itertools.count()
        self._vmaps = 0
        self._within: set[int] | None = None  # the keys used so far inside a draw of `jax.random`

    def apply(self, equation: Any, given: list[Value]) -> list[Value]:
        if _is_draw(equation):
            return self._draw(equation, given)
        inner = jaxprs.inner_programs(equation)
        if equation.primitive.name in ("scan", "while") and not any(map(_touches_keys, inner)):
            return [*map(_with_words, equation.outvars, self.outputs(equation, given))]
        self._vmaps += (around := vmaps_around(equation) if inner else 0)
        made = super().apply(equation, given)
        self._vmaps -= around
        return [*map(_with_words, equation.outvars, made)]

    def _draw(self, equation: Any, given: list[Value]) -> list[Value]:
        place = [*map(jaxprs.is_key_typed, equation.invars)].index(True)
        key = _with_words(equation.invars[place], given[place])
        assert key.array is not None
        words = set(key.array.ravel().tolist())
        outermost = self._within is None
        used = self._within = set() if self._within is None else self._within
        if random_function(equation):
            super().apply(equation, given)  # it may split its key, as `randint` does
        used |= words
        if not outermost:
            return self.outputs(equation, given)
        self._within = None
        number = frozenset([next(self._numbers)])
        marks = union(given) | {_Use(word, number) for word in used}
        if _FROM_KEY not in key.marks:
            marks |= {_FOREIGN}
        vmaps = self._vmaps + vmaps_around(equation)
        if len(words) < key.array.size or key.array.ndim < vmaps or _lacks_words(equation):
            marks |= {_SHARED}
        return [self.unknown(marks) for _ in equation.outvars]

    def either(self, which: Value, cases: Sequence[Value]) -> Marks:
        marks = union(cases)
        several = len({id(case.marks) for case in cases if case.marks}) > 1
        for word, count in _uses(marks).items() if several else ():
            if count > 1 and all(_uses(case.marks)[word] <= 1 for case in cases):
                rivals = {mark for mark in marks if isinstance(mark, _Use) and mark.word == word}
                one = _Use(word, frozenset().union(*(use.draws for use in rivals)))
                marks = marks - rivals | {one}
        return marks | which.marks

    def joined(self, which: Value, branches: list[list[Value]]) -> list[Value]:
        marks = self.either(which, [self.unknown(union(made)) for made in branches])
        return [value._replace(marks=marks) for value in super().joined(which, branches)]


def _lacks_words(draw: Any) -> bool:
    """Whether `vmap` has given one of our draws more results than it has words to draw them."""
    name = str(draw.params.get("name"))
    if not name.startswith(DRAW_PREFIX):
        return False
    shape = draw.outvars[0].aval.shape[: -1 if name.endswith("multinom") else None]
    inner, makers = jaxprs.opened(draw.params["jaxpr"]).eqns, (to_word.__name__, mixed.__name__)
    words = max(eqn.outvars[0].aval.size for eqn in inner if eqn.params.get("name") in makers)
    return words < np.prod(shape)


def _touches_keys(program: Any) -> bool:
    atoms = (a for eqn in jaxprs.all_equations(program) for a in (*eqn.invars, *eqn.outvars))
    return any(map(jaxprs.is_key_typed, atoms))


def _with_words(var: Any, value: Value) -> Value:
    """Give each key its words. If they are unknown, make some up from how it was computed."""
    if not jaxprs.is_key_typed(var):
        return value
    if (words := value.array) is None:
        places = np.arange(var.aval.size).reshape(var.aval.shape)
        words = np.asarray(derive(np.uint64(value.identity % 2**64), places))
    return Value(words, hash(words.tobytes()), value.marks)
