"""Simulating onward from the particles that a filter ends with."""

from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, RunError, warn
from pypomp_core.engine.simulator import PathInputs
from pypomp_core.methods.forecasting.future import future_of
from pypomp_core.methods.forecasting.origins import Origins, filtered
from pypomp_core.methods.forecasting.result import Projection
from pypomp_core.methods.simulation.faults import warn_of_nans
from pypomp_core.methods.simulation.paths import check_size, run_paths
from pypomp_core.methods.simulation.simulate import labelled_paths, warn_if_unmeasured
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.posterior import DRAW, Posterior
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.filtering import filter_settings
from pypomp_core.runner.problem import inherited, prepare, report_failures, start_runner
from pypomp_core.runner.runs import COMPONENTS, replicates
from pypomp_core.variates.keys import Seed, derive

_PATHS, _STARTS, _DRAWS = -1, -2, -3  # their keys, apart from those of the filters
_ALL_BUT = 0.9  # of the weight on one set


def project(
    model: Any,
    /,
    times: Any = None,
    *,
    Np: int | None = None,
    nsim: int = 1000,
    params: Any = None,
    future_params: Any = None,
    future_covar: Any = None,
    weights: str = "likelihood",
    burn: int | None = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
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
    params, **model_args
        As in `pfilter`. They hold for the filter and for the future.
    future_params, future_covar : optional
        Parameters and covariates that change from the last observation on.
    weights : {"likelihood", "equal"}
        How each filter's paths count in the quantiles. Draws from a posterior always count
        equally, since the likelihood has already chosen them.
    burn : int, optional
        For chains, the iterations of warm-up to leave out. By default, the first half.
    reps, seed, resampler, sampler, threads, executor, progress
        As in `pfilter`.

    Returns
    -------
    Projection
        The paths, with their weights and quantiles.

    Examples
    --------
    >>> pomp.project(chains, [13, 14], seed=1).quantiles([0.025, 0.975])  # doctest: +SKIP
    """
    source, count = model, arguments.count("nsim", nsim)
    arguments.choice("weights", weights, ("likelihood", "equal"))
    unchanged = not model_args and all(c is None for c in (Np, params, reps, resampler, sampler))
    own = isinstance(source, PfilterResult) and source.kind == "pfilter"
    earlier = source if own and unchanged else None
    if Np is None and isinstance(source, Result):
        Np = source.settings.get("eval_Np")
    given = inherited(source, Np=Np, resampler=resampler, sampler=sampler)
    runner = start_runner("project", seed, given["sampler"], threads, progress)
    sample = None
    if isinstance(source, Posterior) and not source._is_overridden(params):
        params, sample = source._drawn(count, derive(runner.root, _DRAWS), params, burn)
        model, count = source._own_model(), 1
    elif burn is not None:
        raise ArgumentError("burn is for draws from the chains of pmcmc or abc.")
    if isinstance(params, pd.DataFrame) and params.index.name == DRAW:
        weights = "equal"
    problem = prepare(project, model, params, model_args, COMPONENTS, needs_data=True)
    settings = filter_settings(given) | {"sampler": runner.sampler_name, "weights": weights}
    future, covariates = future_of(problem, times, future_params, future_covar)
    model, program = future.model, future.program
    measures = program.rmeasure is not None
    warn_if_unmeasured(future, "projected")
    repeats = earlier._data["rep"].values if earlier and "rep" in earlier._members else None
    repeats = replicates(reps) if repeats is None else repeats
    grid = len(problem.values), 1 if repeats is None else len(repeats), count
    check_size("project", model, grid[0] * grid[1] * count)

    if sample and unchanged and sample.states is not None and sample.loglik is not None:
        # These states were drawn jointly with the parameters, so no filter has to be run.
        fine = np.full(grid[:2], OK, dtype=object)
        origins = Origins(sample.loglik[:, None], fine, sample.states[:, None, None])
    else:
        origins = filtered(runner, problem, settings, repeats, executor, earlier)
    if weights == "likelihood" and grid[0] > 1 and not (origins.loglik > -np.inf).any():
        raise RunError(
            "Every set has a log likelihood of -inf, so the likelihood can't weigh them. "
            'Use more particles, or weights="equal".'
        )
    states = np.full((*grid, len(model.statenames)), np.nan)
    for i, j in np.argwhere(origins.status == OK):
        states[i, j] = origins.draw((i, j), count, derive(runner.root, _STARTS, i, j))
    places = np.indices(grid).reshape(3, -1)
    inputs = PathInputs(
        derive(runner.root, _PATHS, *places),
        future.values.T[:, places[0]],
        states.reshape(-1, len(model.statenames)).T,
    )
    status = origins.status.ravel().repeat(count)
    paths = run_paths(
        runner, model, program, inputs, status, measures=measures, t0=problem.model.t0
    )
    report_failures((paths.status[status == OK] if OK in status else status).tolist(), "paths")
    warn_of_nans(model, paths, measures=measures)

    data = labelled_paths(future, count, paths, repeats).rename(coef="future_coef")
    filters = data["status"].variable.isel(sim=0)
    loglik = origins.loglik.reshape(filters.shape)
    data = data.assign(loglik=(filters.dims, loglik), coef=problem.bare_coef)
    settings["future_covar"] = covariates
    if sample:
        settings["posterior"] = source.kind
    result = Projection(data, model=problem.model, seed=runner.seed, settings=settings)
    _warn_if_lopsided(result)
    return result


def _warn_if_lopsided(result: Projection) -> None:
    shares = result._set_weights()
    if len(shares) > 1 and result.settings["weights"] == "likelihood" and shares.max() > _ALL_BUT:
        warn(
            f"Set {shares.idxmax()} has {shares.max():.1%} of the weight, so the quantiles hold "
            "almost none of the uncertainty in the parameters. Give more sets near the maximum, "
            "or more particles if the log likelihoods are noisy."
        )
