"""Two operations with which long scalar code is traced as a few operations on arrays.

`take` gathers scalars and elements of arrays from places that are known in advance, and `each`
applies a scalar function along arrays. Both say what happens to every element, so the checks of a
model and the native kernel see through them at little cost.
"""

import hashlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

TAKE, EACH = "pomp_take", "pomp_each"

_take_p = Primitive(TAKE)


class Places:
    """Positions in the operands of a `take`, as a value that JAX can hash and print."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = np.array(array, np.int32)
        self._text = f"{self.array.shape}{hashlib.sha256(self.array.tobytes()).hexdigest()}"

    def __repr__(self) -> str:
        return self._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Places) and self._text == other._text

    def taken(self, parts: Sequence[Any]) -> np.ndarray:
        """What `take` gives for NumPy arrays."""
        return np.concatenate(parts, axis=None)[self.array]


def take(parts: Sequence[Any], places: np.ndarray) -> Array:
    """The elements at `places`, counting through all of `parts`, which have one type."""
    alike = len(parts) == 1 and np.shape(parts[0]) == places.shape
    if alike and np.array_equal(places.ravel(), np.arange(places.size)):
        return parts[0]
    return _take_p.bind(*parts, places=Places(places))


def take_from(elements: Sequence[tuple[Any, int]], shape: tuple[int, ...]) -> Array:
    """An array of these elements, each given as an array or a scalar and a position in it."""
    parts = sorted({id(part): part for part, _ in elements}.values(), key=np.ndim)
    ends = np.cumsum([np.size(part) for part in parts]).tolist()
    starts = dict(zip(map(id, parts), [0, *ends], strict=False))
    return take(parts, np.reshape([starts[id(part)] + at for part, at in elements], shape))


def each(function: Callable[..., Any], *args: Array) -> Any:
    """Apply a function to each row of the arrays among `args`. The rows share the scalars."""

    def pomp_each(*args: Array) -> Any:
        return jax.vmap(function, [0 if arg.ndim else None for arg in args])(*args)

    return jax.jit(pomp_each)(*args)


def _joined(parts: Sequence[Any], batch: tuple[int, ...] = ()) -> Array:
    """All the elements along one axis. Any axis of a `batch` is the last, and stays."""
    pieces = []
    for scalars, run in itertools.groupby(parts, lambda part: np.ndim(part) == len(batch)):
        own = [*run]
        pieces += [jnp.stack(own)] if scalars else [part.reshape(-1, *batch) for part in own]
    return lax.concatenate(pieces, 0)


def _expand(*parts: Array, places: Places) -> Array:
    """A `take` in JAX's own operations."""
    whole, flat = _joined(parts), places.array.ravel()
    steps = np.diff(flat)
    step = int(steps[0]) if steps.size else 1
    if step > 0 and (steps == step).all():
        made = lax.slice(whole, [int(flat[0])], [int(flat[-1]) + 1], [step])
    else:
        axes = lax.GatherDimensionNumbers((), (0,), (0,))
        made = lax.gather(whole, flat[:, None], axes, (1,), mode="promise_in_bounds")
    return lax.reshape(made, places.array.shape)


def _batch(parts: Sequence[Array], axes: Sequence[int | None], *, places: Places) -> Any:
    """The batch goes last, so that each element is a row that is copied whole."""
    size = next(part.shape[at] for part, at in zip(parts, axes, strict=True) if at is not None)
    pairs = list(zip(parts, axes, strict=True))
    whole = _joined([jnp.moveaxis(part, at, -1) for part, at in pairs if at is not None], (size,))
    if shared := [part for part, at in pairs if at is None]:
        whole = jnp.concatenate([whole, jnp.repeat(_joined(shared)[:, None], size, axis=1)])
    sizes = [np.size(part) if at is None else np.size(part) // size for part, at in pairs]
    order = np.argsort(np.repeat([at is None for at in axes], sizes), kind="stable")
    return whole.at[np.argsort(order)[places.array]].get(
        mode="promise_in_bounds"
    ), places.array.ndim


def _differentiate(parts: Sequence[Array], tangents: Sequence[Any], *, places: Places) -> Any:
    """One zero stands for the tangents of all the parts that are held fixed."""
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    kept = np.repeat(moving, [np.size(part) for part in parts])
    own = Places(np.where(kept, np.cumsum(kept), 0)[places.array])
    given = [tangent for tangent, moves in zip(tangents, moving, strict=True) if moves]
    slope = _expand(jnp.zeros((), given[0].dtype), *given, places=own)
    return _take_p.bind(*parts, places=places), slope


def _in_numpy(*parts: Array, places: Places) -> Array:
    return jax.device_put(places.taken([np.asarray(part) for part in parts]))


def _shape(*parts: Any, places: Places) -> Any:
    return parts[0].update(shape=places.array.shape, weak_type=False, sharding=None)


def _lower(context: Any, *parts: Any, places: Places) -> Any:
    return mlir.lower_fun(_expand, multiple_results=False)(context, *parts, places=places)


_take_p.def_impl(_in_numpy)
_take_p.def_abstract_eval(_shape)
mlir.register_lowering(_take_p, _lower)
batching.primitive_batchers[_take_p] = _batch
ad.primitive_jvps[_take_p] = _differentiate
