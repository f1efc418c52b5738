"""The particle filter."""

from typing import Any

from pypomp_core.backend.devices import Device, asked_for
from pypomp_core.base import arguments
from pypomp_core.methods.filtering.passes import MEANS
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.family import family
from pypomp_core.runner.filtering import filter_settings
from pypomp_core.runner.problem import inherited, prepare, report_failures, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import COMPONENTS, replicates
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
    """Estimate the log likelihood with a bootstrap particle filter.

    Parameters
    ----------
    model : Pomp, Panel or Result
        The model, with its data. A result hands on its model, its estimates and its settings.
    Np : int
        The number of particles.
    params : dict, Series or DataFrame, optional
        Values in place of the model's. Many sets of them add the dimension `set`.
    reps : int, optional
        The number of independent filters for each set. It adds the dimension `rep`.
    seed : int or JAX key, optional
        By default a new one is drawn. The result records it.
    pred_mean, pred_var, filter_mean : bool, default False
        Whether to record the states' mean and variance before each observation, and their mean
        after it.
    filter_traj : bool, default False
        Whether to record the path of one particle's ancestors.
    save_states : {"no", "filter", "prediction"}
        Whether to keep all the particles: after resampling, or before it with their log weights.
    resampler : {"systematic", "stratified", "multinomial", "residual"}, optional
        The way to resample, by default "systematic". A plugin may add others.
    sampler : {"native", "portable"}, optional
        The code that makes the draws, by default "native". A plugin may add others.
    threads : int, optional
        How many of the CPU's cores to use, by default all. It never changes the result.
    device : {"cpu", "gpu"} or jax.Device, optional
        Where the filters run. By default that is the CPU, even if JAX has a GPU. On a GPU the
        portable sampler takes the native one's place.
    executor : Dask client or concurrent.futures.Executor, optional
        Workers that take the sets and replicates.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook shows one.
    **model_args
        Arguments of `pomp`, which change the model for this call.

    Returns
    -------
    PfilterResult
        `logLik` gives its estimates, and `logmeanexp` pools them.

    Examples
    --------
    >>> filters = pomp.pfilter(pomp.load_model("gompertz"), Np=1000, reps=10, seed=1)
    >>> pooled = pomp.logmeanexp(pomp.logLik(filters), se=True)
    """
    given = inherited(model, Np=Np, resampler=resampler, sampler=sampler)
    settings = filter_settings(given)
    if isinstance(save_states, bool):
        save_states = "filter" if save_states else "no"
    arguments.choice("save_states", save_states, ("no", "filter", "prediction"))
    problem = prepare(pfilter, model, params, model_args, COMPONENTS, needs_data=True, panels=True)
    runner = start_runner(
        "pfilter", seed, given["sampler"], threads, progress, asked_for(device, executor)
    )

    flags = dict(zip(MEANS, (pred_mean, pred_var, filter_mean), strict=True))
    records = [name for name, on in (flags | {"filter_traj": filter_traj}).items() if on]
    kind = family(problem)
    filters = kind.filters(
        runner, problem, **settings, records=(*records, save_states), reps=replicates(reps)
    )
    drive(runner, filters.works, executor=executor)
    data = filters.labelled()
    report_failures(data["status"].values.ravel().tolist(), "runs")
    filters.warn()
    return kind.pfilter_result(
        data,
        model=problem.model,
        seed=runner.seed,
        settings=settings | {"sampler": runner.sampler_name},
    )
