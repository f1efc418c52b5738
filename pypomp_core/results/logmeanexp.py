"""Averaging likelihoods that are given as logs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.model.data.tables import numbers


@dataclass(frozen=True)
class LogMeanExp:
    """An estimate with its standard error and effective sample size, where they were asked for."""

    est: Any
    se: Any = None
    ess: Any = None

    def __iter__(self) -> Iterator[Any]:
        return (value for value in (self.est, self.se, self.ess) if value is not None)

    def __getitem__(self, key: int | str) -> Any:
        """By name or by position, as R's vector is indexed: ``pooled["se"]`` or ``pooled[0]``."""
        held = {name: value for name, value in vars(self).items() if value is not None}
        if isinstance(key, str) and key not in held:
            raise ArgumentError(f"This holds {listing(held)}, and no '{key}'.")
        return held[key] if isinstance(key, str) else [*held.values()][key]

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"LogMeanExp({', '.join(shown)})"


def logmeanexp(
    x: Any, se: bool = False, ess: bool = False, *, dim: str | Sequence[str] | None = None
) -> Any:
    """log(mean(exp(x))), without overflow. With `se` or `ess`, a `LogMeanExp`.

    Labelled input is reduced over `rep` alone unless `dim` says otherwise, and plain input
    over all its values. The standard error is the jackknife's, and NaN for one value.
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
    """A result made without `reps` is one replicate."""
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
        # Leaving one out joins the sums before and after it; subtracting it could cancel.
        edge = np.full_like(top, -np.inf)
        before = np.logaddexp.accumulate(np.concatenate([edge, x[..., :-1]], -1), axis=-1)
        after = np.logaddexp.accumulate(np.concatenate([edge, x[..., :0:-1]], -1), axis=-1)
        without = np.logaddexp(before, after[..., ::-1])
        error = np.sqrt((n - 1) * without.var(axis=-1))
    return est, error, size
