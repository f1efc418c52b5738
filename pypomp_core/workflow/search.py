"""IF2 from many starts, with each end point evaluated."""

from typing import Any

from pypomp_core.engine.devices import Device, asked_for
from pypomp_core.engine.job import inherited, settle, start_job
from pypomp_core.filtering.batch import COMPONENTS
from pypomp_core.panels.family import family
from pypomp_core.running.checkpoint import opened
from pypomp_core.storage import PathLike
from pypomp_core.variates.keys import Seed
from pypomp_core.workflow import campaign
from pypomp_core.workflow.results import SearchResult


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
    plan = campaign.Plan.of(
        model, stages, eval_Np, eval_reps, Np=Np, Nmif=Nmif, rw_sd=rw_sd, resampler=resampler,
        cooling_fraction_50=cooling_fraction_50, cooling_type=cooling_type, block=block,
    )  # fmt: skip
    subject = settle(search, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    starts = {"": campaign.repeated(subject, reps)}
    with opened(checkpoint, seed) as (folder, seed):
        job = start_job(
            "search",
            seed,
            inherited(model, sampler=sampler)["sampler"],
            threads,
            progress,
            asked_for(device, executor),
        )
        (data,), settings = campaign.run(job, plan, starts, folder, executor)
    return family(subject).search_result(
        data, model=subject.model, seed=job.seed, settings=settings
    )
