"""The checks on a resampler."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from scipy import stats

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import PluginError, listing
from pypomp_core.testing.report import FAILED, PASSED, Checks, Finding, judged
from pypomp_core.variates.keys import derive, root_word, to_key

_RUNS = 100_000
# As from a filter, the largest of each is 1.
_WEIGHTS = (
    (0, 0.3, 1, 0.02, 0, 0.55, 0.9, 0),
    (1, 1, 1, 1, 1, 1, 1, 1),
    (1, 0.5, 0.25, 0.125, 0.06, 0.03, 0.015, 0.008),
    (0, 0, 0, 0, 0, 0, 1e-200, 1),
    (1, 0, 0, 0, 0, 0, 0, 0),
)
_LARGE, _LARGE_RUNS = 1001, 1000

Resampler = Callable[[jax.Array, jax.Array], jax.Array]


def checks(resampler: Resampler, seed: int) -> Checks:
    root = root_word(seed, "check")
    rng = np.random.default_rng(int(root))
    uneven = rng.exponential(size=_LARGE) ** 3 * (rng.random(_LARGE) < 0.7)
    cases = {f"the weights {listing(map(float, own))}": np.array(own, float) for own in _WEIGHTS}
    cases[f"{_LARGE:,} uneven weights"] = uneven / uneven.max()
    many = _repeated(resampler)

    @functools.cache
    def ancestors() -> dict[str, np.ndarray]:
        found = {}
        for turn, (case, weights) in enumerate(cases.items()):
            runs = _LARGE_RUNS if len(weights) == _LARGE else _RUNS
            found[case] = made = np.asarray(many(derive(root, turn, np.arange(runs)), weights))
            if made.shape != (runs, len(weights)) or made.dtype.kind not in "iu":
                raise PluginError(
                    f"It must return {len(weights)} integers for as many weights, and returns "
                    f"{made.dtype} of the shape {made.shape[1:]}."
                )
            if (outside := made[(made < 0) | (made >= len(weights))]).size:
                raise PluginError(f"It returns the index {outside[0]} for {case}.")
        return found

    def indices() -> Finding:
        ancestors()
        return Finding(PASSED, "It returns one valid index for each particle.")

    def zeros() -> Finding:
        for case, made in ancestors().items():
            if (cases[case][made] == 0).any():
                return Finding(FAILED, f"It chooses a particle of weight 0 among {case}.")
        return Finding(PASSED, "A particle of weight 0 is never chosen.")

    def bias() -> Finding:
        p_values = {
            f"Offspring are not in proportion to {case}.": _unbiased(cases[case], made, rng)
            for case, made in ancestors().items()
        }
        return judged(p_values, "A particle's mean number of offspring follows its weight.")

    return {"indices": indices, "zeros": zeros, "bias": bias}


def _repeated(resampler: Resampler) -> Callable[[np.ndarray, Floats], jax.Array]:
    @jax.jit
    def many(words: jax.Array, weights: jax.Array) -> jax.Array:
        def one(word: jax.Array) -> jax.Array:
            return resampler(to_key(word), weights)

        try:
            return jax.vmap(one)(words)
        except NotImplementedError:  # a filter doesn't need it to work under vmap
            return jax.lax.map(one, words)

    return many


def _unbiased(weights: Floats, ancestors: np.ndarray, rng: np.random.Generator) -> float:
    """One offspring taken at random from each run has a known law, whatever the scheme."""
    runs = len(ancestors)
    picked = ancestors[np.arange(runs), rng.integers(len(weights), size=runs)].astype(np.int64)
    groups = np.arange(len(weights)) * 8 // len(weights)
    shares = np.minimum(np.bincount(groups, weights) / weights.sum(), 1)
    counts, law = np.bincount(groups[picked], minlength=8), stats.binom(runs, shares)
    return 2 * 8 * float(np.minimum(law.cdf(counts), law.sf(counts - 1)).min())
