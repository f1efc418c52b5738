"""Whether Markov chains agree with each other, and each with itself."""

import numpy as np

from pypomp_core.base.arguments import Floats

FEWEST = 20  # draws of each chain, below which nothing is judged
DOUBTFUL = 1.1  # an R-hat above this is reported


def r_hat(draws: Floats) -> Floats:
    """Each parameter's R-hat, from draws over (chain, draw, parameter); inf if nothing moved.

    It compares the halves of the chains on the normal scores of their ranks (Vehtari, Gelman,
    Simpson, Carpenter and Bürkner 2021). It is NaN for chains that are too short to judge.
    """
    from scipy import stats

    chains, length, parameters = draws.shape
    if length < FEWEST:
        return np.full(parameters, np.nan)
    half = length // 2
    ranks = stats.rankdata(draws[:, -2 * half :].reshape(2 * chains * half, parameters), axis=0)
    scores = stats.norm.ppf((ranks - 0.375) / (len(ranks) + 0.25)).reshape(2 * chains, half, -1)
    within = scores.var(axis=1, ddof=1).mean(axis=0)
    between = scores.mean(axis=1).var(axis=0, ddof=1)
    moved = np.ptp(scores, axis=1).any(axis=0)
    ratio = np.divide(between, within, out=np.full(parameters, np.inf), where=moved)
    return np.sqrt(1 - 1 / half + ratio)
