"""R's proposals for `pmcmc` and `abc`: normal random walks on the natural scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, warn
from pypomp_core.methods.kalman.gaussian import fault
from pypomp_core.model.data.tables import numbers


@dataclass(frozen=True, repr=False)
class RandomWalk:
    """A normal random walk of some parameters, from `mvn_diag_rw`, `mvn_rw` or `mvn_rw_adaptive`.

    Its fields are JSON values, so that a saved chain keeps its proposal and can be resumed.
    """

    parameters: list[str]
    variance: list[list[float]]
    adaptation: dict[str, float | None] | None = None

    def __repr__(self) -> str:
        return f"<{'adaptive ' * bool(self.adaptation)}random walk of {listing(self.parameters)}>"


def mvn_diag_rw(rw_sd: Mapping[str, float] | pd.Series | xr.DataArray) -> RandomWalk:
    """Make a proposal for `pmcmc` or `abc` that takes an independent normal step in each parameter.

    Parameters
    ----------
    rw_sd : dict, Series or DataArray
        The standard deviation of each parameter's step, on the natural scale and not on the
        estimation scale. A parameter that is left out, or has 0, stays fixed.

    Returns
    -------
    RandomWalk
        The value for the argument `proposal`.

    Examples
    --------
    >>> proposal = pomp.mvn_diag_rw({"r": 0.02, "sigma": 0.01})
    >>> proposal
    <random walk of r, sigma>
    >>> chain = pomp.pmcmc(pomp.load_model("gompertz"), Np=50, Nmcmc=10, proposal=proposal, seed=1)
    """
    sizes: Any = rw_sd.to_pandas() if isinstance(rw_sd, xr.DataArray) else rw_sd
    if not isinstance(sizes, Mapping | pd.Series):
        raise ArgumentError(f'rw_sd must name its values, as {{"Beta": 0.1}} does, not {rw_sd!r}.')
    names = arguments.names("rw_sd", sizes.keys())
    sd = {name: arguments.real(f"rw_sd's '{name}'", sizes[name]) for name in names}
    if negative := [name for name in names if sd[name] < 0]:
        raise ArgumentError(f"rw_sd must not be negative, and for {listing(negative)} it is.")
    if not (moving := [name for name in names if sd[name]]):
        raise ArgumentError("rw_sd must be positive for some parameter.")
    return RandomWalk(moving, np.diag([sd[name] ** 2 for name in moving]).tolist())


def mvn_rw(rw_var: pd.DataFrame | xr.DataArray) -> RandomWalk:
    """Make a proposal for `pmcmc` or `abc` that takes multivariate normal steps.

    It mixes better than `mvn_diag_rw` where parameters are correlated in the posterior.

    Parameters
    ----------
    rw_var : DataFrame or DataArray
        The covariance matrix of a step, on the natural scale, such as `covmat` gives for a pilot
        run. Its columns name the parameters that move, and the others stay fixed.

    Returns
    -------
    RandomWalk
        The value for the argument `proposal`.

    Examples
    --------
    >>> variance = pd.DataFrame([[4e-4, 1e-4], [1e-4, 1e-4]], columns=["r", "sigma"])
    >>> pomp.mvn_rw(variance)
    <random walk of r, sigma>
    """
    table = rw_var.to_pandas() if isinstance(rw_var, xr.DataArray) and rw_var.ndim == 2 else rw_var
    if not isinstance(table, pd.DataFrame) or not 0 < len(table) == len(table.columns):
        raise ArgumentError(
            "rw_var must be a square DataFrame or DataArray whose columns name the parameters, "
            "as covmat gives."
        )
    names = list(arguments.names("the columns of rw_var", table.columns))
    if table.index.inferred_type == "string":
        if set(table.index) != set(names):
            raise ArgumentError(
                f"rw_var has the rows {listing(table.index)}, and the columns {listing(names)}."
            )
        table = table.loc[names]
    return RandomWalk(names, _covariance(numbers("rw_var", table.to_numpy()), names).tolist())


def _covariance(matrix: Floats, names: list[str]) -> Floats:
    if reason := fault(matrix, names, tol=None):
        raise ArgumentError(f"rw_var {reason}")
    if not matrix.any():
        raise ArgumentError("rw_var must not be all zero.")
    if fault(matrix, names):
        warn("rw_var is singular, so there is a direction in which a chain will never move.")
    return (matrix + matrix.T) / 2


def mvn_rw_adaptive(
    rw_sd: Mapping[str, float] | pd.Series | xr.DataArray | None = None,
    rw_var: pd.DataFrame | xr.DataArray | None = None,
    scale_start: int | None = None,
    scale_cooling: float = 0.999,
    shape_start: int | None = None,
    target: float = 0.234,
    max_scaling: float = 50,
) -> RandomWalk:
    """Make a proposal for `pmcmc` or `abc` whose normal steps adapt to each chain as it runs.

    Give exactly one of `rw_sd` and `rw_var`, and one or both of `scale_start` and `shape_start`.

    Parameters
    ----------
    rw_sd : dict, Series or DataArray, optional
        The standard deviations of the first steps, as in `mvn_diag_rw`.
    rw_var : DataFrame or DataArray, optional
        The covariance matrix of the first steps, as in `mvn_rw`.
    scale_start : int, optional
        The iteration from which the steps grow after each acceptance and shrink after each
        rejection, so that the acceptance rate approaches `target`.
    scale_cooling : float, default 0.999
        A factor, at most 1, by which those changes of size fade further with each iteration.
    shape_start : int, optional
        The number of acceptances after which the steps' covariance is ``2.38**2 / d`` times that
        of the chain so far, for d moving parameters (Haario, Saksman and Tamminen 2001). It must
        be d or more. The size of the steps then adapts afresh, even without `scale_start`.
    target : float, default 0.234
        The acceptance rate to aim for, between 0 and 1.
    max_scaling : float, default 50
        The largest factor by which the steps may be lengthened.

    Returns
    -------
    RandomWalk
        The value for the argument `proposal`.

    References
    ----------
    Andrieu and Thoms (2008). A tutorial on adaptive MCMC. Statistics and Computing 18, 343-373.

    Examples
    --------
    >>> pomp.mvn_rw_adaptive({"r": 0.02, "sigma": 0.01}, scale_start=100, shape_start=200)
    <adaptive random walk of r, sigma>
    """
    if (rw_sd is None) == (rw_var is None):
        raise ArgumentError("mvn_rw_adaptive takes exactly one of rw_sd and rw_var.")
    if scale_start is None and shape_start is None:
        raise ArgumentError("To adapt, mvn_rw_adaptive needs scale_start, shape_start or both.")
    if arguments.positive("scale_cooling", scale_cooling) > 1:
        raise ArgumentError(f"scale_cooling must be at most 1, not {scale_cooling}.")
    if arguments.positive("target", target) >= 1:
        raise ArgumentError(f"target must be below 1, not {target}.")
    starts = {"scale_start": scale_start, "shape_start": shape_start}
    adaptation = {
        **{name: None if n is None else arguments.count(name, n) for name, n in starts.items()},
        "scale_cooling": float(scale_cooling),
        "target": float(target),
        "max_scaling": arguments.positive("max_scaling", max_scaling),
    }
    first = mvn_rw(rw_var) if rw_sd is None else mvn_diag_rw(rw_sd)
    return RandomWalk(first.parameters, first.variance, adaptation)
