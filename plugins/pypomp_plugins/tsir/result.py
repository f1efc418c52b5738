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
    """The reporting rates, susceptibles and transmission that `tsir.fit` estimated.

    A verb such as `pomp.pfilter` takes it as a model. A fit with `paper=True` may hold several
    optima, and the result then stands for one of them.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> by_period = fit.to_dataframe()
    >>> beta = fit.estimates["beta"]
    """

    kind = "tsir"

    @property
    def estimates(self) -> xr.Dataset:
        """The inputs and the estimates, with their deviations (`_sd`), at this result's optimum."""
        return self.to_dataset().isel(optimum=self.settings["optimum"])

    def summary(self) -> pd.DataFrame:
        """Tabulate the main estimates.

        Returns
        -------
        DataFrame
            A row for each distinct optimum, lowest objective first, with `S0`, `alpha`, `sigma_eps`
            and the mean and lowest reporting rate. `chosen` marks this result's own.
        """
        table = optima_table(self.to_dataset())
        return table.assign(chosen=table.index == self.settings["optimum"])

    def annual(self) -> pd.DataFrame:
        """Tabulate the reporting rate by year.

        Returns
        -------
        DataFrame
            A row for each whole year, with its `cases`, `expected_infections`, `reporting` and
            `reporting_sd`.
        """
        table = self.to_dataset()[list(_BY_YEAR)].to_dataframe().reset_index()
        return table.rename(columns=lambda name: name.removeprefix("annual_"))

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the inputs and the estimates by period.

        Returns
        -------
        DataFrame
            A row for each `time`, with its inputs, `reporting`, `infections` and `susceptibles`,
            and the standard deviations that the fit gives.
        """
        data = self.estimates  # the paper's fit gives no deviations of the states
        columns = [name for name in _BY_PERIOD if name in data]
        return data[columns].drop_vars("optimum").to_dataframe().reset_index()

    def optimum(self, number: int, /) -> "TsirResult":
        """Move to another of the optima that the fit found.

        Parameters
        ----------
        number : int
            The row of `summary`, from 0.

        Returns
        -------
        TsirResult
            The same fit, standing for that optimum.
        """
        data = self.to_dataset()
        number = whole("The optimum", number, least=0, most=data.sizes["optimum"] - 1)
        return at_optimum(data, self.settings, number)

    def to_model(self, reporting: str = "period") -> pomp.Pomp:
        """Give the fit as an ordinary model, for the verbs.

        Parameters
        ----------
        reporting : {"period", "annual", "constant"}, default "period"
            The model's reporting rate: each period's own, the slow trend, or one constant. For the
            last two, transmission is estimated again, and with `paper` S0 is the prior's.

        Returns
        -------
        Pomp
            The model, with the states `S` and `I` and the observable `cases`.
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
        """Plot each period's reporting rate and its slow trend, with 95% bands, and other optima.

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
    # The core's verbs read a result's parameters from `coef` and `status`.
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
