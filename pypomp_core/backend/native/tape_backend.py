"""The base class of the back ends that run the code of one particle as a tape."""

import abc
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.assembly import LAYOUT, assemble
from pypomp_core.backend.native.checking import Tape, admit
from pypomp_core.backend.native.flatten import Flattener
from pypomp_core.backend.native.graph import Graph, Unfusible
from pypomp_core.backend.native.indexing import Value, nodes

_log = logging.getLogger("pypomp_core")


class TapeBackend(Backend, abc.ABC):
    """The base class of back ends that run the code of one particle as a tape.

    A tape is a list of instructions on 64-bit registers, each of which holds one value for a block
    of particles. This class builds the tapes, has new ones checked against NumPy, and leaves to XLA
    what a tape can't hold. A subclass runs them, and makes their draws as its sampler would. The
    layout of a tape is described in `pypomp_core.backend.native.assembly`, and may change between
    releases.

    Parameters
    ----------
    sampler : Sampler, optional
        The sampler that chose this back end.

    Attributes
    ----------
    operations : sequence of str
        The names of the instructions, in the order of their numbers. A subclass sets it.
    layout : int
        The version of the layout. A subclass should refuse one that it doesn't know.

    Examples
    --------
    >>> from pypomp_core.extend import TapeBackend
    >>> issubclass(pomp.load_plugin("backend", "native"), TapeBackend)
    True
    """

    fuses_steps = True
    layout: ClassVar[int] = LAYOUT
    operations: Sequence[str]
    _most_tables: ClassVar[float] = math.inf  # that a tape may read and write

    @abc.abstractmethod
    def run_tape(
        self, threads: Array, code: np.ndarray, tables: Sequence[Array], shapes: Sequence[Any]
    ) -> Sequence[Array]:
        """Run a tape on all particles, as a JAX operation such as a foreign call.

        Parameters
        ----------
        threads : jax.Array
            The most threads to use, as an int64 scalar. It must never change the result.
        code : numpy.ndarray
            The tape, as int32.
        tables : sequence of jax.Array
            The arrays that it reads.
        shapes : sequence of jax.ShapeDtypeStruct
            The arrays that it writes.

        Returns
        -------
        sequence of jax.Array
            The arrays that it wrote.
        """

    @abc.abstractmethod
    def watching(self, see: Callable[[list[np.ndarray]], None]) -> AbstractContextManager[None]:
        """Show each run of a tape to the check on new code.

        Parameters
        ----------
        see : callable
            To be called after each run with a list of byte arrays: the code, the tables and the
            results. It copies what it keeps.

        Returns
        -------
        context manager
            The runs are shown until it exits.
        """

    def map_particles(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        made = self.map_as_tape(threads, size, function, *args)
        return function(*args) if made is None else made

    def map_as_tape(
        self, threads: Array, size: int, function: Callable[..., Any], *args: Any
    ) -> Any:
        """Do what `map_particles` does, but only if a tape can hold the function.

        Parameters
        ----------
        threads : jax.Array
            The most threads to use, as an int64 scalar. It must never change the result.
        size : int
            The number of particles.
        function : callable
            The code of one particle. It must work with and without the axis over the particles,
            and it reads any larger shared array from its closure.
        *args
            Its arguments, as pytrees. Each array has the particles along its last axis, or is a
            scalar that they share.

        Returns
        -------
        pytree of jax.Array, or None
            The results. If it is None, the logger `pypomp_core` gives the reason at the level INFO.
        """
        leaves, tree = jax.tree.flatten(args)
        own = [jax.ShapeDtypeStruct(jnp.shape(x)[:-1], jnp.result_type(x)) for x in leaves]
        program, made = jax.make_jaxpr(function, return_shape=True)(*jax.tree.unflatten(tree, own))
        flat = Flattener()
        try:
            consts = zip(program.jaxpr.constvars, program.consts, strict=True)
            closure = {var: flat.shared(x) for var, x in consts if isinstance(x, jax.core.Tracer)}
            given = [flat.argument(jnp.asarray(leaf)) for leaf in leaves]
            outputs = [_cells(flat.graph, value) for value in flat.run(program, given, closure)]
            # An output that is just an input needs no writing. It is the table at this place.
            places = {
                _cells(flat.graph, value): len(closure) + place
                for place, (value, leaf) in enumerate(zip(given, leaves, strict=True))
                if jnp.ndim(leaf)
            }
            dtypes = dict(zip(outputs, (aval.dtype for aval in program.out_avals), strict=True))
            new = [cells for cells in dtypes if cells not in places]
            if len(flat.tables) + len(new) > self._most_tables:
                raise Unfusible("It reads and writes too many arrays.")
            places |= {cells: len(flat.tables) + place for place, cells in enumerate(new)}
            wide = {cells: t if t.itemsize == 8 else np.int64 for cells, t in dtypes.items()}
            tape = Tape(
                assemble(flat.graph, [cells.nodes for cells in new], self.operations, size),
                program,
                [jax.ShapeDtypeStruct(table.shape, table.dtype) for table in flat.tables],
                [jax.ShapeDtypeStruct((*cells.shape, size), wide[cells]) for cells in new],
                [places[cells] for cells in outputs],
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


class _Cells(NamedTuple):
    """One particle's part of an array, as the nodes that fill its rows."""

    shape: tuple[int, ...]
    nodes: tuple[int, ...]


def _cells(graph: Graph, value: Value) -> _Cells:
    found = np.asarray(nodes(graph, value))
    return _Cells(found.shape, tuple(found.ravel().tolist()))


def _as(array: Array, dtype: np.dtype) -> Array:
    """One node may stand for a float and for an integer with the same bits."""
    if array.dtype.itemsize == 8 and (array.dtype.kind == "f") != (dtype.kind == "f"):
        array = array.view(dtype if dtype.itemsize == 8 else np.int64)
    return array.astype(dtype)
