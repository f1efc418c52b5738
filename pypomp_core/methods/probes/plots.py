"""The plots of `probe` and `spect`, each for one set of parameters."""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.results.axes import axes_for, square_of_axes

_DATA: dict[str, Any] = {"color": "C3", "linewidth": 1.2}
_MOST_POINTS = 2000


def draw_probes(data: xr.Dataset, ax: Any) -> np.ndarray:
    """Draw a histogram of each probe, with scatterplots above them and correlations below."""
    names, sims, observed = (data[name].values for name in ("probe", "simvals", "datvals"))
    size = len(names)
    grid = square_of_axes(size, ax, max(4.0, 1.7 * size), sharey=False, most_inches=np.inf)
    correlations = np.atleast_2d(np.corrcoef(sims.T))
    low, high = np.minimum(sims.min(axis=0), observed), np.maximum(sims.max(axis=0), observed)
    limits = np.stack([low - 0.06 * (high - low), high + 0.06 * (high - low)], axis=1)
    for (row, column), axis in np.ndenumerate(grid):
        axis.set_xlim(limits[column])
        if row == column:
            axis.hist(sims[:, row], bins="sturges", color="C0", alpha=0.6)
            axis.axvline(observed[row], **_DATA)
            axis.margins(y=0.45)
            label = f"{names[row]}\np = {data['pvals'].values[row]:.3g}"
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            _write(axis, 0.96, label, va="top", bbox=backing)
        elif row < column:
            shown = sims[:_MOST_POINTS]
            axis.plot(shown[:, column], shown[:, row], ".", color="C0", alpha=0.4, markersize=3)
            axis.axvline(observed[column], **_DATA)
            axis.axhline(observed[row], **_DATA)
            axis.set_ylim(limits[row])
        else:
            _write(axis, 0.5, f"{correlations[row, column]:.2f}", va="center")
        bottom, right = row == size - 1, row < column == size - 1
        axis.tick_params(left=False, labelleft=False, right=right, labelright=right)
        axis.tick_params(bottom=bottom, labelbottom=bottom, labelsize="small")
        axis.locator_params(nbins=3)
    return grid


def draw_spectra(data: xr.Dataset, ax: Any) -> np.ndarray:
    """Draw each observable's spectrum over the simulations' median and 50% and 95% bands."""
    names, frequency = data["observable"].values, data["frequency"].values
    axes = axes_for(ax, len(names), 1, (8, 0.6 + 2.6 * len(names)))
    for axis, name in zip(axes, names, strict=True):
        one = data.sel(observable=name)
        bands = np.quantile(one["simspec"].values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
        for edge, alpha, label in ((0, 0.2, "95% of simulations"), (1, 0.35, "50%")):
            shade = {"color": "C0", "alpha": alpha, "linewidth": 0, "label": label}
            axis.fill_between(frequency, bands[edge], bands[-1 - edge], **shade)
        axis.plot(frequency, bands[2], color="C0", linewidth=0.9, label="median")
        axis.plot(frequency, one["datspec"].values, color="black", linewidth=1.2, label="data")
        axis.set_title(f"{name}, p = {float(one['pvals']):.3g}", fontsize="medium")
        axis.set_ylabel("log10 power")
    axes[0].legend(frameon=False, fontsize="small", ncols=2)
    axes[-1].set_xlabel("frequency")
    return axes


def _write(axis: Any, height: float, text: str, **style: Any) -> None:
    axis.text(0.5, height, text, ha="center", transform=axis.transAxes, parse_math=False, **style)
