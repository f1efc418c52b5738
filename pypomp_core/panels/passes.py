"""Plain filters and simulations of a panel: each unit runs as a model of its own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core import limits
from pypomp_core.engine.job import Job, Subject, report_failures
from pypomp_core.engine.sweep import Tick
from pypomp_core.filtering.passes import Filters
from pypomp_core.panels import rows
from pypomp_core.panels.panel import naming
from pypomp_core.panels.subjects import each_unit, first_failures, parts
from pypomp_core.simulation.paths import check_size
from pypomp_core.simulation.simulate import draw_paths, labelled_paths, warn_of_paths
from pypomp_core.simulation.simulator import Paths


def gathered(subject: Subject, units: list[xr.Dataset]) -> xr.Dataset:
    """The units' arrays, with each member's status and any total log likelihood."""
    panel, _ = parts(subject)
    data = rows.packed(panel, units).assign(coef=subject.coef)
    each = dict(zip(panel._units, (unit["status"].values for unit in units), strict=True))
    data["status"] = units[0]["status"].dims, first_failures(each, subject.failures)
    if "unit_loglik" in data:
        data["loglik"] = data["unit_loglik"].sum("unit", skipna=False)
    return data


class PanelFilters:
    """The `works` of all units go to the driver together, so units too run side by side."""

    def __init__(
        self,
        job: Job,
        subject: Subject,
        Np: int,
        resampler: str,
        records: Collection[str] = (),
        reps: np.ndarray | None = None,
    ) -> None:
        self.subject, units = subject, each_unit(subject)
        self.works: list[Filters] = []
        total = sum(len(unit.model.times) for unit in units.values())
        for unit in units.values():
            self.works.append(Filters(job, unit, Np, resampler, records, reps))
            kept = sum(array.nbytes for array in self.works[-1].batch.arrays.values())
            if len(self.works) == 1:  # twice, since the arrays are then joined
                needed = 2 * kept * total / len(unit.model.times)
                limits.check_memory(needed, f"{job.verb} of {len(units):,} units")

    def labelled(self) -> xr.Dataset:
        return gathered(self.subject, [work.labelled() for work in self.works])

    def warn(self) -> None:
        for name, work in zip(parts(self.subject)[0]._units, self.works, strict=True):
            with naming(name):
                work.warn()


@dataclass(frozen=True)
class _OnThisThread(Job):
    """A job inside a task of another, which it asks now and then whether to stop."""

    tick: Tick

    def run(self, function: Callable[[Any, Tick], Any], tasks: Sequence[Any], work: int) -> list:
        return [function(task, lambda done: self.tick(0)) for task in tasks]


def simulate_units(job: Job, subject: Subject, nsim: int | None) -> xr.Dataset:
    units = each_unit(subject, running_clock=True)
    longest = max((unit.model for unit in units.values()), key=lambda model: len(model.times))
    check_size("simulate", longest, len(units) * len(subject.values) * (nsim or 1))

    def inside(unit: Subject, tick: Tick) -> Paths:
        return draw_paths(_OnThisThread(**vars(job), tick=tick), unit, nsim)

    if len(units) < job.threads:  # then the threads do better to share out each unit's paths
        drawn = [draw_paths(job, unit, nsim) for unit in units.values()]
    else:
        drawn = job.run(inside, list(units.values()), 1)
    pairs = list(zip(units.values(), drawn, strict=True))
    data = gathered(subject, [labelled_paths(unit, nsim, paths) for unit, paths in pairs])
    report_failures(data["status"].values.ravel().tolist(), "simulations")
    for name, (unit, paths) in zip(units, pairs, strict=True):
        with naming(name):
            warn_of_paths(unit, paths)
    return data
