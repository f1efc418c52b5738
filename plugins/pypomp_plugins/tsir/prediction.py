"""Predictions one step ahead and free runs, with their coverage and R²."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

import pypomp_core as pomp
from pypomp_plugins.options import whole
from pypomp_plugins.tsir import model, plots
from pypomp_plugins.tsir.periods import Floats, step_of
from pypomp_plugins.tsir.result import TsirResult, require_fit

MODES = ("one_step", "free_run")
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
# The author's deviation of log(S0), which is an artefact of an optimiser's inverse Hessian.
_PAPER_SD = 0.0538


class TsirPrediction(pomp.Result):
    """The means and quantiles of the paths that `tsir.predict` simulated.

    They are labelled by `mode` ("one_step" or "free_run"), `variable` ("cases", "I" or "S") and
    `time`.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> prediction = tsir.predict(fit, nsim=100, seed=1)
    >>> bands = prediction.to_dataframe()
    """

    kind = "tsir_predict"

    def summary(self) -> pd.DataFrame:
        """Score the predictions against the cases that the model was fitted to.

        Returns
        -------
        DataFrame
            A row for each mode, with the `R2` of the mean, and the shares of the cases inside the
            50% and 95% bands (`coverage50` and `coverage95`).
        """
        data = self.to_dataset().sel(variable="cases", drop=True).dropna("time", subset=["cases"])
        cases, edges = data["cases"], data["quantiles"]

        def inside(low: float, high: float) -> xr.DataArray:
            low_end, high_end = (edges.sel(quantile=p, drop=True) for p in (low, high))
            return ((low_end <= cases) & (cases <= high_end)).mean("time")

        scores = {
            "R2": 1 - ((data["mean"] - cases) ** 2).mean("time") / cases.var(),
            "coverage50": inside(0.25, 0.75),
            "coverage95": inside(0.025, 0.975),
        }
        return xr.Dataset(scores).to_dataframe()

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the predictions.

        Returns
        -------
        DataFrame
            A row for each mode, variable and time, with the `mean` and the quantiles `2.5%` to
            `97.5%`.
        """
        data = self.to_dataset()
        columns = {
            f"{100 * p:g}%": data["quantiles"].sel(quantile=p, drop=True) for p in _QUANTILES
        }
        return xr.Dataset({"mean": data["mean"], **columns}).to_dataframe().reset_index()

    def plot(self, ax: Any = None) -> Any:
        """Plot the cases with the predicted mean and 95% band, in a panel for each mode.

        Parameters
        ----------
        ax : sequence of two matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        numpy.ndarray
            The axes.
        """
        axes = plots.axes_for(ax, len(MODES))
        for axis, mode in zip(axes, MODES, strict=False):
            plots.predicted_cases(axis, self.to_dataset(), self.summary(), mode)
        return axes


def _rinit(S_0: Array, I_0: Array, S_0_sd: Array, key: Array) -> model.States:
    return {"S": jnp.maximum(pomp.rnorm(key, S_0, S_0_sd), 0), "I": I_0}


def _step(
    S: Array, I: Array, beta: Array, alpha: Array, sigma_eps: Array, births: Array,
    vaccinated: Array, campaign: Array, t: Array, key: Array, infections: Array, free: Array,
    susceptibles: Array, anchored: Array,
) -> model.States:  # fmt: skip
    infectious = jnp.where(free == 1, I, infections)
    S = jnp.where((free == 0) & (anchored == 1), susceptibles, S)
    return model.step(S, infectious, beta, alpha, sigma_eps, births, vaccinated, campaign, t, key)


def _with_errors(data: xr.Dataset, I: Floats, S: Floats) -> tuple[Floats, Floats]:
    """Add the errors of the fitted states. Each path's first S holds its normal draw.

    The cases need none: an error in the infections is matched by the opposite one in the rate.
    """
    z = (S[:, :1] - data["S0"].item()) / data["S0_sd"].item()
    later = np.append(0, data["susceptibles_sd"].values[1:])
    return I * np.exp(z * (data["infections_sd"] / data["infections"]).values), S + z * later


def predict(
    fit: TsirResult,
    /,
    nsim: int = 10_000,
    *,
    seed: int | Array | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> TsirPrediction:
    """Simulate a fitted TSIR over the span of its data, one step ahead and in free runs.

    In the mode "one_step" each step starts from the fitted infections and susceptibles, and the
    bands of I and S include their errors. With `paper`, each path keeps its own susceptibles
    instead. In "free_run" a step starts from the path's own state, and of the estimates only S0 is
    drawn.

    Parameters
    ----------
    fit : TsirResult
        A result of `tsir.fit`.
    nsim : int, default 10000
        The number of paths in each mode.
    seed : int or JAX key, optional
        The seed of the random numbers. By default a new one is drawn, which the result records.
    sampler : {"native", "portable"}, optional
        The code that makes the draws, by default "native". A plugin may add others.
    threads : int, optional
        How many of the CPU's cores to use, by default all. It never changes the result.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook shows one.

    Returns
    -------
    TsirPrediction
        The means and quantiles of the cases, I and S, by mode and time.

    References
    ----------
    Thakkar (2022). A modeling approach for estimating dynamic measles case detection rates.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> scores = tsir.predict(fit, nsim=100, seed=1).summary()
    """
    require_fit("predict", fit)
    nsim, data = whole("nsim", nsim), fit.estimates
    time = data["time"].values
    sd = _PAPER_SD * data["S0"] if fit.settings["paper"] else data["S0_sd"]
    anchored = "susceptibles_sd" in data
    covariates = (*model.COVARIATES, "infections", "susceptibles")
    both = pomp.pomp(
        fit.model,
        rinit=_rinit,
        rprocess=pomp.discrete_time(_step, step_of(time)),
        covar=model.by_period(time, {n: data[n].values for n in covariates}),
        params={"S_0_sd": sd.item(), "free": 0, "anchored": float(anchored)},
    )
    run: dict[str, Any] = {"sampler": sampler, "threads": threads, "progress": progress}
    means, quantiles = [], []
    for free in range(len(MODES)):
        paths = pomp.simulate(both, nsim, params={"free": free}, seed=seed, **run)
        seed, states = paths.seed, pomp.states(paths)
        series = [pomp.obs(paths).sel(observable="cases"), *(states.sel(state=n) for n in "IS")]
        arrays = [array.transpose("sim", "time").values for array in series]
        if anchored and not free:
            arrays[1:] = _with_errors(data, *arrays[1:])
        means.append([array.mean(axis=0) for array in arrays])
        quantiles.append([np.quantile(array, _QUANTILES, axis=0) for array in arrays])
    variables = {
        "mean": (("mode", "variable", "time"), np.array(means)),
        "quantiles": (("mode", "variable", "quantile", "time"), np.array(quantiles)),
        "cases": ("time", data["cases"].values),
    }
    coords = {
        "mode": list(MODES), "variable": ["cases", "I", "S"], "quantile": list(_QUANTILES),
        "time": time,
    }  # fmt: skip
    settings = {"nsim": nsim, "sampler": paths.sampler}
    return TsirPrediction(xr.Dataset(variables, coords), seed=paths.seed, settings=settings)
