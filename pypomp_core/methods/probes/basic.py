"""R's basic probes. Each works on all the simulations at once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, suggest
from pypomp_core.methods.probes import series
from pypomp_core.methods.probes.series import Transform
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.quantiles import probabilities
from pypomp_core.results.result import observed

Lags = int | Iterable[int]
_CACHED = 2**14  # values in a block of series, which then stays in the cache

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
    """Named statistics of some observables. Call it on a model, a DataFrame or a dict of series."""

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
        inputs = [series.transformed(y[var], self._transform) for var in self._vars]
        if len({x.shape for x in inputs}) > 1:
            raise ArgumentError(f"The series {listing(self._vars)} differ in length.")
        rows = max(1, _CACHED // inputs[0].shape[1])
        blocks = ([x[at : at + rows] for x in inputs] for at in range(0, len(inputs[0]), rows))
        with np.errstate(all="ignore"):  # the verb reports what is not finite, by name
            return np.concatenate([self._statistic(*block) for block in blocks])

    def __repr__(self) -> str:
        return f"<probe of {listing(self._vars)}: {listing(self._names)}>"


def probe_mean(
    var: str, trim: float = 0, transform: Transform = None, na_rm: bool = True
) -> BasicProbe:
    """The mean, without the fraction `trim` of the values at each end."""
    if not 0 <= arguments.real("trim", trim) <= 0.5:
        raise ArgumentError(f"trim must be between 0 and 0.5, not {trim}.")
    return _unordered(var, ["mean"], partial(series.mean, trim=trim), transform, na_rm)


def probe_median(var: str, na_rm: bool = True, *, transform: Transform = None) -> BasicProbe:
    """The median."""
    return _unordered(var, ["median"], partial(series.mean, trim=0.5), transform, na_rm)


def probe_var(var: str, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The variance, with divisor n - 1."""
    return _unordered(var, ["var"], partial(series.variance, power=1), transform, na_rm)


def probe_sd(var: str, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The standard deviation, with divisor n - 1."""
    return _unordered(var, ["sd"], partial(series.variance, power=0.5), transform, na_rm)


def probe_quantile(
    var: str,
    probs: float | Iterable[float],
    *,
    type: int = 7,
    transform: Transform = None,
    na_rm: bool = False,
) -> BasicProbe:
    """Quantiles, by one of the nine definitions that R numbers."""
    levels = probabilities(probs)
    if arguments.count("type", type) > len(_QUANTILE_TYPES):
        raise ArgumentError(f"type must be from 1 to 9, not {type}.")
    statistic = partial(series.quantiles, probs=levels, method=_QUANTILE_TYPES[int(type) - 1])
    return _unordered(var, [f"{100 * p:.7g}%" for p in levels], statistic, transform, na_rm)


def probe_acf(
    var: str | Iterable[str], lags: Lags, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """The autocovariance or autocorrelation of one or several observables."""
    vars, correlation = arguments.names("var", var), _is_correlation(type)
    if not vars:
        raise ArgumentError("var names no observable.")
    steps = _whole("lags", lags, least=1 if correlation else 0)
    prefixes = [f"{name}." if len(vars) > 1 else "" for name in vars]
    names = tuple(f"{prefix}acf[{lag}]" for prefix in prefixes for lag in steps)
    return BasicProbe(vars, names, partial(_acf, lags=steps, correlation=correlation), transform)


def probe_ccf(
    vars: Iterable[str], lags: Lags, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """The covariance or correlation of the first observable with the second, `lags` later."""
    pair, steps = arguments.names("vars", vars), _whole("lags", lags)
    if len(pair) != 2:
        raise ArgumentError(f"vars must name two observables, not {len(pair)}.")
    statistic = partial(series.cross_covariance, lags=steps, correlation=_is_correlation(type))
    return BasicProbe(pair, tuple(f"ccf[{lag}]" for lag in steps), statistic, transform)


def probe_period(var: str, kernel_width: int, transform: Transform = None) -> BasicProbe:
    """The period with the most power in the smoothed periodogram, counted in observations."""
    width = arguments.count("kernel_width", kernel_width)
    statistic = partial(series.dominant_period, width=width)
    return BasicProbe(_one(var), ("period",), statistic, transform)


def probe_marginal(
    var: str, ref: Any, order: int = 3, diff: int = 1, transform: Transform = None
) -> BasicProbe:
    """The regression of the sorted differences on powers of those of the series `ref`."""
    order = arguments.count("order", order)
    times = _whole("diff", [arguments.real("diff", diff)], least=0)[0]
    reference = series.transformed(
        _several("ref", ref)[None], series.checked_transform("transform", transform)
    )
    statistic = partial(series.marginal_regression, ref=reference, order=order, diff=times)
    return BasicProbe(_one(var), tuple(f"marg.{k + 1}" for k in range(order)), statistic, transform)


def probe_nlar(var: str, lags: Lags, powers: Lags, transform: Transform = None) -> BasicProbe:
    """The regression of the centred series on its own past, one term for each lag and power."""
    steps, exponents = _whole("lags", lags, least=1), _whole("powers", powers, least=1)
    if len(steps) != len(exponents) and 1 not in (len(steps), len(exponents)):
        raise ArgumentError(
            f"There are {len(steps)} lags and {len(exponents)} powers. Give as many, or just one."
        )
    terms = [(int(lag), int(power)) for lag, power in np.broadcast(steps, exponents)]
    names = tuple(f"nlar.{lag}^{power}" for lag, power in terms)
    return BasicProbe(_one(var), names, partial(series.autoregression, terms=terms), transform)


def _unordered(
    var: str, names: list[str], statistic: Callable[..., Any], transform: Transform, na_rm: bool
) -> BasicProbe:
    if not isinstance(na_rm, bool | np.bool_):
        raise ArgumentError(f"na_rm must be True or False, not {na_rm!r}.")
    of_present = partial(series.of_present, statistic=statistic, size=len(names), na_rm=na_rm)
    return BasicProbe(_one(var), tuple(names), of_present, transform)


def _acf(*each: Floats, lags: list[int], correlation: bool) -> Floats:
    return np.hstack([series.cross_covariance(x, x, lags, correlation) for x in each])


def _is_correlation(type: str) -> bool:
    return arguments.choice("type", type, ("covariance", "correlation")) == "correlation"


def _one(var: str) -> tuple[str, ...]:
    if len(names := arguments.names("var", var)) != 1:
        raise ArgumentError(f"var must name one observable, not {len(names)}.")
    return names


def _several(name: str, values: Any) -> Floats:
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not array.size:
        raise ArgumentError(f"{name} must be a number or a list of them, not {values!r}.")
    return array


def _whole(name: str, values: Any, least: float = -np.inf) -> list[int]:
    array = _several(name, values)
    if not (np.isfinite(array) & (array == np.floor(array)) & (array >= least)).all():
        bound = f", {least} or more" if np.isfinite(least) else ""
        raise ArgumentError(f"{name} must be whole{bound}, not {listing(array)}.")
    return [int(value) for value in array]
