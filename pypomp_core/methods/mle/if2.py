"""IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015), PNAS 112, 719, as an algorithm."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing, warn
from pypomp_core.engine.collectors import weighted_mean
from pypomp_core.engine.filter_context import takes_rows
from pypomp_core.engine.rows import Rows, stacked
from pypomp_core.engine.timeline import plan
from pypomp_core.extend import FilterContext, Filtered, FilterStep, Particles, Run, Weighed
from pypomp_core.methods.mle.random_walk import COOLINGS, cooling, step_sizes
from pypomp_core.methods.mle.result import IteratedFiltering, MifResult
from pypomp_core.methods.mle.step_size_check import warn_of_oversteps
from pypomp_core.methods.parameter_ranges import advice, bad_start
from pypomp_core.model.panels.panel import in_unit
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.algorithm import FILTER_NEEDS, Dims, ParticleAlgorithm, State
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem, lengthened


@takes_rows
def perturb(context: FilterContext, particles: Particles) -> Particles:
    """One step of the random walk, on the estimation scale."""
    if not (walkers := context.walkers):
        return particles
    normals, sd = context.normals(len(walkers)), context.values["sd"][context.n]
    if isinstance(particles.params, Rows):
        steps = jnp.expand_dims(sd, range(1, normals.ndim)) * normals
        return particles._replace(params=Rows(walkers, stacked(particles.params, walkers) + steps))
    moved = {name: particles.params[name] + sd[i] * normals[i] for i, name in enumerate(walkers)}
    return particles._replace(params=moved)


@takes_rows
def _final_mean(context: FilterContext, seen: Weighed) -> Array:
    """At the last observation, the weighted mean of the parameters that walk."""
    return lax.cond(
        context.n == context.values["last"],
        lambda: weighted_mean(stacked(seen.predicted.params, context.walkers), seen),
        lambda: jnp.zeros(len(context.walkers)),
    )


_STEP = FilterStep(perturb=perturb, perturb_one_by_one=True, collect={"mean": _final_mean})


@dataclass(frozen=True, kw_only=True)
class IF2(ParticleAlgorithm):
    """Once it is checked, `rw_sd` holds each walker's sd at each time, in the model's order."""

    Nmif: int = 1
    rw_sd: Any = None
    cooling_fraction_50: Any = None
    cooling_type: str = "geometric"
    block: bool | None = None

    result: ClassVar[type[Result]] = MifResult
    length, fixed = "Nmif", ("Np",)
    histories: ClassVar[tuple[str, ...]] = ("traces", "loglik_trace")  # arrays over `iteration`

    @classmethod
    def _inherited(cls, result: Result) -> Mapping[str, Any]:
        walked = isinstance(result, IteratedFiltering) and result._step_sizes()
        return {**result.settings, "rw_sd": walked or None}

    @staticmethod
    def step_sizes(rw_sd: Any, problem: Problem) -> dict[str, Floats]:
        return step_sizes(rw_sd, problem.model.paramnames, problem.model.times)

    def checked(self, problem: Problem) -> Self:
        if self.cooling_fraction_50 is None:
            raise ArgumentError("cooling_fraction_50 is required. A common choice is 0.5.")
        if (fraction := arguments.positive("cooling_fraction_50", self.cooling_fraction_50)) > 1:
            raise ArgumentError(f"cooling_fraction_50 must be at most 1, not {fraction}.")
        arguments.choice("cooling_type", self.cooling_type, COOLINGS)
        if self.block not in (None, True, False):
            raise ArgumentError(f"block must be True or False, not {self.block!r}.")
        if self.block and not self._whole_panel:
            raise ArgumentError("block=True is for a panel, and this is one model.")
        # A parameter that walked before `resume` still differs between particles, listed or not.
        before = problem.earlier._step_sizes() if problem.earlier else {}
        sizes = {name: 0 * sd for name, sd in before.items()} | self.step_sizes(self.rw_sd, problem)
        ordered = {name: sizes[name] for name in problem.model.paramnames if name in sizes}
        block = bool(self.block) if self._whole_panel else None
        return replace(self, rw_sd=ordered, cooling_fraction_50=fraction, block=block)

    @functools.cached_property
    def moving(self) -> set[str]:
        """The walkers whose steps are not all 0."""
        return {name for name, sd in self.rw_sd.items() if sd.any()}

    def estimated(self, problem: Problem) -> list[str]:
        return list(self.rw_sd)

    def arrays(self, problem: Problem) -> Dims:
        traces: Dims = {"traces": ("iteration", "parameter"), "loglik_trace": ("iteration",)}
        return super().arrays(problem) | traces | {"swarm": ("walker", "particle")}

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"walker": list(self.rw_sd)}

    def scratch(self, problem: Problem) -> float:
        return 5 * self.Np * len(self.rw_sd)

    def _columns(self, problem: Problem) -> list[int]:
        return [place for place, name in enumerate(problem.model.paramnames) if name in self.rw_sd]

    def init(self, run: Run, state: State) -> None:
        program, names = run.problem.program, run.problem.model.paramnames
        for name, value, est in zip(names, run.params, run.est, strict=True):
            transformed = name in self.rw_sd or not program.transform.stands_alone(name)
            if (name in self.moving and not np.isfinite(est)) or (transformed and np.isnan(est)):
                raise RunError(bad_start(program, name, value, est, "rw_sd"))
        swarm = state["swarm"]
        np.copyto(swarm, run.est[self._columns(run.problem), None], where=np.isnan(swarm))

    def step(self, run: Run, state: State) -> State:
        sd, columns = np.column_stack([*self.rw_sd.values()]), self._columns(run.problem)
        filtered = self.walk(run, _STEP, dict(zip(self.rw_sd, state["swarm"], strict=True)), sd)
        rows, own = filtered.rows, filtered._swarm
        swarm, point = np.array([own[name] for name in self.rw_sd]), run.est.copy()
        moved = (swarm != point[columns, None]).any(axis=1) | sd.any(axis=0)
        point[columns] = np.where(moved, rows.pop("mean")[-1], point[columns])
        state["loglik_trace"][run.iteration] = filtered.loglik
        state["traces"][run.iteration + 1] = run.problem.from_est(point, run.params)
        return rows | {"swarm": swarm}

    def walk(
        self, run: Run, step: FilterStep, swarm: Mapping[str, Floats], sd: Floats, **how: Any
    ) -> Filtered:
        """One filter in which the `swarm` walks, with `sd` over (time, walker) before cooling."""
        iteration, unit = run.iteration + 1, how.get("unit", "")
        problem = run.problem.units()[unit]
        factor = cooling(self.cooling_type, self.cooling_fraction_50, iteration, len(sd))
        # The rows of zeros give series of similar length one shape, and follow the last time.
        rows = len(plan(problem.model, problem.program, running_clock=False).timeline.bounds)
        values = {"sd": lengthened(sd * factor[:, None], rows), "last": len(sd) - 1}
        start = dict(zip(problem.model.paramnames, problem.values[run._set], strict=True))
        hint = functools.partial(advice, problem.program, {name: start[name] for name in swarm})
        try:
            return run.filter(step, values, swarm=swarm, advice=hint, **how)
        except RunError as error:
            message = in_unit(unit, error) if unit else error
            raise RunError(f"In iteration {iteration}: {message}") from None

    def sizes_table(self, problem: Problem, walkers: Sequence[str]) -> xr.Dataset:
        """The step sizes, as a result holds them. Those of any other `walkers` are 0."""
        still = np.zeros(len(problem.model.times))
        sd = np.column_stack([self.rw_sd.get(name, still) for name in walkers])
        return xr.Dataset({"rw_sd": (("time", "walker"), sd)}, {"walker": list(walkers)})

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        data["swarm"].values[data["status"].values != OK] = np.nan
        return data.assign(rw_sd=self.sizes_table(problem, list(self.rw_sd))["rw_sd"])

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in super().settings().items() if name != "rw_sd"}

    def _description(self, problem: Problem) -> dict[str, Any]:
        sizes = {
            f"rw_sd of {name}": f"varying ({digest(sd)[:8]})" if np.ptp(sd) else float(sd[0])
            for name, sd in self.rw_sd.items()
        }
        swarm = {"the swarm": digest(problem.earlier._grid("swarm"))} if problem.earlier else {}
        return self.settings() | sizes | swarm

    def _review(self, problem: Problem, runner: Runner) -> None:
        read, alone = problem.program.reads(*FILTER_NEEDS), problem.program.transform.stands_alone
        if idle := [n for n in self.rw_sd if n in self.moving and alone(n) and n not in read]:
            warn(f"rw_sd walks {listing(idle)}, on which the likelihood doesn't depend.")
        if not problem.earlier:
            warn_of_oversteps(runner, problem, self.rw_sd, self.Np)
