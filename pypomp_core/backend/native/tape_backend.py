"""The base class of the back ends that run the code of one particle as a tape."""

import abc
import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.assembly import assemble
from pypomp_core.backend.native.checking import Tape, admit
from pypomp_core.backend.native.flatten import Flattener
from pypomp_core.backend.native.graph import Unfusible
from pypomp_core.backend.native.indexing import nodes

_log = logging.getLogger("pypomp_core")


class TapeBackend(Backend, abc.ABC):
    """A back end that turns the code of one particle into a tape, for a subclass to run."""

    fuses_steps = True
    operations: Sequence[str]

    @abc.abstractmethod
    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        """Run a tape on all particles."""

    @abc.abstractmethod
    def watching(self, see: Callable[[list[np.ndarray]], None]) -> AbstractContextManager[None]:
        """In this block, each run of a tape lends `see` its code, tables and results, as bytes."""

    def map_particles(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        """As a tape if one can hold `function`, and otherwise through XLA."""
        made = self.map_as_tape(threads, size, function, *args)
        return function(*args) if made is None else made

    def map_as_tape(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        """`map_particles`, or None if a tape can't hold this function."""
        leaves, tree = jax.tree.flatten(args)
        scalars = [
            jax.ShapeDtypeStruct(jnp.shape(leaf)[1:], jnp.result_type(leaf)) for leaf in leaves
        ]
        program, made = jax.make_jaxpr(function, return_shape=True)(
            *jax.tree.unflatten(tree, scalars)
        )
        flat = Flattener()
        try:
            if any(aval.shape for aval in (*program.in_avals, *program.out_avals)):
                raise Unfusible("It takes or gives an array for each particle.")
            consts = zip(program.jaxpr.constvars, program.consts, strict=True)
            closure = {var: flat.shared(x) for var, x in consts if isinstance(x, jax.core.Tracer)}
            given = [flat.argument(jnp.asarray(leaf)) for leaf in leaves]
            outputs = [int(nodes(flat.graph, value)) for value in flat.run(program, given, closure)]
            # An output that is just an input needs no writing. It is the table at this place.
            places = {
                int(nodes(flat.graph, value)): len(closure) + place
                for place, (value, leaf) in enumerate(zip(given, leaves, strict=True))
                if jnp.ndim(leaf)
            }
            dtypes = dict(zip(outputs, (aval.dtype for aval in program.out_avals), strict=True))
            new = [node for node in dtypes if node not in places]
            places |= {node: len(flat.tables) + place for place, node in enumerate(new)}
            wide = [dtypes[node] if dtypes[node].itemsize == 8 else np.int64 for node in new]
            tape = Tape(
                assemble(flat.graph, new, self.operations, size),
                program,
                [jax.ShapeDtypeStruct(table.shape, table.dtype) for table in flat.tables],
                [jax.ShapeDtypeStruct((size,), dtype) for dtype in wide],
                [places[node] for node in outputs],
                self.watching,
            )
            if new and not admit(tape):
                raise Unfusible("Its tape failed the check.")
        except Unfusible as reason:
            _log.info("A part of this model is compiled by XLA, and runs on one thread. %s", reason)
            return None
        results = self.run_tape(threads, tape.code, flat.tables, tape.results) if new else ()
        arrays = [*flat.tables, *results]
        typed = (
            _as(arrays[at], aval.dtype)
            for at, aval in zip(tape.outputs, program.out_avals, strict=True)
        )
        return jax.tree.unflatten(jax.tree.structure(made), typed)


def _as(array: Array, dtype: np.dtype) -> Array:
    """One node may stand for a float and for an integer with the same bits."""
    if array.dtype.itemsize == 8 and (array.dtype.kind == "f") != (dtype.kind == "f"):
        array = array.view(dtype if dtype.itemsize == 8 else np.int64)
    return array.astype(dtype)
