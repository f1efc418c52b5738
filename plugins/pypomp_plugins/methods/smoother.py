"""A particle smoother that takes one path from each of many independent filters.

One filter's ancestry collapses to a single path near the start of a long series, and independent
filters share no ancestors. A path that is weighted by its filter's estimate of the likelihood is a
proper importance sample of the smoothing distribution, whatever the number of particles
(Andrieu, Doucet and Holenstein 2010, theorem 2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core import extend


class SmoothResult(extend.Result):
    """Weighted paths of the hidden states, given all the data.

    Its dataset has `paths` over `filter`, `traj_time` and `state`, and each filter's `logliks`.

    Examples
    --------
    >>> smoothed = pomp.smooth(pomp.load_model("gompertz"), Np=200, Nfilter=20, seed=1)
    >>> round(smoothed.weights.sum().item(), 9)
    1.0
    """

    kind = "smooth"

    @property
    def weights(self) -> xr.DataArray:
        """Each path's weight. They sum to 1 over the filters and the replicates of each set."""
        logliks = self.to_dataset()["logliks"].where(self.status == "ok", -np.inf)
        weights: Any = np.exp(logliks - logliks.max(_pooled(logliks)))
        return (weights / weights.sum(_pooled(logliks), skipna=False)).rename("weight")

    def quantiles(self, probs: Sequence[float] = (0.025, 0.5, 0.975)) -> xr.DataArray:
        """Give quantiles of the states.

        Parameters
        ----------
        probs : sequence of float
            The probabilities, by default those of the median and a 95% band.

        Returns
        -------
        xarray.DataArray
            Over any `set`, and `time`, `state` and `quantile`. A set that failed has NaN.
        """
        levels = np.array([extend.real("probs", p) for p in np.atleast_1d(probs)])
        if ((levels < 0) | (levels > 1)).any():
            raise extend.ArgumentError(f"probs must be from 0 to 1, not {probs}.")

        def weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            if not (kept := weights > 0).any():
                return np.full(len(levels), np.nan)
            return np.quantile(values[kept], levels, weights=weights[kept], method="inverted_cdf")

        paths = self.to_dataset()["paths"].rename(traj_time="time")
        dims: Any = {"input_core_dims": [_pooled(paths)] * 2, "output_core_dims": [["quantile"]]}
        found = xr.apply_ufunc(weighted, paths, self.weights, vectorize=True, **dims)
        return found.assign_coords(quantile=levels).rename("quantiles")

    def summary(self) -> pd.DataFrame:
        """Say how many paths the weights leave.

        Returns
        -------
        pandas.DataFrame
            One row for each set, with `effective_paths`. For more, use `resume` or a larger `Np`.
        """
        squares = (self.weights**2).sum(_pooled(self.weights), skipna=False)
        return pd.DataFrame(
            {"effective_paths": 1 / squares.values.ravel()}, squares.indexes.get("set")
        )

    def to_dataframe(self) -> pd.DataFrame:
        """Give the paths as a long table.

        Returns
        -------
        pandas.DataFrame
            One row for each path, time and state, with its `value` and the path's `weight`.
        """
        paths = self.to_dataset()["paths"].rename(traj_time="time")
        both = xr.Dataset({"value": paths, "weight": self.weights})
        return both.to_dataframe(paths.dims).reset_index()

    def plot(self, ax: Any = None) -> Any:
        """Draw each state's median and 95% band against time.

        Parameters
        ----------
        ax : array of matplotlib Axes, optional
            One for each state. By default they are in a new figure.

        Returns
        -------
        ndarray
            The axes.
        """
        from matplotlib import pyplot

        bands = self.quantiles()
        if bands.sizes.get("set", 1) > 1:
            raise extend.ArgumentError(
                "A plot shows one set of parameters. Pick one: .isel(set=0)."
            )
        states, values = bands["state"].values, bands.values.reshape(bands.shape[-3:])
        if ax is None:
            size = 8, 1 + 2 * len(states)
            ax = pyplot.subplots(len(states), sharex=True, figsize=size, layout="constrained")[1]
        if len(axes := np.ravel(ax)) < len(states):
            raise extend.ArgumentError(
                f"This plot needs {len(states)} axes, and ax has {len(axes)}."
            )
        for axis, name, (low, middle, high) in zip(
            axes, states, values.transpose(1, 2, 0), strict=False
        ):
            axis.fill_between(bands["time"], low, high, alpha=0.3, linewidth=0)
            axis.plot(bands["time"], middle)
            axis.set_ylabel(name, parse_math=False)
        axes[len(states) - 1].set_xlabel("time")
        return axes


def _pooled(array: xr.DataArray) -> list[str]:
    return [dim for dim in ("rep", "filter") if dim in array.dims]


@dataclass(frozen=True, kw_only=True)
class Smoother(extend.ParticleAlgorithm):
    Nfilter: int = 100

    result, length = SmoothResult, "Nfilter"

    def arrays(self, problem: extend.Problem) -> extend.Dims:
        return {"paths": ("filter", "traj_time", "state"), "logliks": ("filter",)}

    def coords(self, problem: extend.Problem) -> dict[str, Any]:
        return {"filter": range(self.Nfilter)}

    def step(self, run: extend.Run, state: extend.State) -> None:
        filtered = run.filter(extend.FilterStep(), paths=True)
        state["paths"][run.iteration] = filtered.path()
        state["logliks"][run.iteration] = filtered.loglik


@extend.verb(Smoother)
def smooth(
    model: extend.ModelLike,
    /,
    Np: int | None = None,
    Nfilter: int | None = None,
    *,
    resampler: str | None = None,
    **options: Unpack[extend.Options],
) -> SmoothResult:
    """Sample paths of the hidden states given all the data, at fixed parameters.

    Each filter gives one path, whose weight is its estimate of the likelihood. So choose `Np` to
    make the log likelihood's standard deviation about 1 or less. Replicates run side by side, and
    their paths are pooled.

    Parameters
    ----------
    Nfilter : int, default 100
        The number of filters, and so of paths, in each replicate. `resume` adds more.

    Returns
    -------
    SmoothResult
        Its `.quantiles()` and `.plot()` give bands, and `.summary()` the effective number of paths.

    Examples
    --------
    >>> smoothed = pomp.smooth(pomp.load_model("gompertz"), Np=200, Nfilter=50, seed=1)
    >>> median = smoothed.quantiles([0.5]).sel(state="X")
    """
    settings = {"Np": Np, "Nfilter": Nfilter, "resampler": resampler}
    return extend.run_method(smooth, model, settings, options)
