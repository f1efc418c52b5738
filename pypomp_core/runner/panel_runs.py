"""Plain filters and simulations of a panel: each unit runs as a model of its own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import limits
from pypomp_core.engine.simulator import Paths
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.filtering.passes import Filters
from pypomp_core.methods.simulation.paths import check_size
from pypomp_core.methods.simulation.simulate import draw_paths, labelled_paths, warn_of_paths
from pypomp_core.model.panels.panel import naming
from pypomp_core.results import panel_rows
from pypomp_core.runner.panel_problem import each_unit, first_failures, parts
from pypomp_core.runner.problem import Problem, Runner, report_failures


def gathered(problem: Problem, units: list[xr.Dataset]) -> xr.Dataset:
    """The units' arrays, with each member's status and any total log likelihood."""
    panel, _ = parts(problem)
    data = panel_rows.packed(panel, units).assign(coef=problem.coef)
    each = dict(zip(panel._units, (unit["status"].values for unit in units), strict=True))
    data["status"] = units[0]["status"].dims, first_failures(each, problem.failures)
    if "unit_loglik" in data:
        data["loglik"] = data["unit_loglik"].sum("unit", skipna=False)
    return data


class PanelFilters:
    """The `works` of all units go to the driver together, so units too run side by side."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        Np: int,
        resampler: str,
        records: Collection[str] = (),
        reps: np.ndarray | None = None,
    ) -> None:
        self.problem, units = problem, each_unit(problem)
        self.works: list[Filters] = []
        total = sum(len(unit.model.times) for unit in units.values())
        for unit in units.values():
            self.works.append(Filters(runner, unit, Np, resampler, records, reps))
            kept = sum(array.nbytes for array in self.works[-1].batch.arrays.values())
            if len(self.works) == 1:  # twice, since the arrays are then joined
                needed = 2 * kept * total / len(unit.model.times)
                limits.check_memory(needed, f"{runner.verb} of {len(units):,} units")

    def labelled(self) -> xr.Dataset:
        return gathered(self.problem, [work.labelled() for work in self.works])

    def warn(self) -> None:
        for name, work in zip(parts(self.problem)[0]._units, self.works, strict=True):
            with naming(name):
                work.warn()


@dataclass(frozen=True)
class _OnThisThread(Runner):
    """A job inside a task of another, which it asks now and then whether to stop."""

    tick: Tick

    def run(self, function: Callable[[Any, Tick], Any], tasks: Sequence[Any], work: int) -> list:
        return [function(task, lambda done: self.tick(0)) for task in tasks]


def simulate_units(runner: Runner, problem: Problem, nsim: int | None) -> xr.Dataset:
    units = each_unit(problem, running_clock=True)
    longest = max((unit.model for unit in units.values()), key=lambda model: len(model.times))
    check_size("simulate", longest, len(units) * len(problem.values) * (nsim or 1))

    def inside(unit: Problem, tick: Tick) -> Paths:
        return draw_paths(_OnThisThread(**vars(runner), tick=tick), unit, nsim)

    if len(units) < runner.threads:  # then the threads do better to share out each unit's paths
        drawn = [draw_paths(runner, unit, nsim) for unit in units.values()]
    else:
        drawn = runner.run(inside, list(units.values()), 1)
    pairs = list(zip(units.values(), drawn, strict=True))
    data = gathered(problem, [labelled_paths(unit, nsim, paths) for unit, paths in pairs])
    report_failures(data["status"].values.ravel().tolist(), "simulations")
    for name, (unit, paths) in zip(units, pairs, strict=True):
        with naming(name):
            warn_of_paths(unit, paths)
    return data
