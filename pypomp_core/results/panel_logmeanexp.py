"""Averaging a panel's likelihoods unit by unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.data.tables import numbers
from pypomp_core.results.logmeanexp import LogMeanExp, logmeanexp


def panel_logmeanexp(
    x: Any, MARGIN: int | None = None, se: bool = False, *, dim: str | Sequence[str] | None = None
) -> Any:
    """The sum over the units of each one's `logmeanexp`. With `se`, a `LogMeanExp`.

    The units' filters are independent, so this is as unbiased for the likelihood as the average
    of the totals, and less variable (Bretó, Ionides and King 2020). `x` is over `unit` and `rep`
    (or `dim`), as from `logLik(result, by_unit=True)`. For a plain matrix, `MARGIN` is 1 if its
    rows are the units, and 2 if its columns are.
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
