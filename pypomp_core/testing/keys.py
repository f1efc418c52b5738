"""Whether each draw of a component has a key of its own."""

import re
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pypomp_core.errors import PompWarning, listing
from pypomp_core.model import jaxprs
from pypomp_core.model.audit import drawn_key
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.sources import Snippet
from pypomp_core.model.tracing import Traced
from pypomp_core.testing.report import FAILED, PASSED, SKIPPED, Finding
from pypomp_core.variates.keys import GOLDEN, to_word

_MAY_DRAW = ("rinit", "rprocess", "dmeasure", "rmeasure", "rprior")


def check_keys(model: Pomp) -> Finding:
    """The audit follows keys through branches and loops. Their values show what it can't see."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PompWarning)
        program = model._trace()
    audited = [str(one.message) for one in caught if one.category is PompWarning]
    if faults := [message for message in audited if re.search(r"\bkey\b", message)]:
        return Finding(FAILED, " ".join(faults))
    drawing = {
        name: traced
        for name in _MAY_DRAW
        if (traced := getattr(program, name)) and "key" in traced.reads
        if not isinstance(model._parts[name], Snippet | None)
    }
    if not drawing:
        return Finding(SKIPPED, "No Python function of the model draws with a key.")
    if twice := [name for name, traced in drawing.items() if _repeats_a_key(traced)]:
        return Finding(
            FAILED,
            f"Two draws of {listing(twice)} have equal keys, so they are not independent. Two "
            "splits of one key give the same parts: split it once, and pass the parts on.",
        )
    return Finding(PASSED, f"Each draw has its own, in {listing(drawing)}.")


def _repeats_a_key(traced: Traced) -> bool:
    def words(word: jax.Array) -> jax.Array:
        keys: list[jax.Array] = []
        _evaluate_keys(traced.program, [word if n == "key" else None for n in traced.inputs], keys)
        return jnp.concatenate([jnp.zeros(0, jnp.uint64), *(to_word(key).ravel() for key in keys)])

    used = np.asarray(jax.jit(words)(GOLDEN))
    return len(np.unique(used)) < len(used)


def _evaluate_keys(program: Any, inputs: list[Any], keys: list[jax.Array]) -> list[Any]:
    """Compute what follows from the key alone, and collect each draw's key. The rest is None."""
    jaxpr = jaxprs.opened(program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if jaxprs.is_literal(atom) else known.get(atom)

    for equation in jaxpr.eqns:
        given, inner = [read(atom) for atom in equation.invars], jaxprs.inner_programs(equation)
        made = []
        if (place := drawn_key(equation)) is not None:
            keys += [] if given[place] is None else [given[place]]
        elif equation.primitive.name == "jit":
            made = _evaluate_keys(inner[0], given, keys)
        elif not inner and not equation.effects and all(value is not None for value in given):
            result = equation.primitive.bind(*given, **equation.params)
            made = result if equation.primitive.multiple_results else [result]
        known |= zip(equation.outvars, made, strict=False)
    return [read(atom) for atom in jaxpr.outvars]
