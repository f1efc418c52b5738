"""Why a trajectory failed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import assignments, listing, number
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.methods.deterministic.kernel import Code
from pypomp_core.methods.simulation.grid import evaluate
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.variates.sampler import Sampler


class Failure(NamedTuple):
    """The solver's code for a failed trajectory, and the time at which it stopped."""

    code: int
    t: float
    y: Floats  # the last good states


@dataclass(frozen=True)
class FailureExplainer:
    """Turns the solver's code for a failed trajectory into a message that names the cause."""

    model: Pomp
    program: Program
    sampler: Sampler
    maxsteps: int

    def reason(self, failure: Failure, theta: Floats, start: Floats, origin: str) -> str:
        """`origin` says who gave the states at the `start`, as in "rinit gave"."""
        layout, (code, t, y) = self.program.layout, failure
        params = dict(zip(layout.parameter, theta.tolist(), strict=True))
        reads = self.program.reads("skeleton")
        used = assignments({name: value for name, value in params.items() if name in reads})
        values = (
            f"The states were {assignments(dict(zip(layout.state, y.tolist(), strict=True)))}, and "
            f"the parameters {used or 'none'}."
        )
        if code == Code.TOO_MANY:
            return (
                f"The solver took {self.maxsteps:,} steps towards one time, and stopped "
                f"at time {number(t)}. The field may be stiff, or switch to and fro at a state's "
                f"threshold. ode_control sets maxsteps, the method and the tolerances. {values}"
            )
        unset = [n for n, v in zip(layout.state, start, strict=True) if not np.isfinite(v)]
        if unset := [n for n in unset if n in reads and n not in self.program.accumvars]:
            return f"{origin} no finite value for {listing(unset)}. {values}"
        if code == Code.NAN and (fault := self._fault(t, y, params)):
            return f"{fault} {values}"
        return (
            f"The solver's steps shrank to nothing at time {number(t)}: the solution may grow "
            f"without bound there, or leave the range where the skeleton is defined. {values}"
        )

    def _fault(self, t: float, y: Floats, params: dict[str, float]) -> str:
        """What the skeleton does wrong here, or a little further on."""
        program, names = self.program, self.program.covariates("skeleton")
        assert program.skeleton
        live, nudge = ~np.isnan(y), 1e-9 * max(abs(t), self.model.times[-1] - self.model.t0)
        for at in (t, t + nudge):
            covariates = covariates_at(self.model, np.array([at]), names)[0]
            given = params | {"t": at, "t0": self.model.t0}
            given |= zip((*program.layout.state, *names), (*y, *covariates), strict=True)
            arrays = {name: np.array([value], float) for name, value in given.items()}
            made, stop = evaluate(program, "skeleton", self.sampler, arrays, np.zeros(1))
            when = f"at time {number(t)}."
            if stop[0]:
                return f"skeleton stopped {when} {program.skeleton.stops[int(stop[0]) - 1]}"
            if (blank := np.isnan(made[0]) & live).any():
                gaps = [name for name in names if np.isnan(given[name])]
                cause = f" The covariate {listing(gaps)} is NaN there." if gaps else ""
                states = listing(np.array(program.layout.state)[blank])
                return f"skeleton gave NaN for {states} {when}{cause}"
            if np.isinf(made).any():
                break
            with np.errstate(over="ignore"):
                y = y + nudge * made[0]
        return ""
