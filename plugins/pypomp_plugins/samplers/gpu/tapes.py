"""Tapes on a GPU. Under `vmap`, one launch serves all the filters that run together."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from pypomp_plugins.samplers import watching
from pypomp_plugins.samplers.gpu import launching, translation
from pypomp_plugins.samplers.gpu.translation import Table


@dataclass(frozen=True)
class GpuTapes:
    """The core's `fusion.kernels.Kernels`, on cards of one compute capability."""

    capability: str
    operations: tuple[str, ...]
    watches_any_code: ClassVar[bool] = False

    def launch(
        self, lines: Sequence[str], tables: Sequence[Table], arrays: Any, shapes: Any
    ) -> Sequence[Array]:
        source = translation.source(lines, tables, len(shapes), shapes[0].shape[1])
        return launching.launch(source, self.capability, arrays, shapes)

    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        made = _tape_p.bind(
            *tables,
            tapes=self,
            code=code.tobytes(),
            apart=(False,) * len(tables),
            shapes=tuple(jax.ShapeDtypeStruct((1, *one.shape), one.dtype) for one in shapes),
        )
        results = [result[0] for result in made]
        if watching.watchers:
            _show_last(code, *tables, *results)
        return results

    def watching(self, see: watching.Watcher) -> AbstractContextManager[None]:
        return watching.watching(see)


def _show_last(code: np.ndarray, *arrays: Array) -> None:
    """Have a run shown to the watchers. Of many filters, only the last is shown."""

    def as_bytes(*given: Any) -> None:
        watching.show([np.array(array).reshape(-1).view(np.uint8) for array in (code, *given)])

    @jax.custom_batching.custom_vmap
    def show(*given: Array) -> tuple[()]:
        jax.debug.callback(as_bytes, *given)
        return ()

    @show.def_vmap
    def show_one(rows: int, apart: Sequence[bool], *given: Array) -> Any:
        jax.debug.callback(
            as_bytes, *(a[-1] if b else a for a, b in zip(given, apart, strict=True))
        )
        return (), ()

    show(*arrays)


def _run(*arrays: Array, tapes: GpuTapes, code: bytes, apart: Any, shapes: Any) -> Sequence[Array]:
    own = [array[-1] if is_apart else array for array, is_apart in zip(arrays, apart, strict=True)]
    tables = [Table(a.size, b, a.dtype == np.int32) for a, b in zip(own, apart, strict=True)]
    lines = translation.tape_lines(np.frombuffer(code, np.int32), tapes.operations, tables)
    return tapes.launch(lines, tables, arrays, shapes)


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], **how: Any) -> Any:
    if any(how["apart"]):
        raise NotImplementedError("A tape takes only one axis of filters.")
    pairs = list(zip(arrays, axes, strict=True))
    rows = next(array.shape[axis] for array, axis in pairs if axis is not None)
    how["apart"] = tuple(axis is not None for axis in axes)
    how["shapes"] = tuple(one.update(shape=(rows, one.shape[1])) for one in how["shapes"])
    made = _tape_p.bind(
        *(a if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs), **how
    )
    return [result[:, None] for result in made], [0] * len(made)


def _shapes(*arrays: Any, shapes: Any, **how: Any) -> list[Any]:
    return [jax.core.ShapedArray(one.shape, one.dtype) for one in shapes]


# A primitive of its own puts off NVIDIA's compiler until the number of filters is known.
_tape_p = Primitive("pomp_gpu_tape")
_tape_p.multiple_results = True
_tape_p.def_abstract_eval(_shapes)
mlir.register_lowering(_tape_p, mlir.lower_fun(_run, multiple_results=True))
batching.primitive_batchers[_tape_p] = _batch
