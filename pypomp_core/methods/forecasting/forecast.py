"""The forecast of each observation from those before it."""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from pypomp_core.backend.reductions import total
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.engine.filter_step import Filter, FilterInputs
from pypomp_core.engine.recursion import Particles, Values
from pypomp_core.engine.time_loop import Tick
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.forecasting.origins import words_of
from pypomp_core.methods.simulation.workhorses import emeasure
from pypomp_core.results.accessors import select_labels
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.result import OK, Result, dated
from pypomp_core.runner.filtering import FilterBank
from pypomp_core.runner.problem import Problem, prepare, start_runner
from pypomp_core.runner.runs import COMPONENTS


def forecast(result: Result, /, vars: Names = None) -> xr.DataArray:
    """The mean of each observation given the earlier data, over `time` and `observable`.

    For `pfilter` it is the mean of emeasure over the predicted particles, for which the filters
    are run again from their seed. To look beyond the data, use `project`.
    """
    if not (isinstance(result, Result) and {"forecast", "pred_mean"} & {*result._data}):
        raise ArgumentError(
            "forecast takes a result of enkf, eakf, kalmanFilter, or pfilter with pred_mean=True. "
            "To simulate beyond the data, use project."
        )
    array = result._array("forecast") if "forecast" in result._data else _of_particles(result)
    return select_labels(array, "observable", vars)


class _Expecting(Filter):
    """A filter that also records the mean of emeasure over its predicted particles."""

    def step(
        self, timeline: Timeline, inputs: FilterInputs, swarm: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        def expected(lanes: Array, theta: Values, states: Values) -> Values:
            assert self.program.emeasure
            return self.program.emeasure(timeline.at_observation(self.program, n) | theta | states)

        last = timeline.bounds[n + 1]
        predicted = self.advance(timeline, inputs, swarm, first, last)
        each = self.each(timeline, inputs, predicted, expected)
        means = total(jnp.stack([each[name] for name in self.program.layout.observable]))
        swarm, row, ok = super().step(timeline, inputs, predicted, n, last)
        return swarm, row | {"forecast": means / self.size}, ok


def _filtered_again(result: PfilterResult, problem: Problem, fine: np.ndarray) -> Floats:
    """Over (filter, time, observable), for the filters that are `fine`."""
    runner, words = start_runner("forecast", 0, result.sampler, None, None), words_of(result)
    sizes = {name: result.settings[name] for name in ("Np", "resampler")}
    bank = FilterBank(
        runner,
        problem,
        reps=np.arange(fine.shape[1]),
        outputs={"forecast": ("time", "observable")},
        coords={"observable": list(problem.model.obsnames)},
        kind=_Expecting,
        **sizes,
    )

    def run(member: tuple[int, int], tick: Tick) -> None:
        bank.filter(member, FilterInputs(words[member], problem.values[member[0]]), tick)

    runner.run(run, [(i, j) for i, j in np.argwhere(fine)], bank.loop.plan.work)
    return bank.arrays["forecast"][fine]


def _at_means(result: Result, problem: Problem, fine: np.ndarray) -> Floats:
    """R's forecast, for a filter that R ran: emeasure at the predicted mean."""
    model, means = problem.model, result._array("pred_mean")
    coords = {"time": model.times, "state": means["state"].values}
    states = means.values.reshape(*fine.shape, *means.shape[-2:])[fine]
    sets = xr.DataArray(
        problem.values[np.nonzero(fine)[0]],
        {"parameter": list(model.paramnames)},
        ("set", "parameter"),
    )
    x = xr.DataArray(states, coords, ("set", *coords))
    return emeasure(model, x, params=sets).transpose("set", "time", ...).values


def _of_particles(result: Result) -> xr.DataArray:
    ours = result.seed is not None or bool(result.settings.get("seeds"))
    problem = prepare(forecast, result, None, {}, ("emeasure", *COMPONENTS * ours))
    model, fine = problem.model, (result.status.values == OK).reshape(len(problem.values), -1)
    values = np.full((*fine.shape, len(model.times), len(model.obsnames)), np.nan)
    if fine.any() and ours and isinstance(result, PfilterResult):
        values[fine] = _filtered_again(result, problem, fine)
    elif fine.any():
        values[fine] = _at_means(result, problem, fine)
    members = result.status
    array = xr.DataArray(
        values.reshape(members.shape + values.shape[2:]),
        {**members.coords, "time": model.times, "observable": list(model.obsnames)},
        (*members.dims, "time", "observable"),
        name="forecast",
    )
    return dated(array, model)
