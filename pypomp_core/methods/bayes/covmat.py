"""The covariance of a chain, scaled to be the next proposal's."""

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, warn
from pypomp_core.methods.bayes.chains import Chains
from pypomp_core.methods.probes.probe import ProbeResult

_FEW = 100  # fewer points of each chain than this bring a warning


def covmat(
    result: Chains | ProbeResult, /, start: int = 1, thin: int = 1, expand: float = 2.38
) -> xr.DataArray:
    """Estimate a proposal's covariance matrix from the chains of a pilot run.

    It is ``expand**2 / d`` times the covariance of the d parameters that moved, on the natural
    scale and pooled over the chains that finished.

    Parameters
    ----------
    result : PmcmcResult, AbcResult or ProbeResult
        The chains. A result of `probe` gives the plain covariance of its simulations' probes, and
        the other arguments are then not used.
    start : int, default 1
        The first row of the traces to use. As in R, row 1 is the chain's start, so by default no
        warm-up is left out.
    thin : int, default 1
        The interval between the rows that are used.
    expand : float, default 2.38
        The factor on the steps' length. The default is the best for a normal posterior.

    Returns
    -------
    xarray.DataArray
        Over `parameter` and `parameter2`, as `mvn_rw` takes it. For a result of `probe` it is over
        any `set`, then `probe` and `probe2`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> steps = pomp.mvn_diag_rw({"r": 0.01, "K": 0.05})
    >>> pilot = pomp.pmcmc(model, Np=50, Nmcmc=120, proposal=steps, seed=1)
    >>> pomp.mvn_rw(pomp.covmat(pilot, start=20))
    <random walk of K, r>
    """
    if isinstance(result, ProbeResult):
        return xr.cov(result.simvals, result.simvals.rename(probe="probe2"), "sim").rename("covmat")
    if not isinstance(result, Chains):
        raise ArgumentError(
            f"covmat takes a result of pmcmc, abc or probe, not a {type(result).__name__}."
        )
    rows = slice(arguments.count("start", start) - 1, None, arguments.count("thin", thin))
    factor = arguments.positive("expand", expand) ** 2
    names, kept = result._data["parameter"].values, result._finished_traces()[:, rows]
    if (points := kept.shape[1]) < 2:
        raise ArgumentError(
            f"start={start} and thin={thin} leave {points} of the {result._iterations + 1} rows, "
            "and a covariance needs 2."
        )
    # A parameter that only differs between the chains is not one to propose.
    moving = np.isin(names, result._estimated) & (kept != kept[:, :1]).any(axis=(0, 1))
    if not moving.any():
        raise ArgumentError("No chain moved in these iterations. Propose smaller steps.")
    if points < _FEW:
        warn(f"The covariance rests on only {points} points of each chain.")
    pooled = kept[..., moving].reshape(-1, moving.sum())
    matrix = factor / moving.sum() * np.atleast_2d(np.cov(pooled, rowvar=False))
    coords = dict.fromkeys(("parameter", "parameter2"), names[moving].tolist())
    return xr.DataArray(matrix, coords, (*coords,), name="covmat")
