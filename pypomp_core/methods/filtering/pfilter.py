"""The particle filter."""

from typing import Unpack

from pypomp_core.base import arguments
from pypomp_core.methods.filtering.bootstrap import BootstrapFilter
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import Options
from pypomp_core.runner.verbs import run_method, verb


@verb(BootstrapFilter)
def pfilter(
    model: ModelLike,
    /,
    Np: int | None = None,
    *,
    pred_mean: bool = False,
    pred_var: bool = False,
    filter_mean: bool = False,
    filter_traj: bool = False,
    save_states: str | bool = "no",
    resampler: str | None = None,
    **options: Unpack[Options],
) -> PfilterResult:
    """Estimate the log likelihood with a bootstrap particle filter.

    Parameters
    ----------
    pred_mean, pred_var, filter_mean : bool, default False
        Whether to record the states' mean and variance before each observation, and their mean
        after it.
    filter_traj : bool, default False
        Whether to record the path of one particle's ancestors.
    save_states : {"no", "filter", "prediction"}
        Whether to keep all the particles: after resampling, or before it with their log weights.

    Returns
    -------
    PfilterResult
        `logLik` gives its estimates, and `logmeanexp` pools them.

    References
    ----------
    Gordon, Salmond and Smith (1993), IEE Proceedings F 140, 107.

    Examples
    --------
    >>> filters = pomp.pfilter(pomp.load_model("gompertz"), Np=1000, reps=10, seed=1)
    >>> pooled = pomp.logmeanexp(pomp.logLik(filters), se=True)
    """
    if isinstance(save_states, bool):
        save_states = "filter" if save_states else "no"
    arguments.choice("save_states", save_states, ("no", "filter", "prediction"))
    wanted = {"pred_mean": pred_mean, "pred_var": pred_var, "filter_mean": filter_mean}
    wanted |= {save_states: save_states != "no", "filter_traj": filter_traj}
    records = tuple(name for name, on in wanted.items() if on)
    settings = {"Np": Np, "resampler": resampler, "_records": records}
    return run_method(pfilter, model, settings, options)
