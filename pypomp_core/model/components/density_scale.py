"""Whether a component that must return a log density returns a density instead.

Each value of the trace is given a kind. A log density falls below 0 somewhere, so a result that is
made of exponentials and positive terms alone is not one. Nor is a sum of which one term is known to
be a density. Where the trace can't tell, `engine.data_checks` looks at the values.
"""

import enum
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pypomp_core.base.errors import ModelError
from pypomp_core.base.jax_internals import CALLS
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.dataflow import Marks, PartialEvaluator, Value, union
from pypomp_core.tracing.rearranging import MOVES
from pypomp_core.tracing.source_lines import origin
from pypomp_core.variates.densities import PLAIN_DENSITY

ADVICE = (
    "Add log=True to pomp's densities, write logpmf or logpdf for pmf or pdf, or take jnp.log of "
    "the result. Logs are added where probabilities would be multiplied."
)


class Kind(enum.IntEnum):
    """What is known of a value.

    The kinds up to DENSITY are never negative. A sum or product of those has the highest kind
    among its terms.
    """

    ZERO = enum.auto()  # or NaN
    CONSTANT = enum.auto()
    INDICATOR = enum.auto()  # 0 or a constant
    SQUARE = enum.auto()  # or another value that certainly is not negative
    POSITIVE = enum.auto()  # the model's states, parameters and data are assumed to be this
    EXPONENTIAL = enum.auto()
    TAIL = enum.auto()  # from a distribution function
    DENSITY = enum.auto()  # of the component's subject, from one of our functions or SciPy's
    IMPOSSIBLE = enum.auto()  # -inf
    SIGNED = enum.auto()
    MIXED = enum.auto()  # logs, with a density among them


_SUBJECT = "depends on what the density is of"
_DENSITIES = (Kind.EXPONENTIAL, Kind.TAIL, Kind.DENSITY, Kind.MIXED)
_WRONG = (Kind.INDICATOR, Kind.SQUARE, *_DENSITIES)
_SUMS = (
    "add",
    "add_any",
    "max",
    "min",
    "clamp",
    "reduce_sum",
    "reduce_max",
    "reduce_min",
    "cumsum",
)
_PRODUCTS = ("mul", "div", "reduce_prod", "dot_general", "sqrt", "cumprod")
_KEEPING = (*MOVES, "convert_element_type", "copy", "stop_gradient", "gather", "dynamic_slice")


def check_scale(name: str, traced: Traced, subject: Collection[str]) -> None:
    """Raise `ModelError` unless the component gives a log density of the inputs in `subject`."""
    evaluator = _Kinds()
    inputs = [
        evaluator.unknown(frozenset([Kind.POSITIVE, *[_SUBJECT] * (own in subject)]))
        for own in traced.inputs
    ]
    if (kind := _kind(evaluator.run(traced.program, inputs)[0])) in _WRONG:
        what = "adds a density to log densities" if kind is Kind.MIXED else "returns a density"
        what = "is never negative" if kind is Kind.SQUARE else what
        flat = " For a flat density, return jnp.where(inside, 0.0, -jnp.inf)."
        raise ModelError(
            f"{name} must return the log density, but it {what}. {ADVICE}"
            + flat * (kind is Kind.INDICATOR)
        )


def _kinds(marks: Marks) -> set[Kind]:
    return {mark for mark in marks if isinstance(mark, Kind)}


def _kind(value: Value) -> Kind:
    if (array := value.array) is None:
        return _sum(_kinds(value.marks) or {Kind.SIGNED})
    if (array < 0).any() or np.isinf(array).any():
        return Kind.IMPOSSIBLE if (array == -np.inf).all() else Kind.SIGNED
    return Kind.CONSTANT if (array > 0).any() else Kind.ZERO


def _sum(kinds: Collection[Kind]) -> Kind:
    return Kind.MIXED if Kind.SIGNED in kinds and Kind.DENSITY in kinds else max(kinds)


def _marks(kind: Kind, sources: Sequence[Value]) -> Marks:
    return frozenset([kind]) | (union(sources) & {_SUBJECT})


class _Kinds(PartialEvaluator):
    def apply(self, equation: Any, given: list[Value]) -> list[Value]:
        name = equation.primitive.name
        if named := _by_name(equation, given):
            made, kind = self.outputs(equation, given), named
        elif name in (*CALLS, "cond", "scan", "while", "select_n"):
            return super().apply(equation, given)
        else:
            made, kind = super().apply(equation, given), _result(equation, given)
        marks = _marks(kind, given)
        # A condition has no kind, so that it adds none to the value that it selects.
        return [
            value._replace(marks=marks if jaxprs.is_float(var) else marks - {kind})
            for var, value in zip(equation.outvars, made, strict=True)
        ]

    def either(self, which: Value, cases: Sequence[Value]) -> Marks:
        kinds = {_kind(case) for case in cases}
        if kinds == {Kind.ZERO, Kind.CONSTANT}:
            kinds = {Kind.INDICATOR}
        elif Kind.IMPOSSIBLE in kinds:
            wrong = {kind for kind in kinds if kind in _DENSITIES}
            kinds = wrong or {Kind.SIGNED}
        elif {Kind.TAIL, Kind.SIGNED} <= kinds:  # a censored value's probability, beside a log
            kinds = {Kind.MIXED}
        return _marks(_sum(kinds), [which, *cases])


def _by_name(equation: Any, given: Sequence[Value]) -> Kind | None:
    """The kind of what a known function gives, however it is computed."""
    made = origin(equation)
    called = made.called.co_name if made and made.in_scipy_stats else ""
    if called in ("pdf", "pmf") or equation.params.get("name") == PLAIN_DENSITY:
        return Kind.DENSITY if _SUBJECT in union(given) else Kind.EXPONENTIAL
    is_tail = called in ("cdf", "sf") or (made and made.called.co_name == "ndtr")
    return Kind.TAIL if is_tail else None


def _result(equation: Any, given: list[Value]) -> Kind:
    """The kind of an equation's result, from the kinds of its operands."""
    name, kinds = equation.primitive.name, [_kind(value) for value in given]
    if name in ("exp", "logistic"):
        return Kind.EXPONENTIAL
    if name in ("erf", "erfc"):
        return Kind.TAIL
    if name == "convert_element_type" and not jaxprs.is_float(equation.invars[0]):
        return Kind.INDICATOR if equation.invars[0].aval.dtype == bool else Kind.POSITIVE
    if name in ("slice", "gather", "dynamic_slice", "unstack", "split") and kinds[0] is Kind.MIXED:
        return Kind.SIGNED  # the part that is taken need not be the density
    if name in _KEEPING:
        return _sum(kinds if name in ("concatenate", "stack") else kinds[:1])
    if name in _SUMS:
        return _sum(kinds)
    if name in _PRODUCTS:
        return _product(kinds)
    if name == "sub":
        return _difference(given[0], *kinds)
    even = name == "integer_pow" and equation.params["y"] % 2 == 0
    if name in ("pow", "integer_pow") and Kind.SQUARE <= kinds[0] <= Kind.DENSITY:
        return Kind.SQUARE if even and kinds[0] is Kind.POSITIVE else kinds[0]
    if even or name in ("abs", "square"):
        return Kind.SQUARE
    return Kind.POSITIVE if name in ("rsqrt", "pow") else Kind.SIGNED


def _product(kinds: list[Kind]) -> Kind:
    if max(kinds) <= Kind.DENSITY:
        return max(kinds)
    weighted = max(kinds) is Kind.MIXED and min(kinds) <= Kind.POSITIVE
    return Kind.MIXED if weighted else Kind.SIGNED


def _difference(first: Value, left: Kind, right: Kind) -> Kind:
    if right is Kind.TAIL and left in (Kind.TAIL, Kind.CONSTANT):
        return Kind.TAIL
    if first.array is not None and (first.array == 1).all() and right <= Kind.DENSITY:
        return Kind.POSITIVE  # the other part of a mixture
    return Kind.MIXED if left in (Kind.DENSITY, Kind.MIXED) else Kind.SIGNED
