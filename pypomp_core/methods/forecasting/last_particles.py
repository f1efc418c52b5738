"""The particles at the last observation, from which a projection starts."""

from typing import Any, NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import warn
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.driver import claim, execute, lay_out, report_failures
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem
from pypomp_core.variates.keys import derive, root_word


class LastParticles(NamedTuple):
    """The filters' particles at the last observation. Each array starts with (set, rep)."""

    loglik: Floats
    status: np.ndarray
    particles: Floats  # (..., particle, state)
    log_weights: Floats | None = None

    def draw(self, place: tuple[int, int], count: int, word: Any) -> Floats:
        """A systematic sample of one filter's particles, in a random order."""
        particles, rng = self.particles[place], np.random.default_rng(int(word))
        weights = np.ones(len(particles))
        if self.log_weights is not None and (top := self.log_weights[place].max()) > -np.inf:
            weights = np.exp(self.log_weights[place] - top)
        edges = np.cumsum(weights)
        points = (np.arange(1, count + 1) - rng.random()) / count * edges[-1]
        return particles[rng.permutation(np.searchsorted(edges, points))]


def last_particles(
    runner: Runner,
    problem: Problem,
    settings: dict[str, Any],
    reps: np.ndarray | None,
    earlier: PfilterResult | None,
) -> LastParticles:
    """Run the filters, or take those of the `earlier` result: as it kept them, or by its seed."""
    grid = len(problem.values), 1 if reps is None else len(reps)
    if earlier and (kept := _kept(earlier, problem, grid)):
        return kept
    sizes = {name: settings[name] for name in ("Np", "resampler")}
    runs = lay_out(BootstrapFilter(**sizes, _records=("final",)), problem, runner, reps)
    recorded = None
    if earlier and earlier.seed is not None:
        runs.words = filter_keys(earlier).ravel()
        recorded = earlier._data["loglik"].values.reshape(grid)
    claim(runner, sizes, {"": problem})
    execute(runner, runs)
    report_failures(runs.status.tolist(), "runs")
    runs.warn()
    loglik = runs.over_grid("cond_loglik").sum(axis=-1)
    if recorded is not None and not np.allclose(loglik, recorded, 1e-9, 1e-9, equal_nan=True):
        warn(
            "The filters did not repeat from their seed, as can happen on another machine or "
            "version. The projection starts from the new ones, and has their log likelihoods."
        )
    return LastParticles(loglik, runs.status.reshape(grid), runs.over_grid("final"))


def filter_keys(result: PfilterResult) -> np.ndarray:
    """The keys of a result's filters, over (set, rep). A result of `concat` uses the seed 0."""
    repeats = np.ravel(result._data.coords.get("rep", 0))
    return derive(root_word(result.seed or 0, "pfilter"), result._set_places()[:, None], repeats)


def _kept(result: PfilterResult, problem: Problem, grid: tuple[int, int]) -> LastParticles | None:
    data, names = result._data, list(problem.model.statenames)
    if "saved_states" not in data or not {*names} <= {*data["state"].values}:
        return None
    last, run_dims = data.isel(time=-1).sel(state=names), len(result._run_dims)

    def gridded(name: str) -> np.ndarray:
        return last[name].values.reshape(grid + last[name].shape[run_dims:])

    weights = gridded("log_weight") if "log_weight" in data else None
    return LastParticles(gridded("loglik"), gridded("status"), gridded("saved_states"), weights)
