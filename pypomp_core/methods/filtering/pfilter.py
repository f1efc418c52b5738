"""The particle filter."""

from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

from pypomp_core.base import arguments
from pypomp_core.engine import collectors
from pypomp_core.engine.filter_step import Collector, FilterStep
from pypomp_core.engine.recursion import Inputs
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import Dims, Foresight, ParticleAlgorithm, State
from pypomp_core.runner.filtering import history_size
from pypomp_core.runner.options import Options
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run
from pypomp_core.runner.verbs import run_method, verb

_STATES, _PARTICLES = ("time", "state"), ("time", "particle", "state")
# For each thing that can be asked for: its arrays, with their collectors and dimensions.
_RECORDS: dict[str, dict[str, tuple[Collector | None, tuple[str, ...]]]] = {
    "pred_mean": {"pred_mean": (collectors.pred_mean, _STATES)},
    "pred_var": {"pred_var": (collectors.pred_var, _STATES)},
    "filter_mean": {"filter_mean": (collectors.filter_mean, _STATES)},
    "filter": {"saved_states": (collectors.filtered_states, _PARTICLES)},
    "prediction": {
        "log_weight": (collectors.log_weights, ("time", "particle")),
        "saved_states": (collectors.predicted_states, _PARTICLES),
    },
    "forecast": {"forecast": (collectors.forecast, ("time", "observable"))},
    "filter_traj": {"filter_traj": (None, ("traj_time", "state"))},
    "final": {"final": (None, ("particle", "state"))},  # the particles after the last time
}


@dataclass(frozen=True, kw_only=True)
class BootstrapFilter(ParticleAlgorithm):
    """`_records` holds names from `_RECORDS`."""

    _records: tuple[str, ...] = ()

    def checked(self, problem: Problem) -> Self:
        if not problem.earlier:
            return self
        held = {*problem.earlier._data}  # added replicates record what the earlier ones did
        records = [name for name, arrays in _RECORDS.items() if held >= arrays.keys()]
        unsaved = "filter" if "prediction" in records else None
        return replace(self, _records=tuple(name for name in records if name != unsaved))

    @property
    def _recorded(self) -> dict[str, Any]:
        return {name: how for record in self._records for name, how in _RECORDS[record].items()}

    def arrays(self, problem: Problem) -> Dims:
        return super().arrays(problem) | {name: dims for name, (_, dims) in self._recorded.items()}

    def scratch(self, problem: Problem) -> float:
        histories = len(self._recorded.keys() & {"filter_traj", "saved_states"})
        return histories * history_size(problem.model, self.Np)

    def _description(self, problem: Problem) -> dict[str, Any]:
        return self.settings() | ({"what is kept": sorted(self._records)} if self._records else {})

    def _foresight(self) -> Foresight | None:
        if any(collector for collector, _ in self._recorded.values()):
            return None
        return Foresight(
            lambda run, _: [Inputs(run.key(), run.params)], "filter_traj" in self._records
        )

    def step(self, run: Run, state: State) -> State:
        collect = {name: collector for name, (collector, _) in self._recorded.items() if collector}
        filtered = run.filter(FilterStep(collect=collect), paths="filter_traj" in state)
        made = filtered.rows
        if "filter_traj" in state:
            made["filter_traj"] = filtered.path()
        if "final" in state:
            made["final"] = filtered.states
        return made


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
