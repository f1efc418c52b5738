"""Checking, after a filter has run, whether the model's comparisons made any path jump.

A comparison that always went one way is harmless. So is one whose two sides meet, such as a
clamp at 0. To see if they do, the compared value is set just below and just above its threshold,
in particles of the pass: a gap between the outcomes that doesn't close with the distance is a jump.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import RunError, listing
from pypomp_core.engine.recursion import Values
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.methods.gradients.differentiability import Comparison, Part, blame, refusal
from pypomp_core.methods.gradients.inlining import evaluator
from pypomp_core.variates.keys import derive

_PROBES = 256
_OFFSETS = (-1e-11, 1e-11, -1e-6, 1e-6)  # relative to the value's distance and size


def check_comparisons(
    loop: TimeLoop, part: Part, tally: Floats, params: Floats, sample: Floats, limit: float
) -> None:
    """Raises `RunError` if a comparison in this component biases the gradient.

    `sample` holds one particle's states at each time, and `limit` is `max_jumps`.
    """
    for place, (comparison, counts) in enumerate(zip(part.comparisons, tally, strict=True)):
        each = counts.min() / loop.recursion.size
        if comparison.kind == "tie":
            if counts[0]:
                raise RunError(
                    f"There is no sound gradient: {part.name} tests {listing(comparison.reads)} "
                    "for the very value that it has, and a special case need not have the slope "
                    "of the general one. Move it a little, or leave it out of pars=."
                )
        elif comparison.kind == "draw" or each > limit:
            given = _probes(loop, part, params, sample)
            if compiler.run(_jumps, (part, place), loop.sampler, given):
                raise RunError(_explained(part, comparison, each, limit))


def _explained(part: Part, comparison: Comparison, each: float, limit: float) -> str:
    if comparison.kind == "draw":
        what = "makes a discrete draw, by comparing a random number with a value that"
        return refusal(blame(part.name, what, comparison.causes))
    what = f"jumps at a threshold, in a value made of {listing(comparison.reads)}, which"
    return (
        f"{refusal(blame(part.name, what, comparison.causes))} On average a particle's path met "
        f"that jump {each:.3g} times, and max_jumps is {limit:g}. Raise it to accept the bias."
    )


def _probes(loop: TimeLoop, part: Part, params: Floats, sample: Floats) -> dict[str, np.ndarray]:
    """The component's arguments, at times throughout the series."""
    model, schedule = loop.plan.model, loop.plan.schedule
    assert model._data
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    n = (shares * len(model.times)).astype(int)
    given: dict[str, Any] = {"t0": model.t0, "t": model.times[n], "dt": 0.0}
    if part.name == "rinit":
        given["t"] = np.full(_PROBES, model.t0)
    elif part.name == "rprocess" and len(schedule.t):
        steps = (shares * len(schedule.t)).astype(int)
        n = np.maximum(np.searchsorted(schedule.bounds, steps, side="right") - 2, 0)
        given |= {"t": schedule.t[steps], "dt": schedule.dt[steps]}
    tables: Sequence[tuple[Sequence[str], Floats]] = (
        (model.paramnames, params),
        (model.statenames, sample[n].T),
        (model._data.names, model._data.values[n].T),
        (model.covarnames, covariates_at(model, given["t"], model.covarnames).T),
    )
    for names, columns in tables:
        given |= zip(names, columns, strict=True)
    given["key"] = derive(np.uint64(1), np.arange(_PROBES))
    return {name: np.broadcast_to(given[name], (_PROBES,)) for name in part.inputs}


def _jumps(static: tuple[Part, int], given: Values) -> Array:
    """Whether the outputs jump at a comparison's threshold, for any of these arguments."""
    part, comparison = static[0], static[0].comparisons[static[1]]
    others = [atom for atom in comparison.equation.invars if atom is not comparison.moving]

    def one(given: Values) -> Array:
        known = part.constants | {part.inputs[name]: value for name, value in given.items()}
        env = evaluator.evaluate(part.equations, known)
        value = env[comparison.moving]
        threshold = evaluator.read(env, others[0]) if others else 0.0
        threshold = threshold if jnp.ndim(value) else jnp.ravel(threshold)[0]
        scale = jnp.abs(threshold) + jnp.abs(value - threshold)

        def outcome(offset: Array) -> Array:
            at = threshold + offset * jnp.where(scale > 0, scale, 1.0)
            env = evaluator.evaluate(part.equations, known | {comparison.moving: at})
            return jnp.stack([evaluator.read(env, atom) for atom in part.outputs.values()])

        below, above, lower, higher = jax.vmap(outcome)(jnp.array(_OFFSETS))
        allowed = jnp.abs(higher - lower) / 2 + 1e-9 * (jnp.abs(below) + jnp.abs(above))
        broken = jnp.isfinite(below) != jnp.isfinite(above)
        if part.name == "dmeasure":  # its NaN is an error, so no particle was on that side
            broken &= ~jnp.isnan(below + above)
        jumps = broken & jnp.isfinite(threshold).all() | (jnp.abs(above - below) > allowed)
        return jumps.any()

    return jax.vmap(one)(given).any()
