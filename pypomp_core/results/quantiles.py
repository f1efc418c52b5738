"""Weighted quantiles: the empirical ones, and the smooth estimate that R pomp makes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.model.data.tables import numbers

_TAIL = 1e-40  # values this far into the tail of the beta distribution get no weight


def wquant(
    x: ArrayLike, weights: ArrayLike | None = None, probs: ArrayLike = (0, 0.25, 0.5, 0.75, 1)
) -> Any:
    """Estimate quantiles from a weighted sample.

    As in R pomp, this is Harrell and Davis's estimator, a smooth average of the sorted values. So
    even with equal weights it differs a little from `numpy.quantile`.

    Parameters
    ----------
    x : array_like
        The sample: a vector of finite numbers.
    weights : array_like, optional
        A weight of 0 or more for each value, not on the log scale. They need not sum to 1.
        By default they are equal.
    probs : float or array_like, default (0, 0.25, 0.5, 0.75, 1)
        The probabilities, from 0 to 1.

    Returns
    -------
    float or numpy.ndarray
        One quantile for each of `probs`, or a number if `probs` is a number.

    References
    ----------
    Harrell and Davis (1982). A new distribution-free quantile estimator. Biometrika 69, 635-640.

    Examples
    --------
    >>> round(pomp.wquant([1, 2, 3, 4, 5], probs=0.5), 2)
    3.0
    >>> low, high = pomp.wquant([1, 2, 3, 4, 5], weights=[1, 1, 2, 4, 8], probs=[0.1, 0.9])
    """
    values = np.atleast_1d(numbers("x", x))
    shares = (
        np.ones(values.shape) if weights is None else np.atleast_1d(numbers("weights", weights))
    )
    if values.ndim > 1 or not values.size or shares.shape != values.shape:
        raise ArgumentError(
            "x and weights must be vectors of one length, and not empty. They have the shapes "
            f"{values.shape} and {shares.shape}."
        )
    for name, array in (("x", values), ("weights", shares)):
        for place in np.flatnonzero(~np.isfinite(array)):
            raise ArgumentError(
                f"{name} must be finite, and {name}[{place}] is {number(array[place])}."
            )
    if shares.min() < 0 or shares.max() == 0:
        raise ArgumentError("weights must be 0 or more, and not all 0. Exponentiate log weights.")
    found = _harrell_davis(values, shares, probabilities(probs))
    return found if np.ndim(probs) else float(found[0])


def probabilities(probs: Any) -> Floats:
    """The argument `probs`, checked, as a vector."""
    given = np.atleast_1d(numbers("probs", probs))
    if given.ndim > 1 or not given.size or not ((given >= 0) & (given <= 1)).all():
        raise ArgumentError(f"probs must be one or more numbers from 0 to 1, not {probs!r}.")
    return given


def quantiles(rows: Floats, weights: Floats, probs: Floats) -> Floats:
    """For each row and probability, the least value with that share of the weight at or below it.

    A NaN that has any weight makes all the quantiles of its row NaN.
    """
    counted = weights > 0
    shares = weights[counted] / weights.max()  # equal weights then add up with no rounding
    return np.quantile(rows[:, counted], probs, axis=1, weights=shares, method="inverted_cdf").T


def _harrell_davis(x: Floats, weights: Floats, probs: Floats) -> Floats:
    """Harrell and Davis's (1982) estimator, with Kish's effective sample size."""
    from scipy import special

    x, weights = x[weights > 0], weights[weights > 0] / weights.max()
    size = weights.sum() ** 2 / (weights**2).sum() + 1
    a, b = probs * size, (1 - probs) * size
    lows, highs = special.betaincinv(a, b, _TAIL), 1 - special.betaincinv(b, a, _TAIL)
    lows, highs = np.nan_to_num(lows, nan=0.0), np.nan_to_num(highs, nan=1.0)
    values, places = np.unique(x, return_inverse=True)
    edges = np.append(0, np.cumsum(np.bincount(places, weights)))
    edges /= edges[-1]
    found = np.where(probs == 0, values[0], values[np.searchsorted(edges, 1) - 1])
    for k in np.flatnonzero((probs > 0) & (probs < 1)):
        first = np.searchsorted(edges, lows[k], side="right") - 1
        last = np.searchsorted(edges, highs[k])
        first = min(first, last - 1)
        shares = np.diff(special.betainc(a[k], b[k], edges[first : last + 1]))
        found[k] = shares[shares > 0] @ values[first:last][shares > 0]
    return found
