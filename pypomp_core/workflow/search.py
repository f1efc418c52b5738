"""IF2 from many starts, with each end point evaluated."""

from typing import Any

from pypomp_core.engine.job import inherited, settle, start_job
from pypomp_core.engine.placement import Device, asked_for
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
    """Run `mif` from each start in `params`, `reps` times, and evaluate each end point.

    The settings are those of `mif`, with `cooling_fraction_50` 0.5 by default. `stages` is a
    list of dictionaries that change them: each stage starts afresh from the last one's
    estimates. The evaluation is `eval_reps` plain filters (by default 10) of `eval_Np` particles
    (by default `Np`). A result of `search` or `profile` hands on both, unless a new `Np` sets the
    particles. A start that fails is a row with its reason. A panel's filters are averaged by
    `panel_logmeanexp`.

    With a `checkpoint` folder, the same call carries on after a crash, and added starts reuse
    the finished ones. `executor` is a Dask client or a `concurrent.futures` executor.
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
