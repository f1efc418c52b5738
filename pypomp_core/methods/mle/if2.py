"""The iterations of IF2, from each start."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pypomp_core.backend.compiler import padded
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing, warn
from pypomp_core.engine import scales
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.mle.random_walk import (
    COOLINGS,
    Walk,
    WalkInputs,
    cooling,
    final_mean,
    step_sizes,
)
from pypomp_core.methods.mle.result import MifResult
from pypomp_core.methods.mle.step_size_check import warn_of_oversteps
from pypomp_core.results.result import OK
from pypomp_core.runner.algorithm import Fit, Work
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.filtering import FilterBank, filter_settings
from pypomp_core.runner.freeing import with_free
from pypomp_core.runner.parameter_ranges import advice, bad_start, natural_point
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import COMPONENTS, Member
from pypomp_core.variates.keys import derive


@dataclass(frozen=True)
class Settings:
    Np: int
    Nmif: int
    cooling_fraction_50: float
    cooling_type: str
    resampler: str
    block: bool | None = None  # of a panel

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Settings":
        own = filter_settings(given)
        Nmif = arguments.count("Nmif", 1 if given["Nmif"] is None else given["Nmif"])
        if given["cooling_fraction_50"] is None:
            raise ArgumentError("cooling_fraction_50 is required. A common choice is 0.5.")
        fraction = arguments.positive("cooling_fraction_50", given["cooling_fraction_50"])
        kind = arguments.choice("cooling_type", given["cooling_type"] or "geometric", COOLINGS)
        if fraction > 1:
            raise ArgumentError(f"cooling_fraction_50 must be at most 1, not {fraction}.")
        if (block := given["block"]) not in (None, True, False):
            raise ArgumentError(f"block must be True or False, not {block!r}.")
        return cls(own["Np"], Nmif, fraction, kind, own["resampler"], block)

    @property
    def recorded(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


class Climb(Fit):
    """IF2 from each start, new or carried on from an `earlier` result."""

    result_type: ClassVar[type[MifResult]] = MifResult
    histories: ClassVar[tuple[str, ...]] = ("traces", "loglik_trace")  # arrays over `iteration`

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        settings: Settings,
        rw_sd: Any,
        reps: np.ndarray | None = None,
        earlier: MifResult | None = None,
        before: int = 0,
    ) -> None:
        self.runner, self.earlier = runner, earlier
        self.settings, self.names = self.completed(settings), problem.model.paramnames
        # What walked before still differs between particles, listed or not.
        sizes = {name: 0 * sd for name, sd in earlier._step_sizes().items()} if earlier else {}
        sizes |= self.step_sizes(rw_sd, problem)
        self.sizes = {name: sizes[name] for name in self.names if name in sizes}
        self.walkers = tuple(self.sizes)
        self.problem = with_free(problem, self.walkers, runner.verb, *COMPONENTS)
        self.moving = {name for name, sd in sizes.items() if sd.any()}
        self.columns = [place for place, name in enumerate(self.names) if name in sizes]
        self.before, self.passes = earlier._iterations if earlier else before, settings.Nmif
        self._outputs: dict[str, tuple[str, ...]] = {
            "traces": ("iteration", "parameter"),
            "loglik_trace": ("iteration",),
            "swarm": ("walker", "particle"),
        }
        self._coords = {
            "iteration": range(self.before + self.passes + 1),
            "walker": [*self.walkers],
        }
        self._set_up(reps)
        self._lay_out_starts()

    @staticmethod
    def step_sizes(rw_sd: Any, problem: Problem) -> dict[str, Floats]:
        return step_sizes(rw_sd, problem.model.paramnames, problem.model.times)

    @staticmethod
    def completed(settings: Settings) -> Settings:
        if settings.block:
            raise ArgumentError("block=True is for a panel, and this is one model.")
        return replace(settings, block=None)

    def sizes_table(self, walkers: Sequence[str]) -> xr.Dataset:
        """The step sizes, as a result holds them. Other `walkers` than ours have none."""
        sd = np.column_stack([self.sizes.get(name, 0 * self.sd[:, 0]) for name in walkers])
        return xr.Dataset({"rw_sd": (("time", "walker"), sd)}, {"walker": list(walkers)})

    def _set_up(self, reps: np.ndarray | None) -> None:
        self.sd = np.column_stack(list(self.sizes.values()))
        self.est = scales.to_est(self.problem.program, self.problem.values)
        self.batch = self._bank = FilterBank(
            self.runner,
            self.problem,
            reps=reps,
            Np=self.settings.Np,
            resampler=self.settings.resampler,
            parameters=Walk(self.walkers),
            collectors={"mean": final_mean},
            outputs=self._outputs,
            coords=self._coords,
            scratch=5 * self.settings.Np * len(self.walkers),
        )

    def _lay_out_starts(self) -> None:
        arrays, status = self.batch.arrays, self.batch.status
        arrays["traces"][:, :, 0] = self.problem.values[:, None]
        arrays["swarm"][...] = self.est[:, None, self.columns, None]
        if self.earlier:
            status[...] = self.earlier._grid("status")
            for name in self.histories:
                arrays[name][:, :, : self.before + 1] = self.earlier._grid(name)
            rows = [self.walkers.index(name) for name in self.earlier._step_sizes()]
            arrays["swarm"][:, :, rows] = self.earlier._grid("swarm")
        for place, row in enumerate(status):
            row[row == OK] = self._bad_start(place) or OK

    def warn_of_walk(self) -> None:
        program = self.problem.program
        read = program.reads(*COMPONENTS)
        idle = [
            name
            for name in self.walkers
            if name in self.moving and program.transform.stands_alone(name) and name not in read
        ]
        if idle:
            warn(f"rw_sd walks {listing(idle)}, on which the likelihood doesn't depend.")
        if not self.earlier:
            warn_of_oversteps(self.runner, self.problem, self.sizes, self.settings.Np)

    def _bad_start(self, place: int) -> str | None:
        transform = self.problem.program.transform
        for name, value, est in zip(
            self.names, self.problem.values[place], self.est[place], strict=True
        ):
            passes_through = name in self.sizes or not transform.stands_alone(name)
            if (name in self.moving and not np.isfinite(est)) or (passes_through and np.isnan(est)):
                return bad_start(self.problem.program, name, value, est, "rw_sd")
        return None

    def description(self) -> dict[str, Any]:
        """The settings, as a checkpoint compares them."""
        sizes = {
            f"rw_sd of {name}": f"varying ({digest(sd)[:8]})" if np.ptp(sd) else float(sd[0])
            for name, sd in self.sizes.items()
        }
        swarm = {"the swarm": digest(self.earlier._grid("swarm"))} if self.earlier else {}
        return self.settings.recorded | sizes | swarm

    def report(self) -> None:
        self.batch.report()

    def result(self) -> MifResult:
        traces, failed = self.batch.arrays["traces"], self.batch.status != OK
        self.batch.arrays["swarm"][failed] = np.nan
        data = self.batch.labelled(coef=(("parameter",), traces[:, :, -1]))
        return self.result_type(
            data.assign(rw_sd=self.sizes_table(self.walkers)["rw_sd"]),
            model=self.problem.model,
            seed=self.runner.seed,
            settings={
                **self.settings.recorded,
                "Nmif": self.before + self.passes,
                "sampler": self.runner.sampler_name,
                "resumed": self.earlier._stages() if self.earlier else [],
            },
        )

    def builder(self) -> Callable[[Runner, Problem], Work]:
        given: dict[str, Any] = {
            "settings": self.settings,
            "rw_sd": self.sizes,
            "before": self.before,
        }
        return functools.partial(type(self), **given)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        settings, arrays, iteration = self.settings, self.batch.arrays, self.before + number + 1
        start, est = self.problem.values[member[0]], self.est[member[0]]
        factor = cooling(
            settings.cooling_type, settings.cooling_fraction_50, iteration, len(self.sd)
        )
        sd = np.pad(padded(self.sd * factor[:, None]), [(0, 1), (0, 0)])
        given = WalkInputs(start, est, arrays["swarm"][member], sd, np.int64(len(self.sd) - 1))
        inputs = FilterInputs(derive(self.batch.words[member], iteration), given)
        began = dict(zip(self.walkers, start[self.columns], strict=True))
        hint = functools.partial(advice, self.problem.program, began)
        try:
            done = self._bank.filter(member, inputs, tick, hint)
        except RunError as error:
            raise RunError(f"In iteration {iteration}: {error}") from None
        swarm = np.array([done.swarm.params[name] for name in self.walkers])
        arrays["swarm"][member] = swarm
        arrays["loglik_trace"][member][iteration - 1] = done.rows["cond_loglik"].sum()
        arrays["traces"][member][iteration] = self._point(start, est, swarm, done.rows["mean"][-1])

    def _point(self, start: Floats, est: Floats, swarm: Floats, mean: Floats) -> Floats:
        """The swarm's mean on the natural scale."""
        moved = (swarm != est[self.columns, None]).any(axis=1) | self.sd.any(axis=0)
        point = est.copy()
        point[self.columns] = np.where(moved, mean, est[self.columns])
        return natural_point(self.problem.program, start, est, point)
