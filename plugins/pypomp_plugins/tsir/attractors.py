"""The cycles on which the fitted model settles at constant births: the paper's figure 4b."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins.options import number, whole
from pypomp_plugins.tsir import model, plots
from pypomp_plugins.tsir.periods import season_of
from pypomp_plugins.tsir.result import TsirResult, require_fit

_KEPT = 16  # years, at the end of each run
_REPEATS = 0.01  # the most by which log(I) may differ a cycle later


class TsirAttractor(pomp.Result):
    """The cycles that `tsir.attractor` found.

    It holds `S` and `I` over (births, year, season) for the last 16 years of each run, and the
    length of each run's `cycle` in years.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> scan = tsir.attractor(fit, births=[1500, 2500], years=40)
    >>> ranges = scan.summary()
    """

    kind = "tsir_attractor"

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the cycle at each level of births.

        Returns
        -------
        DataFrame
            A row for each level of `births`, with `S_mean`, `I_mean` and the `cycle` in years. The
            cycle is 0 if there is none of 8 years or fewer.
        """
        data = self.to_dataset()
        means = {f"{name}_mean": data[name].mean(["year", "season"]) for name in "SI"}
        return xr.Dataset({"cycle": data["cycle"], **means}).to_dataframe().reset_index()

    def summary(self) -> pd.DataFrame:
        """Tabulate the ranges of births that share a cycle.

        Returns
        -------
        DataFrame
            A row for each range, with its `cycle`, `births_from`, `births_to` and `S_mean`, and the
            number of the data's `periods` whose births fall in it.
        """
        table, data = self.to_dataframe(), self.to_dataset()
        nearest = abs(data["observed_births"] - data["births"]).argmin("births")
        inside = (data["observed_births"] - data["births"].mean()).values
        inside = abs(inside) <= np.ptp(data["births"].values) / 2
        table["periods"] = np.bincount(nearest.values[inside], minlength=len(table))
        runs = table.groupby((table["cycle"].diff() != 0).cumsum().to_numpy() - 1)
        return runs.agg(
            cycle=("cycle", "first"),
            births_from=("births", "min"),
            births_to=("births", "max"),
            S_mean=("S_mean", "mean"),
            periods=("periods", "sum"),
        )

    def plot(self, ax: Any = None) -> Any:
        """Plot each year's mean infections against births. A cycle of n years shows as n lines.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        numpy.ndarray
            The axes.
        """
        axes = plots.axes_for(ax, 1)
        plots.cycles(axes[0], self.to_dataset())
        return axes


def attractor(
    fit: TsirResult,
    /,
    births: Any = None,
    *,
    years: int = 200,
    threads: int | None = None,
    progress: bool | None = None,
) -> TsirAttractor:
    """Find the cycle on which a fitted TSIR settles, without noise, at constant births.

    Each run starts from the fit's first state, so any other attractor is missed.

    Parameters
    ----------
    fit : TsirResult
        A result of `tsir.fit`.
    births : float or array_like, optional
        The levels of births to try, per period and net of vaccination. By default there are 300, up
        to three times the data's mean.
    years : int, default 200
        The length of each run, 32 or more. The last 16 years are kept.
    threads : int, optional
        How many of the CPU's cores to use, by default all. It never changes the result.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook shows one.

    Returns
    -------
    TsirAttractor
        The states in those years, and the length of the cycle, by level of births.

    References
    ----------
    Thakkar (2022). A modeling approach for estimating dynamic measles case detection rates.
    Figure 4b.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> cycles = tsir.attractor(fit, births=[1500, 2500], years=40).to_dataframe()
    """
    require_fit("attractor", fit)
    years = whole("years", years, least=2 * _KEPT)  # for the runs to settle
    data, periods = fit.estimates, fit.settings["periods"]
    observed = (data["births"] - data["vaccinated"]).values
    births = observed.mean() * np.linspace(0.01, 3, 300) if births is None else births
    levels = np.unique([number("births", level, above=0) for level in np.ravel(births).tolist()])
    if not len(levels):
        raise pomp.ArgumentError("births is empty.")
    steady = pomp.pomp(
        times=np.arange((years - _KEPT) * periods, years * periods) / periods,
        t0=float(season_of(fit.model.t0, periods)) / periods,
        rinit=model.rinit,
        skeleton=pomp.map(model.skeleton, 1 / periods),
        params={**fit.model.params, "births": 0, "vaccinated": 0, "campaign": 0},
    )
    sets = pd.DataFrame({"births": levels})
    states = pomp.states(pomp.trajectory(steady, params=sets, threads=threads, progress=progress))
    S, I = (states.sel(state=n).values.reshape(len(levels), _KEPT, periods) for n in "SI")
    cycle, logs = np.zeros(len(levels), int), np.log(np.maximum(I, 1e-300))
    for length in range(_KEPT // 2, 0, -1):
        cycle[abs(logs[:, -1] - logs[:, -1 - length]).max(axis=1) < _REPEATS] = length
    dims = "births", "year", "season"
    variables = {
        "S": (dims, S), "I": (dims, I), "cycle": ("births", cycle),
        "observed_births": ("time", observed),
    }  # fmt: skip
    coords = {
        "births": levels,
        "year": np.arange(years - _KEPT, years),
        "time": data["time"].values,
        "season": data["season"].values,
    }
    return TsirAttractor(xr.Dataset(variables, coords), settings={"years": years})
