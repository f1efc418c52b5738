"""What `fit` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins.options import choice, whole
from pypomp_plugins.tsir import plots
from pypomp_plugins.tsir.model import COVARIATES
from pypomp_plugins.tsir.transmission import RegressionData, transmission

_BY_PERIOD = (
    "cases", "births", "vaccinated", "campaign", "reporting", "reporting_sd", "reporting_prior",
    "reporting_prior_sd", "infections", "susceptibles", "infections_sd", "susceptibles_sd",
)  # fmt: skip
_BY_YEAR = ("annual_cases", "expected_infections", "annual_reporting", "annual_reporting_sd")


class TsirResult(pomp.Result):
    """The inputs, the annual rates, and every optimum that was found. It stands for one of them."""

    kind = "tsir"

    @property
    def estimates(self) -> xr.Dataset:
        """All the arrays, at this result's optimum."""
        return self.to_dataset().isel(optimum=self.settings["optimum"])

    def summary(self) -> pd.DataFrame:
        """One row for each distinct optimum, lowest first."""
        table = optima_table(self.to_dataset())
        return table.assign(chosen=table.index == self.settings["optimum"])

    def annual(self) -> pd.DataFrame:
        """Each whole year's cases, expected infections and reporting rate."""
        table = self.to_dataset()[list(_BY_YEAR)].to_dataframe().reset_index()
        return table.rename(columns=lambda name: name.removeprefix("annual_"))

    def to_dataframe(self) -> pd.DataFrame:
        """Each period's inputs, reporting rate, infections and susceptibles."""
        data = self.estimates  # the paper's fit gives no deviations of the states
        columns = [name for name in _BY_PERIOD if name in data]
        return data[columns].drop_vars("optimum").to_dataframe().reset_index()

    def optimum(self, number: int, /) -> "TsirResult":
        """The result at another row of the summary."""
        data = self.to_dataset()
        number = whole("The optimum", number, least=0, most=data.sizes["optimum"] - 1)
        return at_optimum(data, self.settings, number)

    def to_model(self, reporting: str = "period") -> pomp.Pomp:
        """The model with each "period"'s rate, the "annual" rates or one "constant" rate.

        For the last two, transmission is estimated again, and with `paper` S0 is the prior's.
        """
        data, settings = self.estimates, self.settings
        if choice("reporting", reporting, "period", "annual", "constant") == "period":
            return _model(data)
        rates = data["reporting_prior"].values
        if reporting == "constant":
            rates = np.full_like(rates, data["constant_reporting"].item())
        regression = RegressionData.of(
            data, *(settings[n] for n in ("periods", "seasonal_smoothing", "paper"))
        )
        S0, I = data["S0"].item(), (data["infections"] * data["reporting"]).values / rates
        if settings["paper"]:
            S0, I = data["S0_prior"].item(), None
        return _model(data.assign(transmission(regression, S0, rates, I=I).data_vars))

    def plot(self, ax: Any = None) -> Any:
        """Each period's reporting rate over its slow trend, with the other optima."""
        axes = plots.axes_for(ax, 1)
        plots.reporting(axes[0], self.to_dataset(), self.settings)
        return axes


def optima_table(data: xr.Dataset) -> pd.DataFrame:
    table = data[["objective", "S0", "alpha", "sigma_eps"]].to_dataframe()
    rates = data["reporting"]
    return table.assign(
        reporting_mean=rates.mean("time").values,
        reporting_min=rates.min("time").values,
        time_of_min=rates.idxmin("time").values,
        starts=data["starts"].values,
    )


def at_optimum(data: xr.Dataset, settings: Mapping[str, Any], number: int) -> TsirResult:
    model = _model(data.isel(optimum=number))
    # From these two the core's verbs take their parameters.
    data = data.assign(coef=pomp.coef(model), status="ok")
    return TsirResult(data, model=model, settings={**settings, "optimum": number})


def _model(data: xr.Dataset) -> pomp.Pomp:
    params = {name: data[name].item() for name in ("alpha", "sigma_eps")}
    params |= {"rho": 1.0, "psi": 0.0}
    params |= {"S_0": data["S0"].item(), "I_0": data["infections"][0].item()}
    params |= {f"beta{k}": beta for k, beta in enumerate(data["beta"].values.tolist(), 1)}
    series = {name: data[name].values for name in ("time", "cases", *COVARIATES)}
    return pomp.load_model("tsir", series=series, params=params)


def require_fit(verb: str, fit: Any) -> None:
    if not isinstance(fit, TsirResult):
        raise pomp.ArgumentError(f"{verb} takes a result of tsir.fit, not {type(fit).__name__}.")
