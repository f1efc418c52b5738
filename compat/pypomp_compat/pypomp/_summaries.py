"""Summaries of log likelihoods, with pypomp's arguments."""

from typing import Any

import numpy as np
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

import pypomp_core as pomp
from pypomp_core.model.data.tables import numbers


def logit(x: ArrayLike) -> Array:
    """Compute log(x / (1 - x)), which maps a probability to the real line.

    Parameters
    ----------
    x : array_like
        Probabilities.

    Returns
    -------
    jax.Array
        Their log odds.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> float(pp.logit(0.5))
    0.0
    """
    return special.logit(x)


def expit(x: ArrayLike) -> Array:
    """Compute 1 / (1 + exp(-x)), the inverse of `logit`.

    Parameters
    ----------
    x : array_like
        Log odds.

    Returns
    -------
    jax.Array
        Their probabilities.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> float(pp.expit(0.0))
    0.5
    """
    return special.expit(x)


def logmeanexp(x: Any, axis: int | None = None, ignore_nan: bool = False) -> Any:
    """Average log likelihoods on the likelihood's scale: log(mean(exp(x))), without overflow.

    Parameters
    ----------
    x : array_like
        Log likelihoods, such as those of replicated filters.
    axis : int, optional
        The axis to average over. By default all the values are pooled.
    ignore_nan : bool, default False
        Whether to leave out NaN, the value of a filter that failed.

    Returns
    -------
    float or numpy.ndarray
        The log of the mean likelihood. With `axis`, it is an array over the other axes.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> round(float(pp.logmeanexp([-101.0, -100.0, -102.0])), 2)
    -100.69
    """
    return _pooled(x, axis, ignore_nan, "est")


def logmeanexp_se(x: Any, axis: int | None = None, ignore_nan: bool = False) -> Any:
    """Estimate the standard error of `logmeanexp`, by the jackknife.

    Parameters
    ----------
    x : array_like
        Log likelihoods, such as those of replicated filters.
    axis : int, optional
        The axis to average over. By default all the values are pooled.
    ignore_nan : bool, default False
        Whether to leave out NaN, the value of a filter that failed.

    Returns
    -------
    float or numpy.ndarray
        The standard error. With `axis`, it is an array over the other axes.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> se = pp.logmeanexp_se([-101.0, -100.0, -102.0])
    """
    return _pooled(x, axis, ignore_nan, "se")


def _pooled(x: Any, axis: int | None, ignore_nan: bool, part: str) -> Any:
    def pool(row: np.ndarray) -> float:
        known = row[~np.isnan(row)]
        return getattr(pomp.logmeanexp(known if ignore_nan and known.size else row, se=True), part)

    values = numbers("x", x)
    return pool(values.ravel()) if axis is None else np.apply_along_axis(pool, axis, values)


def mcap(
    parameter: Any,
    loglik: Any,
    *,
    level: float = 0.95,
    span: float = 0.75,
    n_grid: int = 1000,
    loess_degree: int = 2,
) -> pomp.Mcap:
    """Compute a profile's confidence interval, adjusted for Monte Carlo error.

    This is the core's `mcap`, whose first two arguments are the other way round.

    Parameters
    ----------
    parameter : array_like
        The value of the profiled parameter at each point.
    loglik : array_like
        The maximised log likelihood at each point.
    level : float, default 0.95
        The confidence level.
    span : float, default 0.75
        The share of the points that each local fit of the smoother uses.
    n_grid : int, default 1000
        The number of values at which the smoothed profile is evaluated.
    loess_degree : int, default 2
        The degree of the smoother. It must be 2.

    Returns
    -------
    pypomp_core.Mcap
        The smoothed profile, its maximum and the interval.

    References
    ----------
    Ionides, Bretó, Park, Smith and King (2017). Monte Carlo profile confidence intervals for
    dynamic systems. Journal of the Royal Society Interface 14, 20170126.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> values = np.linspace(-3, 3, 30)
    >>> loglik = -(values**2) + np.random.default_rng(1).normal(0, 0.2, 30)
    >>> interval = pp.mcap(values, loglik)
    """
    if loess_degree != 2:
        raise pomp.ArgumentError(
            f"mcap smooths with local quadratics, so loess_degree must be 2, not {loess_degree!r}."
        )
    return pomp.mcap(loglik, parameter, level, span, n_grid)
