"""The axes that a plot draws on: the caller's own, or a new figure's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pypomp_core.base.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AxesLike: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"


def axes_for(
    ax: AxesLike, count: int, columns: int, size: tuple[float, float], **options: Any
) -> np.ndarray:
    """A flat array of `count` axes: those in `ax`, or a new figure's of this `size` in inches."""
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
    """The first `count` of the caller's axes, as a flat array."""
    if len(axes := np.ravel(ax)) < count:
        raise ArgumentError(f"This plot has {count} panels, and ax holds {len(axes)} axes.")
    return axes[:count]


def square_of_axes(
    size: int, ax: Any, inches: float, *, sharey: str | bool = "row", most_inches: float = 16
) -> np.ndarray:
    """The `size` by `size` axes of a scatterplot matrix, in which a column shares its x axis."""
    if ax is not None and np.size(ax) != size * size:  # a larger grid would be drawn out of line
        raise ArgumentError(
            f"This plot has {size} by {size} panels, and ax holds {np.size(ax)} axes."
        )
    side = min(inches, most_inches)
    axes = axes_for(ax, size * size, size, (side, side), sharex="col", sharey=sharey)
    return axes.reshape(size, size)
