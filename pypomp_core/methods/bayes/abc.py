"""Approximate Bayesian computation by MCMC: Marjoram et al. (2003), PNAS 100, 15324."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, RunError
from pypomp_core.engine.simulator import PathInputs, Simulator
from pypomp_core.extend import Options, Problem, Run, State, run_method, verb
from pypomp_core.methods.bayes.acceptance_model import AcceptanceModel
from pypomp_core.methods.bayes.chains import AbcResult, Chains
from pypomp_core.methods.bayes.distance import Distance
from pypomp_core.methods.bayes.metropolis import Metropolis
from pypomp_core.methods.bayes.prefetching import Tree, grow
from pypomp_core.methods.probes.comparison import NEEDS
from pypomp_core.methods.probes.probe import ProbeResult
from pypomp_core.methods.simulation.paths import run_paths
from pypomp_core.results.result import OK, ModelLike, Result, observed

_WIDTH = 48  # proposals that are simulated side by side
_SCOUTS = 16  # simulations beside the proposals', to see the noise of later iterations
_DIAGNOSED = 8  # NaN observations in a chain that are traced, after which they are taken as meant


@dataclass(frozen=True, kw_only=True)
class ApproximateMetropolis(Metropolis):
    """A step simulates a tree of likely proposals, and makes as many iterations as that covers."""

    Nabc: int = 1
    epsilon: Any = None
    scale: Any = None
    probes: Any = None

    result, needs, length, _running_clock = AbcResult, NEEDS, "Nabc", True
    oddities = Metropolis.oddities | {
        "probe": "{n} proposals were rejected because a probe of their simulation was not finite.",
        "observation": "rmeasure gave NaN in {n} simulations, and the probes took that as missing. "
        "If a parameter left its range, give a dprior that is -inf outside it.",
        "state": "A state was NaN in {n} simulations. That did not spoil rmeasure.",
    }

    @classmethod
    def _inherited(cls, result: Result) -> Mapping[str, Any]:
        probes = result._code if isinstance(result, ProbeResult) else None
        probes = result._code.get("probes") if isinstance(result, Chains) else probes
        return {**super()._inherited(result), "probes": probes}

    def checked(self, problem: Problem) -> Self:
        distance = Distance(problem.model, self.probes, self.scale)
        if self.epsilon is None:
            raise ArgumentError(
                "epsilon is required: the distance within which a simulation matches."
            )
        # The scales go by name, so that they can't be handed on to other probes.
        scale = dict(zip(distance.probe_set.names, distance.scale.tolist(), strict=True))
        epsilon, probes = arguments.positive("epsilon", self.epsilon), distance.probe_set.probes
        return replace(super().checked(problem), probes=probes, epsilon=epsilon, scale=scale)

    def _code(self) -> dict[str, Any]:
        return super()._code() | {"probes": self.probes}

    def scratch(self, problem: Problem) -> float:
        model = problem.model
        series = len(model.times) * (len(model.statenames) + 2 * len(model.obsnames))
        return (_WIDTH + _SCOUTS) * series

    def _shared(self, run: Run) -> tuple[Distance, np.ndarray, dict[Any, AcceptanceModel]]:
        """The distance, the data's gaps, and by its key what each chain has learnt to expect."""
        distance = Distance(run.problem.model, self.probes, self.scale)
        sizes = len(self.move.walkers), distance.together, _WIDTH
        gaps = np.isnan(observed(run.problem.model).values.T)
        return distance, gaps, defaultdict(lambda: AcceptanceModel(*sizes))

    def step(self, run: Run, state: State) -> None:
        acceptance, now = run.once(self._shared)[2][run.key()], run.iteration
        given = run.once(self.tuning), run.key(), self.point(run, state), acceptance.odds(now)
        tree = grow(run.problem.program, self.move, _WIDTH, run._runner.sampler, *given)
        self.check_start(run, state, tree.log_prior[0])
        accepts = self._simulate(run, state, tree, acceptance) if tree.viable.any() else None
        made_at = {origin: i for i, origin in enumerate(tree.origin.tolist())}
        path, viable = [0], tree.viable.tolist()
        while path[-1] in made_at and now + len(path) <= self.Nabc:
            if not viable[i := made_at[path[-1]]]:
                self.note_if_unsound(state, tree.theta[2 * i + 2], tree.log_prior[2 * i + 2])
            path.append(2 * i + 1 + bool(viable[i] and accepts and accepts(i)))

        points, rows = np.array(path[1:]), slice(now + 1, now + len(path))
        made, verdicts = np.divmod(points[tree.viable[(points - 1) // 2]] - 1, 2)
        acceptance.learn(tree.theta[2 * made + 2][:, self.move.columns], tree.guess[made], verdicts)
        state["traces"][rows] = tree.theta[points]
        state["log_prior_trace"][rows] = tree.log_prior[points]
        state["accepted"][rows], state["proposal_memory"][:] = 1 - points % 2, tree.memory[path[-1]]
        run.iteration += len(points) - 1  # the runner counts the last one
        run._tick(len(points))

    def _effort(self, problem: Problem) -> int:
        return 1

    def _simulate(
        self, run: Run, state: State, tree: Tree, acceptance: AcceptanceModel
    ) -> Callable[[int], bool]:
        """Simulate the viable proposals. The result says whether the one at a position matches."""
        distance, missing, _ = run.once(self._shared)
        # What the prior rejects may make the model fail or crawl, so it isn't simulated.
        theta = np.where(tree.viable, tree.theta[2::2].T, tree.theta[0, :, None])
        scouts = np.resize(acceptance.scouts(run.iteration, tree.iteration, _SCOUTS), _SCOUTS)
        iterations = np.append(tree.iteration, scouts)
        theta = np.hstack([theta, np.repeat(tree.theta[0, :, None], _SCOUTS, axis=1)])
        inputs = PathInputs(run.key(iterations), theta, None)
        loop = run._loop(Simulator(run.problem.program, _WIDTH + _SCOUTS, measures=True))
        rows = loop.run(inputs, run._idle).rows
        obs = np.ascontiguousarray(rows["obs"].transpose(1, 2, 0))
        blank, spoilt = np.isnan(obs).any(axis=(0, 2)), np.isnan(rows["states"]).any(axis=(0, 1))
        odd = (blank | spoilt).tolist()
        # A probe of a series with gaps has another distribution than that of a whole one.
        np.copyto(obs, np.nan, where=missing[:, None])
        gaps, distance_of = distance.of(obs, self.epsilon**2)
        acceptance.see(iterations, theta[self.move.columns].T, gaps / self.epsilon)

        def accepts(i: int) -> bool:
            if odd[i]:
                met = state["oddities"][list(self.oddities).index("observation")]
                if blank[i] and (spoilt[i] or met < _DIAGNOSED):
                    self._diagnose(run, int(tree.iteration[i]), inputs, i)
                self.note(state, "observation" if blank[i] else "state")
            if not (found := distance_of(i)) < np.inf:
                self.note(state, "probe")
            return bool(found < self.epsilon**2)

        return accepts

    def _diagnose(self, run: Run, iteration: int, inputs: PathInputs, i: int) -> None:
        """Raise the fault, if there is one, that made this path's observations NaN."""
        alone = PathInputs(inputs.lanes[i : i + 1], inputs.params[:, i : i + 1], None)
        runner, problem = replace(run._runner, progress=False), run.problem
        status = np.array([OK], dtype=object)
        paths = run_paths(runner, problem.model, problem.program, alone, status, measures=True)
        with self.explaining(run, iteration, inputs.params[:, i]):
            if paths.status[0] != OK:
                raise RunError(paths.status[0])


@verb(ApproximateMetropolis, panels=False)
def abc(
    model: ModelLike,
    /,
    probes: Any = None,
    Nabc: int | None = None,
    *,
    proposal: Any = None,
    scale: Any = None,
    epsilon: float | None = None,
    **options: Unpack[Options],
) -> AbcResult:
    """Sample an approximate posterior with a chain that compares simulations to the data.

    A proposal that passes the prior is accepted if the probes of one simulation, each divided by
    its `scale`, lie within the distance `epsilon` of the data's. The start is taken to match.

    Parameters
    ----------
    probes : dict, list or probe
        The summary statistics, as in `probe`, whose result hands them on.
    Nabc : int, default 1
        The number of iterations.
    scale : float, list or dict
        The scale of the probes: one for all, or one for each, in order or by name.
    epsilon : float
        The Euclidean distance within which a simulation matches.

    Returns
    -------
    AbcResult
        The chains. Their `.summary()` describes the posterior, and `.draws()` samples it.

    References
    ----------
    Marjoram, Molitor, Plagnol and Tavaré (2003), PNAS 100, 15324.

    Examples
    --------
    >>> model = pomp.pomp(
    ...     pomp.load_model("gompertz"), dprior=lambda K: pomp.dgamma(K, 4, scale=0.3, log=True)
    ... )
    >>> probes, proposal = {"mean": pomp.probe_mean("Y")}, pomp.mvn_diag_rw({"K": 0.1})
    >>> chain = pomp.abc(model, probes, 500, proposal=proposal, scale=0.1, epsilon=1, seed=1)
    """
    settings = {"probes": probes, "Nabc": Nabc, "proposal": proposal}
    return run_method(abc, model, settings | {"scale": scale, "epsilon": epsilon}, options)
