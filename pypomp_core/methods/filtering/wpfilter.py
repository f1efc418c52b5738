"""The weighted particle filter, which resamples only when its weights have grown uneven.

Ancestors are then drawn by a power of their weights, and keep the rest of them.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core.backend.reductions import largest, total
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.engine.filter_step import Filter, FilterInputs, Parameters, Weights
from pypomp_core.engine.recursion import Particles, Stream, Values, words
from pypomp_core.engine.time_loop import Tick
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.program import Program
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.algorithm import Work
from pypomp_core.runner.filtering import FilterBank, filter_settings
from pypomp_core.runner.problem import Problem, Runner, inherited, prepare, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import COMPONENTS, Member, replicates
from pypomp_core.variates.keys import Seed

_CARRIED = "log weight"  # travels with each particle, as a parameter of its own would


class _Given(NamedTuple):
    values: Any
    trigger: Any
    target: Any


@dataclass(frozen=True)
class _Carrying(Parameters):
    size: int

    def initial(self, given: _Given) -> Values:
        return {_CARRIED: jnp.zeros(self.size)}

    def natural(self, program: Program, given: _Given, own: Values) -> Values:
        return super().natural(program, given.values, own)


@dataclass(frozen=True)
class _WeightedFilter(Filter):
    """The carried weights have a mean of 1 only in expectation.

    Dividing them by their own mean after a partial resampling would bias the likelihood.
    """

    def select(
        self,
        timeline: Timeline,
        inputs: FilterInputs,
        swarm: Particles,
        log_weights: Array,
        n: Array,
    ) -> tuple[Particles, Weights, Array]:
        _, trigger, target = inputs.params
        earlier = swarm.params[_CARRIED]
        weights = self.weigh(timeline, earlier + log_weights)
        missing = largest(jnp.abs(log_weights)) == 0  # such a time adds exactly 0
        weights = weights._replace(log_mean=jnp.where(missing, 0.0, weights.log_mean))
        fits = jnp.isfinite(weights.top)

        def resample() -> tuple[Array, Array]:
            possible = weights.logs > -jnp.inf
            logs = jnp.where(possible, weights.logs - weights.top, 0.0)
            chances = jnp.where(possible, jnp.exp((1 - target) * logs), 0.0)
            scale = weights.top - weights.log_mean + jnp.log(total(chances) / self.size)
            chosen = self._resample(timeline, words(inputs.word, Stream.RESAMPLE, n), chances)
            return target * logs + scale, chosen

        def keep() -> tuple[Array, Array]:
            carried = jnp.where(fits, weights.logs - weights.log_mean, earlier)
            return carried, jnp.arange(self.size, dtype=jnp.int32)

        carried, ancestors = lax.cond(fits & (weights.ess < trigger * self.size), resample, keep)
        return Particles(swarm.states, {_CARRIED: carried}), weights, ancestors


class _WeightedFilters(Work):
    batch: FilterBank
    passes = 1

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        settings: dict[str, Any],
        reps: np.ndarray | None = None,
    ) -> None:
        self._settings = settings
        self.batch = FilterBank(
            runner,
            problem,
            reps=reps,
            Np=settings["Np"],
            resampler=settings["resampler"],
            parameters=_Carrying(settings["Np"]),
            kind=_WeightedFilter,
        )

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(_WeightedFilters, settings=self._settings)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        rule = (np.float64(self._settings[name]) for name in ("trigger", "target"))
        given = _Given(self.batch.problem.values[member[0]], *rule)
        self.batch.filter(member, FilterInputs(self.batch.words[member], given), tick)


class WpfilterResult(PfilterResult):
    """As a result of `pfilter`. Its `ess` counts the weights that the particles carry too."""

    kind = "wpfilter"


def wpfilter(
    model: Any,
    /,
    Np: int | None = None,
    *,
    trigger: float | None = None,
    target: float | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> WpfilterResult:
    """Estimate the log likelihood, resampling only when the ESS is below `trigger * Np`.

    A particle of weight w is then drawn with a chance proportional to w ** (1 - target), and
    keeps the weight w ** target. `trigger` defaults to 1 and `target` to 0.5, or each to that
    of the result that is given. The other arguments are those of `pfilter`.
    """
    given = inherited(
        model, Np=Np, trigger=trigger, target=target, resampler=resampler, sampler=sampler
    )
    settings = filter_settings(given)
    trigger = 1.0 if given["trigger"] is None else arguments.real("trigger", given["trigger"])
    target = 0.5 if given["target"] is None else arguments.real("target", given["target"])
    if trigger < 0:
        raise ArgumentError(f"trigger is a share of Np, and must be 0 or more, not {trigger}.")
    if not 0 <= target <= 1:
        raise ArgumentError(f"target must be from 0 to 1, not {target}.")
    problem = prepare(wpfilter, model, params, model_args, COMPONENTS, needs_data=True)
    runner = start_runner("wpfilter", seed, given["sampler"], threads, progress)

    settings |= {"trigger": trigger, "target": target, "sampler": runner.sampler_name}
    filters = _WeightedFilters(runner, problem, settings, replicates(reps))
    drive(runner, [filters], executor=executor)
    filters.batch.report()
    data = filters.batch.labelled()
    return WpfilterResult(data, model=problem.model, seed=runner.seed, settings=settings)
