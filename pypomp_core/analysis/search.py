"""IF2 from many starts, with each end point evaluated."""

from typing import Any

from pypomp_core.analysis import search_stages
from pypomp_core.analysis.results import SearchResult
from pypomp_core.backend.devices import Device, asked_for
from pypomp_core.base.storage import PathLike
from pypomp_core.runner.checkpoint import opened
from pypomp_core.runner.family import family
from pypomp_core.runner.problem import inherited, prepare, start_runner
from pypomp_core.runner.runs import COMPONENTS
from pypomp_core.variates.keys import Seed


def search(
    model: Any,
    /,
    params: Any = None,
    *,
    Np: int | None = None,
    Nmif: int | None = None,
    rw_sd: Any = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    block: bool | None = None,
    stages: Any = None,
    reps: int | None = None,
    eval_Np: int | None = None,
    eval_reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    device: Device = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> SearchResult:
    """Run `mif` from each of many starts, and evaluate each end point with plain filters.

    A start that fails is a row with its reason. A panel's filters are averaged by
    `panel_logmeanexp`.

    Parameters
    ----------
    params : DataFrame or list of dict, optional
        The starts, by default the model's values.
    Np, Nmif, rw_sd, cooling_fraction_50, cooling_type, block
        As in `mif`, but `cooling_fraction_50` is 0.5 by default.
    stages : list of dict, optional
        Changes to those settings. Each stage starts afresh from the last one's estimates.
    reps : int, optional
        The number of searches from each start.
    eval_Np, eval_reps : int, optional
        The particles and the number of the filters that evaluate an end point, by default `Np`
        and 10. A result of `search` or `profile` hands on both, unless a new `Np` sets the
        particles.
    checkpoint : str or Path, optional
        A folder from which the same call carries on after a crash. Added starts reuse the
        finished ones.
    model, seed, resampler, sampler, threads, device, executor, progress, **model_args
        As in `pfilter`.

    Returns
    -------
    SearchResult
        Its `.summary()` has a row for each end point.

    Examples
    --------
    >>> starts = [{"r": 0.05}, {"r": 0.5}]
    >>> found = pomp.search(model, starts, Np=1000, Nmif=50, rw_sd={"r": 0.02}, seed=1)
    """
    plan = search_stages.Plan.of(
        model, stages, eval_Np, eval_reps, Np=Np, Nmif=Nmif, rw_sd=rw_sd, resampler=resampler,
        cooling_fraction_50=cooling_fraction_50, cooling_type=cooling_type, block=block,
    )  # fmt: skip
    problem = prepare(search, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    starts = {"": search_stages.repeated(problem, reps)}
    with opened(checkpoint, seed) as (folder, seed):
        runner = start_runner(
            "search",
            seed,
            inherited(model, sampler=sampler)["sampler"],
            threads,
            progress,
            asked_for(device, executor),
        )
        (data,), settings = search_stages.run(runner, plan, starts, folder, executor)
    return family(problem).search_result(
        data, model=problem.model, seed=runner.seed, settings=settings
    )
