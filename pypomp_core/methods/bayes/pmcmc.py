"""Particle marginal Metropolis-Hastings: Andrieu, Doucet and Holenstein (2010), JRSS B 72, 269."""

from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.base.storage import PathLike
from pypomp_core.engine.ancestry import HISTORY, ancestral_path, history_size, path_times
from pypomp_core.engine.filter_step import Collector, FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.bayes.chains import Chains, PmcmcResult
from pypomp_core.methods.bayes.metropolis import Judge, Metropolis
from pypomp_core.methods.bayes.prefetching import Tree
from pypomp_core.runner.filtering import FilterBank, filter_settings
from pypomp_core.runner.problem import inherited, prepare
from pypomp_core.runner.run import run_fit
from pypomp_core.runner.runs import COMPONENTS, Batch, Member, replicates
from pypomp_core.variates.keys import Seed, derive


def pmcmc(
    model: Any,
    /,
    Np: int | None = None,
    Nmcmc: int | None = None,
    *,
    proposal: Any = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    filter_traj: bool | None = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> PmcmcResult:
    """Sample the posterior with `Nmcmc` Metropolis steps, each judged by a particle filter.

    `proposal` comes from `mvn_diag_rw`, `mvn_rw` or `mvn_rw_adaptive`, or is a symmetric function
    of `key` and parameters that returns those it moves. It acts on the natural scale. Without
    `dprior` the prior is flat. Each set of `params` starts `reps` chains. Every iteration keeps a
    path of the states, unless `filter_traj` is False. Given a result, this starts afresh from
    its end, with its settings; `resume` carries on instead. Other arguments are as in `mif`.
    """
    given = inherited(
        model, Np=Np, Nmcmc=Nmcmc, filter_traj=filter_traj, resampler=resampler, sampler=sampler
    )
    settings, how = _checked(given), (given["sampler"], threads, progress)
    problem = prepare(
        pmcmc, model, params, model_args, COMPONENTS, uses=("dprior",), needs_data=True
    )
    if proposal is None and isinstance(model, Chains):
        proposal = model._proposal()
    chains = problem, settings, {"proposal": proposal}, replicates(reps)
    return run_fit("pmcmc", lambda runner: _Pmcmc(runner, *chains), seed, how, checkpoint, executor)


def resume_pmcmc(
    fit: PmcmcResult,
    /,
    Nmcmc: int = 1,
    *,
    proposal: Any = None,
    Np: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> PmcmcResult:
    """`Nmcmc` more iterations, from each chain's last point and its estimate of the likelihood."""
    arguments.keywords("resume", unknown, resume_pmcmc)
    given = inherited(
        fit, Np=Np, Nmcmc=Nmcmc, filter_traj=None, resampler=resampler, sampler=sampler
    )
    settings, how = _checked(given), (given["sampler"], threads, progress)
    problem, reps = fit._begun(*COMPONENTS)
    code = {"proposal": fit._proposal() if proposal is None else proposal}
    chains = problem, settings, code, reps, fit
    return run_fit("pmcmc", lambda runner: _Pmcmc(runner, *chains), seed, how, checkpoint, executor)


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    if given["filter_traj"] not in (None, True, False):
        raise ArgumentError(f"filter_traj must be True or False, not {given['filter_traj']!r}.")
    return filter_settings(given) | {
        "Nmcmc": arguments.count("Nmcmc", 1 if given["Nmcmc"] is None else given["Nmcmc"]),
        "filter_traj": given["filter_traj"] in (None, True),
    }


class _Pmcmc(Metropolis):
    batch: FilterBank
    result_type, needs = PmcmcResult, COMPONENTS
    width, screens, components = 1, False, ("dprior",)

    def make_batch(self, reps: np.ndarray | None, outputs: dict, coords: dict) -> Batch:
        model, Np = self.problem.model, self.settings["Np"]
        collect: dict[str, Collector] = {}
        outputs = outputs | {"loglik_trace": ("iteration",)}
        if self.settings["filter_traj"]:
            collect = HISTORY
            outputs["filter_traj"] = ("iteration", "traj_time", "state")
        return FilterBank(
            self.runner,
            self.problem,
            reps=reps,
            Np=Np,
            resampler=self.settings["resampler"],
            collectors=collect,
            outputs=outputs,
            coords=coords | {"traj_time": path_times(model)},
            scratch=bool(collect) * history_size(model, Np),
        )

    def row_size(self) -> int:
        path = (len(self.problem.model.times) + 1) * len(self.problem.model.statenames)
        return super().row_size() + path * self.settings["filter_traj"]

    def begin(self, member: Member, tick: Tick) -> None:
        if not self._filter(member, 0, self.problem.values[member[0]], -np.inf, tick):
            raise RunError(
                "The log likelihood is -inf at the start: every particle had a weight of zero at "
                f"time {listing(self._impossible(member))}. Start elsewhere, or use more particles."
            )

    def _impossible(self, member: Member) -> list[float]:
        terms = self.batch.arrays["cond_loglik"][member]
        return self.problem.model.times[terms == -np.inf].tolist()

    def judge(self, member: Member, tree: Tree, tick: Tick) -> Judge:
        arrays = self.batch.arrays

        def accepts(i: int) -> bool:
            iteration, old, new = int(tree.iteration[i]), tree.origin[i], 2 * i + 2
            # The present estimate is never made again: that is what keeps the chain exact.
            present = arrays["loglik_trace"][member][iteration - 1] + tree.log_prior[old]
            least = tree.log_uniform[i] + present - tree.log_prior[new]
            kept = {name: arrays[name][member].copy() for name in ("cond_loglik", "ess")}
            if self._filter(member, iteration, tree.theta[new], least, tick):
                return True
            for name, values in kept.items():
                arrays[name][member] = values
            return False

        return accepts

    def _filter(
        self, member: Member, iteration: int, theta: Floats, least: float, tick: Tick
    ) -> bool:
        """Whether a filter's log likelihood is over `least`. If so, it is recorded."""
        batch = self.batch
        inputs = FilterInputs(derive(batch.words[member], iteration), theta)
        with self.blaming(member, iteration, theta):
            done = batch.filter(member, inputs, tick)
        if (loglik := done.rows["cond_loglik"].sum()) <= least:
            return False
        batch.arrays["loglik_trace"][member][iteration] = loglik
        if "filter_traj" in batch.arrays:
            batch.arrays["filter_traj"][member][iteration] = ancestral_path(
                batch.loop, inputs, done
            )
        return True

    def stay(self, member: Member, iteration: int) -> None:
        for name in self.batch.arrays.keys() & {"loglik_trace", "filter_traj"}:
            chain = self.batch.arrays[name][member]
            chain[iteration] = chain[iteration - 1]

    def report(self) -> None:
        """A proposal that no particle fits is an ordinary rejection, so it gets no warning."""
        super().report()
        self.batch.warn_of_nans()
