"""Summaries of log likelihoods, with pypomp's arguments."""

from typing import Any

import numpy as np
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

import pypomp_core as pomp
from pypomp_core.model.data.tables import numbers


def logit(x: ArrayLike) -> Array:
    """log(x / (1 - x))."""
    return special.logit(x)


def expit(x: ArrayLike) -> Array:
    """The inverse of `logit`."""
    return special.expit(x)


def logmeanexp(x: Any, axis: int | None = None, ignore_nan: bool = False) -> Any:
    """log(mean(exp(x))), over all values or along `axis`."""
    return _pooled(x, axis, ignore_nan, "est")


def logmeanexp_se(x: Any, axis: int | None = None, ignore_nan: bool = False) -> Any:
    """The jackknife's standard error of `logmeanexp`."""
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
    """Our `mcap`, whose first two arguments are the other way round."""
    if loess_degree != 2:
        raise pomp.ArgumentError(
            f"mcap smooths with local quadratics, so loess_degree must be 2, not {loess_degree!r}."
        )
    return pomp.mcap(loglik, parameter, level, span, n_grid)
