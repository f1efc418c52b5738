"""Particle marginal Metropolis-Hastings: Andrieu, Doucet and Holenstein (2010), JRSS B 72, 269."""

from dataclasses import dataclass
from typing import Any, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.engine.filter_step import FilterStep
from pypomp_core.engine.recursion import Inputs
from pypomp_core.methods.bayes.chains import PmcmcResult
from pypomp_core.methods.bayes.metropolis import Metropolis
from pypomp_core.methods.bayes.moves import Move, chances, propose, with_log_prior
from pypomp_core.model.program import Program
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import Dims, Foresight, ParticleAlgorithm, State
from pypomp_core.runner.filtering import Filtered, history_size
from pypomp_core.runner.options import Options
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run
from pypomp_core.runner.verbs import run_method, verb

_STEP = FilterStep()


def _propose(static: tuple[Program, Move], tuning: Any, word: Array, point: Array) -> Array:
    """The chain's next point if the proposal is rejected, and if it is accepted, as two rows.

    Each row ends with the log of the uniform draw, and whether the prior allows the proposal.
    """
    chance = chances(static[1], word, point[-1] + 1)
    made = propose(*static, tuning, with_log_prior(*static, point[:-1]), chance)
    about = jnp.stack([made.log_uniform, made.viable])
    return jnp.stack([jnp.append(made.rejected, about), jnp.append(made.accepted, about)])


@dataclass(frozen=True, kw_only=True)
class ParticleMetropolis(Metropolis, ParticleAlgorithm):
    Nmcmc: int = 1
    filter_traj: bool = True

    result, length, fixed = PmcmcResult, "Nmcmc", ("filter_traj",)
    _warns_of_impossible = False  # a proposal that no particle fits is an ordinary rejection

    def checked(self, problem: Problem) -> Self:
        if self.filter_traj not in (True, False):
            raise ArgumentError(f"filter_traj must be True or False, not {self.filter_traj!r}.")
        return super().checked(problem)

    def arrays(self, problem: Problem) -> Dims:
        own: Dims = {"loglik_trace": ("iteration",)}
        own |= {"filter_traj": ("iteration", "traj_time", "state")} if self.filter_traj else {}
        return ParticleAlgorithm.arrays(self, problem) | super().arrays(problem) | own

    def scratch(self, problem: Problem) -> float:
        return self.filter_traj * history_size(problem.model, self.Np)

    def _next_points(self, run: Run, state: State) -> Floats:
        """What `_propose` gives for the next iteration."""
        static, given = (run.problem.program, self.move), (run.key(), self.point(run, state))
        tuning = run.once(self.tuning)
        return np.asarray(compiler.run(_propose, static, run._runner.sampler, tuning, *given))

    def _foresight(self) -> Foresight:
        return Foresight(self._coming_filters, bool(self.filter_traj))

    def _coming_filters(self, run: Run, state: State) -> list[Inputs]:
        p, (rejected, accepted) = len(self._parameters), self._next_points(run, state)
        if not np.isfinite(rejected[[*self.move.columns, p]]).all():  # the chain can't start
            return []
        first = [] if run.iteration else [Inputs(run.key(0), run.params)]
        return first + ([Inputs(run.key(run.iteration + 1), accepted[:p])] if accepted[-1] else [])

    def step(self, run: Run, state: State) -> None:
        now, new, p = run.iteration, run.iteration + 1, len(self._parameters)
        rejected, accepted = rows = self._next_points(run, state)
        self.check_start(run, state, rejected[p])
        if now == 0:
            self._begin(run, state)

        (log_uniform, viable), verdict = accepted[-2:], False
        if viable:
            filtered = self._filter(run, new, accepted[:p])
            # The present estimate is never made again: that is what keeps the chain exact.
            present = state["loglik_trace"][now] + rejected[p]
            if verdict := filtered.loglik > log_uniform + present - accepted[p]:
                self._keep(state, new, filtered)
        else:
            self.note_if_unsound(state, accepted[:p], accepted[p])
        for name in () if verdict else state.keys() & {"loglik_trace", "filter_traj"}:
            state[name][new] = state[name][now]
        row = rows[int(verdict)]
        state["traces"][new], state["log_prior_trace"][new] = row[:p], row[p]
        state["accepted"][new], state["proposal_memory"][:] = verdict, row[p + 1 : -2]

    def _begin(self, run: Run, state: State) -> None:
        filtered = self._filter(run, 0, run.params)
        if filtered.loglik == -np.inf:
            times = run.problem.model.times[filtered.rows["cond_loglik"] == -np.inf]
            raise RunError(
                "The log likelihood is -inf at the start: every particle had a weight of zero at "
                f"time {listing(times.tolist())}. Start elsewhere, or use more particles."
            )
        self._keep(state, 0, filtered)

    def _filter(self, run: Run, iteration: int, theta: Floats) -> Filtered:
        with self.explaining(run, iteration, theta):
            return run.filter(_STEP, key=run.key(iteration), params=theta, paths=self.filter_traj)

    def _keep(self, state: State, iteration: int, filtered: Filtered) -> None:
        for name, values in filtered.rows.items():
            state[name][:] = values
        state["loglik_trace"][iteration] = filtered.loglik
        if self.filter_traj:
            state["filter_traj"][iteration] = filtered.path()

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"filter_traj": bool(self.filter_traj)}


@verb(ParticleMetropolis, panels=False)
def pmcmc(
    model: ModelLike,
    /,
    Np: int | None = None,
    Nmcmc: int | None = None,
    *,
    proposal: Any = None,
    filter_traj: bool | None = None,
    resampler: str | None = None,
    **options: Unpack[Options],
) -> PmcmcResult:
    """Sample the posterior with a Metropolis chain, whose likelihoods come from particle filters.

    The prior is the model's `dprior`, and without one it is flat. Each set of `params` starts
    `reps` chains. Given a result, this starts afresh from its end, with its settings; `resume`
    carries on instead.

    Parameters
    ----------
    Nmcmc : int, default 1
        The number of iterations.
    filter_traj : bool, default True
        Whether to keep a path of the states at each iteration.

    Returns
    -------
    PmcmcResult
        The chains. Their `.summary()` describes the posterior, and `.draws()` samples it.

    References
    ----------
    Andrieu, Doucet and Holenstein (2010), Journal of the Royal Statistical Society B 72, 269.

    Examples
    --------
    >>> model = pomp.pomp(
    ...     pomp.load_model("gompertz"), dprior=lambda r: pomp.dgamma(r, 2, scale=0.1, log=True)
    ... )
    >>> proposal = pomp.mvn_diag_rw({"r": 0.05})
    >>> chains = pomp.pmcmc(model, Np=200, Nmcmc=100, proposal=proposal, reps=2, seed=1)
    >>> table = chains.summary(burn=50)
    """
    settings = {"Np": Np, "Nmcmc": Nmcmc, "proposal": proposal, "filter_traj": filter_traj}
    return run_method(pmcmc, model, settings | {"resampler": resampler}, options)
