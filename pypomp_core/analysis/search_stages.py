"""What `search` and `profile` share: stages of IF2 from each start, then plain filters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest
from pypomp_core.methods.mle.if2 import Climb, Settings
from pypomp_core.methods.mle.result import IteratedFiltering
from pypomp_core.results.logmeanexp import logmeanexp
from pypomp_core.results.panel_logmeanexp import panel_logmeanexp
from pypomp_core.results.result import OK
from pypomp_core.runner.checkpoint import Checkpoint, digest
from pypomp_core.runner.family import family
from pypomp_core.runner.freeing import with_free
from pypomp_core.runner.problem import Problem, Runner, inherited, report_failures
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import COMPONENTS, replicates
from pypomp_core.variates.keys import derive

_OF_A_STAGE = ("Np", "Nmif", "rw_sd", "cooling_fraction_50", "cooling_type", "block")
_EVAL_REPS = 10


@dataclass(frozen=True)
class Plan:
    stages: tuple[tuple[Settings, Any], ...]  # each with its rw_sd
    eval_Np: int
    eval_reps: int
    held: tuple[str, ...] = ()  # parameters that don't walk, whatever rw_sd says

    @classmethod
    def of(cls, source: Any, stages: Any, eval_Np: Any, eval_reps: Any, **given: Any) -> "Plan":
        """A stage takes what it doesn't give from the call, and that from the result it is fed."""
        sizes = given.pop("rw_sd")
        if sizes is None and isinstance(source, IteratedFiltering):
            sizes = source._step_sizes()
        usual = inherited(source, **given) | {"rw_sd": sizes}
        usual["cooling_fraction_50"] = 0.5 if (f := usual["cooling_fraction_50"]) is None else f
        stages = [{}] if stages is None else stages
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
            arguments.count("Nmif", own["Nmif"])
            made.append((Settings.checked(own), own["rw_sd"]))
        before = inherited(source, Np=None, eval_Np=None, eval_reps=eval_reps)
        if eval_Np is None:
            Np = made[-1][0].Np
            eval_Np = (Np == before["Np"] and before["eval_Np"]) or Np
        reps = _EVAL_REPS if before["eval_reps"] is None else before["eval_reps"]
        return cls(
            tuple(made), arguments.count("eval_Np", eval_Np), arguments.count("eval_reps", reps)
        )

    @property
    def resampler(self) -> str:
        return self.stages[0][0].resampler

    def sizes(self, problem: Problem, rw_sd: Any) -> dict[str, np.ndarray]:
        sizes = family(problem).climb.step_sizes(rw_sd, problem)
        free = {name: sd for name, sd in sizes.items() if name not in self.held}
        if not free:
            raise ArgumentError("rw_sd walks only what is profiled. For that curve, use slice.")
        return free

    def walkers(self, problem: Problem) -> set[str]:
        """Those of any stage."""
        return {name for _, rw_sd in self.stages for name in self.sizes(problem, rw_sd)}


def with_ids(label: str, problem: Problem) -> Problem:
    """Keys follow from a start's values, so it ends alike wherever it stands among the others."""
    seen: Counter[str] = Counter()
    ids = []
    for row in problem.values:
        seen[name := digest(label, row)] += 1
        ids.append(int(digest(name, str(seen[name]))[:16], 16))
    return replace(problem, ids=np.array(ids, np.uint64))


def repeated(problem: Problem, reps: int | None) -> Problem:
    """With the dimension `set`, and each start `reps` times."""
    count = 1 if reps is None else arguments.count("reps", reps)
    values = np.repeat(problem.values, count, axis=0)
    labels = np.arange(len(values)) if count > 1 or problem.labels is None else problem.labels
    failures = tuple(reason for reason in problem.failures for _ in range(count))
    return replace(problem, values=values, labels=labels, failures=failures)


def _phase(problem: Problem, number: int) -> Problem:
    return replace(problem, ids=derive(problem.ids, number))


def run(
    runner: Runner,
    plan: Plan,
    starts: Mapping[str, Problem],
    checkpoint: Checkpoint | None,
    executor: Any,
) -> tuple[list[xr.Dataset], dict[str, Any]]:
    """The arrays for each model's starts, and the settings to record."""
    problems = [
        with_free(with_ids(label, problem), plan.walkers(problem), runner.verb, *COMPONENTS)
        for label, problem in starts.items()
    ]

    def climbs(stage: int, begun: Sequence[Problem]) -> list[Climb]:
        settings, rw_sd = plan.stages[stage]
        return [
            family(s).climb(runner, _phase(s, stage), settings, plan.sizes(s, rw_sd)) for s in begun
        ]

    def filters(ended: Sequence[Problem]) -> list[Any]:
        reps = replicates(plan.eval_reps)
        return [
            family(s).filters(runner, _phase(s, -1), plan.eval_Np, plan.resampler, reps=reps)
            for s in ended
        ]

    # Set all of it up first, so that a mistake in a late stage costs nothing.
    rehearsal = [climbs(stage, problems)[0] for stage in range(len(plan.stages))]
    filters(problems)
    rehearsal[0].warn_of_walk()
    described = [climb.description() for climb in rehearsal]
    evaluation = {"eval_Np": plan.eval_Np, "eval_reps": plan.eval_reps}
    if checkpoint:
        flat = {
            name + f" in stage {number}" * (number > 1): value
            for number, own in enumerate(described, 1)
            for name, value in own.items()
        }
        checkpoint.claim(runner, flat | evaluation, starts)

    history: list[list[Climb]] = []
    for stage in range(len(plan.stages)):
        history.append(climbs(stage, problems))
        drive(runner, history[-1], checkpoint, executor)
        problems = [_ends(s, climb) for s, climb in zip(problems, history[-1], strict=True)]
    checked = filters(problems)
    drive(runner, [work for own in checked for work in own.works], checkpoint, executor)

    data = [
        _labelled([stage[k] for stage in history], own.labelled()) for k, own in enumerate(checked)
    ]
    report_failures([reason for one in data for reason in one["status"].values], "starts")
    for own in checked:
        own.warn()
    settings = {**rehearsal[-1].settings.recorded, **evaluation, "sampler": runner.sampler_name}
    return data, settings | {"stages": described, "df": _freedom(rehearsal, plan.held)}


def _ends(problem: Problem, climb: Climb) -> Problem:
    failures = tuple("" if reason == OK else reason for reason in climb.batch.status[:, 0])
    return replace(problem, values=climb.batch.arrays["traces"][:, 0, -1], failures=failures)


def _freedom(climbs: Sequence[Climb], held: Sequence[str]) -> int:
    """How many parameters are estimated. Shares that all walk have one fewer."""
    free = {name for climb in climbs for name in climb.moving}
    groups = climbs[0].problem.program.transform.groups
    return len(free) + len(held) - sum(free.issuperset(group) for group in groups)


def _labelled(stages: Sequence[Climb], filtered: xr.Dataset) -> xr.Dataset:
    last = stages[-1]

    def joined(name: str) -> tuple[tuple[str, ...], np.ndarray]:
        """A stage starts where the one before ends."""
        parts = [stage.batch.arrays[name][:, 0] for stage in stages]
        values = np.concatenate([*(part[:, :-1] for part in parts[:-1]), parts[-1]], axis=1)
        return ("set", *last.batch.outputs[name]), values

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
        **{name: joined(name) for name in last.histories},
    }
    sizes = last.sizes_table([name for name in last.names if any(name in s.sizes for s in stages)])
    iterations = np.arange(sum(stage.passes for stage in stages) + 1)
    return xr.Dataset(variables, {"iteration": iterations}).merge(
        sizes, compat="equals", join="exact"
    )
