"""IF2 from many starts, with each end point evaluated."""

from typing import Unpack

from pypomp_core.analysis.results import PanelSearchResult, SearchResult
from pypomp_core.analysis.search_stages import SearchOptions, SearchPlan, starts_of
from pypomp_core.model.parameters import Params
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import running
from pypomp_core.runner.problem import PanelProblem
from pypomp_core.runner.verbs import with_options


@with_options
def search(
    model: ModelLike, /, params: Params = None, **options: Unpack[SearchOptions]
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
    plan, problem = SearchPlan.of(model, options), starts_of(search, model, params, options)
    with running("search", model, options) as runner:
        (data,), settings = plan.run(runner, {"": problem})
    kind = PanelSearchResult if isinstance(problem, PanelProblem) else SearchResult
    return kind(data, model=problem.model, seed=runner.seed, settings=settings)
