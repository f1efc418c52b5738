"""Whether two sets of log likelihoods differ by more than Monte Carlo error."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from pypomp_compat.checking.cases import Case
from pypomp_core.base.arguments import Floats

_ROUNDING = 1e-6  # relative: R prints seven digits


class Difference(NamedTuple):
    """A test of our log likelihood against R's. `se` is infinite if the size can't be estimated."""

    r_loglik: float
    loglik: float
    se: float
    p_value: float


def compare_logliks(case: Case, ours: Floats, Np: int) -> Difference:
    """Test R's log likelihoods against ours, which come from filters of `Np` particles."""
    theirs = case.logliks
    if not (np.isfinite(theirs).all() and np.isfinite(ours).all()):
        return _by_rank(theirs, ours)
    if case.Np == Np and case.se is None:
        # A correct port gives the very same distribution, so the variance is pooled.
        a, b = theirs.mean(), ours.mean()
        variance, df = _pooled(theirs, ours)
    else:
        b, variance, df = _unbiased(ours.mean(), ours.var(ddof=1), len(ours), len(ours) - 1)
        a, their_variance, their_df = _theirs_unbiased(case, ours, Np)
        if not math.isfinite(their_variance):
            return Difference(theirs.mean(), ours.mean(), math.inf, 1.0)
        # The bias correction is approximate, so a quarter of its net size is added to the error.
        doubt = ((b - ours.mean()) - (a - theirs.mean())) ** 2 / 16
        total = variance + their_variance + doubt
        df = total**2 / (variance**2 / df + their_variance**2 / their_df) if variance else their_df
        variance = total
    se = math.sqrt(variance + (_ROUNDING * max(abs(a), 1)) ** 2)
    return Difference(a, b, se, float(2 * stats.t.sf(abs(b - a) / se, df)))


def _pooled(a: Floats, b: Floats) -> tuple[Any, float]:
    """The variance of the difference of the means along axis 0, and its degrees of freedom."""
    df = len(a) + len(b) - 2
    return (len(a) * a.var(axis=0) + len(b) * b.var(axis=0)) / df * (1 / len(a) + 1 / len(b)), df


def _unbiased(mean: float, variance: float, count: int, df: int) -> tuple[float, float, float]:
    """A filter's log likelihood is low by half its variance (Bérard, Del Moral, Doucet 2014)."""
    return mean + variance / 2, variance / count + variance**2 / (2 * df), df


def _theirs_unbiased(case: Case, ours: Floats, Np: int) -> tuple[float, float, float]:
    theirs = case.logliks
    if case.se is not None:  # logmeanexp of a few filters, whose jackknife error is rough
        return theirs[0] + case.se**2 / 2, case.se**2, 4
    if len(theirs) > 2:
        return _unbiased(theirs.mean(), theirs.var(ddof=1), len(theirs), len(theirs) - 1)
    if case.Np is None:
        return theirs.mean(), math.inf, 1
    return _unbiased(theirs.mean(), ours.var(ddof=1) * Np / case.Np, len(theirs), len(ours) - 1)


def _by_rank(theirs: Floats, ours: Floats) -> Difference:
    """Where some filters gave -inf, only the order is compared."""
    tied = len({*theirs, *ours}) == 1
    p_value = 1.0 if tied else float(stats.mannwhitneyu(theirs, ours).pvalue)
    return Difference(theirs.mean(), ours.mean(), math.inf, p_value)


def first_difference(theirs: Floats, ours: Floats, level: float) -> int | None:
    """The first observation at which conditional log likelihoods, over (filter, time), differ.

    One observation's own gap counts, and so does a small gap that builds up.
    """
    own = [np.maximum(side, -1e100) for side in (theirs, ours)]
    parted = np.zeros(theirs.shape[1], bool)
    for a, b in (own, [side.cumsum(axis=1) for side in own]):
        variance, df = _pooled(a, b)
        se = np.sqrt(variance + (_ROUNDING * np.maximum(np.abs(a.mean(axis=0)), 1)) ** 2)
        bound = stats.t.isf(level / 4 / len(parted), df)
        parted |= np.abs(b.mean(axis=0) - a.mean(axis=0)) > bound * se
    return int(np.argmax(parted)) if parted.any() else None
