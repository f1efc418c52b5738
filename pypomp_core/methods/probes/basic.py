"""R pomp's basic probes: summary statistics that are computed for all the simulations at once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing, suggest
from pypomp_core.methods.probes import series
from pypomp_core.methods.probes.series import Transform
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.quantiles import probabilities
from pypomp_core.results.result import observed

Lags = int | Iterable[int]
_BLOCK = 2**14  # series are taken in blocks of this many values, which fit in the CPU's cache

# Types 1 to 9 of Hyndman and Fan (1996), by NumPy's names.
_QUANTILE_TYPES = (
    "inverted_cdf",
    "averaged_inverted_cdf",
    "closest_observation",
    "interpolated_inverted_cdf",
    "hazen",
    "weibull",
    "linear",
    "median_unbiased",
    "normal_unbiased",
)


class Observables(dict[str, Floats]):
    """Series by name, as a probe receives them."""

    def __missing__(self, name: str) -> Floats:
        raise ArgumentError(f"There is no observable '{name}'. {suggest(str(name), self)}")


@dataclass(frozen=True, repr=False)
class BasicProbe:
    """Named statistics of some observables, as `probe_mean` and the like return them.

    Give it to `probe`, `probe_objfun` or `abc`. To see its values, call it on a model, a DataFrame
    or a dict of series.
    """

    _vars: tuple[str, ...]
    _names: tuple[str, ...]
    _statistic: Callable[..., Floats]  # from (series, time) for each variable to (series, name)
    _transform: Transform

    def __post_init__(self) -> None:
        series.checked_transform("transform", self._transform)
        arguments.names("the values of this probe", self._names)

    def __call__(self, y: Any) -> dict[str, float]:
        if isinstance(y, Pomp):
            y = dict(zip(y.obsnames, observed(y).values.T, strict=True))
        if not hasattr(y, "keys"):
            raise ArgumentError(
                f"A probe takes a model, a DataFrame or a dict of series, not a {type(y).__name__}."
            )
        given = Observables(y)
        rows = {var: numbers(f"'{var}'", given[var])[None] for var in self._vars}
        if any(row.ndim != 2 or not row.size for row in rows.values()):
            raise ArgumentError(f"This probe takes one series for each of {listing(rows)}.")
        return dict(zip(self._names, self._of_many(rows)[0].tolist(), strict=True))

    def _of_many(self, y: Mapping[str, Floats]) -> Floats:
        """The values over (series, name), from arrays over (series, time)."""
        # A ufunc is applied block by block, while the values are in the cache.
        late = self._transform if isinstance(self._transform, np.ufunc) else None
        inputs = [
            series.transformed(y[var], None if late else self._transform) for var in self._vars
        ]
        if len({x.shape for x in inputs}) > 1:
            raise ArgumentError(f"The series {listing(self._vars)} differ in length.")
        rows = max(1, _BLOCK // inputs[0].shape[1])
        starts = range(0, len(inputs[0]), rows)
        blocks = ([series.transformed(x[at : at + rows], late) for x in inputs] for at in starts)
        with np.errstate(all="ignore"):  # the verb reports what is not finite, by name
            return np.concatenate([self._statistic(*block) for block in blocks])

    def __repr__(self) -> str:
        return f"<probe of {listing(self._vars)}: {listing(self._names)}>"


@documented
def probe_mean(
    var: str, trim: float = 0, transform: Transform = None, na_rm: bool = True
) -> BasicProbe:
    """Make a probe that gives the mean of an observable over time.

    Parameters
    ----------
    trim : float, default 0
        The share of the sorted values to leave out at each end, from 0 to 0.5.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.
    na_rm : bool, default True
        Whether to leave out missing values. If False, a series with any gives NaN.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose value is named "mean".

    Examples
    --------
    >>> pomp.probe_mean("cases", transform=np.sqrt)({"cases": [1, 4, np.nan, 9]})
    {'mean': 2.0}
    """
    if not 0 <= arguments.real("trim", trim) <= 0.5:
        raise ArgumentError(f"trim must be between 0 and 0.5, not {trim}.")
    return _of_sorted_values(var, ["mean"], partial(series.mean, trim=trim), transform, na_rm)


@documented
def probe_median(var: str, na_rm: bool = True, *, transform: Transform = None) -> BasicProbe:
    """Make a probe that gives the median of an observable over time.

    Parameters
    ----------
    na_rm : bool, default True
        Whether to leave out missing values. If False, a series with any gives NaN.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose value is named "median".

    Examples
    --------
    >>> pomp.probe_median("cases")({"cases": [1, 4, 9, 100]})
    {'median': 6.5}
    """
    return _of_sorted_values(var, ["median"], partial(series.mean, trim=0.5), transform, na_rm)


@documented
def probe_var(var: str, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """Make a probe that gives the variance of an observable over time, with the divisor n - 1.

    Parameters
    ----------
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.
    na_rm : bool, default True
        Whether to leave out missing values. If False, a series with any gives NaN.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose value is named "var".

    Examples
    --------
    >>> pomp.probe_var("cases")({"cases": [1, 3, 5]})
    {'var': 4.0}
    """
    return _of_sorted_values(var, ["var"], partial(series.variance, power=1), transform, na_rm)


@documented
def probe_sd(var: str, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """Make a probe that gives an observable's standard deviation, with the divisor n - 1.

    Parameters
    ----------
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.
    na_rm : bool, default True
        Whether to leave out missing values. If False, a series with any gives NaN.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose value is named "sd".

    Examples
    --------
    >>> pomp.probe_sd("cases")({"cases": [1, 3, 5]})
    {'sd': 2.0}
    """
    return _of_sorted_values(var, ["sd"], partial(series.variance, power=0.5), transform, na_rm)


@documented
def probe_quantile(
    var: str,
    probs: float | Iterable[float],
    *,
    type: int = 7,
    transform: Transform = None,
    na_rm: bool = False,
) -> BasicProbe:
    """Make a probe that gives quantiles of an observable over time.

    Parameters
    ----------
    probs : float or list of float
        The probabilities, from 0 to 1.
    type : int, default 7
        The definition of a quantile, from 1 to 9, as in R's `quantile`. Type 7 interpolates
        linearly, and is NumPy's default too.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.
    na_rm : bool, default False
        Whether to leave out missing values. If False, a series with any gives NaN.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose values are named "25%" and so on.

    Examples
    --------
    >>> pomp.probe_quantile("cases", [0.25, 0.75])({"cases": [0, 10, 20, 30, 40]})
    {'25%': 10.0, '75%': 30.0}
    """
    levels = probabilities(probs)
    if arguments.count("type", type) > len(_QUANTILE_TYPES):
        raise ArgumentError(f"type must be from 1 to 9, not {type}.")
    statistic = partial(series.quantiles, probs=levels, method=_QUANTILE_TYPES[int(type) - 1])
    return _of_sorted_values(var, [f"{100 * p:.7g}%" for p in levels], statistic, transform, na_rm)


def probe_acf(
    var: str | Iterable[str], lags: Lags, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """Make a probe that gives the autocovariance or autocorrelation of observables.

    The autocovariance at lag k is the mean of ``x[t] * x[t + k]`` for the centred series, over
    the pairs in which both values are finite.

    Parameters
    ----------
    var : str or list of str
        The name of an observable, or of several.
    lags : int or list of int
        The lags, counted in observations: 0 or more for covariances, 1 or more for correlations.
    type : {"covariance", "correlation"}, default "covariance"
        Which of the two to give.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`. Its values are named "acf[1]" and so on, or
        with several observables "cases.acf[1]".

    Examples
    --------
    >>> pomp.probe_acf("cases", [1, 2], type="correlation")({"cases": [0, 4, 0, 4, 0, 4]})
    {'acf[1]': -1.0, 'acf[2]': 1.0}
    """
    vars, correlation = arguments.names("var", var), _is_correlation(type)
    if not vars:
        raise ArgumentError("var names no observable.")
    steps = _integers("lags", lags, least=1 if correlation else 0)
    prefixes = [f"{name}." if len(vars) > 1 else "" for name in vars]
    names = tuple(f"{prefix}acf[{lag}]" for prefix in prefixes for lag in steps)
    return BasicProbe(vars, names, partial(_acf, lags=steps, correlation=correlation), transform)


def probe_ccf(
    vars: Iterable[str], lags: Lags, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """Make a probe that gives the cross-covariance or cross-correlation of two observables.

    The cross-covariance at lag k is the mean of ``x[t] * y[t + k]`` for the centred series, over
    the pairs in which both values are finite.

    Parameters
    ----------
    vars : list of str
        The names of the two observables, x and y.
    lags : int or list of int
        The lags, counted in observations. At a positive lag, y is later than x.
    type : {"covariance", "correlation"}, default "covariance"
        Which of the two to give.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose values are named "ccf[1]" and so on.

    Examples
    --------
    >>> data = {"cases": [0, 4, 0, 4], "deaths": [2, 0, 2, 0]}
    >>> pomp.probe_ccf(["cases", "deaths"], [0, 1])(data)
    {'ccf[0]': -2.0, 'ccf[1]': 2.0}
    """
    pair, steps = arguments.names("vars", vars), _integers("lags", lags)
    if len(pair) != 2:
        raise ArgumentError(f"vars must name two observables, not {len(pair)}.")
    statistic = partial(series.cross_covariance, lags=steps, correlation=_is_correlation(type))
    return BasicProbe(pair, tuple(f"ccf[{lag}]" for lag in steps), statistic, transform)


@documented
def probe_period(var: str, kernel_width: int, transform: Transform = None) -> BasicProbe:
    """Make a probe that gives an observable's dominant period, counted in observations.

    That is the period with the most power in the smoothed periodogram. A series with a missing
    value gives NaN, unless `transform` fills it in.

    Parameters
    ----------
    kernel_width : int
        The half-width of the modified Daniell kernel that smooths the periodogram, counted in
        Fourier frequencies.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`, whose value is named "period".

    Examples
    --------
    >>> monthly = 10 + np.sin(2 * np.pi * np.arange(120) / 12)
    >>> pomp.probe_period("cases", kernel_width=1)({"cases": monthly})
    {'period': 12.0}
    """
    width = arguments.count("kernel_width", kernel_width)
    statistic = partial(series.dominant_period, width=width)
    return BasicProbe(_one_name(var), ("period",), statistic, transform)


@documented
def probe_marginal(
    var: str, ref: ArrayLike, order: int = 3, diff: int = 1, transform: Transform = None
) -> BasicProbe:
    """Make a probe that compares the distribution of an observable with that of a reference.

    Both series are differenced, centred and sorted, and the observable's values are regressed on
    powers of the reference's. The coefficients are 1, 0, 0 if the distributions have the same shape
    and spread. Only the times at which both differences are finite count.

    Parameters
    ----------
    ref : array_like
        The reference series, usually the data. It has one value for each observation time.
    order : int, default 3
        The degree of the polynomial, which has no constant term.
    diff : int, default 1
        How many times to difference both series. It may be 0.
    transform : callable, optional
        A function that is applied to each series first, and to `ref` too, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`. Its values are the coefficients, named
        "marg.1" and so on.

    References
    ----------
    Wood (2010). Statistical inference for noisy nonlinear ecological dynamic systems.
    Nature 466, 1102-1104.

    Examples
    --------
    >>> data = np.array([3, 8, 2, 15, 9, 4, 11])
    >>> values = pomp.probe_marginal("cases", ref=data)({"cases": 2 * data})
    >>> round(values["marg.1"], 6)
    2.0
    """
    order = arguments.count("order", order)
    times = _integers("diff", [arguments.real("diff", diff)], least=0)[0]
    reference = series.transformed(
        _vector("ref", ref)[None], series.checked_transform("transform", transform)
    )
    statistic = partial(series.marginal_regression, ref=reference, order=order, diff=times)
    return BasicProbe(
        _one_name(var), tuple(f"marg.{k + 1}" for k in range(order)), statistic, transform
    )


@documented
def probe_nlar(var: str, lags: Lags, powers: Lags, transform: Transform = None) -> BasicProbe:
    """Make a probe that gives the coefficients of a polynomial autoregression.

    The centred series ``x[t]`` is regressed on the terms ``x[t - lag] ** power``, with no constant
    term, over the times at which all of these are finite.

    Parameters
    ----------
    lags : int or list of int
        The lag of each term, 1 or more, counted in observations.
    powers : int or list of int
        The power of each term, 1 or more. The lags and the powers are paired in order, and a
        single one of either serves for all the terms.
    transform : callable, optional
        A function that is applied to each series first, such as ``np.sqrt``.

    Returns
    -------
    BasicProbe
        A probe for `probe`, `probe_objfun` or `abc`. The coefficient for the lag 1 and the power 2
        is named "nlar.1^2".

    References
    ----------
    Wood (2010). Statistical inference for noisy nonlinear ecological dynamic systems.
    Nature 466, 1102-1104.

    Examples
    --------
    >>> terms = pomp.probe_nlar("Y", lags=[1, 1, 2], powers=[1, 2, 1])
    >>> list(terms(pomp.load_model("gompertz")))
    ['nlar.1^1', 'nlar.1^2', 'nlar.2^1']
    """
    steps, exponents = _integers("lags", lags, least=1), _integers("powers", powers, least=1)
    if len(steps) != len(exponents) and 1 not in (len(steps), len(exponents)):
        raise ArgumentError(
            f"There are {len(steps)} lags and {len(exponents)} powers. Give as many, or just one."
        )
    terms = [(int(lag), int(power)) for lag, power in np.broadcast(steps, exponents)]
    names = tuple(f"nlar.{lag}^{power}" for lag, power in terms)
    return BasicProbe(_one_name(var), names, partial(series.autoregression, terms=terms), transform)


def _of_sorted_values(
    var: str, names: list[str], statistic: Callable[..., Any], transform: Transform, na_rm: bool
) -> BasicProbe:
    """A probe whose statistic takes the sorted values, and so ignores their order in time."""
    if not isinstance(na_rm, bool | np.bool_):
        raise ArgumentError(f"na_rm must be True or False, not {na_rm!r}.")
    of_present = partial(series.of_present, statistic=statistic, size=len(names), na_rm=na_rm)
    return BasicProbe(_one_name(var), tuple(names), of_present, transform)


def _acf(*each: Floats, lags: list[int], correlation: bool) -> Floats:
    return np.hstack([series.cross_covariance(x, x, lags, correlation) for x in each])


def _is_correlation(type: str) -> bool:
    return arguments.choice("type", type, ("covariance", "correlation")) == "correlation"


def _one_name(var: str) -> tuple[str, ...]:
    if len(names := arguments.names("var", var)) != 1:
        raise ArgumentError(f"var must name one observable, not {len(names)}.")
    return names


def _vector(name: str, values: Any) -> Floats:
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not array.size:
        raise ArgumentError(f"{name} must be a number or a list of them, not {values!r}.")
    return array


def _integers(name: str, values: Any, least: float = -np.inf) -> list[int]:
    array = _vector(name, values)
    if not (np.isfinite(array) & (array == np.floor(array)) & (array >= least)).all():
        bound = f", {least} or more" if np.isfinite(least) else ""
        raise ArgumentError(f"{name} must be whole{bound}, not {listing(array)}.")
    return [int(value) for value in array]
