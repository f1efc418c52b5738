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
    """S and I over (births, year, season) in the last years, and the length of each `cycle`."""

    kind = "tsir_attractor"

    def to_dataframe(self) -> pd.DataFrame:
        """For each level of births, the cycle in years (0 if none is 8 or less) and the means."""
        data = self.to_dataset()
        means = {f"{name}_mean": data[name].mean(["year", "season"]) for name in "SI"}
        return xr.Dataset({"cycle": data["cycle"], **means}).to_dataframe().reset_index()

    def summary(self) -> pd.DataFrame:
        """The ranges of births that share a cycle, and the data's `periods` in each."""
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
        """Each year's mean infections against births: one line for annual cycles, two for two."""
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
    """Run the model without noise from the fit's first state, for `years` at each of `births`.

    `births` are per period and net of vaccination. By default they are 300 levels up to three
    times the data's mean.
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
