"""Gaussian seasonal ARMA models, fitted by exact maximum likelihood.

The search is over the partial autocorrelations of each polynomial. The models that are stationary
and invertible are just those for which all of these lie between -1 and 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal
from scipy.stats import norm, qmc
from statsmodels.tsa.statespace.sarimax import SARIMAX
from threadpoolctl import threadpool_limits

from pypomp_core.base.arguments import Floats

_EDGE = 1 - 1e-5  # the largest partial autocorrelation that is tried
_SCREENED = 32  # the number of starts for the quick, approximate fit
_REFINED = 3  # how many of its best distinct optima start a search of the exact likelihood
_IMPOSSIBLE = 1e3  # a loss above any real one, and finite so that a line search can back off


@dataclass(frozen=True)
class Orders:
    """The orders of the four polynomials, and the seasonal ones' period in observations."""

    ar: int
    ma: int
    sar: int
    sma: int
    period: int

    @property
    def sizes(self) -> dict[str, int]:
        return {"ar": self.ar, "ma": self.ma, "sar": self.sar, "sma": self.sma}

    @property
    def size(self) -> int:
        return sum(self.sizes.values())

    def factors(self, partials: Floats) -> list[Floats]:
        """The four polynomials, each with the constant term 1."""
        groups = np.split(partials, np.cumsum([self.ar, self.ma, self.sar]))
        return [_polynomial(group) for group in groups]

    def polynomials(self, partials: Floats) -> tuple[Floats, Floats]:
        """The whole AR and MA polynomials in the lag."""
        ar, ma, sar, sma = self.factors(partials)
        return np.convolve(ar, self._stretched(sar)), np.convolve(ma, self._stretched(sma))

    def _stretched(self, polynomial: Floats) -> Floats:
        stretched = np.zeros((len(polynomial) - 1) * self.period + 1)
        stretched[:: self.period] = polynomial
        return stretched


def _polynomial(partials: Floats) -> Floats:
    """The polynomial with these partial autocorrelations, by the Durbin-Levinson recursion."""
    polynomial = np.ones(1)
    for partial in partials:
        padded = np.append(polynomial, 0.0)
        polynomial = padded - partial * padded[::-1]
    return polynomial


def fit(series: Floats, orders: Orders) -> tuple[dict[str, float], Floats]:
    """The estimates, with the signs of R's `arima`, and each value's conditional log density."""
    # On matrices this small, more BLAS threads only slow the fit, above all on a busy machine.
    with threadpool_limits(1, "blas"):
        return _fit(series, orders)


def _fit(series: Floats, orders: Orders) -> tuple[dict[str, float], Floats]:
    centre, spread = np.nanmean(series), np.nanstd(series)
    z, seen = (series - centre) / spread, ~np.isnan(series)
    lags = [len(polynomial) - 1 for polynomial in orders.polynomials(np.zeros(orders.size))]
    model = SARIMAX(z, exog=np.ones(len(z)), order=(lags[0], 0, lags[1]))

    def innovations(x: Floats) -> tuple[Floats, Floats]:
        """Prediction errors, and their variances relative to the noise's. x[0] is the mean."""
        ar, ma = orders.polynomials(x[1:])
        run = model.filter(np.r_[x[0], -ar[1:], ma[1:], 1.0], return_ssm=True)
        return run.forecasts_error[0, seen], run.forecasts_error_cov[0, 0, seen]

    def loss(x: Floats) -> float:
        """Minus the mean log likelihood at the best noise variance, up to a constant."""
        try:
            errors, variances = innovations(x)
        except np.linalg.LinAlgError:
            return _IMPOSSIBLE
        # A prediction's variance is at least the noise's. Less is rounding error near a unit root.
        if not (variances > 1 - 1e-6).all():
            return _IMPOSSIBLE
        return float(np.log(np.mean(errors**2 / variances)) + np.log(variances).mean()) / 2

    # The likelihood changes fastest near -1 and 1, so the search is on the scale of arctanh.
    def from_search_scale(u: Floats) -> Floats:
        return np.r_[u[0], np.tanh(u[1:])]

    box = [(None, None)] + [(-np.arctanh(_EDGE), np.arctanh(_EDGE))] * orders.size
    searches = [
        optimize.minimize(
            lambda u: loss(from_search_scale(u)), np.r_[0.0, np.arctanh(start)], bounds=box
        )
        for start in _starts(z, orders)
    ]
    best = from_search_scale(min(searches, key=lambda search: search.fun).x)

    errors, variances = innovations(best)
    noise = np.mean(errors**2 / variances)
    densities = np.zeros(len(z))
    densities[seen] = norm.logpdf(errors, scale=np.sqrt(noise * variances)) - np.log(spread)
    estimates = {
        f"{name}{lag}": float(value if name.endswith("ma") else -value)
        for name, factor in zip(orders.sizes, orders.factors(best[1:]), strict=True)
        for lag, value in enumerate(factor[1:], 1)
    }
    return estimates | {"mean": centre + spread * best[0], "sigma2": noise * spread**2}, densities


def _starts(z: Floats, orders: Orders) -> list[Floats]:
    """Starts for the search: white noise, and the best minima of the conditional sum of squares.

    The likelihood has many local maxima, and this sum is far cheaper to explore.
    """
    starts = [np.zeros(orders.size)]
    if not orders.size:
        return starts
    seen = ~np.isnan(z)
    filled = np.interp(np.arange(len(z)), np.flatnonzero(seen), z[seen])

    def residuals(partials: Floats) -> Floats:
        return signal.lfilter(*orders.polynomials(partials), filled)[seen]

    design = 1.9 * (qmc.Sobol(orders.size, seed=0).random(_SCREENED) - 0.5)
    fits = [optimize.least_squares(residuals, x, bounds=(-0.99, 0.99), max_nfev=50) for x in design]
    for found in sorted(fits, key=lambda found: found.cost):
        if len(starts) <= _REFINED and all(abs(found.x - x).max() > 0.1 for x in starts):
            starts.append(found.x)
    return starts
