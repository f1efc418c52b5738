"""One checked estimate of the gradient, on both scales. `mop` and `ifad` share it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError, RunError, assignments, listing
from pypomp_core.engine.recursion import Inputs
from pypomp_core.extend import FilterStep, Problem, Result, Run
from pypomp_core.methods.gradients.backward_pass import BACKWARD_COST, GradientPasses, Recorded
from pypomp_core.methods.gradients.differentiability import check_differentiable
from pypomp_core.methods.gradients.discontinuities import check_comparisons
from pypomp_core.model.names import expand
from pypomp_core.model.program import Program
from pypomp_core.runner.algorithm import FILTER_NEEDS, ParticleAlgorithm, State


def chosen(program: Program, pars: Names) -> list[str]:
    """The parameters to differentiate in, by default all that the filter reads."""
    known = program.layout.parameter
    if pars is None:
        named = program.reads(*FILTER_NEEDS)
    else:
        named = frozenset(expand("pars", arguments.names("pars", pars), "parameter", known))
    if not (names := [name for name in known if name in named]):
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


@dataclass(frozen=True, kw_only=True)
class GradientAlgorithm(ParticleAlgorithm):
    """An algorithm that runs plain filters and takes their gradients in `pars`."""

    alpha: float = 0.97
    max_jumps: float = 0.1
    pars: Any = None

    @classmethod
    def _inherited(cls, result: Result) -> Mapping[str, Any]:
        return result.settings

    def checked(self, problem: Problem) -> Self:
        alpha, most = arguments.real("alpha", self.alpha), self.max_jumps
        most = arguments.real("max_jumps", 1e300 if np.isscalar(most) and most == np.inf else most)
        if not 0 <= alpha <= 1:
            raise ArgumentError(f"alpha must be from 0 to 1, not {alpha:g}.")
        if most < 0:
            raise ArgumentError(f"max_jumps must be 0 or more, not {most:g}.")
        return replace(self, alpha=alpha, max_jumps=most, pars=chosen(problem.program, self.pars))

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"wrt": self.pars}

    def _effort(self, problem: Problem) -> int:
        return (1 + BACKWARD_COST) * super()._effort(problem)

    def init(self, run: Run, state: State) -> None:
        run.once(self.passes)  # which checks the memory before anything runs

    def passes(self, run: Run) -> GradientPasses:
        loop = run._runs.filters[""].loop(FilterStep(), self.Np, (), False)
        made = GradientPasses(loop, entangled(run.problem.program, self.pars))
        running = min(run._runs.status.size, run._runner.threads)
        limits.check_memory(running * made.memory, f"A gradient with Np={self.Np:,}")
        return made

    def forward(self, run: Run, state: State, inputs: Inputs) -> Recorded:
        """Filter, with the record that `gradient` needs."""
        passes, filters = run.once(self.passes), run._runs.filters[""]
        recorded = passes.forward(inputs, run._tick)
        terms, nans = recorded.rows["cond_loglik"], recorded.rows["nan"]
        if not np.isfinite(terms).all() or nans.any() or filters.checks.looks_wrong(terms):
            filters.run(passes.loop, inputs, run._idle, None)  # which raises, or notes a warning
        state["cond_loglik"][:], state["ess"][:] = terms, recorded.rows["ess"]
        return recorded

    def gradient(
        self, run: Run, inputs: Inputs, recorded: Recorded, est: Floats
    ) -> tuple[Floats, Floats]:
        """On the natural and the estimation scale. A time at which no particle fits adds 0."""
        passes, program = run.once(self.passes), run.problem.program
        slopes, tallies = passes.backward(inputs, recorded, self.alpha, run._tick)
        for part, tally in zip(passes.derivatives.parts, tallies, strict=True):
            how = inputs.params, recorded.rows["sample"], self.max_jumps
            check_comparisons(passes.loop, part, tally, *how)
        if spoilt := [n for n, s in zip(passes.pars, slopes, strict=True) if not np.isfinite(s)]:
            values = dict(zip(program.layout.parameter, inputs.params.tolist(), strict=True))
            raise RunError(
                f"The gradient in {listing(spoilt)} is not finite. Either the model has an "
                "infinite slope there, as a square root has at 0, or its paths are so sensitive "
                f"that their slopes overflow. Parameters: {assignments(values)}."
            )
        jacobian = compiler.run(_jacobian, (program, tuple(self.pars)), None, inputs.params, est)
        own = [passes.pars.index(name) for name in self.pars]
        return slopes[own], (slopes[:, None] * np.asarray(jacobian)).sum(axis=0)
