"""Statistics of many series at once. Each takes an array over (series, time), NaN where missing."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.model.data.tables import numbers

Transform = Callable[[Floats], Any] | None


def checked_transform(name: str, transform: Transform) -> Transform:
    if transform is not None and not callable(transform):
        raise ArgumentError(f"{name} must be a function such as np.sqrt, not {transform!r}.")
    return transform


def transformed(x: Floats, transform: Transform) -> Floats:
    """Apply a transform to each series.

    Only a ufunc is given all the series at once, since `x / x.max()` would mix them.
    """
    if transform is None:
        return x
    whole = isinstance(transform, np.ufunc)
    values = transform(x) if whole else [transform(row) for row in x.copy()]
    result = numbers("the transformed series", values)
    if result.ndim != 2 or not result.size:
        raise ArgumentError("A transform must turn one series into one series.")
    return result


def interval(times: Floats, uneven: float, user: str) -> float:
    """The mean interval between times, which the verb `user` needs to be evenly spaced.

    The longest and the shortest interval may differ by the share `uneven` of the mean.
    """
    steps = np.diff(times)
    if np.ptp(steps) > uneven * steps.mean() or not steps.all():
        raise ArgumentError(
            f"{user} needs evenly spaced times, and the intervals run from "
            f"{number(steps.min())} to {number(steps.max())}."
        )
    return float(steps.mean())


def of_present(x: Floats, statistic: Callable[[Floats], Any], size: int, na_rm: bool) -> Floats:
    """Apply a statistic with `size` values to each series, sorted and without its missing values.

    Series with equally many missing values are handled together.
    """
    ordered = np.sort(x)
    if not np.isnan(ordered[:, -1]).any():
        return statistic(ordered).reshape(-1, size)
    present = (~np.isnan(x)).sum(axis=1)
    result = np.full((len(x), size), np.nan)
    for n in np.unique(present):
        if n == x.shape[1] or (n and na_rm):
            result[present == n] = statistic(ordered[present == n, :n]).reshape(-1, size)
    return result


def mean(ordered: Floats, trim: float) -> Floats:
    n = ordered.shape[1]
    cut = min(int(n * trim), (n - 1) // 2)
    return ordered[:, cut : n - cut].mean(axis=1)


def variance(x: Floats, power: float) -> Floats:
    return (((x - x.mean(axis=1)[:, None]) ** 2).sum(axis=1) / (x.shape[1] - 1)) ** power


def quantiles(x: Floats, probs: Floats, method: Any) -> Floats:
    return np.quantile(x, probs, axis=1, method=method).T


def _finite_mean(x: Floats) -> Floats:
    finite = np.isfinite(x)
    return np.where(finite, x, 0).sum(axis=1) / finite.sum(axis=1)


def centred(x: Floats) -> Floats:
    """Each series less the mean of its finite values, with NaN for the others.

    The minimum is subtracted first, so that a constant series becomes exactly 0.
    """
    x = np.where(np.isfinite(x), x, np.nan)
    x = x - np.fmin.reduce(x, axis=1, keepdims=True)
    return x - _finite_mean(x)[:, None]


def _check_lag(lag: int, length: int) -> None:
    if lag >= length:
        raise ArgumentError(f"A lag of {lag} needs more than the series' {length} observations.")


def cross_covariance(x: Floats, y: Floats, lags: Sequence[int], correlation: bool) -> Floats:
    """The mean of x[t] y[t + lag] over the complete pairs of the centred series."""
    x, y, n = centred(x), centred(y), x.shape[1]
    _check_lag(max(map(abs, lags)), n)
    pairs = (x[:, : n - k] * y[:, k:] if k >= 0 else x[:, -k:] * y[:, :k] for k in lags)
    result = np.stack([_finite_mean(products) for products in pairs], axis=1)
    if correlation:
        result /= np.sqrt(_finite_mean(x * x) * _finite_mean(y * y))[:, None]
    return result


def _regression(y: Floats, terms: Floats) -> Floats:
    """Least squares on `terms` over (series, time, term), from the complete rows."""
    complete = np.isfinite(y) & np.isfinite(terms).all(axis=2)
    y, terms = np.where(complete, y, 0), np.where(complete[..., None], terms, 0)
    # Powers of large counts differ by many orders of magnitude, and would seem collinear.
    scale = np.abs(terms).max(axis=1, keepdims=True)
    scale[scale == 0] = 1
    # The triangle of a QR decomposition is all that the fit needs, and far smaller.
    both: Any = np.linalg.qr(np.concatenate([terms / scale, y[..., None]], axis=2), mode="r")
    slopes = (np.linalg.pinv(both[..., :-1], 1e-12) @ both[..., -1:])[..., 0] / scale[:, 0]
    return np.where(complete.sum(axis=1, keepdims=True) >= terms.shape[2], slopes, np.nan)


def autoregression(x: Floats, terms: Sequence[tuple[int, int]]) -> Floats:
    """The coefficients of Wood's (2010) polynomial autoregression, on terms (lag, power)."""
    x, n, first = centred(x), x.shape[1], max(lag for lag, _ in terms)
    _check_lag(first, n)
    columns = [x[:, first - lag : n - lag] ** power for lag, power in terms]
    return _regression(x[:, first:], np.stack(columns, axis=2))


def marginal_regression(x: Floats, ref: Floats, order: int, diff: int) -> Floats:
    """Regress the sorted differences of `x` on powers of those of `ref`, as in Wood (2010)."""
    if x.shape[1] != ref.shape[1]:
        raise ArgumentError(f"ref has {ref.shape[1]} values, and the series has {x.shape[1]}.")
    _check_lag(diff, x.shape[1])
    x, ref = np.diff(x, diff), np.diff(ref, diff)
    both = np.isfinite(x) & np.isfinite(ref)
    x, ref = (np.sort(centred(np.where(both, each, np.nan))) for each in (x, ref))
    return _regression(x, np.stack([ref ** (k + 1) for k in range(order)], axis=2))


def periodogram(x: Floats, kernel: Floats) -> Floats:
    """The smoothed power at 1/n, 2/n ... 1/2 cycles per observation. A series with gaps has NaN."""
    n, half = x.shape[1], len(kernel) // 2
    if len(kernel) > n:
        raise ArgumentError(
            f"kernel_width={half} needs {len(kernel)} observations, and the series has {n}."
        )
    raw = np.abs(np.fft.fft(centred(x))) ** 2 / n
    raw[:, 0] = raw[:, 1]  # centring zeroed frequency 0, and smoothing would spread that dip
    places = np.arange(1, n // 2 + 1)
    power = np.zeros((len(x), len(places)))
    for shift, weight in enumerate(kernel / kernel.sum(), -half):
        power += weight * raw[:, (places + shift) % n]
    return power


def dominant_period(x: Floats, width: int) -> Floats:
    power = periodogram(x, np.r_[0.5, np.ones(2 * width - 1), 0.5])  # modified Daniell
    period = x.shape[1] / (1 + power.argmax(axis=1))
    return np.where(np.isnan(power).any(axis=1), np.nan, period)[:, None]


def detrended(x: Floats, degree: int) -> Floats:
    """The residuals from a polynomial in time."""
    x = centred(x)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, x.shape[1]), degree + 1))[0]
    return x - np.einsum("sk,tk->st", np.einsum("st,tk->sk", x, basis), basis)
