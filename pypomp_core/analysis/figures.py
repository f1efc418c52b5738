"""What the plots of slices and profiles share."""

from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.results.axes import axes_for


def row_of_axes(count: int, ax: Any) -> np.ndarray:
    columns = min(count, 3)
    return axes_for(ax, count, columns, (1.5 + 4 * columns, 3.8 * -(-count // columns)))


def draw_surface(curve: pd.DataFrame, names: list[str], cutoff: float, axis: Any) -> None:
    """A profile over two parameters, and the edge of their joint confidence region."""
    from matplotlib import tri

    x, y = (curve[name].to_numpy() for name in names)
    below = (curve["loglik"] - curve["loglik"].max()).to_numpy()
    dots = axis.scatter(x, y, c=below, s=60, vmin=max(below.min(), -5 * cutoff), zorder=2)
    axis.figure.colorbar(dots, ax=axis, label="log likelihood, less its maximum")
    if np.linalg.matrix_rank([x - x[0], y - y[0]]) == 2 and below.min() < -cutoff:
        unit = tri.Triangulation(x / np.ptp(x), y / np.ptp(y))
        axis.tricontour(x, y, unit.triangles, below, [-cutoff], colors="C3", linestyles="solid")
    axis.use_sticky_edges = False
    axis.margins(0.05)
    axis.set(xlabel=names[0], ylabel=names[1])
