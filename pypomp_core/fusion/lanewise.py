"""Running a function of one particle on all of them, as one native kernel."""

import logging
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.fusion.assembly import assemble
from pypomp_core.fusion.flatten import Flattener
from pypomp_core.fusion.graph import Unfusible
from pypomp_core.fusion.indexing import Stored, nodes
from pypomp_core.variates.primitive import compiling_with

_log = logging.getLogger("pypomp_core")


def lanewise(function: Callable[..., Any], *args: Any, size: int, threads: Any) -> Any:
    """`jax.vmap(function)(*args)`; or None, if the sampler can't run this function.

    Each array in `args` is a vector over `size` lanes, or a scalar. All else is in the closure.
    The results are scalars, and depend on neither the lanes' order nor the `threads`.
    """
    sampler = compiling_with()
    if sampler is None or not sampler._operations:
        return None
    leaves, tree = jax.tree.flatten(args)
    scalars = [jax.ShapeDtypeStruct((), jnp.result_type(leaf)) for leaf in leaves]
    program, made = jax.make_jaxpr(function, return_shape=True)(*jax.tree.unflatten(tree, scalars))
    flat = Flattener()
    try:
        given = [
            np.array(flat.graph.add("read", detail=flat.table(leaf)))
            if jnp.ndim(leaf)
            else Stored(flat.table(jnp.asarray(leaf)), np.array(0))
            for leaf in leaves
        ]
        outputs = [int(nodes(flat.graph, value)) for value in flat.follow(program, given)]
        same = {int(node): a for node, a in zip(given, leaves, strict=True) if jnp.ndim(a)}
        new = [node for node in dict.fromkeys(outputs) if node not in same]
        code = assemble(flat.graph, new, sampler._operations, size)
    except Unfusible as reason:
        _log.info("A part of this model is compiled by XLA, and runs on one thread. %s", reason)
        return None
    dtypes = dict(zip(outputs, (aval.dtype for aval in program.out_avals), strict=True))
    wide = [dtypes[node] if dtypes[node].itemsize == 8 else np.int64 for node in new]
    shapes = [jax.ShapeDtypeStruct((size,), dtype) for dtype in wide]
    results = sampler._run_tape(code, threads, flat.tables, shapes) if new else ()
    arrays: dict[int, Array] = same | dict(zip(new, results, strict=True))
    typed = (_as(arrays[node], aval.dtype) for node, aval in zip(outputs, program.out_avals))
    return jax.tree.unflatten(jax.tree.structure(made), typed)


def _as(array: Array, dtype: np.dtype) -> Array:
    """One node may stand for a float and for an integer with the same bits."""
    if array.dtype.itemsize == 8 and (array.dtype.kind == "f") != (dtype.kind == "f"):
        array = array.view(dtype if dtype.itemsize == 8 else np.int64)
    return array.astype(dtype)
