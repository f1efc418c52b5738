"""The curves that `mcap` fits to a profile: loess, and a quadratic near its maximum."""

from typing import NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, number

_FEWEST = 6  # the least number of points in one local fit


def _too_few(x: Floats, span: float) -> ArgumentError:
    values = len(np.unique(x))
    wider = span < 1 and values >= _FEWEST
    return ArgumentError(
        f"The profile has too few points for span={number(span)}: {len(x)} finite ones at "
        f"{values} different values. Profile at ten values or more, evenly spread"
        f"{', or give mcap a larger span, up to 1' * wider}."
    )


def smoothed(x: Floats, y: Floats, span: float, size: int) -> tuple[Floats, Floats]:
    """A grid of `size` values over the range of `x`, and the loess curve on it."""
    from skmisc.loess import loess

    ordered, distinct, window = np.sort(x), np.unique(x), int(span * len(x))
    if len(distinct) < 4 or window < _FEWEST:
        raise _too_few(x, span)
    # Loess's Fortran carries on after it meets a singular fit, so it must never be given one.
    # A window has the fewest points of positive weight when it is centred between two points
    # that are both on its edge. So only those centres and the two ends need checking.
    middles = (ordered[: len(x) - window + 1] + ordered[window - 1 :]) / 2
    for centre in (distinct[0], distinct[-1], *np.unique(middles)):
        radius = np.partition(np.abs(x - centre), window - 1)[window - 1]
        if (np.abs(distinct - centre) < radius).sum() < 2:
            raise _too_few(x, span)
    grid = np.linspace(x.min(), x.max(), size)
    try:
        smoother = loess(x, y, span=span, degree=2)
        smoother.fit()
        curve = np.array(smoother.predict(grid).values)
    except ValueError as error:
        raise _too_few(x, span) from error
    if not np.isfinite(curve).all():
        raise ArgumentError("The profile's values are too large to smooth.")
    return grid, curve


class Quadratic(NamedTuple):
    """A quadratic on the grid. If it is concave, also its peak's position and standard errors."""

    curve: Floats
    peak: float = np.nan
    se_stat: float = np.nan
    se_mc: float = np.nan


def local_quadratic(x: Floats, y: Floats, span: float, mle: float, grid: Floats) -> Quadratic:
    """Fit c + bz - az² near the maximum, with z centred and scaled to keep the fit well posed."""
    distance = np.abs(x - mle)
    reach = distance[distance < np.sort(distance)[int(span * len(x)) - 1]].max(initial=0)
    near = distance < reach
    if near.sum() < 4 or len(np.unique(x[near])) < 3:
        raise _too_few(x, span)
    z = (x[near] - mle) / reach
    root_weight = (1 - np.abs(z) ** 3) ** 1.5
    design, target = np.column_stack([z**0, z, -(z**2)]) * root_weight[:, None], y[near]
    solver = np.linalg.pinv(design)
    c, b, a = estimate = solver @ (root_weight * target)
    along = (grid - mle) / reach
    curve = c + b * along - a * along**2
    if a <= 1e-12 * np.abs(target).max():  # flat, to rounding
        return Quadratic(curve)
    variance = np.sum((root_weight * target - design @ estimate) ** 2) / (len(z) - 3)
    gradient = np.array([0, 1, -b / a]) / (2 * a)  # of the peak b/2a, for the delta method
    se_mc = np.sqrt(variance) * np.linalg.norm(gradient @ solver)
    return Quadratic(curve, mle + reach * b / (2 * a), reach / np.sqrt(2 * a), reach * se_mc)
