"""Named vectors over the particles, held as the rows of one table.

XLA's time to compile grows faster than the number of its arrays, and a tape can read and write
rows. So with one table, the program that XLA sees has the same size for any number of states.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Values = dict[str, Array]


@jax.tree_util.register_pytree_node_class
class Rows(Mapping[str, Array]):
    """It reads as a dictionary does. `table` is over (row, particle), or (row,) in one particle."""

    def __init__(self, names: tuple[str, ...], table: Any) -> None:
        self.names, self.table = names, table

    def tree_flatten(self) -> tuple[tuple[Any], tuple[str, ...]]:
        return (self.table,), self.names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], leaves: Sequence[Any]) -> "Rows":
        return cls(names, *leaves)

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def __getitem__(self, name: str) -> Any:
        if isinstance(self.table, jax.core.Tracer):
            return lax.index_in_dim(self.table, self._places[name], keepdims=False)
        return np.asarray(self.table)[self._places[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __or__(self, other: Mapping[str, Array]) -> Values:
        return unpacked(self) | unpacked(other)

    def __ror__(self, other: Mapping[str, Array]) -> Values:
        return unpacked(other) | unpacked(self)


def unpacked(values: Mapping[str, Array]) -> Values:
    """The values as a plain dictionary."""
    if not isinstance(values, Rows):
        return dict(values)
    traced = isinstance(values.table, jax.core.Tracer)
    rows = jnp.unstack(values.table) if traced else np.asarray(values.table)
    return dict(zip(values.names, rows, strict=True))


def stacked(values: Mapping[str, Array], names: tuple[str, ...]) -> Array:
    """These values in one array, with a first axis over the names."""
    if isinstance(values, Rows) and values.names[: len(names)] == names:
        return values.table if len(names) == len(values) else values.table[: len(names)]
    apart = unpacked(values)
    return jnp.stack([apart[name] for name in names])


def packed(values: Mapping[str, Array], names: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    """The values as `Rows` of this shape. They stay as they are, unless they are these floats."""
    if isinstance(values, Rows) or not names or values.keys() != {*names}:
        return values
    rows = [values[name] for name in names]
    if any(jnp.result_type(v) != np.float64 or jnp.shape(v) not in ((), shape) for v in rows):
        return values
    return Rows(names, jnp.stack([spread(row, shape) for row in rows]))


def packed_like(model: Mapping[str, Array], values: Any, shape: tuple[int, ...]) -> Any:
    """The values as `Rows`, if `model` is."""
    return packed(values, model.names, shape) if isinstance(model, Rows) else values


def spread(value: Array, shape: tuple[int, ...]) -> Array:
    """`jnp.broadcast_to`, which is slow to trace even where it has nothing to do."""
    return value if jnp.shape(value) == shape else jnp.broadcast_to(value, shape)


class Unpacker:
    """Unpacks tables, and knows their rows again, so that those need not be copied to a new one."""

    def __init__(self) -> None:
        self._known: list[tuple[Rows, Values]] = []

    def apart(self, values: Mapping[str, Array]) -> Values:
        made = unpacked(values)
        if isinstance(values, Rows):
            self._known.append((values, made.copy()))
        return made

    def together(self, values: Any) -> Any:
        """The table that these values came from, or else the values."""
        for table, rows in self._known if isinstance(values, dict) else ():
            if len(values) == len(rows) and all(values.get(n) is row for n, row in rows.items()):
                return table
        return values
