"""The log likelihood and its gradient: MOP-alpha of Tan, Hooker and Ionides (2024)."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Names
from pypomp_core.engine import scales
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.gradients.score import Options, Score, chosen
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.frames import long_frame
from pypomp_core.runner.algorithm import Work
from pypomp_core.runner.problem import Problem, Runner, inherited, prepare, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import COMPONENTS, Member, replicates
from pypomp_core.variates.keys import Seed


class MopResult(PfilterResult):
    """A filter's result, with the gradient of each log likelihood."""

    kind = "mop"

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each member and parameter: `gradient`, and `gradient_est`.

        The first is on the natural scale, and the second on the estimation scale.
        """
        arrays = {name: self._data[name] for name in ("gradient", "gradient_est")}
        arrays = {name: array.rename(wrt="parameter") for name, array in arrays.items()}
        return long_frame((*self._members, "parameter"), **arrays)

    def _notes(self) -> list[str]:
        slopes = self._data["gradient"]
        if slopes.size > slopes.sizes["wrt"] * self._data.sizes.get("rep", 1):
            return ["gradient() has the gradients."]
        means = slopes.values.reshape(-1, slopes.sizes["wrt"]).mean(axis=0)
        pairs = (
            f"{name} {mean:.4g}" for name, mean in zip(slopes["wrt"].values, means, strict=True)
        )
        return [f"Mean gradient, on the natural scale: {', '.join(pairs)}"]


class Gradients(Work):
    passes = 1

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        options: Options,
        pars: tuple[str, ...],
        reps: np.ndarray | None = None,
    ) -> None:
        outputs = dict.fromkeys(("gradient", "gradient_est"), ("wrt",))
        runner = replace(runner, verb="pfilter")  # for its keys
        self.score = Score(
            runner, problem, options, pars, reps=reps, outputs=outputs, coords={"wrt": [*pars]}
        )
        self.batch, self.est = self.score.batch, scales.to_est(problem.program, problem.values)

    @property
    def effort(self) -> int:
        return self.score.effort

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(Gradients, options=self.score.options, pars=self.score.pars)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch = self.batch
        inputs = FilterInputs(batch.words[member], batch.problem.values[member[0]])
        recorded = self.score.filter(member, inputs, tick)
        if batch.arrays["cond_loglik"][member].sum() > -np.inf:
            found = self.score.gradient(inputs, recorded, self.est[member[0]], tick)
            batch.arrays["gradient"][member], batch.arrays["gradient_est"][member] = found


def mop(
    model: Any,
    /,
    Np: int | None = None,
    *,
    pars: Names = None,
    alpha: float | None = None,
    max_jumps: float | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> MopResult:
    """Estimate the log likelihood, as `pfilter` does with this seed, and its gradient in `pars`.

    `pars` are by default all that the filter reads. `gradient(result)` is on the natural scale,
    and `gradient(result, transform=True)` on the estimation scale. With `alpha=1` it tends to the
    score as `Np` grows, and a smaller `alpha` (the default is 0.97) trades variance for bias.

    Discrete draws and rounding that depend on `pars` are refused. So is a jump at a threshold
    that a particle's path meets more than `max_jumps` (0.1) times on average.
    """
    given = {"Np": Np, "alpha": alpha, "max_jumps": max_jumps, "resampler": resampler}
    settings = inherited(model, **given, sampler=sampler, pars=pars)
    options = Options.checked(settings)
    problem = prepare(mop, model, params, model_args, COMPONENTS, needs_data=True)
    names = chosen(problem.program, settings["pars"])
    runner = start_runner("mop", seed, settings["sampler"], threads, progress)
    work = Gradients(runner, problem, options, names, replicates(reps))
    drive(runner, [work], executor=executor)
    work.batch.report()
    return MopResult(
        work.batch.labelled(),
        model=problem.model,
        seed=runner.seed,
        settings={**vars(options), "pars": [*names], "sampler": runner.sampler_name},
    )
