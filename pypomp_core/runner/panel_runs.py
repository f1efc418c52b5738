"""Running an algorithm on each unit of a panel as on a model of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.model.panels.panel import in_unit, naming
from pypomp_core.results import panel_rows
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import PanelProblem
from pypomp_core.runner.runs import Runs


class UnitRuns:
    """The `Runs` of every unit. They are executed together, so units too run side by side."""

    def __init__(self, problem: PanelProblem, units: Mapping[str, Runs]) -> None:
        self.problem, self.units, self.parts = problem, units, list(units.values())
        first = self.parts[0]
        self.algorithm, self.runner, self.before = first.algorithm, first.runner, first.before

    @property
    def status(self) -> np.ndarray:
        """For each run, its first failure in any unit."""
        first = np.full(self.parts[0].status.shape, OK, dtype=object)
        for name, runs in self.units.items():
            fresh = (first == OK) & (runs.status != OK)
            known = self.problem.failures  # these name their unit already
            first[fresh] = [r if r in known else in_unit(name, r) for r in runs.status[fresh]]
        return first

    def labelled(self) -> xr.Dataset:
        """The units' arrays, with each run's status and any total log likelihood."""
        each: list[Any] = []
        for name, runs in self.units.items():
            with naming(name):
                each.append(runs.labelled())
        data = panel_rows.packed(self.problem.model, each).assign(coef=self.problem._coef)
        data["status"] = each[0]["status"].dims, self.status.reshape(each[0]["status"].shape)
        if "unit_loglik" in data:
            data["loglik"] = data["unit_loglik"].sum("unit", skipna=False)
        return data

    def warn(self) -> None:
        for name, runs in self.units.items():
            with naming(name):
                runs.warn()
