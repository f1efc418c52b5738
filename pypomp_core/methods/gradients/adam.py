"""IFAD's gradient steps: Adam (Kingma and Ba 2015) on the estimation scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.engine.recursion import Inputs
from pypomp_core.extend import Dims, Problem, Run, State
from pypomp_core.methods.gradients.result import IfadResult
from pypomp_core.methods.gradients.score import GradientAlgorithm
from pypomp_core.methods.parameter_ranges import advice, bad_start
from pypomp_core.model.names import positive_by_name
from pypomp_core.runner.checkpoint import digest

# The slopes shrink fast on the way up, so their mean square is soon forgotten.
_DECAYS = 0.8, 0.9
_CARRIED = {"coef_est": ("parameter",), "adam_mean": ("wrt",), "adam_square": ("wrt",)}
_PER_SD = 2.5  # the default learning rate, for each unit of rw_sd


def _adam(decays: tuple[float, float], slopes: Array, *state: Array) -> tuple[Array, ...]:
    import optax  # type: ignore[import-untyped, unused-ignore]

    direction, after = optax.scale_by_adam(*decays).update(slopes, optax.ScaleByAdamState(*state))
    return direction, after.mu, after.nu


@dataclass(frozen=True, kw_only=True)
class AdamSteps(GradientAlgorithm):
    """The problem's `earlier` result is the call's own IF2, or the steps that `resume` carries on.

    The traces begin with the `Nmif` iterations of IF2, whose cooling is only recorded here.
    """

    Ngrad: int
    learning_rate: Any = None
    learning_fraction_50: float = 0.1
    Nmif: int | None = None
    cooling_fraction_50: float | None = None
    cooling_type: str | None = None
    _rw_sd: Mapping[str, Floats] = field(default_factory=dict)  # for the defaults

    result, length = IfadResult, "Ngrad"
    fixed = ("pars", "Nmif", "cooling_fraction_50", "cooling_type")

    def checked(self, problem: Problem) -> Self:
        known, rate, sizes = problem.model.paramnames, self.learning_rate, self._rw_sd
        rates = {name: _PER_SD * float(sd.max()) for name, sd in sizes.items() if sd.any()}
        named = [name for name, sd in sizes.items() if np.median(sd) > 0]
        if isinstance(problem.earlier, IfadResult):
            rates = problem.earlier.settings["learning_rate"]
            known, problem = tuple(rates), problem._freeing(self.estimated(problem))
        if hasattr(rate, "items"):
            named = [*(own := positive_by_name("learning_rate", rate, known))]
            rates |= own
        elif rate is not None:
            rates = dict.fromkeys(known, arguments.positive("learning_rate", rate))
        if self.pars is None and not named:
            raise ArgumentError(
                "Name the parameters for the gradient steps, in rw_sd=, pars= or learning_rate=."
            )
        made = GradientAlgorithm.checked(
            replace(self, pars=named) if self.pars is None else self, problem
        )
        if lacking := [name for name in made.pars if name not in rates]:
            raise ArgumentError(f"There is no learning_rate for {listing(lacking)}, and no rw_sd.")
        if (fraction := arguments.positive("learning_fraction_50", self.learning_fraction_50)) > 1:
            raise ArgumentError(f"learning_fraction_50 must be at most 1, not {fraction}.")
        rates = {name: rates[name] for name in made.pars}
        return replace(made, learning_rate=rates, learning_fraction_50=fraction)

    def estimated(self, problem: Problem) -> list[str]:
        return problem.earlier._listed() if problem.earlier else []

    def arrays(self, problem: Problem) -> Dims:
        traces: Dims = {"traces": ("iteration", "parameter"), "loglik_trace": ("iteration",)}
        return super().arrays(problem) | traces | _CARRIED

    def coords(self, problem: Problem) -> dict[str, Any]:
        return super().coords(problem) | {"iteration": range((self.Nmif or 0) + self.Ngrad + 1)}

    def init(self, run: Run, state: State) -> None:
        super().init(run, state)
        if run.iteration:
            return
        start, names = state["traces"][self.Nmif or 0], run.problem.model.paramnames
        state["coef_est"][:] = est = run.problem.to_est(start)
        state["adam_mean"][:] = state["adam_square"][:] = 0
        for name in self.pars:
            if not np.isfinite(est[at := names.index(name)]):
                raise RunError(bad_start(run.problem.program, name, start[at], est[at], "pars="))

    def step(self, run: Run, state: State) -> None:
        names, traces = run.problem.model.paramnames, state["traces"]
        columns, row = [names.index(name) for name in self.pars], (self.Nmif or 0) + run.iteration
        inputs = Inputs(run.key(run.iteration), traces[row].copy())
        try:
            recorded = self.forward(run, state, inputs)
            _, slopes = self.gradient(run, inputs, recorded, state["coef_est"].copy())
        except RunError as error:
            began, now = ({names[i]: traces[at, i] for i in columns} for at in (0, row))
            hint = advice(run.problem.program, began, now)
            raise RunError(f"In iteration {row + 1}: {error} {hint}".rstrip()) from None
        averages = np.int32(run.iteration), state["adam_mean"].copy(), state["adam_square"].copy()
        direction, mean, square = compiler.run(_adam, _DECAYS, None, slopes, *averages)
        state["adam_mean"][:], state["adam_square"][:] = mean, square
        rates = np.array([*self.learning_rate.values()])
        cooled = self.learning_fraction_50 ** (run.iteration / 50)
        state["coef_est"][columns] += cooled * rates * np.asarray(direction)
        moved = np.isin(names, run.once(self.passes).pars)  # the others keep their bits
        traces[row + 1] = np.where(moved, run.problem.from_est(state["coef_est"]), traces[row])
        state["loglik_trace"][row] = state["cond_loglik"].sum()

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        walked = problem.earlier and "rw_sd" in problem.earlier._data
        return data.assign(rw_sd=problem.earlier._data["rw_sd"]) if walked else data

    def _description(self, problem: Problem) -> dict[str, Any]:
        own = {name: value for name, value in self.settings().items() if name != "pars"}
        if isinstance(earlier := problem.earlier, IfadResult):
            return own | {"the result to resume": digest(*map(earlier._grid, _CARRIED))}
        return own | {"rw_sd": earlier._stage()["rw_sd"]} if earlier else own
