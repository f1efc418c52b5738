"""One checked estimate of the gradient, on both scales. `mop` and `ifad` share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError, RunError, assignments, listing
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.gradients.backward_pass import BACKWARD_COST, Recorded, Tape
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.discontinuities import check_comparisons
from pypomp_core.model.names import expand
from pypomp_core.model.program import Program
from pypomp_core.runner.filtering import FilterBank, filter_settings
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import COMPONENTS, Member


@dataclass(frozen=True)
class Options:
    Np: int
    alpha: float
    max_jumps: float
    resampler: str

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Options":
        own = filter_settings(given)
        alpha = arguments.real("alpha", 0.97 if given["alpha"] is None else given["alpha"])
        most = 0.1 if given["max_jumps"] is None else given["max_jumps"]
        most = arguments.real("max_jumps", 1e300 if np.isscalar(most) and most == np.inf else most)
        if not 0 <= alpha <= 1:
            raise ArgumentError(f"alpha must be from 0 to 1, not {alpha:g}.")
        if most < 0:
            raise ArgumentError(f"max_jumps must be 0 or more, not {most:g}.")
        return cls(alpha=alpha, max_jumps=most, **own)


def chosen(program: Program, pars: Names) -> tuple[str, ...]:
    """In the model's order, and by default all that the filter reads. Refuses what can't be."""
    known = program.layout.parameter
    if pars is None:
        named = program.reads(*COMPONENTS)
    else:
        named = frozenset(expand("pars", arguments.names("pars", pars), "parameter", known))
    if not (names := tuple(name for name in known if name in named)):
        raise ArgumentError("There is no parameter to differentiate in. Name some in pars=.")
    program.require("The gradient", "toEst", "fromEst")
    check_differentiable(program, entangled(program, names))
    return names


def entangled(program: Program, pars: Sequence[str]) -> tuple[str, ...]:
    """These parameters, and those that move with their values on the estimation scale."""
    transform, found = program.transform, set(pars)
    found.update(name for group in transform.groups if {*group} & {*pars} for name in group)
    if transform.backward:
        found.update(name for name, on in transform.backward.depends.items() if on & {*pars})
    return tuple(name for name in program.layout.parameter if name in found)


def _jacobian(static: tuple[Program, tuple[str, ...]], natural: Array, est: Array) -> Array:
    """Of the entangled parameters' natural values, in the estimation scale of `pars`."""
    program, pars = static
    names, transform = program.layout.parameter, program.transform
    at, values = (dict(zip(names, row, strict=True)) for row in (est, natural))

    def moved(own: Array) -> Array:
        made = transform.from_est(at | dict(zip(pars, own, strict=True)))
        for group in transform.groups:  # shares that don't sum to 1 keep their sum
            made |= {name: made[name] * sum(values[own] for own in group) for name in group}
        return jnp.stack([made[name] for name in entangled(program, pars)])

    return jax.jacfwd(moved)(jnp.stack([at[name] for name in pars]))


class Score:
    """A batch of plain filters, with their gradients in `pars`."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        options: Options,
        pars: tuple[str, ...],
        **batch: Any,
    ) -> None:
        self.options, self.pars, self.program = options, pars, problem.program
        self.batch = FilterBank(
            runner, problem, Np=options.Np, resampler=options.resampler, **batch
        )
        self.tape = Tape(self.batch.loop, entangled(self.program, pars))
        self.effort = (1 + BACKWARD_COST) * self.batch.loop.plan.work
        running = min(self.batch.status.size, runner.threads)
        limits.check_memory(running * self.tape.memory, f"A gradient with Np={options.Np:,}")

    def filter(self, member: Member, inputs: FilterInputs, tick: Tick) -> Recorded:
        batch, recorded = self.batch, self.tape.forward(inputs, tick)
        rows = recorded.rows
        terms = rows["cond_loglik"]
        if not np.isfinite(terms).all() or rows["nan"].any() or batch.observations.doubts(terms):
            batch.filter(member, inputs, lambda work: tick(0))  # which explains, or notes it
        batch.record(member, rows)
        return recorded

    def gradient(
        self, inputs: FilterInputs, recorded: Recorded, est: Floats, tick: Tick
    ) -> tuple[Floats, Floats]:
        """On the natural and the estimation scale. A time at which no particle fits adds 0."""
        tape = self.tape
        slopes, tallies = tape.backward(inputs, recorded, self.options.alpha, tick)
        for part, tally in zip(tape.survey.parts, tallies, strict=True):
            how = inputs.params, recorded.rows["sample"], self.options.max_jumps
            check_comparisons(tape.loop, part, tally, *how)
        if spoilt := [
            name for name, s in zip(tape.pars, slopes, strict=True) if not np.isfinite(s)
        ]:
            values = dict(zip(self.program.layout.parameter, inputs.params.tolist(), strict=True))
            raise RunError(
                f"The gradient in {listing(spoilt)} is not finite. Either the model has an "
                "infinite slope there, as a square root has at 0, or its paths are so sensitive "
                f"that their slopes overflow. Parameters: {assignments(values)}."
            )
        jacobian = compiler.run(_jacobian, (self.program, self.pars), None, inputs.params, est)
        own = [tape.pars.index(name) for name in self.pars]
        return slopes[own], (slopes[:, None] * np.asarray(jacobian)).sum(axis=0)
