"""Iterated filtering: IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015), PNAS 112, 719."""

from collections.abc import Callable
from typing import Any

from pypomp_core import arguments
from pypomp_core.engine.job import Job, inherited, settle
from pypomp_core.engine.placement import Device, asked_for
from pypomp_core.estimation.climb import Climb, Settings
from pypomp_core.estimation.result import Climbed, MifResult
from pypomp_core.filtering.batch import COMPONENTS, replicates
from pypomp_core.panels.family import family
from pypomp_core.running.driver import run_fit
from pypomp_core.storage import PathLike
from pypomp_core.variates.keys import Seed


def mif(
    model: Any,
    /,
    Np: int | None = None,
    Nmif: int | None = None,
    *,
    rw_sd: Any = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    block: bool | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    device: Device = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> MifResult:
    """Climb the likelihood with `Nmif` filters in which the parameters take a random walk.

    `rw_sd` names the parameters to estimate and their step sizes, which shrink to
    `cooling_fraction_50` of themselves over 50 iterations; `cooling_type` is "geometric"
    or "hyperbolic". Given a result, this starts afresh from its estimate, with its
    settings; `resume` carries on instead. With a `checkpoint` folder, the same call carries
    on after a crash. Other arguments are as in `pfilter`.

    On a panel this is panel iterated filtering, and with `block` its marginalised form.
    """
    settings = inherited(
        model,
        Np=Np,
        Nmif=Nmif,
        cooling_fraction_50=cooling_fraction_50,
        cooling_type=cooling_type,
        block=block,
        resampler=resampler,
        sampler=sampler,
    )
    if rw_sd is None and isinstance(model, Climbed):
        rw_sd = model._step_sizes()
    subject = settle(mif, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    checked, how = Settings.checked(settings), (settings["sampler"], threads, progress)
    repeats, climb = replicates(reps), family(subject).climb
    return _run(
        lambda job: climb(job, subject, checked, rw_sd, repeats),
        seed,
        how,
        checkpoint,
        executor,
        device,
    )


mif2 = mif


def resume_mif(
    fit: MifResult,
    /,
    Nmif: int = 1,
    *,
    rw_sd: Any = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    block: bool | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    device: Device = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> MifResult:
    """`Nmif` more iterations, with the same swarm and the cooling carried on."""
    arguments.keywords("resume", unknown, resume_mif)
    settings = inherited(
        fit,
        Np=None,
        Nmif=Nmif,
        cooling_fraction_50=cooling_fraction_50,
        cooling_type=cooling_type,
        block=block,
        resampler=resampler,
        sampler=sampler,
    )
    subject, reps = fit._begun(*COMPONENTS)
    checked, how = Settings.checked(settings), (settings["sampler"], threads, progress)
    sizes, climb = fit._step_sizes() if rw_sd is None else rw_sd, family(subject).climb
    return _run(
        lambda job: climb(job, subject, checked, sizes, reps, fit),
        seed,
        how,
        checkpoint,
        executor,
        device,
    )


def _run(
    make: Callable[[Job], Climb],
    seed: Seed,
    how: tuple[str | None, int | None, bool | None],
    folder: PathLike | None,
    executor: Any,
    device: Device,
) -> MifResult:
    def checked(job: Job) -> Climb:
        climb = make(job)
        climb.warn_of_walk()
        return climb

    return run_fit("mif", checked, seed, how, folder, executor, asked_for(device, executor))
