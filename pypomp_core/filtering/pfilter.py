"""The particle filter."""

from typing import Any

from pypomp_core import arguments
from pypomp_core.engine.job import inherited, report_failures, settle, start_job
from pypomp_core.engine.placement import Device, asked_for
from pypomp_core.filtering.bank import filter_settings
from pypomp_core.filtering.batch import COMPONENTS, replicates
from pypomp_core.filtering.passes import MEANS
from pypomp_core.filtering.result import PfilterResult
from pypomp_core.panels.family import family
from pypomp_core.running.driver import drive
from pypomp_core.variates.keys import Seed


def pfilter(
    model: Any,
    /,
    Np: int | None = None,
    *,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    pred_mean: bool = False,
    pred_var: bool = False,
    filter_mean: bool = False,
    filter_traj: bool = False,
    save_states: str | bool = "no",
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    device: Device = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> PfilterResult:
    """Estimate the log likelihood with a bootstrap filter of `Np` particles.

    `model` is a model, a panel or a result, and `model_args` are `pomp`'s arguments. Many `params`
    add the dimension `set`, and `reps` adds `rep`. The flags record what the accessors of
    the same names return. `save_states` is "no", "filter" (after resampling) or
    "prediction" (before it, with log weights).
    """
    given = inherited(model, Np=Np, resampler=resampler, sampler=sampler)
    settings = filter_settings(given)
    if isinstance(save_states, bool):
        save_states = "filter" if save_states else "no"
    arguments.choice("save_states", save_states, ("no", "filter", "prediction"))
    subject = settle(pfilter, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    job = start_job(
        "pfilter", seed, given["sampler"], threads, progress, asked_for(device, executor)
    )

    flags = dict(zip(MEANS, (pred_mean, pred_var, filter_mean), strict=True))
    records = [name for name, on in (flags | {"filter_traj": filter_traj}).items() if on]
    kind = family(subject)
    filters = kind.filters(
        job, subject, **settings, records=(*records, save_states), reps=replicates(reps)
    )
    drive(job, filters.works, executor=executor)
    data = filters.labelled()
    report_failures(data["status"].values.ravel().tolist(), "runs")
    filters.warn()
    return kind.pfilter_result(
        data, model=subject.model, seed=job.seed, settings=settings | {"sampler": job.sampler_name}
    )
