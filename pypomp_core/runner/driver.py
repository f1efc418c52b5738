"""Running an algorithm: laying out its runs, executing them, and making the result."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from pypomp_core.backend import devices
from pypomp_core.backend.workers import Tick, run_tasks
from pypomp_core.base import arguments, limits
from pypomp_core.base.bytecode import is_kept_apart
from pypomp_core.base.digests import fingerprint
from pypomp_core.base.errors import ArgumentError, PluginError, RunError, warn
from pypomp_core.base.registry import method_names, registry
from pypomp_core.model.panels.panel import naming, refuse_panel
from pypomp_core.results.panels import panel_result_type
from pypomp_core.results.result import OK, current_versions
from pypomp_core.runner.algorithm import Algorithm
from pypomp_core.runner.executors import Task, run_remotely
from pypomp_core.runner.groups import Group, grouped
from pypomp_core.runner.options import Runner
from pypomp_core.runner.panel_runs import UnitRuns
from pypomp_core.runner.problem import PanelProblem, Problem
from pypomp_core.runner.runs import Runs

SAVE_SECONDS = 5.0
Labels = np.ndarray | None  # of the replicates


def run(algorithm: Algorithm, problem: Problem, runner: Runner, reps: Labels = None) -> Any:
    """Run an algorithm for each set of a problem and each replicate, and return its result."""
    return result_of(finished(algorithm, problem, runner, reps))


def finished(algorithm: Algorithm, problem: Problem, runner: Runner, reps: Labels = None) -> Any:
    """Lay the runs out and execute them, for a caller that makes a result of its own."""
    runs = lay_out(algorithm, problem, runner, reps)
    runs.algorithm._review(runs.parts[0].problem, runner)
    if runner.checkpoint:
        claim(runner, description(runs), {"": runs.problem}, (*algorithm.needs, *algorithm.uses))
    execute(runner, runs)
    return runs


def replicates(reps: int | None) -> np.ndarray | None:
    """The labels of the dimension `rep`, if there is to be one."""
    if reps is None:
        return None
    limits.check_memory(64 * arguments.count("reps", reps), f"reps={reps:,}")
    return np.arange(int(reps))


def lay_out(algorithm: Algorithm, problem: Problem, runner: Runner, reps: Labels = None) -> Any:
    """Check the settings, and set up the `Runs`, or a panel's `UnitRuns`. Nothing runs yet."""
    if isinstance(problem, PanelProblem) and not algorithm._whole_panel:
        return _unit_by_unit(algorithm, problem, runner, reps)
    counts = [name for name in ("Np", algorithm.length) if name and hasattr(algorithm, name)]
    own: dict[str, Any] = {name: arguments.count(name, getattr(algorithm, name)) for name in counts}
    earlier, length = problem.earlier, algorithm.length
    before = earlier.settings.get(length, 0) if earlier and length else 0
    own |= {length: before + own[length]} if length else {}
    algorithm = replace(algorithm, **own).checked(problem)
    if not isinstance(algorithm, Algorithm):
        raise PluginError(f"In {runner.verb}, the method checked must return the algorithm.")
    free = {*algorithm.estimated(problem)}
    for name in free - {*problem.model.paramnames}:
        raise ArgumentError(f"{runner.verb} can't estimate '{name}', which is not a parameter.")
    if "rprior" in algorithm.needs and problem.program.rprior:
        problem.program.require(runner.verb, "toEst", "fromEst")
        free |= {*problem.drawn_by_prior, *problem.program.rprior.changed}
    problem = problem._freeing(free)
    runs = Runs(algorithm, problem, runner, reps, before)
    runs.start(earlier)
    return runs


def _unit_by_unit(
    algorithm: Algorithm, problem: PanelProblem, runner: Runner, reps: Labels
) -> UnitRuns:
    problem._align_units(algorithm._running_clock)
    units: dict[str, Runs] = {}
    for name, unit in problem.units().items():
        unit = replace(unit, earlier=problem.earlier and problem.earlier._unit(name))
        with naming(name, but=() if units else ArgumentError):  # a bad setting is no unit's fault
            units[name] = first = lay_out(algorithm, unit, runner, reps)
        if len(units) > 1:
            continue
        if first.dims.keys() & {"coef", "traces"}:  # each unit would have its own shared estimates
            refuse_panel(runner.verb, problem.model)
        # The units' arrays are then joined, which takes as much memory again.
        times = sum(len(model.times) for model in problem.model.units.values())
        kept = sum(array.nbytes for array in first.arrays.values()) / len(unit.model.times)
        limits.check_memory(2 * kept * times, f"{runner.verb} of {len(problem.units()):,} units")
    return UnitRuns(problem, units)


def description(runs: Runs | UnitRuns) -> dict[str, Any]:
    """The settings and the starting state, as a checkpoint compares them."""
    algorithm, first = runs.algorithm, runs.parts[0]
    found = algorithm._description(first.problem)
    if not is_kept_apart(type(algorithm).__module__):  # our own code counts by its version
        with contextlib.suppress(ArgumentError):  # raised for code that has no digest
            found["the method's code"] = f"#{fingerprint(type(algorithm))[:16]}"
    return found | {algorithm.length: first.steps} if algorithm.length else found


def claim(
    runner: Runner,
    settings: Mapping[str, Any],
    problems: Mapping[str, Problem],
    components: Sequence[str] = (),
) -> None:
    """Refuse a checkpoint that is from another job, or else record this job in it."""
    if runner.checkpoint:
        call = {"verb": runner.verb, "seed": runner.seed, "sampler": runner.sampler_name}
        starts = {label: (problem.model, problem.values) for label, problem in problems.items()}
        runner.checkpoint.claim({**call, **settings}, starts, components)


def execute(runner: Runner, *laid_out: Runs | UnitRuns) -> None:
    """Make every step that is left, on the runner's threads or its executor."""
    checkpoint, parts = runner.checkpoint, [part for runs in laid_out for part in runs.parts]
    for runs in parts if checkpoint else ():
        for position in runs.unfinished():
            assert checkpoint
            if state := checkpoint.read(runs.identity(position), runs.state(position), runs.steps):
                runs.restore(position, state)

    def keep(task: Task) -> None:
        if checkpoint:
            checkpoint.write(task.runs.identity(task.position), task.runs.state(task.position))

    def here(group: Group, tick: Tick) -> None:
        while live := group.unfinished():
            group.advance(tick, SAVE_SECONDS)
            for position in live:
                keep(Task(group.runs, position))

    if runner.executor is not None:
        tasks = [Task(runs, position) for runs in parts for position in runs.unfinished()]
        return run_remotely(runner, tasks, keep, SAVE_SECONDS)
    threads = math.ceil(runner.threads / max(len(parts), 1))  # for each of the parts
    effort = {runs: runs.algorithm._effort(runs.problem) for runs in parts}
    how: Any = {"threads": runner.threads, "label": runner.verb, "progress": runner.progress}
    with devices.choosing(runner.device):
        groups = [group for runs in parts for group in grouped(runs, threads)]
        work = [sum(map(runs.left, positions)) * effort[runs] for runs, positions, _ in groups]
        run_tasks(here, groups, work=work, **how)


def result_of(runs: Runs | UnitRuns) -> Any:
    """Report the failures, give the warnings, and label the arrays."""
    algorithm, runner, earlier = runs.algorithm, runs.runner, runs.problem.earlier
    report_failures(runs.status.tolist(), algorithm._noun)
    runs.warn()
    kind: Any = algorithm.result
    settings = algorithm.settings() | {"sampler": runner.sampler_name}
    if isinstance(runs, UnitRuns):
        kind = panel_result_type(kind)
    if kind.kind.removeprefix("panel_") != runner.verb:
        settings = {"method": runner.verb} | settings
    if algorithm.length:
        settings["resumed"] = earlier._stages() if runs.before else []
    elif earlier:
        settings = dict(earlier.settings)
    about = {"seed": runner.seed, "settings": settings, "versions": _versions(runner.verb)}
    result = kind(runs.labelled(), model=runs.problem.model, **about)
    # What a file doesn't keep is set only where it is needed, since `bake` compares it too.
    if code := algorithm._code():
        result._code = code
    if isinstance(runs, UnitRuns) and "method" in settings and runner.verb not in method_names():
        result._unit_type = algorithm.result
    return result


def _versions(verb: str) -> dict[str, str]:
    """With that of the package which offers the verb, if it is a stranger's."""
    for offer in registry().offers("method"):
        if offer.name == verb and (package := offer.plugin.partition(":")[0]) != "pypomp-core":
            with contextlib.suppress(metadata.PackageNotFoundError):  # as after `register_plugin`
                return current_versions() | {package: metadata.version(package)}
    return current_versions()


def report_failures(status: Sequence[str], noun: str) -> None:
    """If everything failed, that is an error. If some did, the others' results stand."""
    failed = [reason for reason in status if reason != OK]
    if len(failed) == len(status):
        many = f"All {len(status)} {noun} failed. The first: " if len(status) > 1 else ""
        raise RunError(many + failed[0])
    if failed:
        warn(
            f"{len(failed)} of {len(status)} {noun} failed, and are NaN. The result's .status "
            f"has each reason. The first: {failed[0]}"
        )
