"""Checking each new tape against an independent evaluation of the trace that it was built from.

The compiled code makes a few short trial runs, in which the back end shows what each tape was given
and what it returned. `Reference` then evaluates a few of those particles again.
"""

import collections
import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from pypomp_core.backend import devices
from pypomp_core.backend.native.reference import Reference, as_numpy
from pypomp_core.base.jax_internals import CPU_OPTIONS
from pypomp_core.tracing import jaxprs

CALL_ERRORS = jax.errors.JaxRuntimeError, ValueError  # JAX raises either for a foreign call
_PARTICLES = 2  # particles that are evaluated again in each run of a tape
_RUNS = 4  # runs of one tape that are looked at in each trial
_TOLERANCE = 1e-9
_VARIANTS = 8  # evaluations with other rounding, which are made only after a difference is seen


@dataclass(frozen=True, eq=False)
class Tape:
    """The code of one particle as a list of instructions, with the trace that it was built from."""

    code: np.ndarray
    program: Any  # its constants that are tracers come first in `tables`, and then its arguments
    tables: Sequence[jax.ShapeDtypeStruct]
    results: Sequence[jax.ShapeDtypeStruct]
    outputs: Sequence[int]  # the place of each of the program's outputs among tables and results
    watching: Callable[..., Any]  # the `watching` method of the back end that runs it

    def sample(
        self, buffers: Sequence[np.ndarray], chooser: np.random.Generator
    ) -> list[np.ndarray] | None:
        """A few particles' tables and results, if these bytes are from a run of this tape."""
        shapes = [*self.tables, *self.results]
        sizes = [self.code.nbytes, *(one.size * one.dtype.itemsize for one in shapes)]
        if [*map(len, buffers)] != sizes or buffers[0].tobytes() != self.code.tobytes():
            return None
        pairs = zip(buffers[1:], shapes, strict=True)
        arrays = [buffer.view(one.dtype).reshape(one.shape) for buffer, one in pairs]
        size = self.results[0].shape[-1]
        chosen = chooser.choice(size, min(size, _PARTICLES), replace=False)
        first = sum(isinstance(x, jax.core.Tracer) for x in self.program.consts)
        own = {*range(first, first + len(self.program.in_avals)), *self.outputs}
        return [x[..., chosen] if i in own and x.ndim else x.copy() for i, x in enumerate(arrays)]


Runs = list[tuple[Tape, list[np.ndarray]]]  # each with its `Tape.sample`


@dataclass
class TapeLog:
    """The tapes of one compilation, and the code of those that were found to be wrong."""

    built: list[Tape] = field(default_factory=list)
    wrong: set[bytes] = field(default_factory=set)


_current: ContextVar[TapeLog | None] = ContextVar("tapes", default=None)


@contextlib.contextmanager
def recording(log: TapeLog) -> Iterator[None]:
    """The tapes that are built in this block replace those in the log."""
    log.built.clear()
    token = _current.set(log)
    try:
        yield
    finally:
        _current.reset(token)


def admit(tape: Tape) -> bool:
    """Enter a new tape in the log, unless the same code has already failed its check."""
    if (log := _current.get()) is None:
        return True
    if tape.code.tobytes() in log.wrong:
        return False
    log.built.append(tape)
    return True


def is_failure(error: Exception) -> bool:
    """Whether this error from XLA is a tape's read outside one of its tables."""
    return "the native kernel read outside" in str(error)


def find_fault(log: TapeLog, trials: Iterable[Callable[[], Any]]) -> str:
    """Run the trials until a tape is wrong. Then mark it in the log, and say how it is wrong."""
    reference, chooser = Reference(CPU_OPTIONS), np.random.default_rng(0)
    for trial in trials:
        try:
            fault = _first_fault(_watch(log.built, trial, chooser), reference)
        except CALL_ERRORS as error:
            if not is_failure(error):
                raise
            log.wrong.update(tape.code.tobytes() for tape in log.built)
            return "It read outside a table."
        if fault:
            log.wrong.add(fault[0].code.tobytes())
            return fault[1]
    return ""


def _first_fault(runs: Runs, reference: Reference) -> tuple[Tape, str] | None:
    with devices.on_the_cpu():
        for tape, arrays in runs:
            for particle in range(min(tape.results[0].shape[-1], _PARTICLES)):
                if fault := _compare(tape, arrays, particle, reference):
                    return tape, fault
    return None


def _watch(tapes: Sequence[Tape], trial: Callable[[], Any], chooser: np.random.Generator) -> Runs:
    runs, counts = [], collections.Counter[Tape]()

    def see(buffers: Sequence[np.ndarray]) -> None:
        for tape in tapes:
            if counts[tape] < _RUNS and (arrays := tape.sample(buffers, chooser)):
                counts[tape] += 1
                runs.append((tape, arrays))

    with tapes[0].watching(see):
        jax.block_until_ready(trial())
    return runs


def _compare(tape: Tape, arrays: list[np.ndarray], particle: int, reference: Reference) -> str:
    """A sentence about the first output that is wrong in this particle, or "" if none is."""
    jaxpr, tables = jaxprs.opened(tape.program), iter(arrays)
    consts = [
        _typed(next(tables), var) if isinstance(x, jax.core.Tracer) else as_numpy(x, var.aval)
        for x, var in zip(tape.program.consts, jaxpr.constvars, strict=True)
    ]

    def own(array: np.ndarray, atom: Any) -> np.ndarray:
        return _typed(array[..., particle] if array.ndim else array, atom)

    args = [own(next(tables), var) for var in jaxpr.invars]
    ours = [own(arrays[at], atom) for at, atom in zip(tape.outputs, jaxpr.outvars, strict=True)]
    right = reference(tape.program, consts, args)
    if all(_agree(*pair).all() for pair in zip(ours, right, strict=True)):
        return ""
    noise = np.random.default_rng(1)
    variants = [reference(tape.program, consts, args, noise) for _ in range(_VARIANTS)]
    for values in zip(ours, right, *variants, strict=True):
        for place in np.flatnonzero(~_agree(*values[:2])):
            found, expected, *others = (np.ravel(value)[place] for value in values)
            if not _is_rounding(found, expected, others):
                return f"It gave {found} where {expected} is right."
    return ""


def _typed(array: np.ndarray, atom: Any) -> np.ndarray:
    """A value that the kernel holds in 64 bits, as the type that it has in the trace."""
    dtype = atom.aval.dtype if isinstance(atom.aval.dtype, np.dtype) else np.dtype(np.uint64)
    if array.dtype.itemsize == 8:
        array = array.view(dtype if dtype.itemsize == 8 else np.int64)
    return array.astype(dtype, copy=False)


def _agree(found: Any, expected: Any) -> np.ndarray:
    same = (found == expected) | ((found != found) & (expected != expected))
    if found.dtype.kind != "f":
        return same
    with np.errstate(all="ignore"):
        return same | (abs(found - expected) < _TOLERANCE * abs(expected))


def _is_rounding(found: Any, expected: Any, others: Sequence[Any]) -> bool:
    """Whether evaluations that are equally right differ by enough to explain this difference."""
    if any(_agree(found, other) for other in others):
        return True
    gaps = [abs(float(other) - float(expected)) for other in others if not _agree(other, expected)]
    spread = max(filter(np.isfinite, gaps), default=0)
    # Where rounding decides a comparison, or a long loop magnifies it, any value may be right.
    if spread > 1e-3 * abs(float(expected)):
        return bool(np.isfinite(found))
    return abs(float(found) - float(expected)) < 10 * spread
