"""Goodness of fit. Each function gives a p-value."""

from typing import Any

import numpy as np
from scipy import stats


def discrete_fit(draws: Any, law: Any) -> float:
    """Pearson's test, on cells that follow the law's quantiles far into both tails."""
    draws = np.asarray(draws)
    low, high = law.support()
    if not (np.array_equal(draws, np.floor(draws)) and low <= draws.min() <= draws.max() <= high):
        return 0.0
    edges, expected, below = [], [], 0.0
    points = np.unique(np.floor(law.mean() + law.std() * np.linspace(-6, 12, 361)))
    for point, mass in zip(points, law.cdf(points) * draws.size, strict=True):
        if mass - below >= 10 and draws.size - mass >= 10:
            edges.append(point)
            expected.append(mass - below)
            below = mass
    if not edges:  # nearly a point mass: test the number of other values
        mode = np.round(law.mean())
        return stats.binomtest(int((draws != mode).sum()), draws.size, 1 - law.pmf(mode)).pvalue
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    return stats.chisquare(counts, [*expected, draws.size - below]).pvalue


def uniform_fit(u: Any) -> float:
    """Pearson's test on 100 even cells and on finer ones in the tails."""
    u = np.ravel(u)
    if not (u.size and ((u >= 0) & (u <= 1)).all()):
        return 0.0
    tails = np.array([p for p in (1e-5, 1e-4, 1e-3) if p * u.size >= 10])
    edges = np.sort(np.concatenate([np.linspace(0, 1, 101), tails, 1 - tails]))
    return stats.chisquare(np.histogram(u, edges)[0], np.diff(edges) * u.size).pvalue


def independence(a: Any, b: Any, cells: int = 16) -> float:
    """Pearson's test on the table of two samples' quantiles."""

    def cell(x: Any) -> np.ndarray:
        return np.searchsorted(np.quantile(x, np.arange(1, cells) / cells), np.ravel(x))

    return stats.chi2_contingency(stats.contingency.crosstab(cell(a), cell(b)).count).pvalue
