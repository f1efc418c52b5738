"""B-spline bases on uniform knots, with R pomp's conventions."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.data.tables import numbers


def bspline_basis(
    x: ArrayLike,
    nbasis: int,
    degree: int = 3,
    deriv: int = 0,
    names: Names = None,
    rg: ArrayLike | None = None,
) -> Any:
    """Evaluate a basis of B-splines on equally spaced knots.

    As covariates, these let a rate vary smoothly over time: it is their sum, weighted by
    parameters.

    Parameters
    ----------
    x : array_like
        The points, usually times.
    nbasis : int
        The number of splines, which must be more than `degree`.
    degree : int, default 3
        The degree of their polynomial pieces.
    deriv : int, default 0
        The order of the derivative to give in place of the values.
    names : str or list of str, optional
        A name for each spline, a pattern such as "xi%d", or a stem such as "xi" for `xi.1`,
        `xi.2` and so on.
    rg : pair of float, optional
        The range over which the splines sum to 1. By default it is the range of `x`.

    Returns
    -------
    ndarray or DataFrame
        A row for each point and a column for each spline. It is a DataFrame if `names` is given.

    Examples
    --------
    >>> pomp.bspline_basis([0, 1, 4], nbasis=2, degree=1, names="b%d")
         b1    b2
    0  1.00  0.00
    1  0.75  0.25
    2  0.00  1.00

    References
    ----------
    de Boor (1978). A Practical Guide to Splines. Springer.
    """
    points, nbasis, degree, deriv = _checked(x, nbasis, degree, deriv)
    if nbasis <= degree:
        raise ArgumentError(f"nbasis must be more than the degree, {degree}, not {nbasis}.")
    ends = np.array([points.min(), points.max()]) if rg is None else numbers("rg", rg)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ArgumentError(
            "rg, by default the range of x, must be two finite numbers in increasing order, "
            f"not {ends.tolist()}."
        )
    width = ends[1] - ends[0]
    cells = nbasis - degree
    first, values = _nonzero((points - ends[0]) / width * cells, degree, deriv)
    basis = _scatter(first + np.arange(degree + 1), values, nbasis)
    return _named(basis * (cells / width) ** deriv, names)


def periodic_bspline_basis(
    x: ArrayLike,
    nbasis: int,
    degree: int = 3,
    period: float = 1,
    deriv: int = 0,
    names: Names = None,
) -> Any:
    """Evaluate a basis of periodic B-splines, as for a seasonal rate of transmission.

    The splines sum to 1 everywhere, and the first cubic one peaks at x = 0.

    Parameters
    ----------
    x : array_like
        The points, usually times.
    nbasis : int
        The number of splines in one period, at least `degree`.
    degree : int, default 3
        The degree of their polynomial pieces.
    period : float, default 1
        The period, in the unit of `x`.
    deriv : int, default 0
        The order of the derivative to give in place of the values.
    names : str or list of str, optional
        The splines' names, as in `bspline_basis`.

    Returns
    -------
    ndarray or DataFrame
        A row for each point and a column for each spline. It is a DataFrame if `names` is given.

    Examples
    --------
    >>> years = np.linspace(0, 2, 105)
    >>> seasons = pomp.periodic_bspline_basis(years, nbasis=6, names="xi%d")
    >>> pomp.covariate_table(seasons, times=years).names
    ('xi1', 'xi2', 'xi3', 'xi4', 'xi5', 'xi6')

    References
    ----------
    de Boor (1978). A Practical Guide to Splines. Springer.
    """
    points, nbasis, degree, deriv = _checked(x, nbasis, degree, deriv)
    if nbasis < degree:
        raise ArgumentError(f"nbasis must be at least the degree, {degree}, not {nbasis}.")
    density = nbasis / arguments.positive("period", period)
    first, values = _nonzero(points * density, degree, deriv)
    columns = (first + np.arange(degree + 1) - int((degree - 1) / 2)) % nbasis
    return _named(_scatter(columns, values, nbasis) * density**deriv, names)


def _checked(x: ArrayLike, nbasis: int, degree: int, deriv: int) -> tuple[Floats, int, int, int]:
    points = np.atleast_1d(numbers("x", x))
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise ArgumentError("x must be one or more finite numbers in a row.")
    for name, value in {"degree": degree, "deriv": deriv}.items():
        if arguments.real(name, value) < 0 or value != int(value):
            raise ArgumentError(f"{name} must be a whole number, 0 or more, not {value}.")
    return points, arguments.count("nbasis", nbasis), int(degree), int(deriv)


def _nonzero(u: Floats, degree: int, deriv: int) -> tuple[Floats, Floats]:
    """On knots at the integers: each point's cell, and the degree + 1 splines that cover it.

    De Boor's recursion raises the degree, and its last `deriv` rounds differentiate instead.
    """
    cell, share = np.divmod(u[:, None], 1.0)
    values = np.full_like(cell, deriv <= degree)
    for p in range(1, degree + 1):
        rising, falling = np.pad(values, ((0, 0), (1, 0))), np.pad(values, ((0, 0), (0, 1)))
        if p > degree - deriv:
            values = rising - falling
        else:
            along = share + np.arange(p, -1, -1)  # from the start of each spline's support
            values = (along * rising + (p + 1 - along) * falling) / p
    return cell, values


def _scatter(columns: Floats, values: Floats, nbasis: int) -> Floats:
    """Add each value into its column of the basis. A periodic basis may add two into one."""
    basis = np.zeros((len(values), nbasis))
    inside = (columns >= 0) & (columns < nbasis)
    np.add.at(basis, (np.nonzero(inside)[0], columns[inside].astype(int)), values[inside])
    return basis


def _named(basis: Floats, names: Names) -> Floats | pd.DataFrame:
    if names is None:
        return basis
    nbasis = basis.shape[1]
    if isinstance(names, str):
        pattern = names if "%" in names else f"{names}.%d"
        try:
            names = [pattern % (k + 1) for k in range(nbasis)]
        except (TypeError, ValueError):
            raise ArgumentError(
                f"names must have one place for a number, not {pattern!r}."
            ) from None
    columns = arguments.names("names", names)
    if len(columns) != nbasis:
        raise ArgumentError(f"There are {len(columns)} names for {nbasis} splines.")
    return pd.DataFrame(basis, columns=columns)
