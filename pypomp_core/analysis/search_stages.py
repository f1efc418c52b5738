"""What `search` and `profile` share: stages of IF2 from each start, then plain filters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.mle.if2 import IF2
from pypomp_core.methods.mle.mif import mif
from pypomp_core.model.parameters import Params
from pypomp_core.results.logmeanexp import logmeanexp, panel_logmeanexp
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.driver import (
    claim,
    description,
    execute,
    lay_out,
    replicates,
    report_failures,
)
from pypomp_core.runner.options import Runner, RunOptions, shared_names
from pypomp_core.runner.panel_runs import UnitRuns
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.runs import Runs
from pypomp_core.runner.verbs import algorithm_for, configured
from pypomp_core.variates.keys import derive

_OF_A_STAGE = ("Np", "Nmif", "rw_sd", "cooling_fraction_50", "cooling_type", "block")
_EVAL_REPS = 10


class SearchSettings(TypedDict, total=False):
    """The arguments that `search` and `profile` share."""

    Np: int | None
    Nmif: int | None
    rw_sd: Mapping[str, Any] | None
    cooling_fraction_50: float | None
    cooling_type: str | None
    block: bool | None
    stages: Sequence[Mapping[str, Any]] | None
    reps: int | None
    eval_Np: int | None
    eval_reps: int | None
    resampler: str | None


class SearchOptions(SearchSettings, RunOptions, total=False):
    """Those, with the options of every method."""


@dataclass(frozen=True)
class SearchPlan:
    """The settings of each stage of IF2, and of the filters that evaluate its end points."""

    stages: tuple[Mapping[str, Any], ...]
    eval_Np: int
    eval_reps: int
    held: tuple[str, ...] = ()  # parameters that don't walk, whatever rw_sd says

    @classmethod
    def of(cls, source: Any, options: Mapping[str, Any]) -> Self:
        """Take each setting from the stage, or else the call, or else the result in `source`."""
        earlier = IF2._inherited(source) if isinstance(source, Result) else {}
        earlier = {"cooling_fraction_50": 0.5, **earlier}
        given = {name: options.get(name) for name in (*_OF_A_STAGE, "resampler")}
        usual = {name: earlier.get(name) if v is None else v for name, v in given.items()}
        stages = [{}] if options.get("stages") is None else options["stages"]
        if not (
            isinstance(stages, Sequence) and stages and all(isinstance(s, Mapping) for s in stages)
        ):
            raise ArgumentError(
                'stages must be a list of dictionaries, such as [{"Nmif": 50}, ...].'
            )
        made = []
        for stage in stages:
            for name in stage.keys() - {*_OF_A_STAGE}:
                raise ArgumentError(
                    f"A stage has no setting '{name}'. {suggest(name, _OF_A_STAGE)}"
                )
            own = usual | dict(stage)
            made.append(own | {name: arguments.count(name, own[name]) for name in ("Nmif", "Np")})
        before = inherited(source, Np=None, eval_Np=None, eval_reps=options.get("eval_reps"))
        if (eval_Np := options.get("eval_Np")) is None:
            Np = made[-1]["Np"]
            eval_Np = (Np == before["Np"] and before["eval_Np"]) or Np
        reps = _EVAL_REPS if before["eval_reps"] is None else before["eval_reps"]
        return cls(
            tuple(made), arguments.count("eval_Np", eval_Np), arguments.count("eval_reps", reps)
        )

    def if2(self, stage: int, problem: Problem) -> IF2:
        """The algorithm of one stage."""
        kind, settings = algorithm_for(mif, problem), self.stages[stage]
        sizes = kind.step_sizes(settings["rw_sd"], problem)
        if not (free := {name: sd for name, sd in sizes.items() if name not in self.held}):
            raise ArgumentError("rw_sd walks only what is profiled. For that curve, use slice.")
        return configured(kind, None, {**settings, "rw_sd": free})

    def walkers(self, problem: Problem) -> set[str]:
        """The parameters that walk in any stage."""
        return {name for k in range(len(self.stages)) for name in self.if2(k, problem).rw_sd}

    def run(
        self, runner: Runner, starts: Mapping[str, Problem]
    ) -> tuple[list[xr.Dataset], dict[str, Any]]:
        """The arrays for each model's starts, and the settings to record."""
        problems = [p._keyed_by_value(name)._freeing(self.walkers(p)) for name, p in starts.items()]

        def fits(stage: int, begun: Sequence[Problem]) -> list[Runs]:
            return [lay_out(self.if2(stage, p), _with_stage_keys(p, stage), runner) for p in begun]

        def filters(ended: Sequence[Problem]) -> list[Runs | UnitRuns]:
            resampler, reps = self.if2(0, ended[0]).resampler, replicates(self.eval_reps)
            filter = BootstrapFilter(Np=self.eval_Np, resampler=resampler)
            return [lay_out(filter, _with_stage_keys(p, -1), runner, reps) for p in ended]

        # Lay all of it out first, so that a mistake in a late stage costs nothing.
        trial = [fits(stage, problems)[0] for stage in range(len(self.stages))]
        filters(problems)
        trial[0].algorithm._review(trial[0].problem, runner)
        described = [description(runs) for runs in trial]
        evaluation = {"eval_Np": self.eval_Np, "eval_reps": self.eval_reps}
        flat = {
            name + f" in stage {number}" * (number > 1): value
            for number, own in enumerate(described, 1)
            for name, value in own.items()
        }
        claim(runner, flat | evaluation, starts)

        history: list[list[Runs]] = []
        for stage in range(len(self.stages)):
            history.append(fits(stage, problems))
            execute(runner, *history[-1])
            problems = [_at_end_points(*both) for both in zip(problems, history[-1], strict=True)]
        execute(runner, *(ends := filters(problems)))

        data = [
            _labelled([one[k] for one in history], own.labelled()) for k, own in enumerate(ends)
        ]
        report_failures([reason for one in data for reason in one["status"].values], "starts")
        for runs in ends:
            runs.warn()
        settings = trial[-1].algorithm.settings() | evaluation | {"sampler": runner.sampler_name}
        return data, settings | {"stages": described, "df": _degrees_of_freedom(trial, self.held)}


def starts_of(verb: Any, source: Any, params: Params, options: Mapping[str, Any]) -> Problem:
    """The problem of a search, with the dimension `set` and each start `reps` times."""
    changes = {n: value for n, value in options.items() if n not in shared_names(SearchOptions)}
    problem = prepare(verb, source, params, changes, FILTER_NEEDS, needs_data=True, panels=True)
    count = 1 if options.get("reps") is None else arguments.count("reps", options["reps"])
    values = np.repeat(problem.values, count, axis=0)
    labels = np.arange(len(values)) if count > 1 or problem.labels is None else problem.labels
    failures = tuple(reason for reason in problem.failures for _ in range(count))
    return replace(problem, values=values, labels=labels, failures=failures)


def _with_stage_keys(problem: Problem, number: int) -> Problem:
    """The problem with keys of its own for this stage, or for the evaluation at -1."""
    return replace(problem, ids=derive(problem.ids, number))


def _at_end_points(problem: Problem, runs: Runs) -> Problem:
    failures = tuple("" if reason == OK else reason for reason in runs.status)
    return replace(problem, values=runs.arrays["traces"][:, -1], failures=failures)


def _degrees_of_freedom(stages: Sequence[Any], held: Sequence[str]) -> int:
    """How many parameters are estimated. Shares that all walk have one fewer."""
    free = {name for runs in stages for name in runs.algorithm.moving}
    groups = stages[0].problem.program.transform.groups
    return len(free) + len(held) - sum(free.issuperset(group) for group in groups)


def _labelled(stages: Sequence[Any], filtered: xr.Dataset) -> xr.Dataset:
    last = stages[-1]

    def joined(name: str) -> tuple[tuple[str, ...], np.ndarray]:
        """The stages' arrays end to end. A stage's last row is the next one's first."""
        parts = [runs.arrays[name] for runs in stages]
        values = np.concatenate([*(part[:, :-1] for part in parts[:-1]), parts[-1]], axis=1)
        return ("set", *last.dims[name]), values

    if "unit" in filtered.dims:
        each = filtered["unit_loglik"]
        pooled = panel_logmeanexp(each, se=True)
        by_unit = {
            "unit_loglik": logmeanexp(each),
            "unit_logliks": (("set", "filter", "unit"), each.values),
        }
    else:
        pooled, by_unit = logmeanexp(filtered["loglik"], se=True), {}
    status = [next((r for r in row if r != OK), OK) for row in filtered["status"].values]
    variables = {
        "loglik": pooled.est,
        "loglik_se": pooled.se,
        "status": ("set", np.array(status, object)),
        "coef": filtered["coef"],
        "logliks": (("set", "filter"), filtered["loglik"].values),
        **by_unit,
        **{name: joined(name) for name in last.algorithm.histories},
    }
    walked = {name for runs in stages for name in runs.algorithm.rw_sd}
    walkers = [name for name in last.problem.model.paramnames if name in walked]
    sizes = last.algorithm.sizes_table(last.problem, walkers)
    iterations = np.arange(sum(runs.steps for runs in stages) + 1)
    return xr.Dataset(variables, {"iteration": iterations}).merge(
        sizes, compat="equals", join="exact"
    )
