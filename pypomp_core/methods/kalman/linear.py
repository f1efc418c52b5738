"""The Kalman filter (Kalman 1960), which is exact for a linear Gaussian model."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, number
from pypomp_core.engine.recursion import Particles, Recursion, Values
from pypomp_core.engine.time_loop import Tick, TimeLoop
from pypomp_core.engine.timeline import Timeline, plan
from pypomp_core.methods.kalman.batch import kalman_batch
from pypomp_core.methods.kalman.gaussian import fault, innovation
from pypomp_core.methods.kalman.matrices import System, read_systems
from pypomp_core.methods.kalman.result import KalmanResult
from pypomp_core.runner.problem import prepare, start_runner

Inputs = tuple[System, Any]  # and `tol`


@dataclass(frozen=True)
class _Linear(Recursion):
    """In place of particles it carries their mean and variance, and it draws nothing."""

    def lanes(self, inputs: Inputs) -> Array:
        return jnp.zeros(self.size, jnp.uint64)

    def theta(self, inputs: Inputs, swarm: Particles) -> Values:
        return {}

    def start(self, timeline: Timeline, inputs: Inputs) -> Particles:
        return Particles({"mean": inputs[0].X0, "variance": jnp.zeros_like(inputs[0].Q)}, {})

    def step(
        self, timeline: Timeline, inputs: Inputs, swarm: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        (_, A, Q, C, R), tol = inputs
        given = timeline.at_observation(self.program, n)
        y = jnp.stack([given[name] for name in self.program.layout.observable])
        mean, variance = A @ swarm.states["mean"], A @ swarm.states["variance"] @ A.T + Q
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
        return Particles(filtered, {}), row, news.valid & finite


def kalmanFilter(
    model: Any,
    /,
    X0: Any = None,
    A: Any = None,
    Q: Any = None,
    C: Any = None,
    R: Any = None,
    tol: float = 1e-6,
    *,
    params: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> KalmanResult:
    """The exact log likelihood of the data under X' ~ N(A X, Q) and Y ~ N(C X, R).

    The state starts at `X0`, by default what rinit gives, and takes one step before each
    observation. `X0` and each matrix may be a function of the parameters, which bind by name.
    An observable that the others determine, but for the share `tol` of its variance, is an error.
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
    stepless = replace(model, rprocess=None, _timelines={})
    laid = plan(stepless, problem.program, running_clock=False)
    loop = TimeLoop(_Linear(problem.program, 1), laid, runner.sampler)
    batch = kalman_batch(runner, problem, None, states)

    def filter_set(place: int, tick: Tick) -> None:
        if isinstance(system := systems[place], str):
            batch.fail((place, 0), system)
        elif (done := loop.run(inputs := (system, np.float64(tol)), tick)).failed_at is None:
            batch.record((place, 0), done.rows)
        else:
            batch.fail((place, 0), _explain(loop, inputs, done.failed_at, tick))

    runner.run(filter_set, range(len(systems)), laid.work)
    batch.report()
    settings = {"method": "kalmanFilter", "tol": tol}
    return KalmanResult(batch.labelled(), model=model, settings=settings)


def _explain(loop: TimeLoop, inputs: Inputs, n: int, tick: Tick) -> str:
    (_, A, Q, C, R), tol = inputs
    model, when = loop.plan.model, f"at time {number(loop.plan.model.times[n])}"
    assert model._data
    before = loop.run(inputs, lambda work: tick(0), stop=n).swarm.states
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
