"""Iterated filtering: IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015), PNAS 112, 719."""

from collections.abc import Callable
from typing import Any

from pypomp_core.backend.devices import Device, asked_for
from pypomp_core.base import arguments
from pypomp_core.base.storage import PathLike
from pypomp_core.methods.mle.if2 import Climb, Settings
from pypomp_core.methods.mle.result import IteratedFiltering, MifResult
from pypomp_core.runner.family import family
from pypomp_core.runner.problem import Runner, inherited, prepare
from pypomp_core.runner.run import run_fit
from pypomp_core.runner.runs import COMPONENTS, replicates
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
    """Climb the likelihood with filters in which the parameters take a random walk (IF2).

    Given a result, this starts afresh from its estimate, with its settings; `resume` carries on
    instead. On a panel this is panel iterated filtering.

    Parameters
    ----------
    Nmif : int, default 1
        The number of filters, or iterations.
    rw_sd : dict
        The parameters to estimate, with their step sizes on the estimation scale.
    cooling_fraction_50 : float
        The fraction to which the step sizes shrink over 50 iterations.
    cooling_type : {"geometric", "hyperbolic"}, optional
        How they shrink, by default "geometric".
    block : bool, optional
        On a panel, whether to use the marginalised form.
    checkpoint : str or Path, optional
        A folder from which the same call carries on after a crash.
    model, Np, params, reps, seed, resampler, sampler, threads, device, executor, progress
        As in `pfilter`.
    **model_args
        Arguments of `pomp`, which change the model for this call.

    Returns
    -------
    MifResult
        `coef` gives its estimates, and `traces` their path.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.mif(model, 1000, 50, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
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
    if rw_sd is None and isinstance(model, IteratedFiltering):
        rw_sd = model._step_sizes()
    problem = prepare(mif, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    checked, how = Settings.checked(settings), (settings["sampler"], threads, progress)
    repeats, climb = replicates(reps), family(problem).climb
    return _run(
        lambda runner: climb(runner, problem, checked, rw_sd, repeats),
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
    problem, reps = fit._begun(*COMPONENTS)
    checked, how = Settings.checked(settings), (settings["sampler"], threads, progress)
    sizes, climb = fit._step_sizes() if rw_sd is None else rw_sd, family(problem).climb
    return _run(
        lambda runner: climb(runner, problem, checked, sizes, reps, fit),
        seed,
        how,
        checkpoint,
        executor,
        device,
    )


def _run(
    make: Callable[[Runner], Climb],
    seed: Seed,
    how: tuple[str | None, int | None, bool | None],
    folder: PathLike | None,
    executor: Any,
    device: Device,
) -> MifResult:
    def checked(runner: Runner) -> Climb:
        climb = make(runner)
        climb.warn_of_walk()
        return climb

    return run_fit("mif", checked, seed, how, folder, executor, asked_for(device, executor))
