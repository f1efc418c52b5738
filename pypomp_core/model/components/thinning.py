"""Events whose rates vary with time, by thinning (Lewis and Shedler 1979; Ogata 1981).

A step finds a ceiling for the total rate over a window of time, and draws a candidate time at
that rate. The candidate is an event with the probability total rate / ceiling. The result is
exact whatever the window, whose width is tuned only to waste few steps.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from pypomp_core.model.components.stopping import stop_if
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing.interval_rules import Range, as_range
from pypomp_core.tracing.intervals import bounds

# These pass in and out of the step function beside the states.
WINDOW = "window of time"  # the width to try next
NARROWEST = "narrowest window"  # a few units in the last place of the time
SKIPPED = "windows skipped"  # how many in a row had no ceiling even at their narrowest
_MOST_SKIPPED = 1000
_NO_CEILING = (
    "No upper bound was found for its rates, which vary with time. Put the part that varies in a "
    "covariate table, or give gillespie hold=True and a small hmax."
)


def thins(step: Traced | None) -> bool:
    """Whether a model's step function works by thinning."""
    return step is not None and WINDOW in step.inputs


def slope(covariate: str) -> str:
    """The name under which the step function receives this covariate's slope."""
    return f"slope of {covariate}"


class Candidate(NamedTuple):
    """The next time at which an event may happen."""

    found: Array  # whether there is one in the window
    waited: Array  # the time until the candidate, or the time that passes without one
    ceiling: Array
    at: dict[str, Array]  # the time and covariates at which to look at the rates
    counts: Array  # whether an invalid rate there is an error
    carried: dict[str, Array]

    def check(self, total: Array) -> None:
        """Stop the run if the ceiling was too low, as an estimate can be, or is never found."""
        too_low = self.found & (total > self.ceiling * (1 + 1e-6) + 1e-9 / self.carried[WINDOW])
        stop_if(too_low | (self.carried[SKIPPED] > _MOST_SKIPPED), _NO_CEILING)


def candidate(
    rates: Sequence[Traced],
    values: Mapping[str, Array],
    covariates: Sequence[str],
    exponential: Array,
    uniform: Array,
) -> Candidate:
    """Draw the next candidate within `values["dt"]`, over which the covariates are linear."""

    def later(by: Array) -> dict[str, Array]:
        lines = {name: values[name] + values[slope(name)] * by for name in covariates}
        return lines | {"t": values["t"] + by}

    width = jnp.minimum(jnp.maximum(values[WINDOW], values[NARROWEST]), values["dt"])
    varying = {
        name: Range(jnp.minimum(values[name], end), jnp.maximum(values[name], end))
        for name, end in later(width).items()
    }
    floor, ceiling, lowest = _total(rates, {**values, **varying})
    narrow = width <= values[NARROWEST]
    # Where a rate may be negative, the window narrows until that is either seen or ruled out.
    ceiling = jnp.where((lowest * width < -1e-3) & ~narrow, jnp.inf, ceiling)
    bounded = ceiling < jnp.inf
    wait = exponential / jnp.abs(ceiling)
    found = bounded & (wait < width)
    # Without a ceiling the window narrows and is tried again. The narrowest is passed over.
    waited = jnp.where(found, wait, jnp.where(bounded | narrow, width, 0.0))

    # The number of candidates that may be rejected grows as the square of the width. Aim at one.
    change = jnp.clip(1 / jnp.sqrt(jnp.abs((ceiling - floor) * width)), 0.25, 4.0)
    wanted = width * jnp.where(change > 0, change, 0.25)
    carried = {
        WINDOW: jnp.where(change >= 1, jnp.maximum(wanted, values[WINDOW]), wanted),
        SKIPPED: jnp.where(bounded, 0.0, values[SKIPPED] + narrow),
    }
    # The rates are evaluated even in a window without a candidate, to notice a negative one. That
    # is no error right at a knot, where rounding can take a covariate just past its value.
    by = jnp.where(found, wait, uniform * width)
    inside = jnp.minimum(by, values["dt"] - by) > values[NARROWEST]
    counts = jnp.where(bounded, inside, narrow & (width < values["dt"]))
    return Candidate(found, waited, ceiling, later(by), counts, carried)


def _total(rates: Sequence[Traced], values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
    """The least and the most that the total rate can be, and the least that any rate can be."""
    each, lost = list[Range](), []
    for part in rates:
        made, unsure = bounds(part.program, [values[name] for name in part.inputs])
        each += map(as_range, made[: len(part.outputs)])
        lost.append(unsure)
    floor, ceiling = (
        functools.reduce(jnp.add, [jnp.maximum(end, 0.0) for end in ends])
        for ends in zip(*each, strict=True)
    )
    for unsure in lost:
        ceiling = ceiling if unsure is False else jnp.where(unsure, jnp.inf, ceiling)
    return floor, ceiling, functools.reduce(jnp.minimum, [rate.low for rate in each])
