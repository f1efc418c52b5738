"""Making a result's dataset quickly.

xarray takes longer to index and align the labels than a small filter takes to run. So a call whose
labels are those of a recent one copies that one's dataset, with its own arrays put in.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

Arrays = Mapping[str, tuple[tuple[str, ...], np.ndarray]]  # each with its dimensions

_MOST_LABELS = 10_000  # along a dimension of a dataset that is kept


def dataset(arrays: Arrays, coords: Mapping[str, Any]) -> xr.Dataset:
    """`xarray.Dataset(arrays, coords)`, for NumPy arrays of numbers or of text."""
    labels = tuple((dim, _hashable(values)) for dim, values in coords.items())
    if any(values is None for _, values in labels) or arrays.keys() & coords.keys():
        return xr.Dataset(arrays, coords)
    layout = tuple((name, dims, array.shape) for name, (dims, array) in arrays.items())
    if any(name in dims for name, dims, _ in layout):  # xarray makes such an array a coordinate
        return xr.Dataset(arrays, coords)
    # Without `fastpath`, xarray has pandas search each array of text for dates.
    variables = {n: xr.Variable(dims, array, fastpath=True) for n, (dims, array) in arrays.items()}
    return _blank(layout, labels).copy(data=variables)


def _hashable(labels: Any) -> Hashable:
    """A value that stands for these labels, or None if they are not of the usual kinds."""
    if not isinstance(labels, range | list | np.ndarray) or len(labels) > _MOST_LABELS:
        return None
    if isinstance(labels, np.ndarray):
        plain = labels.ndim == 1 and labels.dtype.kind in "iuf"
        return (labels.dtype, labels.tobytes()) if plain else None
    if isinstance(labels, list):
        return (str, tuple(labels)) if all(type(label) is str for label in labels) else None
    return range, labels


@functools.lru_cache(maxsize=32)
def _blank(layout: tuple[Any, ...], labels: tuple[Any, ...]) -> xr.Dataset:
    """A dataset with these labels, whose arrays take no memory."""
    coords: dict[str, Any] = {}
    for dim, (kind, values) in labels:
        if isinstance(kind, np.dtype):
            coords[dim] = np.frombuffer(values, kind)
        else:
            coords[dim] = list(values) if kind is str else values
    return xr.Dataset({n: (dims, np.broadcast_to(0.0, shape)) for n, dims, shape in layout}, coords)
