"""The axes that a plot draws on: the caller's own, or a new figure's."""

from typing import Any

import numpy as np

from pypomp_core.base.errors import ArgumentError


def axes_for(
    ax: Any, count: int, columns: int, size: tuple[float, float], **options: Any
) -> np.ndarray:
    """A flat array of `count`. A new figure has this size in inches, and fills row by row."""
    if ax is not None:
        return given_axes(ax, count)
    from matplotlib import pyplot

    rows = -(-count // columns)
    _, grid = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return grid.flat[:count]


def given_axes(ax: Any, count: int) -> np.ndarray:
    if len(axes := np.ravel(ax)) < count:
        raise ArgumentError(f"This plot has {count} panels, and ax holds {len(axes)} axes.")
    return axes[:count]
