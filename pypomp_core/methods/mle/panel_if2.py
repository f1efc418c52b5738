"""Panel iterated filtering.

PIF of Bretó, Ionides and King (2020), JASA 115, 1178; and with `block`, its marginalised form,
MPIF of Wheeler, Abkemeier and Ionides (2025). The swarm goes through the units in turn, and in
each one the shared parameters and that unit's own take their random walk. In PIF, a resampling
moves the other units' parameters along with the particle. In MPIF it leaves them where they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError
from pypomp_core.engine.filter_step import FilterStep, natural_params
from pypomp_core.engine.recursion import Inputs
from pypomp_core.methods.mle import panel_walk
from pypomp_core.methods.mle.if2 import IF2, perturb
from pypomp_core.methods.mle.result import PanelMifResult
from pypomp_core.model.program import Program
from pypomp_core.results import panel_rows
from pypomp_core.runner.algorithm import Dims, State
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run
from pypomp_core.variates.keys import unit_word

_STEP = FilterStep(perturb=perturb, perturb_one_by_one=True)


class _UnitWalk(NamedTuple):
    """One unit's part of an iteration."""

    name: str
    problem: Problem
    times: slice  # its rows among the times of all the units
    walkers: tuple[str, ...]  # the same for units that are alike, so that they share a compilation
    rows: dict[str, int]  # for the walkers that the swarm holds, where it holds them
    own: list[int]  # the rows of the swarm that are this unit's alone
    sd: Floats  # (time, walker)

    def swarm(self, run: Run, swarm: Floats) -> dict[str, Floats]:
        """This unit's part of the panel's swarm. A walker that the swarm lacks stands still."""
        est = dict(zip(self.problem.model.paramnames, self.problem.est[run._set], strict=True))
        size = swarm.shape[1]
        return {
            name: swarm[self.rows[name]] if name in self.rows else np.full(size, est[name])
            for name in self.walkers
        }


def _natural(static: tuple[Program, int], inputs: Inputs) -> Array:
    """The swarm's parameters on their natural scale, over (parameter, particle)."""
    theta = natural_params(static[0], inputs, inputs.swarm)
    return jnp.stack([jnp.broadcast_to(theta[n], static[1]) for n in static[0].layout.parameter])


@dataclass(frozen=True, kw_only=True)
class PanelIF2(IF2):
    """The problem is a `PanelProblem`, and the walkers have flat names."""

    result, _whole_panel = PanelMifResult, True
    histories = (*IF2.histories, "unit_loglik_trace")

    @staticmethod
    def step_sizes(rw_sd: Any, problem: Any) -> dict[str, Floats]:
        return panel_walk.step_sizes(rw_sd, problem.model)

    def sizes_table(self, problem: Any, walkers: Sequence[str]) -> xr.Dataset:
        return panel_walk.sizes_table(problem.model, walkers, self.rw_sd)

    def checked(self, problem: Any) -> Self:
        if problem.earlier and "swarm" not in problem.earlier._data:
            raise ArgumentError(
                "panelPomp doesn't keep the swarm, so its fit can't be resumed. Start afresh from "
                "its estimate: mif(fit)."
            )
        made, names = super().checked(problem), problem.model._names
        panel_walk.check_shared(problem.model, problem.program.entangled(), made.moving)
        for unit in problem.units().values():
            for name in made.rw_sd.keys() & names.shared & {*unit.model.paramnames}:
                ours = unit.est[:, unit.model.paramnames.index(name)]
                scales = (one.program.transform.scales.get(name) for one in (unit, problem))
                alike = np.allclose(ours, problem.est[:, names.place[name]], 1e-9, equal_nan=True)
                if len({*scales}) > 1 or not alike:
                    raise ArgumentError(
                        f"{name} is shared, and the units transform it differently, so it can't be "
                        "walked. Give them one transform: panel(..., partrans=...)."
                    )
        return made

    def arrays(self, problem: Problem) -> Dims:
        over_rows: Dims = dict.fromkeys(("cond_loglik", "ess"), ("row",))
        return super().arrays(problem) | over_rows | {"unit_loglik_trace": ("iteration", "unit")}

    def coords(self, problem: Problem) -> dict[str, Any]:
        rows = sum(len(unit.model.times) for unit in problem.units().values())
        return super().coords(problem) | {"row": range(rows), "unit": list(problem.units())}

    def scratch(self, problem: Problem) -> float:
        return self.Np * (len(self.rw_sd) + len(problem.units()))

    def _unit_walks(self, run: Any) -> list[_UnitWalk]:
        names, table = run.problem.model._names, self.sizes_table(run.problem, list(self.rw_sd))
        bare, sd = table["walked"].values.tolist(), table["rw_sd"].values
        row = {name: place for place, name in enumerate(self.rw_sd)}
        walks, spans = [], panel_rows.spans(table["rows"].values)
        for (name, unit), times in zip(run.problem.units().items(), spans, strict=True):
            flat = names.of[name]
            walkers = tuple(n for n in flat if n in bare)
            rows = {n: row[flat[n]] for n in walkers if flat[n] in row}
            own = [place for n, place in rows.items() if n not in names.shared]
            sizes = sd[times][:, [bare.index(n) for n in walkers]]
            walks.append(_UnitWalk(name, unit, times, walkers, rows, own, sizes))
        return walks

    def _tied_columns(self, run: Any) -> list[int]:
        """Of the parameters in a transform that joins shared and specific ones."""
        tied = set().union(*run.problem.program.entangled().values())
        return [run.problem.model._names.place[name] for name in tied]

    def step(self, run: Any, state: State) -> State:
        swarm, follow, walks = state["swarm"].copy(), not self.block, run.once(self._unit_walks)
        shared = [row for row, name in enumerate(self.rw_sd) if name in run.problem.model._shared]
        # The other units' parameters catch up with the resamplings only when they are needed,
        # so that an iteration costs in proportion to the units, and not to their square.
        everyone = np.arange(self.Np, dtype=np.int32)
        since, origins, logliks = everyone, [], []
        for unit in walks:
            if follow:
                swarm[unit.own] = swarm[unit.own][:, since]
            key = run.key(run.iteration + 1, unit_word(unit.name))
            how = {"unit": unit.name, "key": key, "extra": {"origin": everyone}}
            filtered = self.walk(run, _STEP, unit.swarm(run, swarm), unit.sd, **how)
            _, params, extra = filtered.particles
            origin = np.asarray(extra["origin"])  # each particle's ancestor at the unit's t0
            swarm[shared] = swarm[shared][:, origin]
            for name, row in unit.rows.items():
                swarm[row] = params[name]
            for name, values in filtered.rows.items():
                state[name][unit.times] = values
            since = since[origin]
            origins.append(origin)
            logliks.append(filtered.loglik)
        later = everyone
        for unit, origin in zip(walks[::-1], origins[::-1], strict=True) if follow else ():
            swarm[unit.own] = swarm[unit.own][:, later]
            later = origin[later]

        state["unit_loglik_trace"][run.iteration] = logliks
        state["loglik_trace"][run.iteration] = np.sum(logliks)
        state["traces"][run.iteration + 1] = self._mean(run, swarm)
        return {"swarm": swarm}

    def _mean(self, run: Any, swarm: Floats) -> Floats:
        """The mean on the natural scale, as in panelPomp. A value that all share keeps its bits."""
        point, tied = run.params.copy(), run.once(self._tied_columns)
        for unit in run.once(self._unit_walks):
            own, place = unit.problem, run._set
            inputs = Inputs(None, own.values[place], own.est[place], unit.swarm(run, swarm))
            values = np.asarray(compiler.run(_natural, (own.program, self.Np), None, inputs))
            alike = (values == values[:, :1]).all(axis=1)
            columns = run.problem.model._names.columns(unit.name)
            point[columns] = np.where(alike, values[:, 0], values.mean(axis=1))
        point[tied] = run.params[tied]
        return point

    def labelled(self, problem: Any, data: xr.Dataset) -> xr.Dataset:
        coords, terms = panel_rows.unit_coords(problem.model), data["cond_loglik"].values
        each = np.stack(
            [terms[..., own].sum(-1) for own in panel_rows.spans(coords["rows"][1])], -1
        )
        runs = data["status"].dims
        data = data.assign(loglik=(runs, each.sum(-1)), unit_loglik=((*runs, "unit"), each))
        return super().labelled(problem, data.drop_vars("row").assign_coords(coords))

    def _description(self, problem: Any) -> dict[str, Any]:
        panel = {"units": [*problem.model.units], "shared": [*problem.model._shared]}
        return super()._description(problem) | panel
