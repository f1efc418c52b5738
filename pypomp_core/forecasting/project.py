"""Simulating onward from the particles that a filter ends with."""

from typing import Any

import numpy as np

from pypomp_core import arguments
from pypomp_core.engine.job import inherited, report_failures, settle, start_job
from pypomp_core.errors import RunError, warn
from pypomp_core.filtering.bank import filter_settings
from pypomp_core.filtering.batch import COMPONENTS, replicates
from pypomp_core.filtering.result import PfilterResult
from pypomp_core.forecasting.future import future_of
from pypomp_core.forecasting.origins import filtered
from pypomp_core.forecasting.result import Projection
from pypomp_core.results.result import OK, Result
from pypomp_core.simulation.faults import warn_of_nans
from pypomp_core.simulation.paths import check_size, run_paths
from pypomp_core.simulation.simulate import labelled_paths, warn_if_unmeasured
from pypomp_core.simulation.simulator import PathInputs
from pypomp_core.variates.keys import Seed, derive

_PATHS, _STARTS = -1, -2  # their keys, apart from those of the filters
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

    `params` and `model_args` hold for the filter and the future. `future_params` and
    `future_covar` change some parameters or covariates from the last observation on.
    In quantiles each filter's paths count by its "likelihood", or with `weights="equal"` alike.

    A result of `pfilter` is carried on from its own filters, unless an argument changes them.
    """
    source, count = model, arguments.count("nsim", nsim)
    arguments.choice("weights", weights, ("likelihood", "equal"))
    own = isinstance(source, PfilterResult) and source.kind == "pfilter"
    changes = [Np, params, reps, resampler, sampler]
    earlier = source if own and not model_args and all(c is None for c in changes) else None
    if Np is None and isinstance(source, Result):
        Np = source.settings.get("eval_Np")
    given = inherited(source, Np=Np, resampler=resampler, sampler=sampler)
    subject = settle(project, source, params, model_args, COMPONENTS, needs_data=True)
    job = start_job("project", seed, given["sampler"], threads, progress)
    settings = filter_settings(given) | {"sampler": job.sampler_name, "weights": weights}
    future, covariates = future_of(subject, times, future_params, future_covar)
    model, program = future.model, future.program
    measures = program.rmeasure is not None
    warn_if_unmeasured(future, "projected")
    repeats = earlier._data["rep"].values if earlier and "rep" in earlier._members else None
    repeats = replicates(reps) if repeats is None else repeats
    grid = len(subject.values), 1 if repeats is None else len(repeats), count
    check_size("project", model, grid[0] * grid[1] * count)

    origins = filtered(job, subject, settings, repeats, executor, earlier)
    if weights == "likelihood" and grid[0] > 1 and not (origins.loglik > -np.inf).any():
        raise RunError(
            "Every set has a log likelihood of -inf, so the likelihood can't weigh them. "
            'Use more particles, or weights="equal".'
        )
    states = np.full((*grid, len(model.statenames)), np.nan)
    for i, j in np.argwhere(origins.status == OK):
        states[i, j] = origins.draw((i, j), count, derive(job.root, _STARTS, i, j))
    places = np.indices(grid).reshape(3, -1)
    inputs = PathInputs(
        derive(job.root, _PATHS, *places),
        future.values.T[:, places[0]],
        states.reshape(-1, len(model.statenames)).T,
    )
    status = origins.status.ravel().repeat(count)
    paths = run_paths(job, model, program, inputs, status, measures=measures, t0=subject.model.t0)
    report_failures((paths.status[status == OK] if OK in status else status).tolist(), "paths")
    warn_of_nans(model, paths, measures=measures)

    data = labelled_paths(future, count, paths, repeats).rename(coef="future_coef")
    filters = data["status"].variable.isel(sim=0)
    loglik = origins.loglik.reshape(filters.shape)
    data = data.assign(loglik=(filters.dims, loglik), coef=subject.bare_coef)
    settings["future_covar"] = covariates
    result = Projection(data, model=subject.model, seed=job.seed, settings=settings)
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
