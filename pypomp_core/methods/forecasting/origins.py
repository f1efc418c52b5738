"""The particles at the last observation, from which a projection starts."""

from typing import Any, NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import warn
from pypomp_core.methods.filtering.passes import Filters
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.problem import Problem, Runner
from pypomp_core.runner.run import drive
from pypomp_core.variates.keys import derive, root_word


class Origins(NamedTuple):
    """Each array starts with (set, rep)."""

    loglik: Floats
    status: np.ndarray
    particles: Floats  # (..., particle, state)
    log_weights: Floats | None = None

    def draw(self, member: tuple[int, int], count: int, word: Any) -> Floats:
        """A systematic sample of one filter's particles, in a random order."""
        particles, rng = self.particles[member], np.random.default_rng(int(word))
        weights = np.ones(len(particles))
        if self.log_weights is not None and (top := self.log_weights[member].max()) > -np.inf:
            weights = np.exp(self.log_weights[member] - top)
        edges = np.cumsum(weights)
        points = (np.arange(1, count + 1) - rng.random()) / count * edges[-1]
        return particles[rng.permutation(np.searchsorted(edges, points))]


def filtered(
    runner: Runner,
    problem: Problem,
    settings: dict[str, Any],
    reps: np.ndarray | None,
    executor: Any,
    earlier: PfilterResult | None,
) -> Origins:
    """Run the filters, or take those of the `earlier` result: as it kept them, or by its seed."""
    grid = len(problem.values), 1 if reps is None else len(reps)
    if earlier and (kept := _kept(earlier, problem, grid)):
        return kept
    filters = Filters(runner, problem, settings["Np"], settings["resampler"], ("final",), reps)
    batch, recorded = filters.batch, None
    if earlier and earlier.seed is not None:
        batch.words = words_of(earlier)
        recorded = earlier._data["loglik"].values.reshape(grid)
    drive(runner, [filters], executor=executor)
    batch.report()
    loglik = batch.arrays["cond_loglik"].sum(axis=-1)
    if recorded is not None and not np.allclose(loglik, recorded, 1e-9, 1e-9, equal_nan=True):
        warn(
            "The filters did not repeat from their seed, as can happen on another machine or "
            "version. The projection starts from the new ones, and has their log likelihoods."
        )
    return Origins(loglik, batch.status, batch.arrays["final"])


def words_of(result: PfilterResult) -> np.ndarray:
    """The keys of its filters, over (set, rep). Joined results have no one seed, and get 0's."""
    repeats = np.ravel(result._data.coords.get("rep", 0))
    places = np.array(result._set_places())[:, None]
    return derive(root_word(result.seed or 0, "pfilter"), places, repeats)


def _kept(result: PfilterResult, problem: Problem, grid: tuple[int, int]) -> Origins | None:
    data, names = result._data, list(problem.model.statenames)
    if "saved_states" not in data or not {*names} <= {*data["state"].values}:
        return None
    last, members = data.isel(time=-1).sel(state=names), len(result._members)

    def gridded(name: str) -> np.ndarray:
        return last[name].values.reshape(grid + last[name].shape[members:])

    weights = gridded("log_weight") if "log_weight" in data else None
    return Origins(gridded("loglik"), gridded("status"), gridded("saved_states"), weights)
