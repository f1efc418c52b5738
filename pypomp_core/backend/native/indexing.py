"""Reading and writing arrays at places that only the running code may know."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from pypomp_core.backend.native.arrays import Nodes, mapped
from pypomp_core.backend.native.graph import SIGN, Graph, Unfusible, signed
from pypomp_core.backend.native.scalars import Rule, basic
from pypomp_core.tracing.rearranging import box

_INDEX = np.dtype(np.int64)
MOST_LOADS = 10_000


class Stored(NamedTuple):
    """An array that all particles share, and that stays in memory until it is read."""

    table: int
    places: np.ndarray  # each element's position in the table, evenly spaced along each axis

    def at(self, g: Graph, shift: int) -> Nodes:
        def load(g: Graph, place: int) -> int:
            return g.add("load", [shift], (self.table, place))

        if self.places.size > MOST_LOADS:
            raise Unfusible("It works on the whole of a large array.")
        return mapped(g, load, self.places)


Value = Nodes | Stored


def even_spacing(places: np.ndarray) -> list[int] | None:
    """The step from one place to the next along each axis, or None if the steps vary."""
    steps = [np.diff(places, axis=axis) for axis in range(places.ndim)]
    if any(step.size and step.min() != step.max() for step in steps):
        return None
    return [int(step.flat[0]) if step.size else 0 for step in steps]


def nodes(g: Graph, value: Value) -> Nodes:
    return value.at(g, g.integer(0)) if isinstance(value, Stored) else value


def _shape(value: Value) -> tuple[int, ...]:
    return (value.places if isinstance(value, Stored) else value).shape


def _clamped(g: Graph, start: int, last: int) -> int:
    raised = basic("max", _INDEX)(g, start, g.integer(0))
    return basic("min", _INDEX)(g, raised, g.integer(last)) if last else g.integer(0)


def _fitted(
    g: Graph, whole: Value, starts: Sequence[int], sizes: Sequence[int]
) -> tuple[list[int], int]:
    """The starts, moved so that the window fits, and whether it fitted as it was."""
    room = np.subtract(_shape(whole), sizes)
    moved, fits = [_clamped(g, *pair) for pair in zip(starts, room, strict=True)], g.integer(1)
    for start, now in zip(starts, moved, strict=True):
        fits = g("iand", fits, g("ieq", start, now))
    return moved, fits


def _candidates(
    g: Graph, whole: Nodes, starts: Sequence[int], sizes: Sequence[int]
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Each window that the starts may select, as the condition for that and the window's index."""
    known = map(g.known, starts)
    options = [
        range(length - size + 1) if start is None else [signed(start)]
        for start, size, length in zip(known, sizes, whole.shape, strict=True)
    ]
    for corner in itertools.product(*options):
        here = g.integer(1)
        for start, place in zip(starts, corner, strict=True):
            here = g("iand", here, g("ieq", start, g.integer(place)))
        yield here, box(corner, np.add(corner, sizes))


def _select(g: Graph, *args: int) -> int:
    return g("select", *args)


def _window(g: Graph, whole: Value, starts: Sequence[int], sizes: Sequence[int]) -> Nodes:
    if isinstance(whole, Stored):
        shift, strides = g.integer(0), even_spacing(whole.places[box([2] * len(sizes))])
        assert strides is not None
        for start, stride in zip(starts, strides, strict=True):
            shift = g("iadd", g("imul", start, g.integer(stride)), shift)
        return whole._replace(places=whole.places[box(sizes)]).at(g, shift)
    made = None
    for here, window in _candidates(g, whole, starts, sizes):
        made = whole[window] if made is None else mapped(g, _select, here, whole[window], made)
    assert made is not None
    return made


def _put(
    g: Graph, whole: Nodes, starts: Sequence[int], part: Nodes, wanted: int, rule: Rule | None
) -> None:
    for here, window in _candidates(g, whole, starts, part.shape):
        new = mapped(g, rule, whole[window], part) if rule else part
        whole[window] = mapped(g, _select, g("iand", here, wanted), new, whole[window])


def _signed(g: Graph, atom: Any, indices: Nodes) -> Nodes:
    """Indices as signed integers. A uint64 too large for one is past the end of any array."""
    if atom.aval.dtype != np.uint64:
        return indices
    return mapped(g, basic("min", atom.aval.dtype), indices, g.integer(SIGN - 1))


def _corner(g: Graph, equation: Any, starts: Sequence[Nodes]) -> list[int]:
    return [int(_signed(g, equation.invars[-1], start)) for start in starts]


def _starts(g: Graph, rank: int, axes: Sequence[int], row: Nodes) -> list[int]:
    given = dict(zip(axes, row.tolist(), strict=True))
    return [given.get(axis, g.integer(0)) for axis in range(rank)]


def _dynamic_slice(g: Graph, equation: Any, whole: Value, *starts: Nodes) -> Nodes:
    sizes = equation.params["slice_sizes"]
    return _window(g, whole, _fitted(g, whole, _corner(g, equation, starts), sizes)[0], sizes)


def _dynamic_update(g: Graph, equation: Any, whole: Value, part: Nodes, *starts: Nodes) -> Nodes:
    made = nodes(g, whole).copy()
    corner = _fitted(g, made, _corner(g, equation, starts), part.shape)[0]
    _put(g, made, corner, part, g.integer(1), None)
    return made


def _gather(g: Graph, equation: Any, whole: Value, indices: Nodes) -> Nodes:
    how, out = equation.params, equation.outvars[0].aval
    dims, sizes = how["dimension_numbers"], how["slice_sizes"]
    fills = how["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    if dims.operand_batching_dims or (fills and not isinstance(out.dtype, np.dtype)):
        raise Unfusible("It gathers in batches, or from keys.")
    made, indices = np.zeros(out.shape, int), _signed(g, equation.invars[1], indices)
    rows = np.moveaxis(made, dims.offset_dims, range(-len(dims.offset_dims), 0))
    for batch in np.ndindex(indices.shape[:-1]):
        starts = _starts(g, len(sizes), dims.start_index_map, indices[batch])
        starts, fits = _fitted(g, whole, starts, sizes)
        part = _window(g, whole, starts, sizes).squeeze(tuple(dims.collapsed_slice_dims))
        if fills:
            filler = (g.real if out.dtype.kind == "f" else g.integer)(how["fill_value"])
            part = mapped(g, _select, fits, part, filler)
        rows[batch] = part
    return made


def _scatter(g: Graph, equation: Any, whole: Value, indices: Nodes, parts: Nodes) -> Nodes:
    how, name = equation.params, equation.primitive.name[len("scatter-") :]
    dims, made = how["dimension_numbers"], nodes(g, whole).copy()
    if dims.operand_batching_dims or (not name and how["update_jaxpr"] is not None):
        raise Unfusible("It scatters in batches, or through a function.")
    rule = basic(name, equation.outvars[0].aval.dtype) if name else None
    indices = _signed(g, equation.invars[1], indices)
    rows = np.moveaxis(parts, dims.update_window_dims, range(-len(dims.update_window_dims), 0))
    for batch in np.ndindex(indices.shape[:-1]):
        part = np.expand_dims(rows[batch], dims.inserted_window_dims)
        starts = _starts(g, made.ndim, dims.scatter_dims_to_operand_dims, indices[batch])
        starts, fits = _fitted(g, made, starts, part.shape)
        clips = how["mode"] == lax.GatherScatterMode.CLIP
        _put(g, made, starts, part, g.integer(1) if clips else fits, rule)
    return made


# The first operand may be `Stored`.
INDEXING: dict[str, Callable[..., Nodes]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scatter,
    **{f"scatter{join}{name}": _scatter for join in "-_" for name in ("add", "sub", "mul")},
    **{f"scatter{join}{name}": _scatter for join in "-_" for name in ("min", "max")},
}
