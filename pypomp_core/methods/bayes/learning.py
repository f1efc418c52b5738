"""The runs of `bsmc2`, each with as many particles as its posterior needs."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ModelError, RunError, assignments, number
from pypomp_core.engine import scales
from pypomp_core.engine.diagnosis import Scalars
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.bayes import liu_west
from pypomp_core.runner.algorithm import Work
from pypomp_core.runner.filtering import FilterBank
from pypomp_core.runner.freeing import with_free
from pypomp_core.runner.parameter_ranges import natural_point, on_its_scale
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import COMPONENTS, Member
from pypomp_core.variates.keys import derive

NEEDS = (*COMPONENTS, "rprior")
_CHECKED = 64  # draws that are taken through the transforms and back
_FEWEST = 1000  # particles in a filter
_MOST_GROWTH = 100  # of that number, beyond which the user is asked
_MOST_LOSS = 0.05  # of the particles' diversity. docs/bayesian.md gives the errors at this level
_MOST_OUTSIDE = 0.25  # of the particles, beyond the prior's range of one parameter
_RANGE_DRAWS = 100_000  # from the prior, to find its range
_RANGES, _THINNING = -2, -3  # their keys, apart from those of the particles


class _Run(NamedTuple):
    """One filter. The arrays have the particles along their last axis."""

    bank: FilterBank
    prior: Floats  # (parameter, particle)
    est: Floats  # the same on the estimation scale
    post: Floats  # (parameter, particle)
    walkers: Floats  # (walker, particle), on the estimation scale
    states: Floats  # (state, particle)
    loss: float  # of diversity, summed over the series


class Learning(Work):
    batch: FilterBank
    passes = 1

    def __init__(
        self, runner: Runner, problem: Problem, reps: np.ndarray | None = None, **settings: Any
    ) -> None:
        problem.program.require("bsmc2", "toEst", "fromEst")
        self.settings, self.names = settings, problem.model.paramnames
        self.walkers = liu_west.drawn_parameters(problem.program)
        if not self.walkers:
            raise ModelError(
                "rprior draws nothing with its `key`, so there is nothing to estimate."
            )
        self.columns = [self.names.index(name) for name in self.walkers]
        assert problem.program.rprior
        problem = with_free(
            problem, {*self.walkers, *problem.program.rprior.changed}, "bsmc2", *NEEDS
        )
        self._bank = functools.partial(
            FilterBank,
            runner,
            problem,
            reps=reps,
            resampler=settings["resampler"],
            parameters=liu_west.Shrink(self.walkers),
            collectors={"kinship": liu_west.kinship},
            kind=liu_west.PriorFilter,
        )
        outputs = {
            **dict.fromkeys(("prior", "post"), ("particle", "parameter")),
            "post_states": ("particle", "state"),
            "coef": ("parameter",),
            "particles_used": (),
        }
        self.batch = self._bank(Np=settings["Np"], outputs=outputs)

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(Learning, **self.settings)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        size = first = max(self.settings["Np"], _FEWEST)
        run = self._filter(member, size, tick)
        while run.loss > _MOST_LOSS:
            # The loss falls as 1 / size. Doublings keep the sizes, and so the compilations, few.
            needed = size * 2 ** math.ceil(math.log2(1.2 * run.loss / _MOST_LOSS))
            if size * run.loss / _MOST_LOSS > _MOST_GROWTH * first:
                raise RunError(
                    f"Resampling {size:,} particles lost too much of their diversity for them to "
                    f"be a sample of the posterior. These data need about Np={needed:,} or more. "
                    "Give that, or a narrower prior, or use pmcmc."
                )
            size = min(needed, _MOST_GROWTH * first)
            run = self._filter(member, size, lambda work: tick(0))  # which still heeds Ctrl-C
        self._keep(member, run)

    def _filter(self, member: Member, size: int, tick: Tick) -> _Run:
        bank = self._bank(Np=size, scratch=size * (len(self.walkers) ** 2 + 3 * len(self.names)))
        word, model = self.batch.words[member], bank.problem.model
        prior, est = self._draw_prior(bank, member, word)
        self._check(prior, est)
        smooth, last = np.float64(self.settings["smooth"]), np.int64(len(model.times) - 1)
        given = liu_west.ShrinkInputs(prior[:, 0], est[:, 0], est[self.columns], smooth, last)
        inputs = FilterInputs(word, given)
        done = bank.filter(member, inputs, tick, functools.partial(self._advice, prior))
        states, own = done.swarm
        return _Run(
            bank,
            prior,
            est,
            np.asarray(bank.loop.call(liu_west.natural_swarm, inputs, own)),
            np.array([own[name] for name in self.walkers]),
            np.array([states[name] for name in model.statenames]),
            float(done.rows["kinship"].sum()),
        )

    def _draw_prior(self, bank: FilterBank, member: Member, word: Any) -> tuple[Floats, Floats]:
        start = FilterInputs(word, bank.problem.values[member[0]])
        prior, est = bank.loop.call(liu_west.draw_prior, start)
        return np.asarray(prior), np.asarray(est)

    def _keep(self, member: Member, run: _Run) -> None:
        """Record `Np` of the particles, evenly drawn from those within the prior's range."""
        batch, Np = self.batch, self.settings["Np"]
        inside = np.flatnonzero(self._within_prior(member, run))
        rng = np.random.default_rng(int(derive(batch.words[member], _THINNING)))
        kept = np.resize(rng.permutation(inside), Np)
        point = run.est[:, 0].copy()
        point[self.columns] = np.median(run.walkers[:, kept], axis=1)
        rows = {
            **{name: array[member] for name, array in run.bank.arrays.items()},
            "prior": run.prior.T[:Np],
            "post": run.post.T[kept],
            "post_states": run.states.T[kept],
            "coef": natural_point(batch.problem.program, run.prior[:, 0], run.est[:, 0], point),
            "particles_used": np.array(run.post.shape[1]),
        }
        batch.record(member, rows)
        batch.flag(**run.bank.flags)

    def _within_prior(self, member: Member, run: _Run) -> np.ndarray:
        """Which particles the prior allows. Smoothing knows no bounds, and takes some past them."""
        drawn = [run.est[self.columns]]
        for i in range(_RANGE_DRAWS // run.est.shape[1]):
            word = derive(self.batch.words[member], _RANGES, i)
            drawn.append(self._draw_prior(run.bank, member, word)[1][self.columns])
        low, high = (end(np.hstack(drawn), axis=1)[:, None] for end in (np.nanmin, np.nanmax))
        within = (low <= run.walkers) & (run.walkers <= high)
        if (share := 1 - within.mean(axis=1).min()) > _MOST_OUTSIDE:
            worst = self.walkers[within.sum(axis=1).argmin()]
            raise RunError(
                f"Smoothing took {share:.0%} of the particles beyond the range of the prior's "
                f"draws of {worst}. If the data favour such values, widen the prior. "
                "To keep to its bounds, give a partrans that maps them to infinity, or use pmcmc."
            )
        return within.all(axis=0)

    def _check(self, prior: Floats, est: Floats) -> None:
        program = self.batch.problem.program
        for name, column in zip(self.walkers, self.columns, strict=True):
            if len(bad := np.flatnonzero(~np.isfinite(est[column]))):
                raise RunError(
                    f"rprior drew {name}={number(prior[column, bad[0]])}, which is "
                    f"{on_its_scale(program, name, est[column, bad[0]])}, and must be finite."
                )
        if not np.ptp(est[self.columns], axis=1).any():
            raise RunError("All of rprior's draws are the same, so there is nothing to estimate.")
        if program.transform.forward:
            scales.to_est(program, prior[:, :_CHECKED].T)

    def _advice(self, prior: Floats, values: Scalars) -> str:
        """Point out the walkers that have no transform, and have left the prior's range."""
        transformed = self.batch.problem.program.transform.scales
        left = {
            name: values[name]
            for name, drawn in zip(self.walkers, prior[self.columns], strict=True)
            if name not in transformed and not drawn.min() <= values[name] <= drawn.max()
        }
        return bool(left) * (
            f"The smoothing took {assignments(left)} beyond the prior's draws; to keep a parameter "
            "in its range, give partrans=parameter_trans(log=..., logit=...)."
        )
