"""Statistics of many series at once. Each takes an array over (series, time), NaN where missing."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.model.data.tables import numbers

Transform = Callable[[Floats], Any] | None

_COLLINEAR = 1e-8  # the volume under which a regression's terms may be so
_TINY = 1e-200  # a sum of squares under this may have lost digits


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
    with np.errstate(invalid="ignore"):
        sums = x.sum(axis=1)
    if np.isfinite(sums).all():
        return sums / x.shape[1]
    finite = np.isfinite(x)
    return np.where(finite, x, 0).sum(axis=1) / finite.sum(axis=1)


def centred(x: Floats) -> Floats:
    """Each series less the mean of its finite values, with NaN for the others.

    The minimum is subtracted first, so that a constant series becomes exactly 0.
    """
    if not (finite := np.isfinite(x)).all():
        x = np.where(finite, x, np.nan)
    x = x - np.fmin.reduce(x, axis=1, keepdims=True)
    x -= _finite_mean(x)[:, None]
    return x


def _check_lag(lag: int, length: int) -> None:
    if lag >= length:
        raise ArgumentError(f"A lag of {lag} needs more than the series' {length} observations.")


def cross_covariance(x: Floats, y: Floats, lags: Sequence[int], correlation: bool) -> Floats:
    """The mean of x[t] y[t + lag] over the complete pairs of the centred series."""
    same, x, n = x is y, centred(x), x.shape[1]
    y = x if same else centred(y)
    _check_lag(max(map(abs, lags)), n)
    pairs = (x[:, : n - k] * y[:, k:] if k >= 0 else x[:, -k:] * y[:, :k] for k in lags)
    result = np.stack([_finite_mean(products) for products in pairs], axis=1)
    if correlation:
        result /= np.sqrt(_finite_mean(x * x) * _finite_mean(y * y))[:, None]
    return result


def _regression(y: Floats, terms: list[Floats]) -> Floats:
    """Least squares on terms that are each over (series, time), from the complete rows."""
    complete = functools.reduce(np.logical_and, map(np.isfinite, terms), np.isfinite(y))
    if not complete.all():
        y, *terms = (np.where(complete, each, 0) for each in (y, *terms))
    with np.errstate(all="ignore"):
        slopes, volume = _orthogonalised(y, terms)
    if (doubtful := ~((volume > _COLLINEAR) & np.isfinite(slopes).all(axis=1))).any():
        slopes[doubtful] = _least_norm(y[doubtful], np.stack([t[doubtful] for t in terms], axis=2))
    return np.where(complete.sum(axis=1, keepdims=True) >= len(terms), slopes, np.nan)


def _orthogonalised(y: Floats, terms: list[Floats]) -> tuple[Floats, Floats]:
    """The slopes by modified Gram-Schmidt, which takes all the series at once.

    It also gives the volume that the terms span at unit length, which is 0 if they are collinear.
    """
    count, rest = len(terms), [*terms, y]
    shares, volume = np.zeros((count, count + 1, len(y))), np.ones(len(y))
    sizes = [_dot(term, term) for term in terms]
    for i in range(count):
        size = _dot(rest[i], rest[i]) if i else sizes[0]
        volume *= np.where(size > _TINY, np.sqrt(size / sizes[i]), 0)
        for j in range(i + 1, count + 1):
            shares[i, j] = _dot(rest[i], rest[j]) / size
            if i + 1 < count:
                rest[j] = rest[j] - shares[i, j, :, None] * rest[i]
    slopes = shares[:, -1]
    for i in reversed(range(count)):
        slopes[:i] -= shares[:i, i] * slopes[i]
    return slopes.T, volume


def _dot(x: Floats, y: Floats) -> Floats:
    return np.einsum("st,st->s", x, y)


def _least_norm(y: Floats, terms: Floats) -> Floats:
    """The slopes on terms over (series, time, term) that may be collinear."""
    # Powers of large counts differ by many orders of magnitude, and would seem collinear.
    scale = np.abs(terms).max(axis=1, keepdims=True)
    scale[scale == 0] = 1
    # The triangle of a QR decomposition is all that the fit needs, and far smaller.
    both: Any = np.linalg.qr(np.concatenate([terms / scale, y[..., None]], axis=2), mode="r")
    return (np.linalg.pinv(both[..., :-1], 1e-12) @ both[..., -1:])[..., 0] / scale[:, 0]


def autoregression(x: Floats, terms: Sequence[tuple[int, int]]) -> Floats:
    """The coefficients of Wood's (2010) polynomial autoregression, on terms (lag, power)."""
    x, n, first = centred(x), x.shape[1], max(lag for lag, _ in terms)
    _check_lag(first, n)
    columns = [x[:, first - lag : n - lag] ** power for lag, power in terms]
    return _regression(x[:, first:], columns)


def marginal_regression(x: Floats, ref: Floats, order: int, diff: int) -> Floats:
    """Regress the sorted differences of `x` on powers of those of `ref`, as in Wood (2010)."""
    if x.shape[1] != ref.shape[1]:
        raise ArgumentError(f"ref has {ref.shape[1]} values, and the series has {x.shape[1]}.")
    _check_lag(diff, x.shape[1])
    x, ref = np.diff(x, diff), np.diff(ref, diff)
    both = np.isfinite(x) & np.isfinite(ref)
    x, ref = (np.sort(centred(np.where(both, each, np.nan))) for each in (x, ref))
    return _regression(x, [ref ** (k + 1) for k in range(order)])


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
