"""The lines and quantile bands that the results' `plot` methods draw.

Here a "panel" is one subplot of a figure, and has nothing to do with panel data.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.results.axes import axes_for, given_axes

_MOST_LINES = 200
_MOST_COLORS = 9
_COLORS = ("C3", "C0", "C2", "C1", "C4", "C5", "C6", "C8", "C9")


def each_of(array: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    """Split an array along `dim`, into a dictionary by label."""
    return {str(label): array.isel({dim: i}) for i, label in enumerate(array[dim].values)}


def band_levels(envelope: Any) -> list[float]:
    """The argument `envelope`, checked, as a list of the bands' probabilities."""
    if envelope is None or isinstance(envelope, bool):
        return [0.5, 0.95] if envelope else []
    given = envelope if isinstance(envelope, Iterable) else [envelope]
    levels = [arguments.real("envelope", level) for level in given]
    if not all(0 < level <= 1 for level in levels):
        raise ArgumentError(f"envelope takes levels between 0 and 1, such as 0.95, not {envelope}.")
    return levels


def draw_panels(
    panels: Mapping[str, xr.DataArray],
    along: str,
    ax: Any,
    *,
    columns: int | None = None,
    reference: Mapping[str, xr.DataArray] | None = None,
    levels: Sequence[float] = (),
    log: Collection[str] = (),
) -> np.ndarray:
    """Draw each array against `along` in its own subplot, and return the axes.

    Each set, replicate or simulation is a line. With `levels`, each set has a median and central
    bands instead. An array of the same name in `reference` is drawn on top in black. `log` names
    the subplots that have a logarithmic scale.
    """
    axes, label = _axes_for(panels, along, ax, columns)
    for axis, (name, array) in zip(axes, panels.items(), strict=False):
        x, array = array[label].values, array.transpose(along, ...)
        data = reference[name].values if reference and name in reference else np.empty(0)
        if name in log:
            _log_scale(axis, np.append(array.values, data))
        if levels:
            _bands(axis, x, array, levels)
        else:
            _lines(axis, x, array)
        if data.size:
            _data(axis, x, data)
        mark_impossible(axis, x, array.values.reshape(len(x), -1))
        _finish(axis, name, label, axes[: len(panels)], given=ax is not None)
    return axes


def fan_probs(levels: Sequence[float]) -> list[float]:
    """The probabilities of the bands' lower edges, the median and the upper edges, in order."""
    return sorted([0.5, *((1 + side * level) / 2 for level in levels for side in (-1, 1))])


def draw_fans(
    panels: Mapping[str, xr.DataArray],
    levels: Sequence[float],
    ax: Any,
    *,
    past: Mapping[str, xr.DataArray],
    log: bool,
) -> np.ndarray:
    """Draw fan charts from quantiles at `fan_probs(levels)`, after any `past` data in black."""
    axes, label = _axes_for(panels, "time", ax, None)
    for axis, (name, array) in zip(axes, panels.items(), strict=False):
        x, edges = array[label].values, array.transpose("quantile", "time").values
        if log:
            _log_scale(axis, np.append(edges, past.get(name, [])))
        _fan(axis, x, edges, levels, _COLORS[0], "")
        if name in past:
            _data(axis, past[name][label].values, past[name].values)
        _finish(axis, name, label, axes[: len(panels)], given=ax is not None)
    return axes


def _axes_for(
    panels: Mapping[str, xr.DataArray], along: str, ax: Any, columns: int | None
) -> tuple[np.ndarray, str]:
    """The axes to draw on, and the name of the coordinate on their x axis."""
    if not panels:
        raise ArgumentError("There is nothing to plot.")
    dated = along == "time" and all("date" in array.coords for array in panels.values())
    label = "date" if dated else along
    count = len(panels)
    return _new_axes(count, columns, label) if ax is None else given_axes(ax, count), label


def _sets(array: xr.DataArray, most: float) -> Iterator[tuple[str, str, np.ndarray]]:
    """The label, colour and values over (x, line) of each set. Over `most` sets count as one."""
    apart = 1 < array.sizes.get("set", 1) <= most
    groups = each_of(array, "set") if apart else {"": array}
    for i, (label, group) in enumerate(groups.items()):
        # A dollar sign would start matplotlib's mathematics.
        name = f"set {label}".replace("$", r"\$") if apart else ""
        yield name, _COLORS[i % len(_COLORS)], group.values.reshape(array.shape[0], -1)


def _lines(axis: Any, x: np.ndarray, array: xr.DataArray) -> None:
    style = {"linewidth": 0.9, "marker": "." if len(x) < 3 else ""}
    searches = array.dims[0] == "iteration"  # each keeps one colour in all the subplots
    groups = list(_sets(array, 0 if searches else _MOST_COLORS))
    room = _MOST_LINES // len(groups)
    for label, color, values in groups:
        shown = values[:, :room]
        fade = 0.8 if searches else max(0.15, shown.shape[1] ** -0.4)
        lines = axis.plot(x, shown, color=color if array.ndim > 1 else "black", alpha=fade, **style)
        lines[0].set_label(label)
        for i, line in enumerate(lines if searches else ()):
            line.set_color(f"C{i}")
        if values.shape[1] > room:
            axis.set_title(f"the first {room} of {values.shape[1]}", fontsize="small", loc="left")


def _bands(axis: Any, x: np.ndarray, array: xr.DataArray, levels: Sequence[float]) -> None:
    for label, color, values in _sets(array, math.inf):
        values = values[:, ~np.isnan(values).all(axis=0)]  # without the runs that failed
        if values.size:
            _fan(axis, x, np.quantile(values, fan_probs(levels), axis=1), levels, color, label)


def _fan(
    axis: Any, x: np.ndarray, edges: np.ndarray, levels: Sequence[float], color: str, label: str
) -> None:
    alone = len(x) == 1  # a band of no width would not show
    for rank, level in enumerate(sorted(levels, reverse=True), 1):
        name = "" if label else f"{100 * level:g}%"
        style = {"color": color, "alpha": 0.1 + 0.25 * rank / len(levels), "linewidth": 6 * alone}
        axis.fill_between(x, edges[rank - 1], edges[-rank], label=name, **style)
    style = {"color": color, "linewidth": 1, "marker": "_" if alone else ""}
    axis.plot(x, edges[len(levels)], label=label or "median", **style)


def _data(axis: Any, x: np.ndarray, values: np.ndarray) -> None:
    """Draw the data in black. A value between two gaps has no line to show it, so it gets a dot."""
    gaps = np.pad(np.isnan(values), 1, constant_values=True)
    alone = np.flatnonzero(gaps[:-2] & gaps[2:] & ~gaps[1:-1]).tolist()
    dots = {"marker": ".", "markevery": alone} if alone else {}
    axis.plot(x, values, color="black", linewidth=0.9, label="data", **dots)


def _log_scale(axis: Any, values: np.ndarray) -> None:
    """Make the y axis logarithmic. If a value is 0 or negative, it is linear near zero."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size and not (values <= 0).any():
        axis.set_yscale("log")
    else:
        least = max(sizes.min(), 1e-6 * sizes.max()) if sizes.size else 1
        axis.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5)


def mark_impossible(axis: Any, x: np.ndarray, lines: np.ndarray) -> None:
    """Put a triangle on the x axis wherever a line is -inf."""
    if (at := (lines == -np.inf).any(axis=1)).any():
        foot = axis.get_xaxis_transform()
        axis.plot(x[at], np.zeros(at.sum()), "v", color="black", transform=foot, label="-inf")


def _finish(axis: Any, name: str, along: str, axes: np.ndarray, *, given: bool) -> None:
    """Label a subplot, and give it a legend if it has entries that no other subplot's has.

    `given` says that the axes are the caller's. New ones have their x labels already.
    """
    from matplotlib import dates

    axis.set_ylabel(name)
    if given and axis is axes[-1]:
        axis.set_xlabel(along)
    others = [other for other in axes if other is not axis]
    listed = {t.get_text() for o in others if o.get_legend() for t in o.get_legend().get_texts()}
    if set(axis.get_legend_handles_labels()[1]) - listed:
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axis.legend(fontsize="small", ncols=5, frameon=False, **above)
    if along == "iteration":
        axis.xaxis.get_major_locator().set_params(integer=True)
    if along == "date":
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(axis.xaxis.get_major_locator()))


def _new_axes(count: int, columns: int | None, along: str) -> np.ndarray:
    columns = columns or min(math.ceil(count / 4), 4)
    rows = math.ceil(count / columns)
    size = (max(8, 3.4 * columns), max(3.5, 0.6 + 1.8 * rows))
    axes = axes_for(None, count, columns, size, sharex=True)
    for lowest in axes[-columns:]:
        lowest.set_xlabel(along)
        lowest.tick_params(labelbottom=True)
    return axes
