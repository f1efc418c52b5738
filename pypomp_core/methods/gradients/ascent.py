"""IFAD's gradient steps, from each start: Adam (Kingma and Ba 2015) on the estimation scale."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import RunError
from pypomp_core.engine import scales
from pypomp_core.engine.filter_step import FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.gradients.result import IfadResult
from pypomp_core.methods.gradients.score import Options, Score
from pypomp_core.methods.mle.result import MifResult
from pypomp_core.results.result import OK
from pypomp_core.runner.algorithm import Fit, Work
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.parameter_ranges import advice, bad_start
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.runs import Member
from pypomp_core.variates.keys import derive

# The slopes shrink fast on the way up, so their mean square is soon forgotten.
_DECAYS = 0.8, 0.9
_HISTORIES = ("traces", "loglik_trace")
_CARRIED = {"coef_est": ("parameter",), "adam_mean": ("wrt",), "adam_square": ("wrt",)}


@dataclass(frozen=True)
class Steps:
    Ngrad: int
    learning_rate: Mapping[str, float]  # of each parameter to move, in the model's order
    learning_fraction_50: float


def _adam(decays: tuple[float, float], slopes: Array, *state: Array) -> tuple[Array, ...]:
    import optax  # type: ignore[import-untyped, unused-ignore]

    direction, after = optax.scale_by_adam(*decays).update(slopes, optax.ScaleByAdamState(*state))
    return direction, after.mu, after.nu


class Ascent(Fit):
    """The steps that follow an `earlier` result: the call's own IF2, or the steps to resume."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        options: Options,
        steps: Steps,
        reps: np.ndarray | None = None,
        earlier: MifResult | IfadResult | None = None,
        counts: tuple[int, int] = (0, 0),
        about: Mapping[str, Any] | None = None,
    ) -> None:
        """`counts` are of the earlier iterations of each kind, and `about` is more settings."""
        self.runner, self.problem, self.options, self.steps = runner, problem, options, steps
        self.earlier, self.counts, self.about = earlier, counts, dict(about or {})
        self.passes, self.names = steps.Ngrad, problem.model.paramnames
        pars = tuple(steps.learning_rate)
        self.columns = [self.names.index(name) for name in pars]
        outputs = {"traces": ("iteration", "parameter"), "loglik_trace": ("iteration",)}
        outputs |= _CARRIED
        coords = {"iteration": range(sum(counts) + self.passes + 1), "wrt": [*pars]}
        self.score = Score(
            runner, problem, options, pars, reps=reps, outputs=outputs, coords=coords
        )
        self.batch = self.score.batch
        self._lay_out_starts()

    def _lay_out_starts(self) -> None:
        arrays, status, done = self.batch.arrays, self.batch.status, sum(self.counts)
        arrays["traces"][:, :, 0] = self.problem.values[:, None]
        if self.earlier:
            status[...] = self.earlier._grid("status")
            for name in _HISTORIES:
                arrays[name][:, :, : done + 1] = self.earlier._grid(name)
        if isinstance(self.earlier, IfadResult):
            for name in _CARRIED:
                arrays[name][...] = self.earlier._grid(name)
            return
        arrays["coef_est"][...] = scales.to_est(self.problem.program, arrays["traces"][:, :, done])
        arrays["adam_mean"][...] = arrays["adam_square"][...] = 0
        for member in np.ndindex(status.shape):
            if status[member] == OK:
                status[member] = self._bad_start(member, done) or OK

    def _bad_start(self, member: Any, row: int) -> str | None:
        start, est = self.batch.arrays["traces"][member][row], self.batch.arrays["coef_est"][member]
        for place in self.columns:
            if not np.isfinite(est[place]):
                program, name = self.problem.program, self.names[place]
                return bad_start(program, name, start[place], est[place], "pars=")
        return None

    @property
    def effort(self) -> int:
        return self.score.effort

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        own = {name: array[member] for name, array in self.batch.arrays.items()}  # views
        taken, row = self.counts[1] + number, sum(self.counts) + number
        start = own["traces"][row].copy()
        inputs = FilterInputs(derive(self.batch.words[member], taken), start)
        try:
            recorded = self.score.filter(member, inputs, tick)
            _, slopes = self.score.gradient(inputs, recorded, own["coef_est"].copy(), tick)
        except RunError as error:
            hint = self._advice(own["traces"], row)
            raise RunError(f"In iteration {row + 1}: {error} {hint}".rstrip()) from None
        state = np.int32(taken), own["adam_mean"].copy(), own["adam_square"].copy()
        direction, mean, square = compiler.run(_adam, _DECAYS, None, slopes, *state)
        own["adam_mean"][:], own["adam_square"][:] = mean, square
        rates = np.array([*self.steps.learning_rate.values()])
        cooled = self.steps.learning_fraction_50 ** (taken / 50)
        own["coef_est"][self.columns] += cooled * rates * np.asarray(direction)
        # What doesn't move keeps its very bits.
        moved = [name in self.score.tape.pars for name in self.names]
        point = scales.from_est(self.problem.program, own["coef_est"])
        own["traces"][row + 1] = np.where(moved, point, start)
        own["loglik_trace"][row] = own["cond_loglik"].sum()

    def _advice(self, traces: Floats, row: int) -> str:
        began, now = ({self.names[i]: traces[at, i] for i in self.columns} for at in (0, row))
        return advice(self.problem.program, began, now)

    def builder(self) -> Callable[[Runner, Problem], Work]:
        given: dict[str, Any] = {"options": self.options, "steps": self.steps}
        return functools.partial(Ascent, **given, counts=self.counts)

    def description(self) -> dict[str, Any]:
        before = {name: value for name, value in self.about.items() if name != "resumed"}
        if isinstance(self.earlier, IfadResult):
            before["the result to resume"] = digest(*map(self.earlier._grid, _CARRIED))
        elif self.earlier:
            before["rw_sd"] = self.earlier._stage()["rw_sd"]
        return vars(self.options) | vars(self.steps) | before

    def report(self) -> None:
        self.batch.report()

    def result(self) -> IfadResult:
        data = self.batch.labelled(coef=(("parameter",), self.batch.arrays["traces"][:, :, -1]))
        settings = vars(self.options) | vars(self.steps) | self.about
        settings["Ngrad"] += self.counts[1]
        settings.setdefault("resumed", [])
        if self.earlier and "rw_sd" in self.earlier._data:
            data = data.assign(rw_sd=self.earlier._data["rw_sd"])
        settings |= {"pars": [*self.steps.learning_rate], "sampler": self.runner.sampler_name}
        return IfadResult(data, model=self.problem.model, seed=self.runner.seed, settings=settings)
