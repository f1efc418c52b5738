"""How far the estimates move with the two smoothing constants."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

import pypomp_core as pomp
from pypomp_plugins.options import number
from pypomp_plugins.tsir import plots
from pypomp_plugins.tsir.fitting import estimate
from pypomp_plugins.tsir.result import TsirResult, optima_table, require_fit

_SCALES = ("annual_smoothing", "seasonal_smoothing")
_KEPT = ("objective", "S0", "alpha", "sigma_eps", "starts", "reporting", "annual_reporting")


class TsirSensitivity(pomp.Result):
    """The fits that `tsir.sensitivity` made, one for each pair of time scales.

    They are labelled by `set`, and set 0 has the original fit's scales.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> refits = tsir.sensitivity(fit, annual_smoothing=[3])
    >>> rates = refits.to_dataframe()
    """

    kind = "tsir_sensitivity"

    def _sets_data(self) -> xr.Dataset:
        data = self.to_dataset()
        return data if "set" in data.dims else data.expand_dims("set")

    def summary(self) -> pd.DataFrame:
        """Tabulate the main estimates under each pair of time scales.

        Returns
        -------
        DataFrame
            A row for each set, with its scales, estimates and `status`. A fit that failed is NaN.
            The objectives under different scales can't be compared.
        """
        data = self._sets_data()
        labels = data[[*_SCALES, "optima", "status"]].to_dataframe()
        figures = optima_table(data).drop(columns="starts")
        return pd.concat([labels[list(_SCALES)], figures, labels[["optima", "status"]]], axis=1)

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the reporting rates under each pair of time scales.

        Returns
        -------
        DataFrame
            A row for each set and time, with the two scales and the rate, `reporting`.
        """
        return self._sets_data()[[*_SCALES, "reporting"]].to_dataframe().reset_index()

    def plot(self, ax: Any = None) -> Any:
        """Plot each period's reporting rate, with a line for each pair of time scales.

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
        plots.rates_by_smoothing(axes[0], self.to_dataframe())
        return axes


def sensitivity(
    fit: TsirResult,
    /,
    annual_smoothing: Any = None,
    seasonal_smoothing: Any = None,
    *,
    progress: bool | None = None,
) -> TsirSensitivity:
    """Fit again with other amounts of smoothing, to see how far the estimates move.

    One time scale is varied at a time, while the other stays as in `fit`. If neither is given, the
    annual one is 0.6, 0.8 and 1.6 times the fit's, and the seasonal one 2/3 and 5/3 times.

    Parameters
    ----------
    fit : TsirResult
        A result of `tsir.fit`.
    annual_smoothing : float or array_like, optional
        The time scales to try for the rate's slow trend, in years.
    seasonal_smoothing : float or array_like, optional
        The time scales to try for transmission within a year, in periods.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook shows one.

    Returns
    -------
    TsirSensitivity
        The estimates by `set`. Set 0 has the scales of `fit`.

    Examples
    --------
    >>> from pypomp_plugins import tsir
    >>> london = pomp.load_dataset("UKMeasles").sel(unit="London", date=slice("1956", "1959"))
    >>> cases = london["cases"].coarsen(date=2, boundary="trim", coord_func="min").sum()
    >>> ages = {"age": ["<1", "1-4", "5-9", "10-14"], "cases": [4, 48, 46, 2]}  # for illustration
    >>> fit = tsir.fit(cases, births=london["births"], ages=ages)
    >>> table = tsir.sensitivity(fit, annual_smoothing=[3]).summary()
    """
    require_fit("sensitivity", fit)
    settings, data = dict(fit.settings), fit.to_dataset()
    annual, seasonal = (settings[name] for name in _SCALES)
    if annual_smoothing is None and seasonal_smoothing is None:
        annual_smoothing = annual * np.array([3, 4, 8]) / 5
        seasonal_smoothing = seasonal * np.array([2, 5]) / 3
    annuals, seasonals = (
        [] if given is None else [number(name, x, above=0) for x in np.ravel(given).tolist()]
        for name, given in zip(_SCALES, (annual_smoothing, seasonal_smoothing), strict=True)
    )
    pairs = [*itertools.product([annual, *annuals], [seasonal]), *((annual, s) for s in seasonals)]
    own, data = _row(data, settings["optimum"]), data.drop_dims("optimum")
    if not settings["paper"] and "mean_age_error" not in data:  # stored by 0.1.0's estimator
        own = _row(*estimate(data, settings))
    rows = [own]
    pairs = list(dict.fromkeys(pairs))
    hidden = None if progress is None else not progress
    for pair in tqdm(pairs[1:], "sensitivity", disable=hidden, delay=0 if progress else 1):
        try:
            rows.append(_row(*estimate(data, settings | dict(zip(_SCALES, pair, strict=True)))))
        except pomp.PompError as error:
            rows.append((own[list(_KEPT)] * np.nan).assign(optima=0, status=str(error)))
    table = xr.concat(rows, xr.DataArray(np.arange(len(rows)), dims="set"), data_vars="all")
    scales = {
        name: ("set", column) for name, column in zip(_SCALES, np.array(pairs).T, strict=True)
    }
    kept = {name: settings[name] for name in ("paper", "starts")}
    return TsirSensitivity(table.assign(scales), settings=kept)


def _row(data: xr.Dataset, chosen: int) -> xr.Dataset:
    row = data[list(_KEPT)].isel(optimum=chosen, drop=True)
    return row.assign(optima=data.sizes["optimum"], status="ok")
