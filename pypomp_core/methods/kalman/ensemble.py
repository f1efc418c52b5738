"""The ensemble Kalman filter, and the ensemble adjustment Kalman filter."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, RunError, listing, number
from pypomp_core.engine.diagnosis import Diagnosis, Scalars, warn_of_nan_states
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.recursion import Particles, unpack_flags
from pypomp_core.engine.time_loop import Tick, TimeLoop
from pypomp_core.engine.timeline import plan
from pypomp_core.methods.kalman.batch import kalman_batch
from pypomp_core.methods.kalman.gaussian import fault
from pypomp_core.methods.kalman.result import KalmanResult
from pypomp_core.methods.kalman.update import Ensemble
from pypomp_core.model.components.stopping import STOP
from pypomp_core.runner.algorithm import Work
from pypomp_core.runner.problem import Problem, Runner, inherited, prepare, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import Member, replicates
from pypomp_core.variates.keys import Seed

_COMPONENTS = ("rinit", "rprocess", "emeasure", "vmeasure")
_ADVICE = "A Kalman update can make a state fractional or negative, so rprocess must accept that."


def enkf(
    model: Any,
    /,
    Np: int | None = None,
    *,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> KalmanResult:
    """The ensemble Kalman filter (Evensen 1994), with `Np` members.

    It needs `emeasure` and `vmeasure` in place of `dmeasure`, and gives a normal approximation
    to the log likelihood. The other arguments are those of `pfilter`.
    """
    how = sampler, threads, progress
    return _filter(enkf, model, Np, params, reps, seed, how, executor, model_args)


def eakf(
    model: Any,
    /,
    Np: int | None = None,
    *,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> KalmanResult:
    """The ensemble adjustment Kalman filter (Anderson 2001), with `Np` members.

    As `enkf`, but its update draws no noise, and it linearises `emeasure` about the mean state.
    """
    how = sampler, threads, progress
    return _filter(eakf, model, Np, params, reps, seed, how, executor, model_args)


def _filter(
    verb: Callable[..., KalmanResult],
    source: Any,
    Np: int | None,
    params: Any,
    reps: int | None,
    seed: Seed,
    how: tuple[str | None, int | None, bool | None],
    executor: Any,
    model_args: dict[str, Any],
) -> KalmanResult:
    sampler, threads, progress = how
    given = inherited(source, Np=Np, sampler=sampler)
    if (Np := arguments.count("Np", given["Np"])) < 2:
        raise ArgumentError("Np must be 2 or more, since an ensemble of one has no variance.")
    problem = prepare(verb, source, params, model_args, _COMPONENTS, needs_data=True)
    runner = start_runner(verb.__name__, seed, given["sampler"], threads, progress)
    work = _Ensembles(runner, problem, Np, verb is eakf, replicates(reps))
    drive(runner, [work], executor=executor)
    work.batch.report()
    model, nans = problem.model, work.batch.flags["nans"]
    warn_of_nan_states(model, nans, "That did not spoil emeasure or vmeasure.")
    settings = {"method": verb.__name__, "Np": Np, "sampler": runner.sampler_name}
    return KalmanResult(work.batch.labelled(), model=model, seed=runner.seed, settings=settings)


class _Ensembles(Work):
    passes = 1

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        Np: int,
        adjusts: bool,
        reps: np.ndarray | None = None,
    ) -> None:
        model, program = problem.model, problem.program
        self._Np, self._adjusts = Np, adjusts
        width = len(model.statenames) + len(model.obsnames)
        scratch, what = Np * (width * (width / 4 + 8) + 16), f"{runner.verb} with Np={Np:,}"
        self.batch = kalman_batch(
            runner, problem, reps, model.statenames, scratch=scratch, what=what
        )
        laid = plan(model, program, running_clock=False)
        self.batch.loop = TimeLoop(Ensemble(program, Np, adjusts), laid, runner.sampler)
        self.batch.flags["nans"] = np.zeros((len(model.times), len(model.statenames)), bool)

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(_Ensembles, Np=self._Np, adjusts=self._adjusts)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch = self.batch
        inputs = FilterInputs(batch.words[member], batch.problem.values[member[0]])
        done = batch.loop.run(inputs, tick)
        nans = unpack_flags(done.rows["nan"], len(batch.problem.model.statenames))
        if done.failed_at is not None:
            diagnosis = Diagnosis(batch.loop, inputs, nans, tick, self._advice)
            raise RunError(_explain(diagnosis, done.failed_at))
        batch.flag(nans=nans)
        batch.record(member, done.rows)

    def _advice(self, values: Scalars) -> str:
        updated = "dt" in values and values["t"] >= self.batch.problem.model.times[0]
        return _ADVICE if updated else ""


def _explain(diagnosis: Diagnosis, n: int) -> str:
    model, swarm = diagnosis.loop.plan.model, diagnosis.arriving(n)[1]
    now = jax.device_get(
        diagnosis.loop.call(Ensemble.moments, diagnosis.inputs, swarm, np.int64(n))
    )
    seen, when = ~np.isnan(now.y), f"at time {number(model.times[n])}"
    names = [name for name, held in zip(model.obsnames, seen, strict=True) if held]

    def blame(event: str, component: str, outputs: list[str], among: Particles, member: int) -> str:
        cause, scene = diagnosis.explain(component, outputs, n, among, member)
        return " ".join(filter(None, [event if scene else "", cause, scene]))

    if (codes := np.asarray(swarm.states.get(STOP, 0))).any():
        return blame("", "emeasure", [], swarm, int(np.argmax(codes > 0)))
    size = diagnosis.loop.recursion.size
    means = zip(model.statenames, now.state_mean, strict=True)
    centre = Particles({name: jax.device_put(np.full(size, mean)) for name, mean in means}, {})
    for among, values in ((swarm, now.expected[seen]), (centre, now.forecast[seen, None])):
        for k, member in np.argwhere(~np.isfinite(values)):
            event = f"emeasure gave {number(values[k, member])} for {names[k]} {when}."
            return blame(event, "emeasure", [names[k]], among, member)
    block = np.ix_(seen, seen)
    if reason := fault(now.noise[block], names):
        pairs = np.reshape(model._layout.pair, now.noise.shape).T[block]
        spoilt = pairs[np.isnan(now.noise[block])].tolist()
        return blame(f"vmeasure at the mean state {when} {reason}", "vmeasure", spoilt, centre, 0)
    reason = fault(now.variance[block], names) or "is singular, to within rounding."
    return f"The variance of the forecast of {listing(names)} {when} {reason}"
