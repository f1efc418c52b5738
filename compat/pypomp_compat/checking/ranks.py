"""Whether two simulators draw alike, judged at many inputs at once.

Rank tests need no assumption about the distributions, which here range from point masses to
rare counts. The moments are those under permutation (Hájek, Šidák and Sen 1999, section 3.3).
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from pypomp_core.base.arguments import Floats


class Contrast(NamedTuple):
    p_value: float
    worst: int  # the input at which they differ most


def contrast(a: Floats, b: Floats) -> Contrast:
    """Test whether two arrays of draws differ. Both are over (input, draw), with equal shapes."""
    draws = a.shape[1]
    both = np.nan_to_num(np.hstack([a, b]), nan=1e300, posinf=1e299, neginf=-1e299)
    order = np.argsort(both, axis=1)
    ordered = np.take_along_axis(both, order, axis=1)
    # Values that differ only by rounding are ties.
    apart = np.diff(ordered, axis=1) > 1e-9 * np.abs(ordered[:, 1:]) + 1e-12
    location = stats.rankdata(np.pad(apart.cumsum(axis=1), [(0, 0), (1, 0)]), axis=1) - (
        draws + 0.5
    )
    spread = location**2 - (location**2).mean(axis=1, keepdims=True)

    p_values, evidence = [], np.zeros(len(a))
    for scores in (location, spread):
        totals = (scores * (order < draws)).sum(axis=1)
        variances = (scores**2).sum(axis=1) * draws / (2 * (2 * draws - 1))
        if (varying := variances > 1e-9).any():
            z = totals[varying] / np.sqrt(variances[varying])
            evidence[varying] += z**2
            p_values += [
                2 * stats.norm.sf(abs(z.sum()) / np.sqrt(z.size)),  # the same way everywhere
                stats.chi2.sf((z**2).sum(), z.size),  # either way
                2 * stats.norm.sf(np.abs(z).max()) * z.size,  # at a few inputs
            ]
    p_value = min([1.0, *(float(p) * len(p_values) for p in p_values)])
    return Contrast(p_value, int(np.argmax(evidence)))
