"""Running particle filters on one model, and saying what went wrong in one."""

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.workers import Tick
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import LimitError, PluginError, RunError, listing, number, warn
from pypomp_core.base.registry import load_plugin
from pypomp_core.engine.collectors import HISTORY
from pypomp_core.engine.data_checks import DataChecks, Weigher
from pypomp_core.engine.diagnosis import Diagnosis, Scalars, warn_of_nan_states
from pypomp_core.engine.filter_step import Filter, FilterStep
from pypomp_core.engine.recursion import Inputs, Particles, Recursion, Stream, unpack_flags, words
from pypomp_core.engine.rows import Values, unpacked
from pypomp_core.engine.time_loop import Pass, TimeLoop
from pypomp_core.engine.timeline import Timeline, path_times, plan
from pypomp_core.model.components.roles import LOG_DENSITY
from pypomp_core.model.names import expand
from pypomp_core.model.pomp import Pomp
from pypomp_core.runner.problem import Problem
from pypomp_core.variates.sampler import Sampler

_MOST_STEPS = 16  # different filters in one call

Passes = Callable[[TimeLoop, Inputs], Pass | None]  # gives one that was made beside others


def _dmeasure(
    filter: Filter, timeline: Timeline, inputs: Inputs, particles: Particles, n: Array, y: Array
) -> Array:
    observed = dict(zip(filter.program.layout.observable, y, strict=True))
    return filter.context(timeline, inputs, n).dmeasure(particles, observed)


def _first_states(filter: Filter, timeline: Timeline, inputs: Inputs) -> Array:
    """A filter empties the accumulators at t0, but a path shows what rinit gave."""
    context = filter.context(timeline, inputs, 0, Stream.START)
    return filter.stacked(context._run(filter.parts.start, filter.unborn(inputs)).states).T


def _natural(filter: Filter, timeline: Timeline, inputs: Inputs, particles: Particles) -> Array:
    theta = filter.spread(filter.theta(inputs, particles))
    return jnp.stack([theta[name] for name in filter.program.layout.parameter])


@dataclass(frozen=True)
class Filtered:
    """One pass of a particle filter, as `Run.filter` returns it.

    Examples
    --------
    >>> from pypomp_core.extend import FilterStep
    >>> def loglik(run):
    ...     return run.filter(FilterStep()).loglik
    """

    _loop: TimeLoop
    _inputs: Inputs
    _pass: Pass

    @property
    def rows(self) -> dict[str, Floats]:
        """`cond_loglik`, `ess` and what the step collected, each with a first axis over time."""
        return {n: rows for n, rows in self._pass.rows.items() if n != "nan" and n not in HISTORY}

    @property
    def loglik(self) -> float:
        """The estimate of the log likelihood."""
        return self._pass.rows["cond_loglik"].sum()

    @property
    def particles(self) -> Particles:
        """The particles after the last resampling, with empty accumulators."""
        return self._pass.particles._unpacked()

    @property
    def _swarm(self) -> Values:
        """`particles.params`, without fetching the states from a GPU."""
        return unpacked(self._pass.particles.params)

    @property
    def states(self) -> Floats:
        """Their states, over (particle, state)."""
        held = self._pass.particles.states
        return np.column_stack([held[name] for name in self._loop.plan.model.statenames])

    @property
    def params(self) -> Floats:
        """Their parameters on the natural scale, over (particle, parameter)."""
        own = Particles({}, self._pass.particles.params)
        return np.asarray(self._loop.call(_natural, self._inputs, own)).T

    def path(self) -> Floats:
        """Trace one of the last particles, chosen at random, back through its ancestors.

        Returns
        -------
        ndarray
            Its states over (traj_time, state). The filter must have run with ``paths=True``.
        """
        rows, loop = self._pass.rows, self._loop
        if "history" not in rows or rows["ancestors"].ndim > 2:
            raise PluginError("A path needs a filter without blocks, and with paths=True.")
        word = words(np.atleast_1d(self._inputs.word), Stream.TRAJECTORY, 0)[0]
        particle, path = int(word) % loop.recursion.size, []
        for states, ancestors in zip(rows["history"][::-1], rows["ancestors"][::-1], strict=True):
            particle = ancestors[particle]
            path.append(states[particle])
        if len(path) < len(path_times(loop.plan.model)):
            path.append(np.asarray(loop.call(_first_states, self._inputs))[particle])
        return np.array(path[::-1])


def pass_name(filter: Recursion, inputs: Inputs) -> Hashable:
    """All that a pass of a bootstrap filter depends on, within one call on one model."""
    return filter, int(inputs.word), inputs.params.tobytes()


def filter_size(model: Pomp, Np: int) -> float:
    """The 8-byte numbers that a filter holds while it runs."""
    return Np * (5 * (len(model.statenames) + len(model.paramnames) / 2) + 16)


def history_size(model: Pomp, Np: int) -> int:
    """The numbers in every particle's states and ancestor, at every time."""
    return len(model.times) * Np * (len(model.statenames) + 1)


class Filters:
    """The particle filters of one call on one model. Any number of threads may run them.

    `nans`, over (time, state), and `impossible`, over time, note what is to be warned of.
    """

    def __init__(
        self, problem: Problem, resampler: str, sampler: Sampler, threads: int, **flags: np.ndarray
    ) -> None:
        self.problem, self._sampler, self._threads = problem, sampler, threads
        self.nans, self.impossible = flags["nans"], flags["impossible"]
        self._resample = load_plugin("resampler", resampler)
        self._plan = plan(problem.model, problem.program, running_clock=False)
        self._lock, self._loops = threading.Lock(), functools.lru_cache(_MOST_STEPS)(self._loop)
        self.checks = DataChecks(problem.model, problem.program, problem.values[0])
        self.checks.check_counts()

    def loop(self, step: FilterStep, Np: int, walkers: tuple[str, ...], paths: bool) -> TimeLoop:
        """The one loop of this filter, which all threads share."""
        with self._lock:
            return self._loops(step, Np, walkers, paths)

    def _loop(self, step: FilterStep, Np: int, walkers: tuple[str, ...], paths: bool) -> TimeLoop:
        if Np >= 2**31:
            raise LimitError(f"Np={Np:,} is over the limit of {2**31 - 1:,} particles.")
        model = self.problem.model
        expand("swarm", walkers, "parameter", model.paramnames)
        if self._loops.cache_info().misses == _MOST_STEPS:
            warn("This method compiles each filter anew. Define its parts at the top of a module.")
        needed = filter_size(model, Np) + paths * history_size(model, Np)
        limits.check_memory(8 * self._threads * needed, f"Filtering with Np={Np:,}")
        step = replace(step, collect={**step.collect, **HISTORY}) if paths else step
        filter = Filter(self.problem.program, Np, step, self._resample, walkers)
        return TimeLoop(filter, self._plan, self._sampler)

    def run(
        self,
        loop: TimeLoop,
        inputs: Inputs,
        tick: Tick,
        advice: Callable[[Scalars], str] | None,
        done: Pass | None = None,
    ) -> Filtered:
        """One pass, unless it is `done` already. A NaN or +inf weight raises `RunError`."""
        done = done or loop.run(inputs, tick)
        nans = unpack_flags(done.rows["nan"], len(self.problem.model.statenames))
        diagnosis = Diagnosis(loop, inputs, nans, tick, advice or (lambda values: ""))
        if done.failed_at is not None:
            raise self._explain(diagnosis, done.failed_at)
        terms = done.rows["cond_loglik"]
        self.checks.check_pass(terms, lambda n: _weigher(diagnosis, diagnosis.arriving(n)[1], n))
        with self._lock:
            self.nans |= nans
            self.impossible |= terms == -np.inf
        return Filtered(loop, inputs, done)

    def _explain(self, diagnosis: Diagnosis, n: int) -> RunError:
        model, particles = self.problem.model, diagnosis.arriving(n)[1]
        assert model._data
        when = f"at time {number(model.times[n])}"
        log_weights = _weigher(diagnosis, particles, n)(model._data.values[n])
        if (log_weights < np.inf).all():
            return RunError(
                f"The method failed {when}, where dmeasure did not: its log weights were NaN or "
                "+inf, it resampled by negative weights, or it chose no particle as an ancestor. "
                f"{diagnosis.advice({})}".strip()
            )
        particle = int(np.argmin(log_weights < np.inf))
        cause, values = diagnosis.explain("dmeasure", [LOG_DENSITY], n, particles, particle)
        event = f"dmeasure gave {'+inf' if log_weights[particle] == np.inf else 'NaN'} {when}."
        return RunError(" ".join(filter(None, [event if values else "", cause, values])))

    def warn(self, of_impossible: bool = True) -> None:
        model = self.problem.model
        warn_of_nan_states(model, self.nans, "That did not spoil dmeasure.")
        if of_impossible and self.impossible.any():
            warn(
                "Every particle had a weight of zero at time "
                f"{listing(model.times[self.impossible].tolist())}, so the log likelihood of that "
                "pass is -inf. Check the data there, or use more particles or a wider measurement "
                "density."
            )


def _weigher(diagnosis: Diagnosis, particles: Particles, n: int) -> Weigher:
    """dmeasure at these particles, as a function of the observations."""
    args: Any = diagnosis.inputs, particles, np.int64(n)
    return lambda observed: np.asarray(diagnosis.loop.call(_dmeasure, *args, observed))
