"""The block particle filter of Rebeschini and van Handel (2015)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import jax.numpy as jnp
from jax import Array

from pypomp_core import extend
from pypomp_core.extend import ArgumentError, FilterContext, Particles, Problem

Blocks = tuple[tuple[str, ...], ...]

_NOT_A_SUM = (
    "The blocks' log densities must add up to that of all the observations. So dmeasure must be a "
    "sum of terms, each of which is 0 if its own observation is missing (NaN)."
)


@dataclass(frozen=True)
class _WeighByBlock:
    """A block's weight is the density of its own observations, with the others as missing."""

    observables: Blocks

    def __call__(self, context: FilterContext, particles: Particles) -> Array:
        others = [
            [name for name in context.observed if name not in own] for own in self.observables
        ]
        logs = jnp.stack([context.dmeasure(particles, dict.fromkeys(o, jnp.nan)) for o in others])
        adds_up = jnp.isclose(logs.sum(axis=0), context.dmeasure(particles), 1e-9, 1e-9)
        return jnp.where(adds_up, logs, jnp.nan)  # which stops the filter with `_NOT_A_SUM`


def _block_cond_loglik(context: FilterContext, seen: extend.Weighed) -> Array:
    return seen.weights.log_mean


@dataclass(frozen=True, kw_only=True)
class BlockFilter(extend.ParticleAlgorithm):
    blocks: Any

    def checked(self, problem: Problem) -> Self:
        given = self.blocks
        if not isinstance(given, list | tuple) or not all(
            isinstance(block, list | tuple) and block for block in given
        ):
            raise ArgumentError(
                'blocks must be a list of lists of names, such as [["X1", "Y1"], ["X2", "Y2"]].'
            )
        known = [*problem.model.statenames, *problem.model.obsnames]
        counts = Counter(str(name) for block in given for name in block)
        for name in [*counts, *known]:
            if name not in known:
                raise ArgumentError(f"blocks has '{name}', which is no state or observable.")
            if counts[name] != 1:
                raise ArgumentError(f"'{name}' must be in one block, and is in {counts[name]}.")
        return replace(self, blocks=[[str(name) for name in block] for block in given])

    def arrays(self, problem: Problem) -> extend.Dims:
        return super().arrays(problem) | {"block_cond_loglik": ("time", "block")}

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"block": range(len(self.blocks))}

    def scratch(self, problem: Problem) -> float:
        return 6 * self.Np * len(self.blocks)

    def step(self, run: extend.Run, state: extend.State) -> extend.State:
        states, observables = (
            tuple(tuple(name for name in block if name in names) for block in self.blocks)
            for names in (run.problem.model.statenames, run.problem.model.obsnames)
        )
        collect = {"block_cond_loglik": _block_cond_loglik}
        step = extend.FilterStep(weigh=_WeighByBlock(observables), blocks=states, collect=collect)
        return run.filter(step, advice=_advice).rows


def _advice(values: dict[str, float]) -> str:
    """There are no values if dmeasure of all the data was sound."""
    return "" if values else _NOT_A_SUM


@extend.verb(BlockFilter)
def bpfilter(
    model: extend.ModelLike,
    /,
    Np: int | None = None,
    *,
    blocks: Sequence[Sequence[str]] | None = None,
    resampler: str | None = None,
    **options: Unpack[extend.Options],
) -> extend.PfilterResult:
    """Approximate the log likelihood with a filter that resamples each block of states by itself.

    A plain filter needs exponentially more particles as a model gains observables, and this one
    doesn't. But it ignores the dependence between blocks at each resampling, so its log
    likelihood has a bias that more particles don't remove, unless the blocks are independent.

    Parameters
    ----------
    blocks : list of lists of str
        For each block, the names of its states and observables. Every name is in one block.
        dmeasure must be a sum of terms, each of which is 0 if its observation is missing.

    Returns
    -------
    PfilterResult
        Its dataset also has `block_cond_loglik`, over `time` and `block`. Its `ess` is the
        smallest among the blocks.

    References
    ----------
    Rebeschini and van Handel (2015), Annals of Applied Probability 25, 2809.

    Examples
    --------
    >>> blocks = [["x1", "y1"], ["x2", "y2"]]
    >>> filters = pomp.bpfilter(pomp.load_model("rw2"), Np=500, blocks=blocks, reps=3, seed=1)
    """
    settings = {"Np": Np, "blocks": blocks, "resampler": resampler}
    return extend.run_method(bpfilter, model, settings, options)
