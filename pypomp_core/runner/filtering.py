"""A batch of particle filters: running one, and saying what went wrong in it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import Array

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import LimitError, RunError, listing, number, warn
from pypomp_core.base.registry import registry
from pypomp_core.engine.data_checks import Observations, Weigher
from pypomp_core.engine.diagnosis import Diagnosis, Scalars, warn_of_nan_states
from pypomp_core.engine.filter_step import Collector, Filter, FilterInputs, Parameters
from pypomp_core.engine.recursion import Particles, unpack_flags
from pypomp_core.engine.time_loop import Pass, Tick, TimeLoop
from pypomp_core.engine.timeline import Timeline, plan
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Batch, Member

DEFAULT_RESAMPLER = "systematic"


def filter_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """`Np` and `resampler`, checked."""
    Np = arguments.count("Np", given["Np"])
    return {"Np": Np, "resampler": given["resampler"] or DEFAULT_RESAMPLER}


def _log_weights(
    filter: Filter, timeline: Timeline, inputs: Any, swarm: Particles, n: Array
) -> Array:
    return filter.log_weights(timeline, inputs, swarm, n)


def _log_weights_of(
    filter: Filter, timeline: Timeline, inputs: Any, swarm: Particles, n: Array, observed: Array
) -> Array:
    """As they would be for other observations, which are the last columns of the timeline's."""
    rows = timeline.observations.at[n, -len(observed) :].set(observed)
    return filter.log_weights(timeline._replace(observations=rows), inputs, swarm, n)


class FilterBank(Batch):
    """One filter for each set and replicate, all sharing one compilation."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        *,
        reps: np.ndarray | None,
        Np: int,
        resampler: str,
        parameters: Parameters | None = None,
        collectors: Mapping[str, Collector] = {},
        outputs: Mapping[str, tuple[str, ...]] = {},
        coords: Mapping[str, Any] = {},
        scratch: float = 0,
        kind: type[Filter] = Filter,
    ) -> None:
        model, program = problem.model, problem.program
        outputs = {"cond_loglik": ("time",), "ess": ("time",), **outputs}
        own = {"time": model.times, "state": list(model.statenames), "particle": range(Np)}
        scratch += Np * (5 * (len(model.statenames) + len(model.paramnames) / 2) + 16)
        what = f"{runner.verb} with Np={Np:,}"
        super().__init__(
            runner, problem, reps, outputs, {**own, **coords}, scratch=scratch, what=what
        )
        if Np >= 2**31:
            raise LimitError(f"Np={Np:,} is over the limit of {2**31 - 1:,} particles.")
        resample = registry().find("resampler", resampler).load()
        filter = kind(program, Np, resample, parameters or Parameters(), tuple(collectors.items()))
        self.loop = TimeLoop(filter, plan(model, program, running_clock=False), runner.sampler)
        self.flags = blank_flags(len(model.times), len(model.statenames))
        self.observations = Observations(problem)
        self.observations.check_counts()

    def filter(
        self,
        member: Member,
        inputs: FilterInputs,
        tick: Tick,
        advice: Callable[[Scalars], str] = lambda values: "",
    ) -> Pass:
        """One pass, recorded for this member. A NaN or +inf weight raises `RunError`."""
        done = self.loop.run(inputs, tick)
        nans = unpack_flags(done.rows["nan"], len(self.problem.model.statenames))
        diagnosis = Diagnosis(self.loop, inputs, nans, tick, advice)
        if done.failed_at is not None:
            raise self._explain(diagnosis, done.failed_at)
        weigher = functools.partial(self._weigher, diagnosis)
        self.observations.check_pass(done.rows["cond_loglik"], weigher)
        self.flag(nans=nans, impossible=done.rows["cond_loglik"] == -np.inf)
        self.record(member, done.rows)
        return done

    def _weigher(self, diagnosis: Diagnosis, n: int) -> Weigher:
        args = diagnosis.inputs, diagnosis.arriving(n)[1], np.int64(n)

        def weigh(observed: Floats) -> Floats:
            return np.asarray(self.loop.call(_log_weights_of, *args, observed))

        return weigh

    def _explain(self, diagnosis: Diagnosis, n: int) -> RunError:
        swarm = diagnosis.arriving(n)[1]
        log_weights = np.asarray(self.loop.call(_log_weights, diagnosis.inputs, swarm, np.int64(n)))
        particle = int(np.argmin(log_weights < np.inf))
        cause, scene = diagnosis.explain("dmeasure", [LOG_DENSITY], n, swarm, particle)
        value = "+inf" if log_weights[particle] == np.inf else "NaN"
        event = f"dmeasure gave {value} at time {number(self.problem.model.times[n])}."
        return RunError(" ".join(filter(None, [event if scene else "", cause, scene])))

    def warn_of_nans(self) -> None:
        warn_of_nan_states(self.problem.model, self.flags["nans"], "That did not spoil dmeasure.")

    def warn(self) -> None:
        self.warn_of_nans()
        if self.flags["impossible"].any():
            times = listing(self.problem.model.times[self.flags["impossible"]].tolist())
            warn(
                f"Every particle had a weight of zero at time {times}, "
                "so the log likelihood of that pass is -inf. Check the data there, or use "
                "more particles or a wider measurement density."
            )


def blank_flags(times: int, states: int) -> dict[str, np.ndarray]:
    """Where a state was NaN, and where no particle fitted."""
    return {"nans": np.zeros((times, states), bool), "impossible": np.zeros(times, bool)}
