"""Averaging a panel's likelihoods unit by unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.data.tables import numbers
from pypomp_core.results.logmeanexp import LogMeanExp, logmeanexp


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
