"""The simulator of one path, which has no other particles with which to fill its vectors.

Much of a step doesn't depend on the states: its season, the noise on a rate, the births.
Those values are made beforehand for all the steps at once, with the steps in the lanes. Each step
then looks them up. They are the same values, so the path is the same.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.engine.recursion import Stream, Values, words
from pypomp_core.engine.simulator import PathInputs, Simulator
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.program import Program
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.interpreter import Interpreter, is_literal

_MOST_STEPS = 2**16  # since each chunk of time makes the values of all the steps
_MOST_STATES, _MOST_VALUES = 64, 32  # a larger model fills the vectors with its own draws


class _Split(NamedTuple):
    """The trace of a step, with the part of it that can be made beforehand."""

    program: Any
    names: list[str]  # of its inputs
    early: list[Any]  # the equations that don't depend on the states
    kept: list[Any]  # those of their results that change with time, and that the others read


class _Replay(Interpreter):
    """Leaves each call as it is, since a tape knows some of them by name."""

    def call(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        return self.operation(equation, given)


@functools.lru_cache(maxsize=64)
def _split(program: Program) -> _Split:
    rprocess, states = program.rprocess, program.layout.state
    assert rprocess
    names = sorted(rprocess.reads)

    def flat(*values: Array) -> list[Array]:
        moved, code = rprocess.checked(dict(zip(names, values, strict=True)))
        return [*moved.values(), code]

    traced = jax.make_jaxpr(flat)(*(np.uint64(0) if n == "key" else np.float64(0) for n in names))
    jaxpr, varying = jaxprs.opened(traced), {"t", "dt", "key", *program.covariates("rprocess")}
    late = {var for name, var in zip(names, jaxpr.invars, strict=True) if name in states}
    timed = {var for name, var in zip(names, jaxpr.invars, strict=True) if name in varying}
    early, wanted = [], [var for var in jaxpr.outvars if not is_literal(var)]
    for equation in jaxpr.eqns:
        read = [var for var in equation.invars if not is_literal(var)]
        if not late.isdisjoint(read) or _may_not_end(equation) or equation.effects:
            late.update(equation.outvars)
            wanted += read
        else:
            early.append(equation)
            timed.update(() if timed.isdisjoint(read) else equation.outvars)
    made = timed.difference(jaxpr.invars)
    kept = [v for v in wanted if v in made and not v.aval.shape and v.aval.dtype in (float, bool)]
    return _Split(traced, names, early, [*dict.fromkeys(kept)])


def _may_not_end(equation: Any) -> bool:
    """Whether it holds a loop, which might never end on the rows that only pad the timeline."""
    inner = (e for part in jaxprs.inner_programs(equation) for e in jaxprs.all_equations(part))
    return any(one.primitive.name == "while" for one in (equation, *inner))


@dataclass(frozen=True)
class SinglePath(Simulator):
    """A `Simulator` whose size is 1."""

    def prepared(self, timeline: Timeline, inputs: PathInputs) -> Timeline:
        backend, count, program = self.backend, len(timeline.steps), self.program
        large = count > _MOST_STEPS or len(program.layout.state) > _MOST_STATES
        if large or timeline.events or not isinstance(backend, TapeBackend):
            return timeline
        if not 0 < len((split := _split(program)).kept) <= _MOST_VALUES:
            return timeline

        def early(lane: Array, step: Array, row: Array) -> list[Array]:
            given = dict(zip(program.layout.parameter, inputs.params.ravel(), strict=True))
            given |= timeline.at_step(program, row) | {"key": words(lane, Stream.RPROCESS, step)}
            run, pairs = _Replay(), zip(split.names, split.program.jaxpr.invars, strict=True)
            known = run.constants(split.program) | {v: given[n] for n, v in pairs if n in given}
            made = run.evaluate(split.early, known)
            return [made[var] for var in split.kept]

        args = inputs.lanes[0], jnp.arange(count), timeline.steps.T
        return timeline._replace(ahead=backend.map_as_tape(timeline.threads, count, early, *args))

    def rprocess(self, timeline: Timeline, step: Array, given: Values) -> tuple[Values, Array]:
        if timeline.ahead is None or jnp.ndim(given["key"]):  # the latter if no tape holds the step
            return super().rprocess(timeline, step, given)
        run, split = _Replay(), _split(self.program)
        jaxpr, how = split.program.jaxpr, {"keepdims": False, "allow_negative_indices": False}
        known = run.constants(split.program)
        known |= zip(jaxpr.invars, (given[name] for name in split.names), strict=True)
        for var, values in zip(split.kept, timeline.ahead, strict=True):
            known[var] = lax.dynamic_index_in_dim(values, step, **how)
        made = run.evaluate(jaxpr.eqns, known)  # a tape leaves out what is no longer needed
        *moved, code = (run.read(made, var) for var in jaxpr.outvars)
        assert self.program.rprocess
        return dict(zip(self.program.rprocess.outputs, moved, strict=True)), code
