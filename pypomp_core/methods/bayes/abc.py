"""Approximate Bayesian computation by MCMC: Marjoram et al. (2003), PNAS 100, 15324."""

from dataclasses import replace
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, RunError
from pypomp_core.base.storage import PathLike
from pypomp_core.engine.simulator import PathInputs, Simulator
from pypomp_core.engine.time_loop import Tick, TimeLoop
from pypomp_core.engine.timeline import plan
from pypomp_core.methods.bayes.chains import AbcResult, Chains
from pypomp_core.methods.bayes.distance import Distance
from pypomp_core.methods.bayes.metropolis import Judge, Metropolis
from pypomp_core.methods.bayes.prefetching import Tree
from pypomp_core.methods.probes.comparison import NEEDS
from pypomp_core.methods.probes.probe import ProbeResult
from pypomp_core.methods.simulation.paths import run_paths
from pypomp_core.results.result import OK, observed
from pypomp_core.runner.problem import Problem, inherited, prepare
from pypomp_core.runner.run import run_fit
from pypomp_core.runner.runs import Batch, Member, replicates
from pypomp_core.variates.keys import Seed, derive

_SCOUTS = 16  # simulations beside the proposals', to see the noise of later iterations
_INQUIRIES = 8  # into a chain's NaN observations, after which they are taken to be meant


def abc(
    model: Any,
    /,
    probes: Any = None,
    Nabc: int | None = None,
    *,
    proposal: Any = None,
    scale: Any = None,
    epsilon: float | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> AbcResult:
    """Sample an approximate posterior with `Nabc` Metropolis steps, each judged by a simulation.

    A proposal that passes the prior is accepted if its simulation's `probes`, each divided by its
    `scale`, lie within the distance `epsilon` of the data's. `scale` is one number, or one for
    each probe, in order or by name. The start is taken to match. `probes` are as in `probe`,
    whose result hands them on, and other arguments as in `pmcmc`.
    """
    given = inherited(model, Nabc=Nabc, scale=scale, epsilon=epsilon, sampler=sampler)
    problem = prepare(abc, model, params, model_args, NEEDS, uses=("dprior",), needs_data=True)
    chains = problem, *_checked(model, problem, given, proposal, probes), replicates(reps)
    how = given["sampler"], threads, progress
    return run_fit("abc", lambda runner: _Abc(runner, *chains), seed, how, checkpoint, executor)


def resume_abc(
    fit: AbcResult,
    /,
    Nabc: int = 1,
    *,
    probes: Any = None,
    proposal: Any = None,
    scale: Any = None,
    epsilon: float | None = None,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> AbcResult:
    """`Nabc` more iterations, from each chain's last point."""
    arguments.keywords("resume", unknown, resume_abc)
    given = inherited(fit, Nabc=Nabc, scale=scale, epsilon=epsilon, sampler=sampler)
    problem, reps = fit._begun(*NEEDS)
    chains = problem, *_checked(fit, problem, given, proposal, probes), reps, fit
    how = given["sampler"], threads, progress
    return run_fit("abc", lambda runner: _Abc(runner, *chains), seed, how, checkpoint, executor)


def _checked(
    source: Any, problem: Problem, given: dict[str, Any], proposal: Any, probes: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and the code, with what `source` hands on."""
    if isinstance(source, Chains):
        proposal = source._proposal() if proposal is None else proposal
        probes = source._code.get("probes") if probes is None else probes
    if probes is None and isinstance(source, ProbeResult):
        probes = source._code
    distance = Distance(problem.model, probes, given["scale"])
    if given["epsilon"] is None:
        raise ArgumentError("epsilon is required: the distance within which a simulation matches.")
    settings = {
        "Nabc": arguments.count("Nabc", 1 if given["Nabc"] is None else given["Nabc"]),
        "epsilon": arguments.positive("epsilon", given["epsilon"]),
        # By name, so that they can't be handed on to other probes.
        "scale": dict(zip(distance.battery.names, distance.scale.tolist(), strict=True)),
    }
    return settings, {"proposal": proposal, "probes": distance.battery.probes}


class _Abc(Metropolis):
    result_type, needs = AbcResult, NEEDS
    width, screens, components = 48, True, ("dprior", "rmeasure")
    oddities = Metropolis.oddities | {
        "probe": "{n} proposals were rejected because a probe of their simulation was not finite.",
        "observation": "rmeasure gave NaN in {n} simulations, and the probes took that as missing. "
        "If a parameter left its range, give a dprior that is -inf outside it.",
        "state": "A state was NaN in {n} simulations. That did not spoil rmeasure.",
    }

    def make_batch(self, reps: np.ndarray | None, outputs: dict, coords: dict) -> Batch:
        model, program = self.problem.model, self.problem.program
        self.distance = Distance(model, self.code["probes"], self.settings["scale"])
        self.foreseen = self.distance.together
        self.gaps = np.isnan(observed(model).values.T)
        series = len(model.times) * (len(model.statenames) + 2 * len(model.obsnames))
        scratch = (self.width + _SCOUTS) * series
        batch = Batch(self.runner, self.problem, reps, outputs, coords, scratch=scratch)
        paths = Simulator(program, self.width + _SCOUTS, measures=True)
        batch.loop = TimeLoop(paths, plan(model, program, running_clock=True), self.runner.sampler)
        return batch

    def judge(self, member: Member, tree: Tree, tick: Tick) -> Judge:
        if not tree.viable.any():
            return lambda i: False
        # What the prior rejects may make the model fail or crawl, so it isn't simulated.
        theta = np.where(tree.viable, tree.theta[2::2].T, tree.theta[0, :, None])
        acceptance, done = self.acceptances[member], int(tree.iteration[0]) - 1
        scouts = np.resize(acceptance.scouts(done, tree.iteration, _SCOUTS), _SCOUTS)
        iterations = np.append(tree.iteration, scouts)
        theta = np.hstack([theta, np.repeat(tree.theta[0, :, None], _SCOUTS, axis=1)])
        inputs = PathInputs(derive(self.batch.words[member], iterations), theta, None)
        rows = self.batch.loop.run(inputs, tick).rows
        obs = np.ascontiguousarray(rows["obs"].transpose(1, 2, 0))
        blank, spoilt = np.isnan(obs).any(axis=(0, 2)), np.isnan(rows["states"]).any(axis=(0, 1))
        odd = (blank | spoilt).tolist()
        # A probe of a series with gaps has another distribution than that of a whole one.
        np.copyto(obs, np.nan, where=self.gaps[:, None])
        limit = self.settings["epsilon"] ** 2
        gaps, distance_of = self.distance.of(obs, limit)
        acceptance.see(iterations, theta[self.move.columns].T, gaps / self.settings["epsilon"])

        def accepts(i: int) -> bool:
            if odd[i]:
                if blank[i] and (spoilt[i] or self._tally(member, "observation") < _INQUIRIES):
                    self._inquire(member, int(tree.iteration[i]), inputs, i)
                self.note(member, "observation" if blank[i] else "state")
            if not (distance := distance_of(i)) < np.inf:
                self.note(member, "probe")
            return bool(distance < limit)

        return accepts

    def _inquire(self, member: Member, iteration: int, inputs: PathInputs, i: int) -> None:
        """Raise the fault, if there is one, that made this path's observations NaN."""
        alone = PathInputs(inputs.lanes[i : i + 1], inputs.params[:, i : i + 1], None)
        runner, problem = replace(self.runner, progress=False), self.problem
        status = np.array([OK], dtype=object)
        paths = run_paths(runner, problem.model, problem.program, alone, status, measures=True)
        with self.blaming(member, iteration, inputs.params[:, i]):
            if paths.status[0] != OK:
                raise RunError(paths.status[0])

    def _tally(self, member: Member, oddity: str) -> float:
        return self.batch.arrays["oddities"][member][list(self.oddities).index(oddity)]
