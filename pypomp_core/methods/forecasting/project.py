"""Simulating onward from the particles that a filter ends with."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, RunError, warn
from pypomp_core.engine.simulator import PathInputs, Paths
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.forecasting.future import future_of
from pypomp_core.methods.forecasting.last_particles import LastParticles, last_particles
from pypomp_core.methods.forecasting.result import Projection
from pypomp_core.methods.simulation.faults import warn_of_nans
from pypomp_core.methods.simulation.paths import check_size, run_paths, warn_if_unmeasured
from pypomp_core.model.parameters import Params
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.posterior import DRAW, Posterior
from pypomp_core.results.result import OK, ModelLike, Result
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.driver import replicates, report_failures
from pypomp_core.runner.options import Runner, RunOptions, model_args, running
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.verbs import configured, with_options
from pypomp_core.variates.keys import derive

_PATHS, _STARTS, _DRAWS = -1, -2, -3  # counters that keep these keys apart from the filters'
_DOMINANT = 0.9  # a larger share of the weight on one set brings a warning


@with_options
def project(  # type: ignore[misc]
    model: ModelLike,
    /,
    times: Any = None,
    *,
    Np: int | None = None,
    nsim: int = 1000,
    params: Params = None,
    future_params: Params = None,
    future_covar: Any = None,
    weights: str = "likelihood",
    burn: int | None = None,
    reps: int | None = None,
    resampler: str | None = None,
    **options: Unpack[RunOptions],
) -> Projection:
    """Filter the data, and simulate `nsim` paths from each filter's end through the later `times`.

    A result of `pfilter` is carried on from its own filters, unless an argument changes them.
    A result of `pmcmc`, `abc` or `bsmc2` gives the posterior predictive distribution: `nsim`
    equally weighted draws of the parameters, each with its own state and one path.

    Parameters
    ----------
    model : Pomp or Result
        A model with data, or a result that hands one on.
    times : array_like
        Times or dates after the last observation.
    Np : int, optional
        The particles in each filter. By default, those of the result.
    nsim : int, default 1000
        The paths from each filter, or the draws from a posterior.
    future_params : dict, Series or DataFrame, optional
        Parameters that change from the last observation on, as in a scenario.
    future_covar : table or dict, optional
        Covariates for the future: a table with times, or one value for each.
    weights : {"likelihood", "equal"}
        How each filter's paths count in the quantiles. Draws from a posterior always count
        equally, since the likelihood has already chosen them.
    burn : int, optional
        For chains, the iterations of warm-up to leave out. By default, the first half.

    Returns
    -------
    Projection
        The paths, with their weights and quantiles.

    Examples
    --------
    >>> paths = pomp.project(pomp.load_model("gompertz"), [101, 102], Np=500, nsim=200, seed=1)
    >>> bands = paths.quantiles([0.025, 0.975])
    """
    source, count, changes = model, arguments.count("nsim", nsim), model_args(options)
    arguments.choice("weights", weights, ("likelihood", "equal"))
    others = Np, params, reps, resampler, options.get("sampler")
    unchanged = not changes and all(other is None for other in others)
    own = isinstance(source, PfilterResult) and source.method == "pfilter"
    earlier: Any = source if own and unchanged else None
    if Np is None and isinstance(source, Result):
        Np = source.settings.get("eval_Np")
    filter = configured(BootstrapFilter, source, {"Np": Np, "resampler": resampler})
    with running("project", source, options) as runner:
        sample = None
        if isinstance(source, Posterior) and not source._is_overridden(params):
            params, sample = source._drawn(count, derive(runner.root, _DRAWS), params, burn)
            model, count = source._own_model(), 1
        elif burn is not None:
            raise ArgumentError("burn is for draws from the chains of pmcmc or abc.")
        if isinstance(params, pd.DataFrame) and params.index.name == DRAW:
            weights = "equal"
        problem = prepare(project, model, params, changes, FILTER_NEEDS, needs_data=True)
        settings = {"Np": arguments.count("Np", filter.Np), "resampler": filter.resampler}
        future, covariates = future_of(problem, times, future_params, future_covar)
        warn_if_unmeasured(future, "projected")
        repeats = earlier._data["rep"].values if earlier and "rep" in earlier._run_dims else None
        repeats = replicates(reps) if repeats is None else repeats
        grid = len(problem.values), 1 if repeats is None else len(repeats)
        check_size("project", future.model, grid[0] * grid[1] * count)
        if sample and unchanged and sample.states is not None and sample.loglik is not None:
            # These states were drawn jointly with the parameters, so no filter has to be run.
            fine = np.full(grid, OK, dtype=object)
            ends = LastParticles(sample.loglik[:, None], fine, sample.states[:, None, None])
        else:
            ends = last_particles(runner, problem, settings, repeats, earlier)
    if weights == "likelihood" and grid[0] > 1 and not (ends.loglik > -np.inf).any():
        raise RunError(
            "Every set has a log likelihood of -inf, so the likelihood can't weigh them. "
            'Use more particles, or weights="equal".'
        )
    paths = _paths(runner, future, ends, count, problem.model.t0)
    settings |= {"sampler": runner.sampler_name, "weights": weights, "future_covar": covariates}
    if sample and isinstance(source, Result):
        settings["posterior"] = source.kind
    data = _labelled(future, repeats, count, paths, ends.loglik).assign(coef=problem._bare_coef)
    result = Projection(data, model=problem.model, seed=runner.seed, settings=settings)
    _warn_if_one_set_dominates(result)
    return result


def _paths(runner: Runner, future: Problem, ends: LastParticles, count: int, t0: float) -> Paths:
    """Simulate `count` paths from the last particles of each filter."""
    model, grid, measures = future.model, (*ends.status.shape, count), bool(future.program.rmeasure)
    states = np.full((*grid, len(model.statenames)), np.nan)
    for i, j in np.argwhere(ends.status == OK):
        states[i, j] = ends.draw((i, j), count, derive(runner.root, _STARTS, i, j))
    places = np.indices(grid).reshape(3, -1)
    inputs = PathInputs(
        derive(runner.root, _PATHS, *places),
        future.values.T[:, places[0]],
        states.reshape(-1, len(model.statenames)).T,
    )
    status = ends.status.ravel().repeat(count)
    paths = run_paths(runner, model, future.program, inputs, status, measures=measures, t0=t0)
    report_failures((paths.status[status == OK] if OK in status else status).tolist(), "paths")
    warn_of_nans(model, paths, measures=measures)
    return paths


def _labelled(
    future: Problem, reps: np.ndarray | None, count: int, paths: Paths, loglik: np.ndarray
) -> xr.Dataset:
    model, filters = future.model, future._set_coords | ({} if reps is None else {"rep": reps})
    shape, run_dims = [*map(len, filters.values())], (*filters, "sim")

    def over_paths(array: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*run_dims, *dims), array.reshape(*shape, count, *array.shape[1:])

    variables = {
        "states": over_paths(paths.states, "time", "state"),
        "obs": over_paths(paths.obs, "time", "observable"),
        "status": over_paths(paths.status),
        "future_coef": future._bare_coef,
        "loglik": (tuple(filters), loglik.reshape(shape)),
    }
    names = {"state": model.statenames, "observable": model.obsnames, "parameter": model.paramnames}
    coords = {"sim": np.arange(count), "time": model.times} | {d: [*n] for d, n in names.items()}
    return xr.Dataset(variables, filters | coords)


def _warn_if_one_set_dominates(result: Projection) -> None:
    shares = result._set_weights()
    if len(shares) > 1 and result.settings["weights"] == "likelihood" and shares.max() > _DOMINANT:
        warn(
            f"Set {shares.idxmax()} has {shares.max():.1%} of the weight, so the quantiles hold "
            "almost none of the uncertainty in the parameters. Give more sets near the maximum, "
            "or more particles if the log likelihoods are noisy."
        )
