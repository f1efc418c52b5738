"""The ensemble Kalman filter, and the ensemble adjustment Kalman filter."""

from dataclasses import dataclass
from typing import ClassVar, Self, Unpack

import jax
import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.base.errors import ArgumentError, RunError, listing, number
from pypomp_core.engine.diagnosis import Diagnosis, Scalars, warn_of_nan_states
from pypomp_core.engine.recursion import Inputs, Particles, unpack_flags
from pypomp_core.extend import Dims, ModelLike, Options, Problem, Run, State, run_method, verb
from pypomp_core.methods.kalman.algorithm import KalmanAlgorithm
from pypomp_core.methods.kalman.gaussian import fault
from pypomp_core.methods.kalman.result import KalmanResult
from pypomp_core.methods.kalman.update import Ensemble
from pypomp_core.model.components.stopping import STOP

_ADVICE = "A Kalman update can make a state fractional or negative, so rprocess must accept that."


@dataclass(frozen=True, kw_only=True)
class EnsembleFilter(KalmanAlgorithm):
    Np: int

    needs = ("rinit", "rprocess", "emeasure", "vmeasure")
    adjusts: ClassVar[bool] = False

    def checked(self, problem: Problem) -> Self:
        if self.Np < 2:
            raise ArgumentError("Np must be 2 or more, since an ensemble of one has no variance.")
        return super().checked(problem)

    def arrays(self, problem: Problem) -> Dims:
        return super().arrays(problem) | {"was_nan": ("time", "state")}

    def scratch(self, problem: Problem) -> float:
        width = len(problem.model.statenames) + len(problem.model.obsnames)
        return self.Np * width * (width / 4 + 3)

    def step(self, run: Run, state: State) -> State:
        model, inputs = run.problem.model, Inputs(run.key(), run.params)
        loop = run._loop(Ensemble(run.problem.program, self.Np, self.adjusts))
        _, rows, failed_at = loop.run(inputs, run._tick)
        nans = unpack_flags(rows.pop("nan"), len(model.statenames))

        def advice(values: Scalars) -> str:
            return _ADVICE if "dt" in values and values["t"] >= model.times[0] else ""

        if failed_at is not None:
            raise RunError(_explain(Diagnosis(loop, inputs, nans, run._tick, advice), failed_at))
        return rows | {"was_nan": nans}

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        nans = (data["was_nan"] == 1).any(data["status"].dims).values
        warn_of_nan_states(problem.model, nans, "That did not spoil emeasure or vmeasure.")
        return data.drop_vars("was_nan")


class EnsembleAdjustmentFilter(EnsembleFilter):
    adjusts = True


@verb(EnsembleFilter)
def enkf(model: ModelLike, /, Np: int | None = None, **options: Unpack[Options]) -> KalmanResult:
    """Run the ensemble Kalman filter.

    It moves each member towards the observations, where a particle filter would resample, so it
    copes with many states. The model needs `emeasure` and `vmeasure` in place of `dmeasure`.

    Parameters
    ----------
    Np : int
        The number of members in the ensemble, 2 or more.

    Returns
    -------
    KalmanResult
        `logLik` gives a normal approximation to the log likelihood. `pred_mean`, `pred_var`,
        `filter_mean` and `forecast` give the ensemble's moments.

    References
    ----------
    Evensen (1994), Journal of Geophysical Research 99, 10143.

    Examples
    --------
    >>> filters = pomp.enkf(pomp.load_model("gompertz"), Np=200, reps=3, seed=1)
    >>> means = pomp.filter_mean(filters)
    """
    return run_method(enkf, model, {"Np": Np}, options)


@verb(EnsembleAdjustmentFilter)
def eakf(model: ModelLike, /, Np: int | None = None, **options: Unpack[Options]) -> KalmanResult:
    """Run the ensemble adjustment Kalman filter.

    It is like `enkf`, but its update draws no noise, and it linearises `emeasure` about the mean
    state.

    Parameters
    ----------
    Np : int
        The number of members in the ensemble, 2 or more.

    Returns
    -------
    KalmanResult
        `logLik` gives a normal approximation to the log likelihood. `pred_mean`, `pred_var`,
        `filter_mean` and `forecast` give the ensemble's moments.

    References
    ----------
    Anderson (2001), Monthly Weather Review 129, 2884.

    Examples
    --------
    >>> filters = pomp.eakf(pomp.load_model("gompertz"), Np=200, reps=3, seed=1)
    >>> means = pomp.filter_mean(filters)
    """
    return run_method(eakf, model, {"Np": Np}, options)


def _explain(diagnosis: Diagnosis, n: int) -> str:
    model, swarm = diagnosis.loop.plan.model, diagnosis.arriving(n)[1]
    now = jax.device_get(
        diagnosis.loop.call(Ensemble.moments, diagnosis.inputs, swarm, np.int64(n))
    )
    seen, when = ~np.isnan(now.y), f"at time {number(model.times[n])}"
    names = [name for name, held in zip(model.obsnames, seen, strict=True) if held]

    def blame(event: str, component: str, outputs: list[str], among: Particles, member: int) -> str:
        cause, scene = diagnosis.explain(component, outputs, n, among, member)
        return " ".join(filter(None, [event if scene else "", cause, scene]))

    if (codes := np.asarray(swarm.states.get(STOP, 0))).any():
        return blame("", "emeasure", [], swarm, int(np.argmax(codes > 0)))
    size = diagnosis.loop.recursion.size
    means = zip(model.statenames, now.state_mean, strict=True)
    centre = Particles({name: devices.put(np.full(size, mean)) for name, mean in means}, {})
    for among, values in ((swarm, now.expected[seen]), (centre, now.forecast[seen, None])):
        for k, member in np.argwhere(~np.isfinite(values)):
            event = f"emeasure gave {number(values[k, member])} for {names[k]} {when}."
            return blame(event, "emeasure", [names[k]], among, member)
    block = np.ix_(seen, seen)
    if reason := fault(now.noise[block], names):
        pairs = np.reshape(model._layout.pair, now.noise.shape).T[block]
        spoilt = pairs[np.isnan(now.noise[block])].tolist()
        return blame(f"vmeasure at the mean state {when} {reason}", "vmeasure", spoilt, centre, 0)
    reason = fault(now.variance[block], names) or "is singular, to within rounding."
    return f"The variance of the forecast of {listing(names)} {when} {reason}"
