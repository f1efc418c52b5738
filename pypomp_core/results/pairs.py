"""A scatterplot matrix of estimates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.names import expand
from pypomp_core.model.panels.flat_names import names_among
from pypomp_core.model.parameters import LABELS, Params, read_sets
from pypomp_core.results.axes import AxesLike, square_of_axes
from pypomp_core.results.posterior import Posterior
from pypomp_core.results.result import Result

_MOST_DRAWS = 2000


@documented
def pairs(
    source: pd.DataFrame | Result,
    /,
    pars: Names = None,
    *,
    starts: Params | Result = None,
    ax: AxesLike = None,
) -> np.ndarray:
    """Plot the log likelihood and the parameters against one another, as a scatterplot matrix.

    It shows whether searches agree, and which parameters trade off along a ridge. The diagonal
    has histograms. Values that are not finite are not drawn.

    Parameters
    ----------
    source : DataFrame or Result
        A table with one estimate in each row, or a result for its ``summary()``. A result of
        `pmcmc`, `abc` or `bsmc2` shows up to 2,000 draws from its posterior, without the first
        half of each chain.
    pars : str or list of str, optional
        The parameters to show, by default those that vary. Any column `loglik` is always shown.
    starts : dict, DataFrame or Result, optional
        The points at which the searches started, in any form that `params` takes. They are grey.
    ax : array of matplotlib Axes, optional
        A square grid to draw on, with a row for each variable. By default a new figure is made.

    Returns
    -------
    numpy.ndarray
        The square array of matplotlib axes.

    Examples
    --------
    >>> table = pomp.sobol_design({"r": 0.05, "K": 0.5}, {"r": 0.2, "K": 2}, nseq=20)
    >>> table["loglik"] = -((table["K"] - 1) ** 2)
    >>> pomp.pairs(table).shape
    (3, 3)
    """
    last = _columns(_points(source) if isinstance(source, Result) else source)
    first = {} if starts is None else _columns(_as_table(starts, last))
    if pars is None:
        names = [n for n in last if n not in LABELS and _varies(last[n], first.get(n, last[n]))]
    elif flat := names_among(list(last)):
        names = [own for name in arguments.names("pars", pars) for own in flat.expand("pars", name)]
    else:
        names = list(expand("pars", arguments.names("pars", pars), "parameter", list(last)))
    if "loglik" in last and "loglik" not in names:
        names.insert(0, "loglik")
    if len(names) < (1 if isinstance(source, Posterior) else 2):
        raise ArgumentError("pairs needs two columns that vary. Give many estimates, or pars=.")
    axes = square_of_axes(len(names), ax, 1 + 1.5 * len(names))
    for (row, column), axis in np.ndenumerate(axes):
        x, y = names[column], names[row]
        if row == column:
            _histogram(axis, last[x])
        for points, color in ((first, "0.7"), (last, "C3")):
            if row != column and x in points and y in points:
                axis.scatter(points[x], points[y], s=12, color=color, alpha=0.8, linewidths=0)
        axis.set(xlabel=x, ylabel=y)
        axis.locator_params(nbins=3)
        axis.tick_params(labelsize="small")
        axis.label_outer()
    return axes


def _points(result: Result) -> pd.DataFrame:
    """The table to draw for a result: its summary, or draws from its posterior."""
    if not isinstance(result, Posterior):
        return result.summary()
    result._runs()
    sample = result._sample(None)
    many = sample.values[..., 0].size > _MOST_DRAWS
    sample = sample.pooled(_MOST_DRAWS if many else None)
    table = result._table_of(sample.values)
    return table.assign(loglik=sample.loglik) if result.kind == "pmcmc" else table


def _as_table(starts: Any, known: Iterable[str]) -> pd.DataFrame:
    if isinstance(starts, Result):
        return _points(starts)
    if isinstance(starts, pd.DataFrame):
        return starts
    return pd.DataFrame(list(read_sets(starts, list(known)).rows))


def _columns(table: Any) -> dict[str, Floats]:
    """A table's numeric columns, with NaN for what can't be drawn."""
    if not isinstance(table, pd.DataFrame):
        raise ArgumentError(f"pairs takes a DataFrame or a result, not a {type(table).__name__}.")
    numeric = table.select_dtypes("number").astype(float).replace([np.inf, -np.inf], np.nan)
    return {str(name): column.to_numpy() for name, column in numeric.items()}


def _varies(*columns: Floats) -> bool:
    """Whether the values differ by more than the rounding of a transform and its inverse."""
    values = np.concatenate(columns)
    values = values[~np.isnan(values)]
    return bool(values.size and np.ptp(values) > 1e-12 * np.abs(values).max())


def _histogram(axis: Any, values: Floats) -> None:
    """Draw a histogram scaled to the subplot's height, since the row shares its y axis."""
    from matplotlib.patches import StepPatch

    if _varies(values):
        counts, edges = np.histogram(values[~np.isnan(values)], "sturges")
        heights, foot = 0.9 * counts / counts.max(), axis.get_xaxis_transform()
        axis.add_artist(StepPatch(heights, edges, color="C3", alpha=0.35, lw=0, transform=foot))
        axis.update_datalim(np.column_stack([edges, edges]))
        axis.autoscale_view()
