"""Fits compared by AIC and by the likelihood ratio."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, PompError, number, suggest
from pypomp_core.model.panels.panel import panel_in
from pypomp_core.results.logmeanexp import LogMeanExp
from pypomp_core.results.result import Result, observed

# A log likelihood, perhaps with its standard error, or a result that has one.
FitLike = Result | LogMeanExp | xr.DataArray | float | tuple[float, float]

# The kinds of result whose log likelihood is not that of their estimate, and what it is instead.
_UNEVALUATED = dict.fromkeys(("mif", "panel_mif"), "that of a perturbed model")
_UNEVALUATED |= dict.fromkeys(("ifad", "polish"), "a rough one from before its last step")
_ROUNDING = 0.1  # how far rounding, or a search's tolerance, may take a statistic below 0


class _Fit(NamedTuple):
    loglik: float
    se: float = np.nan
    df: int | None = None


def aic(
    fits: Mapping[str, FitLike] | None = None,
    /,
    *,
    df: Mapping[str, int] | None = None,
    **more: FitLike,
) -> pd.DataFrame:
    """Rank fits to the same data by Akaike's information criterion, ``2 * (df - loglik)``.

    A fit is a result, a log likelihood, a tuple of a log likelihood and its standard error, or a
    `LogMeanExp`. A result counts with the best row of its summary. Results for different data are
    refused. So are those of `mif`, `ifad` and `polish`, whose log likelihood is not that of their
    estimate: run `pfilter` on them first.

    Parameters
    ----------
    fits : dict, optional
        The fits by name.
    df : dict, optional
        The number of fitted parameters, by the name of the fit. It is needed for all but the
        results of `search`, `profile` and the benchmarks, which record their own.
    **more : Result, float, tuple or LogMeanExp
        Fits as keywords, beside or in place of `fits`.

    Returns
    -------
    pandas.DataFrame
        One row for each fit, best first, with `loglik`, `loglik_se` (NaN if unknown), `df`, `AIC`
        and `delta_AIC`, the excess over the lowest AIC.

    Examples
    --------
    >>> df = {"constant": 6, "seasonal": 11}
    >>> table = pomp.aic(constant=-824.3, seasonal=(-815.2, 0.3), df=df)
    >>> table["delta_AIC"].round(1).to_dict()
    {'seasonal': 0.0, 'constant': 8.2}
    """
    if not isinstance(fits, Mapping | None) or not (fits or more):
        raise ArgumentError("aic takes fits by name: aic(seasonal=first, constant=second).")
    arguments.names("aic", [*(fits or {}), *more])
    given = {**(fits or {}), **more}
    if not isinstance(df, Mapping | None):
        raise ArgumentError(f"df must go by the fits' names: df={{'{next(iter(given))}': 3}}.")
    df = df or {}
    for name in df:
        if name not in given:
            raise ArgumentError(f"df names '{name}', which is no fit. {suggest(str(name), given)}")
    rows = []
    for name, fit in _read_fits(given).items():
        if (fitted := df.get(name, fit.df)) is None:
            raise ArgumentError(
                f"'{name}' doesn't record how many parameters were fitted. "
                f"Give df={{'{name}': ...}}."
            )
        rows.append((fit.loglik, fit.se, _df(name, fitted)))
    table = pd.DataFrame(rows, pd.Index(list(given), name="fit"), ["loglik", "loglik_se", "df"])
    table["AIC"] = 2 * (table["df"] - table["loglik"])
    table["delta_AIC"] = table["AIC"] - table["AIC"].min()
    return table.sort_values("AIC", kind="stable")


def lrt(null: FitLike, alternative: FitLike, *, df: int | None = None) -> pd.Series:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    The p-value is from Wilks's chi-squared approximation, which does not hold if the null lies on
    the boundary of the alternative's parameters. The alternative can't have the lower maximum, so
    it is an error if the statistic is below 0 by more than both 0.1 and three standard errors.

    Parameters
    ----------
    null, alternative : Result, float, tuple or LogMeanExp
        The maximised log likelihoods of the smaller and of the larger model, in any form that
        `aic` takes. A tuple is a log likelihood and its standard error.
    df : int, optional
        How many more parameters the alternative fits. It is needed unless both fits record their
        numbers, as the results of `search`, `profile` and the benchmarks do.

    Returns
    -------
    pandas.Series
        `statistic`, which is twice the gain in log likelihood, its Monte Carlo error
        `statistic_se` (NaN if unknown), `df` and `p_value`.

    Examples
    --------
    >>> test = pomp.lrt((-824.3, 0.2), (-815.2, 0.3), df=5)
    >>> test[["statistic", "p_value"]].round(4).tolist()
    [18.2, 0.0027]
    """
    from scipy.special import chdtrc

    small, large = _read_fits({"null": null, "alternative": alternative}).values()
    if df is None:
        if small.df is None or large.df is None:
            raise ArgumentError("Give df=, the number of parameters that the alternative adds.")
        if large.df <= small.df:
            raise ArgumentError(
                f"The alternative must fit more parameters than the null, and it fits {large.df} "
                f"against {small.df}. For models that aren't nested, use aic."
            )
        df = large.df - small.df
    df = arguments.count("df", df)
    statistic, se = 2 * (large.loglik - small.loglik), 2 * np.hypot(small.se, large.se)
    if statistic < -max(3 * np.nan_to_num(se), _ROUNDING):
        raise ArgumentError(
            f"The alternative's log likelihood, {large.loglik:.7g}, is below the null's, "
            f"{small.loglik:.7g}, which can't be if it contains the null. Search again from the "
            "null's estimate, or use aic if the models aren't nested. If the gap is Monte Carlo "
            "error, give each fit as a pair of its log likelihood and standard error."
        )
    p_value = chdtrc(df, max(statistic, 0))
    return pd.Series({"statistic": statistic, "statistic_se": se, "df": df, "p_value": p_value})


def _df(name: str, value: Any) -> int:
    if arguments.real(f"The df of '{name}'", value) < 0 or value % 1:
        raise ArgumentError(f"The df of '{name}' must be a whole number, 0 or more, not {value}.")
    return int(value)


def _read_fits(given: Mapping[str, Any]) -> dict[str, _Fit]:
    fits = {name: _read_fit(name, fit) for name, fit in given.items()}
    known = [(name, data) for name, fit in given.items() if (data := _data(fit)) is not None]
    for name, data in known[1:]:
        if not np.array_equal(data, known[0][1], equal_nan=True):
            raise ArgumentError(
                f"'{known[0][0]}' and '{name}' are fits to different data, so their "
                "likelihoods can't be compared."
            )
    return fits


def _data(fit: Any) -> np.ndarray | None:
    """A fit's observations as one vector, to compare with another's, or None if it has none.

    The observables' names, their order and the unit of time make no difference to it.
    """
    if not isinstance(fit, Result):
        return None
    try:
        panel = panel_in(fit)
        tables = [*map(observed, panel._units.values())] if panel else [fit._observed()]
    except PompError:  # a result that keeps no data
        return None
    columns = [series for table in tables for series in table.values.T]
    columns.sort(key=lambda series: np.nan_to_num(series).tolist())
    return np.concatenate([np.append(len(series), series) for series in columns] or [np.empty(0)])


def _read_fit(name: str, fit: Any) -> _Fit:
    if isinstance(fit, Result):
        return _best_row(name, fit)
    if isinstance(fit, LogMeanExp):
        fit = fit.est, fit.se
    loglik, se = fit if isinstance(fit, tuple) and len(fit) == 2 else (fit, None)
    loglik = arguments.real(f"The log likelihood of '{name}'", loglik)
    if se is None or (np.ndim(se) == 0 and se != se):
        return _Fit(loglik)
    if (se := arguments.real(f"The standard error of '{name}'", se)) < 0:
        raise ArgumentError(f"The standard error of '{name}' is negative: {number(se)}.")
    return _Fit(loglik, se)


def _best_row(name: str, result: Result) -> _Fit:
    if result.kind in _UNEVALUATED:
        raise ArgumentError(
            f"'{name}' is a result of {result.kind}, whose log likelihood is "
            f"{_UNEVALUATED[result.kind]}. Evaluate it first: pfilter(fit, reps=10)."
        )
    table = result.summary()
    if "loglik" not in table:
        raise ArgumentError(f"'{name}' is a result of {result.kind}, with no log likelihood.")
    table = table[np.isfinite(table["loglik"].to_numpy(float))]
    if table.empty:
        raise ArgumentError(f"'{name}' holds no finite log likelihood.")
    best = table.iloc[table["loglik"].argmax()]
    se = float(best.get("loglik_se", np.nan))
    return _Fit(float(best["loglik"]), se, result.settings.get("df"))
