"""The covariance of a chain, scaled to be the next proposal's."""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, warn
from pypomp_core.methods.bayes.chains import Chains
from pypomp_core.methods.probes.probe import ProbeResult

_FEW = 100


def covmat(result: Any, /, start: int = 1, thin: int = 1, expand: float = 2.38) -> xr.DataArray:
    """`expand`² / d times the covariance of the d parameters that move, pooled over the chains.

    It is over `parameter` and `parameter2`, as `mvn_rw` takes it. It uses every `thin`-th row of
    the traces from `start`, where as in R the first row is 1. Of a result of `probe`, it is the
    plain covariance of the simulations' values, over `probe` and `probe2`.
    """
    if isinstance(result, ProbeResult):
        return xr.cov(result.simvals, result.simvals.rename(probe="probe2"), "sim").rename("covmat")
    if not isinstance(result, Chains):
        raise ArgumentError(
            f"covmat takes a result of pmcmc, abc or probe, not a {type(result).__name__}."
        )
    rows = slice(arguments.count("start", start) - 1, None, arguments.count("thin", thin))
    factor = arguments.positive("expand", expand) ** 2
    names, kept = result._data["parameter"].values, result._finished()[0][:, rows]
    if (points := kept.shape[1]) < 2:
        raise ArgumentError(
            f"start={start} and thin={thin} leave {points} of the {result._iterations + 1} rows, "
            "and a covariance needs 2."
        )
    # A parameter that only differs between the chains is not one to propose.
    moving = np.isin(names, result._walkers) & (kept != kept[:, :1]).any(axis=(0, 1))
    if not moving.any():
        raise ArgumentError("No chain moved in these iterations. Propose smaller steps.")
    if points < _FEW:
        warn(f"The covariance rests on only {points} points of each chain.")
    pooled = kept[..., moving].reshape(-1, moving.sum())
    matrix = factor / moving.sum() * np.atleast_2d(np.cov(pooled, rowvar=False))
    coords = dict.fromkeys(("parameter", "parameter2"), names[moving].tolist())
    return xr.DataArray(matrix, coords, (*coords,), name="covmat")
