"""Plain filters, and what they record."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from pypomp_core.engine.job import Job, Subject
from pypomp_core.engine.recursion import Stream, words
from pypomp_core.engine.sweep import Pass, Sweep, Tick
from pypomp_core.engine.timeline import Timeline
from pypomp_core.filtering import collectors
from pypomp_core.filtering.batch import Batch, Member
from pypomp_core.filtering.step import Collector, Filter, FilterInputs, Parameters
from pypomp_core.running.work import Work

MEANS = ("pred_mean", "pred_var", "filter_mean")


class Filters(Work):
    """`records` may name `MEANS`, "filter_traj", and "filter" or "prediction" for the states.

    "final" keeps the particles of the last time alone, resampled and with empty accumulators.
    """

    passes = 1

    def __init__(
        self,
        job: Job,
        subject: Subject,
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
            collect |= {"history": collectors.predicted_states, "ancestors": collectors.ancestors}
            outputs["filter_traj"] = ("traj_time", "state")
        if "final" in records:
            outputs["final"] = ("particle", "state")

        t0, times = subject.model.t0, subject.model.times
        histories = len(outputs.keys() & {"filter_traj", "saved_states"})
        self.batch = Batch(
            job,
            subject,
            reps=reps,
            Np=Np,
            resampler=resampler,
            parameters=Parameters(),
            collectors=collect,
            outputs=outputs,
            coords={"traj_time": np.append(t0, times) if t0 < times[0] else times},
            scratch=histories * len(times) * Np * (len(subject.model.statenames) + 1),
        )

    def builder(self) -> Callable[[Job, Subject], Work]:
        return functools.partial(Filters, **self._options)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch = self.batch
        inputs = FilterInputs(batch.words[member], batch.subject.values[member[0]])
        done = batch.filter(member, inputs, tick)
        if "filter_traj" in batch.arrays:
            batch.arrays["filter_traj"][member] = ancestral_path(batch.sweep, inputs, done)
        if "final" in batch.arrays:
            states = [done.swarm.states[name] for name in batch.subject.model.statenames]
            batch.arrays["final"][member] = np.column_stack(states)

    def labelled(self) -> xr.Dataset:
        return self.batch.labelled()


def _initial(filter: Filter, timeline: Timeline, inputs: FilterInputs) -> Array:
    return filter.stacked(filter.initial_states(timeline, inputs, {})).T


def ancestral_path(sweep: Sweep, inputs: FilterInputs, done: Pass) -> np.ndarray:
    """The ancestry of one final particle, chosen uniformly."""
    history, ancestors = done.rows["history"], done.rows["ancestors"]
    particle = (
        int(words(np.atleast_1d(inputs.word), Stream.TRAJECTORY, 0)[0]) % sweep.recursion.size
    )
    path = []
    for n in reversed(range(len(history))):
        particle = ancestors[n, particle]
        path.append(history[n, particle])
    if sweep.plan.model.t0 < sweep.plan.model.times[0]:
        path.append(np.asarray(sweep.call(_initial, inputs))[particle])
    return np.array(path[::-1])
