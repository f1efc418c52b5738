"""Plain filters, and what they record."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.engine import collectors
from pypomp_core.engine.ancestry import HISTORY, ancestral_path, history_size, path_times
from pypomp_core.engine.filter_step import Collector, FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.runner.algorithm import Work
from pypomp_core.runner.filtering import FilterBank
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Member

MEANS = ("pred_mean", "pred_var", "filter_mean")


class Filters(Work):
    """`records` may name `MEANS`, "filter_traj", and "filter" or "prediction" for the states.

    "final" keeps the particles of the last time alone, resampled and with empty accumulators.
    """

    batch: FilterBank
    passes = 1

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        Np: int,
        resampler: str,
        records: Collection[str] = (),
        reps: np.ndarray | None = None,
    ) -> None:
        self._options: dict[str, Any] = {"Np": Np, "resampler": resampler, "records": records}
        collect: dict[str, Collector] = {n: getattr(collectors, n) for n in MEANS if n in records}
        outputs: dict[str, tuple[str, ...]] = dict.fromkeys(collect, ("time", "state"))
        if "filter" in records:
            collect["saved_states"] = collectors.filtered_states
        if "prediction" in records:
            collect["saved_states"] = collectors.predicted_states
            collect["log_weight"] = collectors.log_weights
            outputs["log_weight"] = ("time", "particle")
        if "saved_states" in collect:
            outputs["saved_states"] = ("time", "particle", "state")
        if "filter_traj" in records:
            collect |= HISTORY
            outputs["filter_traj"] = ("traj_time", "state")
        if "final" in records:
            outputs["final"] = ("particle", "state")

        histories = len(outputs.keys() & {"filter_traj", "saved_states"})
        self.batch = FilterBank(
            runner,
            problem,
            reps=reps,
            Np=Np,
            resampler=resampler,
            collectors=collect,
            outputs=outputs,
            coords={"traj_time": path_times(problem.model)},
            scratch=histories * history_size(problem.model, Np),
        )

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(Filters, **self._options)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch = self.batch
        inputs = FilterInputs(batch.words[member], batch.problem.values[member[0]])
        done = batch.filter(member, inputs, tick)
        if "filter_traj" in batch.arrays:
            batch.arrays["filter_traj"][member] = ancestral_path(batch.loop, inputs, done)
        if "final" in batch.arrays:
            states = [done.swarm.states[name] for name in batch.problem.model.statenames]
            batch.arrays["final"][member] = np.column_stack(states)

    @property
    def works(self) -> list["Filters"]:
        """One, where a panel's filters have one for each unit."""
        return [self]

    def labelled(self) -> xr.Dataset:
        return self.batch.labelled()

    def warn(self) -> None:
        self.batch.warn()
