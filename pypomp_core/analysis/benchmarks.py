"""Simple statistical models of the data, whose likelihood a mechanistic model should approach."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing, number, warn
from pypomp_core.model.data.tables import numbers, read_times
from pypomp_core.model.panels.panel import refuse_panel
from pypomp_core.model.pomp import Pomp
from pypomp_core.results import plots
from pypomp_core.results.accessors import obs
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import OK, Result

Fit = tuple[dict[str, float], Floats]  # estimates, and conditional log likelihoods

_UNEVEN = 1.25  # intervals within this ratio count as equal, as calendar months do
_SPARSEST = 20  # the most steps that a regular grid may have for each row of data


class Benchmark(Result):
    """A simple statistical model of the data, from `arma_benchmark` or `nbinom_benchmark`.

    `logLik`, `cond_logLik`, `coef` and `obs` read it, and `aic` and `anomalies` compare a model
    with it. Its likelihood is on the scale of the data, and a missing value adds 0 to its log.

    Examples
    --------
    >>> benchmark = pomp.nbinom_benchmark([0, 3, 12, 7, 1, 0, 25, 4])
    >>> benchmark.summary().columns.tolist()
    ['loglik', 'df', 'AIC', 'mu', 'size']
    """

    kind = "benchmark"

    def summary(self) -> pd.DataFrame:
        """Tabulate the fit.

        Returns
        -------
        pandas.DataFrame
            One row, with `loglik`, the number of fitted parameters `df`, `AIC` and the estimates.
        """
        loglik, df = self._data["loglik"].item(), self._settings["df"]
        figures = {"loglik": loglik, "df": df, "AIC": 2 * (df - loglik)}
        return pd.DataFrame([{**figures, **self._sets().rows[0]}])

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the conditional log likelihoods beside the data.

        Returns
        -------
        pandas.DataFrame
            One row for each time, with the observables and `cond_loglik`.
        """
        return long_frame(("time",), self._observed(), cond_loglik=self._data["cond_loglik"])

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot each observable, and the conditional log likelihood, against time.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        data = self._observed()
        shown = self._data["cond_loglik"].where(data.notnull().any("observable").variable)
        panels = plots.each_of(data, "observable") | {"conditional log lik.": shown}
        return plots.draw_panels(panels, "time", ax, columns=1)

    def _observed(self) -> xr.DataArray:
        return self._array("obs")


def nbinom_benchmark(data: Pomp | Result | ArrayLike, /) -> Benchmark:
    """Fit independent negative binomial counts to the data, as a benchmark for a likelihood.

    The counts have the mean `mu` and the variance ``mu + mu**2 / size`` at all times. If they vary
    no more than Poisson counts, `size` is infinite. Any model of their dynamics should do better.

    Parameters
    ----------
    data : Pomp, Result or array_like
        A model or a result for its observations, or one series of counts. NaN is a missing value.
        Each observable is fitted by itself, and their log likelihoods are added.

    Returns
    -------
    Benchmark
        `logLik` gives its log likelihood and `coef` its estimates. With several observables, each
        estimate's name starts with its observable, as in `cases_mu`.

    Examples
    --------
    >>> benchmark = pomp.nbinom_benchmark([0, 3, 12, 7, 1, 0, 25, 4])
    >>> float(pomp.coef(benchmark, "mu"))
    6.5
    >>> round(float(pomp.logLik(benchmark)), 1)
    -23.1
    """
    return _benchmark(_read(data), _fit_nbinom, {"name": "negative binomial"})


def arma_benchmark(
    data: Pomp | Result | ArrayLike,
    /,
    order: tuple[int, int] = (2, 2),
    *,
    seasonal: tuple[int, int] = (0, 0),
    period: int | None = None,
) -> Benchmark:
    """Fit a stationary Gaussian ARMA model to ``log(y + 1)``, as a benchmark for a likelihood.

    The likelihood is brought back to the scale of the data, so it can be compared with a particle
    filter's. It is a density in place of a probability, and so a poor guide if most counts are 0
    or 1. The search has many starts, but can't guarantee the global maximum.

    Parameters
    ----------
    data : Pomp, Result or array_like
        A model or a result for its observations, or one series, with all values above -1. NaN is
        a missing value, and so is a time that a regular series skips. Each observable is fitted by
        itself, and their log likelihoods are added.
    order : (int, int), default (2, 2)
        The autoregressive order p and the moving-average order q.
    seasonal : (int, int), default (0, 0)
        The seasonal orders P and Q, at lags that are multiples of `period`.
    period : int, optional
        The number of observations in a seasonal cycle, such as 12 for monthly data. Give it only
        with `seasonal`. A long one makes the fit slow.

    Returns
    -------
    Benchmark
        `logLik` gives its log likelihood. `coef` gives `ar1`, `ma1`, `sar1`, `sma1` and so on, with
        the signs of R's `arima`, then the `mean` and the noise's variance `sigma2`.

    Examples
    --------
    >>> benchmark = pomp.arma_benchmark(pomp.load_model("gompertz"), order=(1, 0))
    >>> pomp.coef(benchmark)["parameter"].values.tolist()
    ['ar1', 'mean', 'sigma2']
    """
    from pypomp_core.analysis import arma

    (p, q), (P, Q) = _pair("order", order), _pair("seasonal", seasonal)
    if bool(P or Q) != (period is not None):
        raise ArgumentError("seasonal and period go together, as in seasonal=(1, 1), period=12.")
    series = _read(data)
    places, name = _places(data, series), f"ARMA({p},{q})"
    if period is not None:
        period = arguments.count("period", period)
        if not 1 < period <= places[-1]:
            raise ArgumentError(
                f"period counts observations, so it is from 2 to {places[-1]}, not {period}."
            )
        name = f"S{name}x({P},{Q})[{period}]"
    orders = arma.Orders(p, q, P, Q, period or 1)

    def fit(column: xr.DataArray) -> Fit:
        seen = _present(column, "above -1", lambda y: y > -1, parameters=orders.size + 2)
        if np.ptp(seen) == 0:
            raise ArgumentError(
                f"'{column.name}' is constant, so ARMA's likelihood has no maximum."
            )
        logs = np.full(places[-1] + 1, np.nan)
        logs[places] = np.log1p(column.values)
        estimates, densities = arma.fit(logs, orders)
        return estimates, (densities - np.nan_to_num(logs))[places]  # the Jacobian is 1 / (y + 1)

    settings = {"name": name, "order": [p, q], "seasonal": [P, Q], "period": period}
    return _benchmark(series, fit, settings)


def _places(data: Any, series: xr.DataArray) -> np.ndarray:
    """Each row's place on the regular grid of times, from which some rows may be absent."""
    times, rows = series["time"].values, np.arange(len(series))
    index = getattr(data.to_series() if isinstance(data, xr.DataArray) else data, "index", None)
    if isinstance(index, pd.PeriodIndex):
        index = index.start_time
    if isinstance(index, pd.DatetimeIndex):
        times = abs((index - index[0]) / pd.Timedelta(days=1)).to_numpy()
    gaps = np.diff(times)
    if not gaps.size or gaps.max() <= _UNEVEN * gaps.min():
        return rows
    if gaps.min() > 0:
        steps = gaps / gaps[gaps <= _UNEVEN * gaps.min()].mean()
        whole = abs(steps - steps.round()).max() < _UNEVEN - 1
        if whole and steps.sum() < _SPARSEST * len(rows):
            return np.append(0, steps.round().cumsum()).astype(int)
    warn(
        f"The times are from {number(gaps.min())} to {number(gaps.max())} apart, on no regular "
        "grid. The likelihood is that of an ARMA model whose lags count rows and not time."
    )
    return rows


def _pair(name: str, value: Any) -> tuple[int, int]:
    pair = numbers(name, value)
    if pair.shape != (2,) or not all(n >= 0 and n.is_integer() for n in pair):
        raise ArgumentError(
            f"{name} must be two whole numbers from 0 up, the AR and MA orders, not {value!r}."
        )
    return int(pair[0]), int(pair[1])


def _read(data: Any) -> xr.DataArray:
    """The observations over (time, observable). A series with no times is numbered from 1."""
    refuse_panel("A benchmark", data)
    if isinstance(data, Pomp | Result):
        found = obs(data)
        members = [dim for dim in found.dims if dim not in ("time", "observable")]
        if any(found.sizes[dim] > 1 for dim in members):
            picks = listing(f"{dim}=0" for dim in members)
            raise ArgumentError(f"There are many simulated data sets. Pick one: .isel({picks}).")
        found = found.squeeze(members)
        return found.drop_vars([name for name in found.coords if not found[name].ndim])
    values = None if isinstance(data, Mapping | str) else numbers("the data", data)
    if values is None or values.ndim != 1 or not values.size:
        raise ArgumentError(
            "A benchmark takes a model, a result or one series of numbers, such as frame['cases']."
        )
    series = data.to_series() if isinstance(data, xr.DataArray) else data
    name, times = "y", np.arange(1.0, len(values) + 1)
    if isinstance(series, pd.Series):
        name = series.name if isinstance(series.name, str) else name
        # An unnamed index of integers is row numbers.
        if series.index.dtype.kind in ("iuf" if series.index.name else "f"):
            times = read_times("the times of the data", series.index)
    coords = {"time": times, "observable": [name]}
    return xr.DataArray(values[:, None], coords, (*coords,))


def _present(
    column: xr.DataArray, what: str, allowed: Callable[[Floats], Any], parameters: int
) -> Floats:
    """The values that are not missing, if the benchmark can be fitted to them."""
    rows = np.flatnonzero(column.notnull())
    values = column.values[rows]
    if (bad := rows[~(np.isfinite(values) & allowed(values))]).size:
        raise ArgumentError(
            f"This benchmark needs finite values that are {what}, and '{column.name}' is "
            f"{number(column.values[bad[0]])} at time {number(column['time'].values[bad[0]])}."
        )
    if len(values) <= parameters:
        raise ArgumentError(
            f"'{column.name}' has {len(values)} values, too few to fit {parameters} parameters."
        )
    return values


def _fit_nbinom(column: xr.DataArray) -> Fit:
    from scipy import optimize, stats

    y = _present(column, "counts", lambda y: (y >= 0) & (y == np.floor(y)), parameters=2)
    mu = y.mean()  # the maximum likelihood estimate, whatever the size

    def densities(size: float) -> Floats:
        if size == np.inf:
            return stats.poisson.logpmf(y, mu)
        return stats.nbinom.logpmf(y, size, size / (size + mu))

    # The size has a finite estimate only if the variance exceeds the mean.
    size = np.inf
    if y.var() > mu * (1 + 1e-6):
        moments = np.log(mu**2 / (y.var() - mu))
        best = optimize.minimize_scalar(
            lambda x: -densities(np.exp(x)).sum(), bounds=(moments - 10, moments + 10)
        )
        size = np.exp(best.x)
    cond_loglik = np.zeros(len(column))
    cond_loglik[column.notnull()] = densities(size)
    return {"mu": mu, "size": size}, cond_loglik


def _benchmark(
    series: xr.DataArray, fit: Callable[[xr.DataArray], Fit], settings: dict[str, Any]
) -> Benchmark:
    """Fit each observable by itself, and join the fits in one result."""
    columns = plots.each_of(series, "observable")
    estimates: dict[str, float] = {}
    cond_loglik = np.zeros(len(series))
    for name, column in columns.items():
        found, densities = fit(column.rename(name))
        prefix = f"{name}_" if len(columns) > 1 else ""
        estimates |= {prefix + parameter: value for parameter, value in found.items()}
        cond_loglik += densities
    variables: dict[str, Any] = {
        "loglik": cond_loglik.sum(),
        "cond_loglik": ("time", cond_loglik),
        "coef": ("parameter", list(estimates.values())),
        "obs": series,
        "status": OK,
    }
    data = xr.Dataset(variables, {"parameter": list(estimates)})
    return Benchmark(data, settings=settings | {"df": len(estimates)})
