"""Samples of a prior and a posterior, as a scatterplot matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError
from pypomp_core.results.axes import square_of_axes

_MOST_POINTS = 2000


def draw_samples(prior: Mapping[str, Floats], post: Mapping[str, Floats], ax: Any) -> np.ndarray:
    names = list(prior)
    if not names:
        raise ArgumentError("There is nothing to plot.")
    axes = square_of_axes(len(names), ax, 2.5 + 2 * len(names), sharey=False)
    for (row, column), axis in np.ndenumerate(axes):
        x, y = names[column], names[row]
        for label, sample, color in (("prior", prior, "0.7"), ("posterior", post, "C0")):
            drawn = np.isfinite(sample[x]) & np.isfinite(sample[y])
            if not drawn.any():  # every run failed
                continue
            if row == column:
                axis.hist(sample[x][drawn], 40, density=True, color=color, alpha=0.7, label=label)
            else:
                some = np.flatnonzero(drawn)[:: -(-drawn.sum() // _MOST_POINTS)]
                axis.scatter(sample[x][some], sample[y][some], 5, color, alpha=0.4, linewidths=0)
        axis.set(xlabel=x if row == len(names) - 1 else "", ylabel="density" if x == y else y)
        axis.locator_params(nbins=4)
        axis.tick_params(labelsize="small")
    axes[0, 0].legend(fontsize="small", frameon=False)
    return axes
