"""IF2 from many starts, with each end point evaluated."""

from collections.abc import Mapping
from typing import Any, Unpack

from pypomp_core.analysis.results import PanelSearchResult, SearchResult
from pypomp_core.analysis.search_stages import SearchPlan, repeated
from pypomp_core.model.parameters import Params
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.problem import PanelProblem
from pypomp_core.runner.verbs import with_options


@with_options
def search(
    model: ModelLike,
    /,
    params: Params = None,
    *,
    Np: int | None = None,
    Nmif: int | None = None,
    rw_sd: Mapping[str, Any] | None = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    block: bool | None = None,
    stages: Any = None,
    reps: int | None = None,
    eval_Np: int | None = None,
    eval_reps: int | None = None,
    resampler: str | None = None,
    **options: Unpack[RunOptions],
) -> SearchResult:
    """Run `mif` from each of many starts, and evaluate each end point with plain filters.

    A start that fails is a row with its reason. A panel's filters are averaged by
    `panel_logmeanexp`.

    Parameters
    ----------
    params : DataFrame or list of dict, optional
        The starts, by default the model's values.
    Nmif : int
        The number of iterations of IF2 from each start.
    cooling_fraction_50 : float, default 0.5
        The fraction to which the random walk's steps shrink over 50 iterations.
    stages : list of dict, optional
        For each stage of IF2, changes to `Np`, `Nmif`, `rw_sd`, the cooling or `block`. A stage
        starts afresh from the last one's estimates.
    reps : int, optional
        The number of searches from each start.
    eval_Np, eval_reps : int, optional
        The particles and the number of the filters that evaluate an end point, by default `Np`
        and 10. A result of `search` or `profile` hands on both, unless a new `Np` sets the
        particles.
    checkpoint : str or Path, optional
        A folder from which the same call carries on after a crash. Added starts reuse the
        finished ones.

    Returns
    -------
    SearchResult
        Its `.summary()` has a row for each end point.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> starts = [{"r": 0.05}, {"r": 0.5}]
    >>> found = pomp.search(model, starts, Np=500, Nmif=20, rw_sd={"r": 0.02}, seed=1)
    """
    plan = SearchPlan.of(
        model, stages, eval_Np, eval_reps, Np=Np, Nmif=Nmif, rw_sd=rw_sd, resampler=resampler,
        cooling_fraction_50=cooling_fraction_50, cooling_type=cooling_type, block=block,
    )  # fmt: skip
    changes = model_args(options)
    problem = prepare(search, model, params, changes, FILTER_NEEDS, needs_data=True, panels=True)
    with running("search", model, options) as runner:
        (data,), settings = plan.run(runner, {"": repeated(problem, reps)})
    kind = PanelSearchResult if isinstance(problem, PanelProblem) else SearchResult
    return kind(data, model=problem.model, seed=runner.seed, settings=settings)
