"""A batch in which each member goes through all the units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.engine.filter_step import Parameters
from pypomp_core.model.panels.panel import naming
from pypomp_core.results import panel_rows
from pypomp_core.runner.filtering import FilterBank, blank_flags
from pypomp_core.runner.panel_problem import each_unit, parts
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Batch, Outputs


class PanelBatch(Batch):
    """The bank of each of the `units` filters, and records in its own rows of these arrays."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        *,
        reps: np.ndarray | None,
        Np: int,
        resampler: str,
        parameters: Mapping[str, Parameters],
        outputs: Outputs,
        coords: Mapping[str, Any],
        scratch: float,
    ) -> None:
        panel, _ = parts(problem)
        spans = panel_rows.spans(len(unit.times) for unit in panel._units.values())
        outputs = {"cond_loglik": ("row",), "ess": ("row",), **outputs}
        own = {"row": range(spans[-1].stop), "unit": list(panel._units), "particle": range(Np)}
        what = f"{runner.verb} of {len(spans):,} units with Np={Np:,}"
        super().__init__(
            runner, problem, reps, outputs, {**own, **coords}, scratch=scratch, what=what
        )
        states = max(len(unit.statenames) for unit in panel._units.values())
        self.flags = blank_flags(spans[-1].stop, states)
        self.units: dict[str, FilterBank] = {}
        for (name, unit), span in zip(each_unit(problem).items(), spans, strict=True):
            self.units[name] = bank = FilterBank(
                runner, unit, reps=reps, Np=Np, resampler=resampler, parameters=parameters[name]
            )
            bank.arrays = {output: self.arrays[output][..., span] for output in bank.arrays}
            bank.flags = {flag: places[span] for flag, places in self.flags.items()}
            bank.flags["nans"] = bank.flags["nans"][:, : len(unit.model.statenames)]
            bank.lock = self.lock

    def warn(self) -> None:
        for name, unit in self.units.items():
            with naming(name):
                unit.warn()

    def labelled(self, **extra: tuple[tuple[str, ...], np.ndarray]) -> xr.Dataset:
        each = np.stack([own.arrays["cond_loglik"].sum(-1) for own in self.units.values()], -1)
        totals = {"loglik": ((), each.sum(-1)), "unit_loglik": (("unit",), each)}
        data = super().labelled(**totals, **extra).drop_vars("row")
        return data.assign_coords(panel_rows.unit_coords(parts(self.problem)[0]))
