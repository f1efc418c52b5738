"""Averaging likelihoods that are given as logs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.model.data.tables import numbers


@dataclass(frozen=True)
class LogMeanExp:
    """An average of likelihoods on the log scale, with its standard error.

    `logmeanexp` and `panel_logmeanexp` return one when asked for more than the estimate. It can be
    unpacked, or indexed by name or position, and then skips the values that were not asked for.

    Attributes
    ----------
    est : float or xarray.DataArray
        The logarithm of the mean likelihood.
    se : float, xarray.DataArray or None
        Its Monte Carlo standard error, if that was asked for.
    ess : float, xarray.DataArray or None
        The effective number of values in the average, if that was asked for.

    Examples
    --------
    >>> pooled = pomp.logmeanexp([-10.2, -9.8, -10.5], se=True)
    >>> round(pooled.est, 2), round(pooled["se"], 2)
    (-10.13, 0.21)
    >>> est, se = pooled
    """

    est: Any
    se: Any = None
    ess: Any = None

    def __iter__(self) -> Iterator[Any]:
        return (value for value in (self.est, self.se, self.ess) if value is not None)

    def __getitem__(self, key: int | str) -> Any:
        """Get a value by name or by position, as in R: ``pooled["se"]`` or ``pooled[0]``."""
        held = {name: value for name, value in vars(self).items() if value is not None}
        if isinstance(key, str) and key not in held:
            raise ArgumentError(f"This holds {listing(held)}, and no '{key}'.")
        return held[key] if isinstance(key, str) else [*held.values()][key]

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"LogMeanExp({', '.join(shown)})"


def logmeanexp(
    x: xr.DataArray | ArrayLike,
    se: bool = False,
    ess: bool = False,
    *,
    dim: str | Sequence[str] | None = None,
) -> Any:
    """Average likelihoods that are given as logs: ``log(mean(exp(x)))``, without overflow.

    A particle filter's estimate of the likelihood is unbiased, and that of the log likelihood is
    too low on average. So this, and not the plain mean, is the way to pool replicated filters.

    Parameters
    ----------
    x : DataArray or array_like
        Log likelihoods, such as ``logLik(result)``. Values without labels are all averaged.
    se : bool, default False
        Whether to give the jackknife's standard error too. It is NaN for a single value.
    ess : bool, default False
        Whether to give the effective sample size too. Near 1, a single value dominates the
        average, and the standard error can't be trusted.
    dim : str or list of str, optional
        The dimensions of a DataArray to average over, by default "rep".

    Returns
    -------
    float, xarray.DataArray or LogMeanExp
        A number, or an array over the dimensions that remain, such as `set`. With `se` or `ess`
        it is a `LogMeanExp`, whose `est`, `se` and `ess` have that form.

    Examples
    --------
    >>> round(pomp.logmeanexp([-1000.0, -1002.0]), 3)
    -1000.566
    >>> model = pomp.load_model("gompertz")
    >>> filters = pomp.pfilter(model, Np=100, reps=5, seed=1)
    >>> loglik, se = pomp.logmeanexp(pomp.logLik(filters), se=True)
    """
    if isinstance(x, xr.DataArray):
        dims = _dims(x, dim)
        kept = x.isel(dict.fromkeys(dims, 0), drop=True) if x.size else x
        values = x.transpose(..., *dims).values.reshape(*kept.shape, -1) if x.size else x.values
    elif dim is not None:
        raise ArgumentError("dim needs labelled input, such as logLik(result).")
    elif hasattr(x, "to_dataset"):
        raise ArgumentError("logmeanexp takes log likelihoods: write logmeanexp(logLik(result)).")
    else:
        values = numbers("x", x).ravel()
    if not values.size:
        raise ArgumentError("logmeanexp needs at least one value.")

    def labelled(found: Floats) -> Any:
        return kept.copy(data=found) if found.ndim else float(found)

    est, error, size = map(labelled, _pool(values.astype(np.float64)))
    return LogMeanExp(est, error if se else None, size if ess else None) if se or ess else est


def over_reps(array: xr.DataArray) -> xr.DataArray:
    """The array with the dimension `rep`, which has length 1 if the verb ran without `reps`."""
    return array if "rep" in array.dims else array.expand_dims("rep")


def _dims(x: xr.DataArray, dim: str | Sequence[str] | None) -> list[str]:
    if dim is None and not x.dims:
        return []
    dims = ["rep"] if dim is None else [dim] if isinstance(dim, str) else list(dim)
    if missing := [name for name in dims if name not in x.dims]:
        raise ArgumentError(
            f"logmeanexp averages over {listing(missing)}, and these values are over "
            f"{listing(x.dims)}. Run the filter with reps=, or name the dimension in dim=."
        )
    return dims


def _pool(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The estimate, its standard error and the effective sample size, over the last axis."""
    n = x.shape[-1]
    with np.errstate(all="ignore"):
        top = x.max(axis=-1, keepdims=True)
        shift = np.where(np.isfinite(top), top, 0.0)
        x = x - shift
        weights = np.exp(x)
        est = shift[..., 0] + np.log(weights.mean(axis=-1))
        size = np.where(est == -np.inf, 0.0, weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1))
        # The sum without one value is the sum before it plus the sum after it. Subtracting the
        # value from the total could cancel all the digits.
        edge = np.full_like(top, -np.inf)
        before = np.logaddexp.accumulate(np.concatenate([edge, x[..., :-1]], -1), axis=-1)
        after = np.logaddexp.accumulate(np.concatenate([edge, x[..., :0:-1]], -1), axis=-1)
        without = np.logaddexp(before, after[..., ::-1])
        error = np.sqrt((n - 1) * without.var(axis=-1))
    return est, error, size


def panel_logmeanexp(
    x: xr.DataArray | ArrayLike,
    MARGIN: int | None = None,
    se: bool = False,
    *,
    dim: str | Sequence[str] | None = None,
) -> Any:
    """Pool a panel's replicated filters: average each unit's likelihoods, and then sum their logs.

    The units' filters are independent. So this estimate of the likelihood is unbiased, as the
    `logmeanexp` of the panel's totals is, and it varies less.

    Parameters
    ----------
    x : DataArray or array_like
        Log likelihoods over `unit` and `rep`, as ``logLik(result, by_unit=True)`` gives them, or
        a plain matrix.
    MARGIN : {1, 2}, optional
        Only for a plain matrix, which needs it: 1 if its rows are the units, 2 if its columns are.
    se : bool, default False
        Whether to give the standard error too, from the sum of the units' jackknife variances.
    dim : str or list of str, optional
        The dimensions of a DataArray that hold the replicates, by default "rep".

    Returns
    -------
    float, xarray.DataArray or LogMeanExp
        A number, or an array over the dimensions that remain, such as `set`. With `se` it is a
        `LogMeanExp`, whose `est` and `se` have that form.

    References
    ----------
    Bretó, Ionides and King (2020). Panel data analysis via mechanistic models. Journal of the
    American Statistical Association 115, 1178-1188.

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> filters = pomp.pfilter(towns, Np=100, reps=5, seed=1)
    >>> loglik, se = pomp.panel_logmeanexp(pomp.logLik(filters, by_unit=True), se=True)
    """
    if isinstance(x, xr.DataArray) and MARGIN is not None:
        raise ArgumentError("MARGIN is for a plain matrix, and these values have labels.")
    if not (isinstance(x, xr.DataArray) or hasattr(x, "to_dataset")):
        values = numbers("x", x)
        if values.ndim != 2 or isinstance(MARGIN, bool) or MARGIN not in (1, 2) or dim:
            raise ArgumentError(
                "Without labels, x must be a matrix, with MARGIN=1 if its rows are the units or "
                "MARGIN=2 if its columns are."
            )
        x = xr.DataArray(values if MARGIN == 1 else values.T, dims=("unit", "rep"))
    if not isinstance(x, xr.DataArray) or "unit" not in x.dims:
        raise ArgumentError(
            "panel_logmeanexp takes each unit's log likelihoods: logLik(result, by_unit=True)."
        )
    if "unit" in np.atleast_1d(dim or ()):
        raise ArgumentError("dim names the replicates. The units are summed, not averaged.")
    each = logmeanexp(x, se=True, dim=dim)
    est, error = each.est.sum("unit", skipna=False), (each.se**2).sum("unit", skipna=False) ** 0.5
    if not est.ndim:
        est, error = float(est), float(error)
    return LogMeanExp(est, error) if se else est
