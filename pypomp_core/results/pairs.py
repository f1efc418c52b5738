"""A scatterplot matrix of estimates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.names import expand
from pypomp_core.model.panels.flat_names import names_among
from pypomp_core.model.parameters import LABELS, read_sets
from pypomp_core.results.axes import AxesLike, square_of_axes
from pypomp_core.results.posterior import Posterior
from pypomp_core.results.result import Result

_MOST_DRAWS = 2000


def pairs(
    source: pd.DataFrame | Result,
    /,
    pars: Names = None,
    *,
    starts: Any = None,
    ax: AxesLike = None,
) -> np.ndarray:
    """Each pair of `loglik` and the parameters, with histograms on the diagonal.

    `source` is a table of estimates, or a result for its `summary()`. Of a result of `pmcmc`,
    `abc` or `bsmc2` it shows draws from the posterior, as `.draws()` gives them. `pars` defaults
    to the parameters that vary. `starts`, in any form that `params=` takes, are drawn in grey.
    Returns the square array of axes, which `ax` may supply.
    """
    ends = _columns(_points(source) if isinstance(source, Result) else source)
    begun = {} if starts is None else _columns(_as_table(starts, ends))
    if pars is None:
        names = [n for n in ends if n not in LABELS and _varies(ends[n], begun.get(n, ends[n]))]
    elif flat := names_among(list(ends)):
        names = [own for name in arguments.names("pars", pars) for own in flat.expand("pars", name)]
    else:
        names = list(expand("pars", arguments.names("pars", pars), "parameter", list(ends)))
    if "loglik" in ends and "loglik" not in names:
        names.insert(0, "loglik")
    if len(names) < (1 if isinstance(source, Posterior) else 2):
        raise ArgumentError("pairs needs two columns that vary. Give many estimates, or pars=.")
    axes = square_of_axes(len(names), ax, 1 + 1.5 * len(names))
    for (row, column), axis in np.ndenumerate(axes):
        x, y = names[column], names[row]
        if row == column:
            _histogram(axis, ends[x])
        for points, color in ((begun, "0.7"), (ends, "C3")):
            if row != column and x in points and y in points:
                axis.scatter(points[x], points[y], s=12, color=color, alpha=0.8, linewidths=0)
        axis.set(xlabel=x, ylabel=y)
        axis.locator_params(nbins=3)
        axis.tick_params(labelsize="small")
        axis.label_outer()
    return axes


def _points(result: Result) -> pd.DataFrame:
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
    """The numeric ones, with NaN for what can't be drawn."""
    if not isinstance(table, pd.DataFrame):
        raise ArgumentError(f"pairs takes a DataFrame or a result, not a {type(table).__name__}.")
    numeric = table.select_dtypes("number").astype(float).replace([np.inf, -np.inf], np.nan)
    return {str(name): column.to_numpy() for name, column in numeric.items()}


def _varies(*columns: Floats) -> bool:
    """By more than the rounding of a transform and its inverse."""
    values = np.concatenate(columns)
    values = values[~np.isnan(values)]
    return bool(values.size and np.ptp(values) > 1e-12 * np.abs(values).max())


def _histogram(axis: Any, values: Floats) -> None:
    """In the panel's own height, since its y axis is that of the row's scatterplots."""
    from matplotlib.patches import StepPatch

    if _varies(values):
        counts, edges = np.histogram(values[~np.isnan(values)], "sturges")
        heights, foot = 0.9 * counts / counts.max(), axis.get_xaxis_transform()
        axis.add_artist(StepPatch(heights, edges, color="C3", alpha=0.35, lw=0, transform=foot))
        axis.update_datalim(np.column_stack([edges, edges]))
        axis.autoscale_view()
