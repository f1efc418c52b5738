"""The Kalman filter (Kalman 1960), which is exact for a linear Gaussian model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.workers import Tick
from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, RunError, number
from pypomp_core.engine.recursion import Particles, Recursion, Values
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import Timeline
from pypomp_core.extend import ModelLike, Problem, Run, State
from pypomp_core.methods.kalman.algorithm import KalmanAlgorithm
from pypomp_core.methods.kalman.gaussian import fault, innovation
from pypomp_core.methods.kalman.matrices import System, read_systems
from pypomp_core.methods.kalman.result import KalmanResult
from pypomp_core.model.parameters import Params
from pypomp_core.runner.driver import execute, lay_out, report_failures
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare

Inputs = tuple[System, Any]  # and `tol`


@dataclass(frozen=True)
class _Linear(Recursion):
    """In place of particles it carries their mean and variance, and it draws nothing."""

    def start(self, timeline: Timeline, inputs: Inputs) -> Particles:
        return Particles({"mean": inputs[0].X0, "variance": jnp.zeros_like(inputs[0].Q)})

    def step(
        self, timeline: Timeline, inputs: Inputs, particles: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        (_, A, Q, C, R), tol = inputs
        given = timeline.at_observation(self.program, n)
        y = jnp.stack([given[name] for name in self.program.layout.observable])
        mean, variance = A @ particles.states["mean"], A @ particles.states["variance"] @ A.T + Q
        forecast, cross = C @ mean, C @ variance
        news = innovation(y, forecast, cross @ C.T + R, cross, tol)
        # Joseph's form stays positive where P - K C P would cancel.
        rest = jnp.eye(len(A)) - news.gain @ C
        left = rest @ variance @ rest.T + news.gain @ R @ news.gain.T
        filtered = {"mean": mean + news.gain @ news.residual, "variance": (left + left.T) / 2}
        row = {
            "cond_loglik": news.log_density,
            "pred_mean": mean,
            "pred_var": jnp.diag(variance),
            "filter_mean": filtered["mean"],
            "forecast": forecast,
        }
        finite = jnp.isfinite(filtered["mean"]).all() & jnp.isfinite(left).all()
        return Particles(filtered), row, news.valid & finite


@dataclass(frozen=True, kw_only=True)
class _KalmanFilter(KalmanAlgorithm):
    tol: float
    _states: Sequence[str]
    _systems: Sequence[System | str]  # for each set, its matrices or why it has none

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"state": list(self._states)}

    def step(self, run: Run, state: State) -> State:
        if isinstance(system := self._systems[run._set], str):
            raise RunError(system)
        loop, inputs = run._loop(_Linear(run.problem.program, 1)), (system, np.float64(self.tol))
        if (done := loop.run(inputs, run._tick)).failed_at is not None:
            raise RunError(_explain(loop, inputs, done.failed_at, run._tick))
        return done.rows


@documented
def kalmanFilter(
    model: ModelLike,
    /,
    X0: Any = None,
    A: Any = None,
    Q: Any = None,
    C: Any = None,
    R: Any = None,
    tol: float = 1e-6,
    *,
    params: Params = None,
    threads: int | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> KalmanResult:
    """Compute the exact log likelihood of the data under X' ~ N(A X, Q) and Y ~ N(C X, R).

    The state takes one step before each observation. `X0` and each matrix may be a function of the
    parameters, which bind by name as they do in a component.

    Parameters
    ----------
    X0 : array_like, dict or function, optional
        The initial state. By default it is what rinit gives.
    A, Q : array_like or function
        The matrix that moves the state, and the covariance of the noise in one step.
    C, R : array_like or function
        The matrix from the state to the observables, and the covariance of their noise.
    tol : float, default 1e-6
        It is an error if the other observables leave less than this share of one's variance.

    Returns
    -------
    KalmanResult
        `logLik`, `pred_mean`, `pred_var`, `filter_mean` and `forecast` give its arrays.

    Examples
    --------
    >>> walk = pomp.pomp({"time": [1, 2, 3], "y": [0.4, 1.1, 0.7]}, times="time", t0=0)
    >>> exact = pomp.kalmanFilter(walk, X0={"x": 0}, A=1, Q=0.5, C=1, R=0.25)
    >>> round(pomp.logLik(exact).item(), 3)
    -3.036
    """
    if not 0 <= (tol := arguments.real("tol", tol)) < 1:
        raise ArgumentError(f"tol must be 0 or more, and under 1, not {tol}.")
    needs = ("rinit",) if X0 is None else ()
    problem = prepare(kalmanFilter, model, params, model_args, needs, needs_data=True)
    runner = start_runner("kalmanFilter", 0, None, threads, progress)
    states, systems = read_systems(problem, X0, {"A": A, "Q": Q, "C": C, "R": R})
    model = problem.model
    gaps = np.diff(model.times)
    if gaps.size and gaps.max() > 1.5 * gaps.min():
        raise ArgumentError(
            f"The times are from {number(gaps.min())} to {number(gaps.max())} apart, and A takes "
            "one step for each, whatever its length. Give each skipped time a row with missing "
            "observations. If one step for each row is what you mean, number the times 1, 2, 3."
        )
    stepless = replace(problem, model=replace(model, rprocess=None, _timelines={}))
    runs = lay_out(_KalmanFilter(tol=tol, _states=states, _systems=systems), stepless, runner)
    execute(runner, runs)
    report_failures(runs.status.tolist(), "runs")
    settings = {"method": "kalmanFilter", "tol": tol}
    return KalmanResult(runs.labelled(), model=model, settings=settings)


def _explain(loop: TimeLoop, inputs: Inputs, n: int, tick: Tick) -> str:
    (_, A, Q, C, R), tol = inputs
    model, when = loop.plan.model, f"at time {number(loop.plan.model.times[n])}"
    assert model._data
    before = loop.run(inputs, lambda work: tick(0), stop=n).particles.states
    seen = ~np.isnan(model._data.values[n])
    with np.errstate(all="ignore"):
        variance = C @ (A @ np.asarray(before["variance"]) @ A.T + Q) @ C.T + R
        if not np.isfinite(np.append(variance, C @ A @ np.asarray(before["mean"]))).all():
            return f"The mean or the variance of the state overflowed {when}. Check A."
    names = np.array(model.obsnames)[seen].tolist()
    reason = fault(variance[np.ix_(seen, seen)], names, tol) or "is singular, to within rounding."
    return (
        f"The variance of the forecast {when} {reason} Give R more variance, or leave an "
        f"observable out. If it is only nearly singular, lower tol={number(tol)}."
    )
