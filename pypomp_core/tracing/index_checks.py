"""Indices that are out of range, which JAX would move into range or skip in silence.

A constant one is refused when the model is built. One that depends on the time, a state or a
parameter is checked as the model runs. Either counts only if it can affect the component's
result, so `jnp.where(i < 3, b[i], 0)` is right.
"""

import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from pypomp_core.base import jax_internals
from pypomp_core.base.errors import ModelError
from pypomp_core.tracing import index_guards, jaxprs
from pypomp_core.tracing.dataflow import PartialEvaluator, Value
from pypomp_core.tracing.source_lines import Origin, origin
from pypomp_core.variates.stand_ins import COUNT

_INDEXING = ("dynamic_slice", "dynamic_update_slice", "gather", "scatter")
_ADVICE = (
    "Indices count from 0, and jnp.minimum, % or jnp.where can keep one in range. "
    'To clamp it on purpose, write array.at[i].get(mode="clip").'
)


class Checks(NamedTuple):
    """A component's checks. An operation is named by its place in `all_equations`."""

    messages: tuple[str, ...]
    codes: dict[int, int]  # the stop code of each operation that is to be checked


def checks_needed(name: str, program: Any, stops: int) -> Checks:
    """The checks that a component needs as it runs, numbered after its own `stops`.

    Raises `ModelError` if a constant index is out of range.
    """
    equations = list(jaxprs.all_equations(program))
    places = {id(equation): place for place, equation in enumerate(equations)}
    written = {id(equation): made for equation, made in _indexings(program)}
    sorter = _IndexSorter({*written})
    if sorter.sites:
        sorter.run_on_unknowns(program)
    for site, text in sorter.wrong.items():
        if site not in sorter.varying and not _is_discarded(program, places[site]):
            raise ModelError(f"{name} uses {text}, in {written[site].place}. {_ADVICE}")
    to_check = {
        place: _message(equation)
        for place, equation in enumerate(equations)
        if id(equation) in sorter.varying or equation.params.get("name") == COUNT
    }
    messages = tuple(dict.fromkeys(to_check.values()))
    codes = {place: stops + 1 + messages.index(text) for place, text in to_check.items()}
    return Checks(messages, codes)


def _indexings(program: Any, taking: Origin | None = None) -> Iterator[tuple[Any, Origin]]:
    """Each operation that stands for an index of the user's own, and where it was written."""
    for equation in jaxprs.opened(program).eqns:
        if equation.primitive.name.startswith(_INDEXING):
            made = taking or origin(equation)
            direct = made and jax_internals.INDEXING_FUNCTIONS.search(made.called.co_qualname)
            if made and (taking or direct) and not (_is_ours(made) or _is_lenient(equation, made)):
                yield equation, made
        else:
            takes = equation.params.get("name") in jax_internals.TAKING_CALLS
            inside = origin(equation) if takes else None
            # JAX also calls `take` inside its other functions, and those calls don't count.
            asked = inside and jax_internals.TAKING_FUNCTIONS.search(inside.called.co_name)
            for inner in jaxprs.inner_programs(equation):
                yield from _indexings(inner, inside if asked else None)


def _is_ours(made: Origin) -> bool:
    """Our own code, and what we translate from C, checks its indices itself."""
    packages = (sys.modules.get(name) for name in ("pypomp_core", "pypomp_compat"))
    folders = tuple(package.__path__[0] + os.sep for package in packages if package)
    file = made.caller.co_filename
    return file.startswith(folders) or file.endswith(" snippet>")


def _is_lenient(equation: Any, made: Origin) -> bool:
    """Whether the user chose what an index out of range gives."""
    how = equation.params
    if made.names("mode") or made.names("fill_value"):
        return True
    if isinstance(how.get("fill_value"), float) and not np.isnan(how["fill_value"]):
        return True
    # Under `vmap`, plain indexing becomes an operation that clips too.
    plain = jax_internals.PLAIN_INDEXING_FUNCTIONS.search(made.called.co_name)
    return how.get("mode") == lax.GatherScatterMode.CLIP and not plain


def _message(equation: Any) -> str:
    if equation.params.get("name") == COUNT:
        return "jax.random.poisson was given a mean that is negative, NaN or too large."
    shape = equation.invars[0].aval.shape
    size = f"length {shape[0]}" if len(shape) == 1 else f"shape {shape}"
    return f"An index is out of range for an array of {size}. {_ADVICE}"


class _IndexSorter(PartialEvaluator):
    """Sorts the indexings into those that are right, those that are wrong, and those that vary."""

    def __init__(self, sites: set[int]) -> None:
        super().__init__()
        self.sites = sites
        self.wrong: dict[int, str] = {}
        self.varying: set[int] = set()

    def apply(self, equation: Any, given: list[Value]) -> list[Value]:
        if id(equation) in self.sites:
            arrays = [value.array for value in given]
            if any(array is None for array in arrays[index_guards.index_operands(equation)]):
                self.varying.add(id(equation))
            else:
                for starts, length, width in index_guards.axes_indexed(equation, arrays):
                    if (outside := starts[(starts < 0) | (starts > length - width)]).size:
                        first = int(outside[0])  # JAX has added the length to a negative one
                        index = first - length if first < 0 else first + width - 1
                        text = f"the index {index} on an axis of length {length}"
                        self.wrong.setdefault(id(equation), text)
        return super().apply(equation, given)


def _is_discarded(program: Any, place: int) -> bool:
    """Whether constant conditions keep a wrong indexing from affecting the component's result."""
    checked = index_guards.guarded(program, {place: 1}, has_code=False)
    code = PartialEvaluator().run_on_unknowns(checked)[-1]
    return code.array is not None and not code.array
