"""How a step function is carried from one observation to the next.

The step counts and the clock follow R pomp to the last bit, because models compare
the time with thresholds, such as the first day of term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, number, warn

Component = Callable[..., Any]
TOLERANCE = 2.0**-26


class Event(NamedTuple):
    name: str
    changes: dict[str, float] | list[float]  # what it adds to the states, by name or in order


@dataclass(frozen=True)
class Stepper:
    """Made by `euler`, `discrete_time`, `onestep` or `gillespie`.

    A Gillespie simulator has its rates in `step_fun`, and its `hmax` in `delta_t`.
    """

    method: str
    step_fun: Component
    delta_t: float | None
    events: tuple[Event, ...] = ()
    hold: bool = False

    def __post_init__(self) -> None:
        if not callable(self.step_fun):
            raise ArgumentError(f"{self.method} takes a function, not {self.step_fun!r}.")

    def __repr__(self) -> str:
        name, limit = getattr(self.step_fun, "__name__", "step"), "delta_t"
        if self.events:
            name, limit = f"{len(self.events)} events", "hmax"
        size = "" if self.delta_t is None else f", {limit}={self.delta_t:.6g}"
        return f"{self.method}({name}{size})"


def euler(step_fun: Component, delta_t: float) -> Stepper:
    """Advance the states in equal steps, as few as keep each within `delta_t`.

    This suits a model in continuous time, such as a compartment model or a stochastic
    differential equation. The steps end exactly at each observation.

    Parameters
    ----------
    step_fun : function or Csnippet
        One step of one particle, which returns a dictionary of all the new states. It asks by
        name for states, parameters and covariates, the time `t`, the step's size `dt`, and the
        `key` for its draws.
    delta_t : float
        The longest step, in the unit of the model's times.

    Returns
    -------
    Stepper
        For the argument `rprocess` of `pomp`.

    Examples
    --------
    >>> def deaths(N, mu, dt, key):
    ...     return {"N": pomp.rbinom(key, N, jnp.exp(-mu * dt))}
    >>> pomp.euler(deaths, delta_t=0.25)
    euler(deaths, delta_t=0.25)
    """
    return Stepper("euler", step_fun, arguments.positive("delta_t", delta_t))


def discrete_time(step_fun: Component, delta_t: float = 1.0) -> Stepper:
    """Advance the states in steps of exactly `delta_t`, as many as fit in each interval.

    This suits a model in discrete time. The observations should lie a whole number of steps
    from `t0`, and `pomp` warns if they don't.

    Parameters
    ----------
    step_fun : function or Csnippet
        One step of one particle, as in `euler`.
    delta_t : float, default 1
        The size of a step, in the unit of the model's times.

    Returns
    -------
    Stepper
        For the argument `rprocess` of `pomp`.

    Examples
    --------
    >>> growth = pomp.discrete_time(lambda N, r: {"N": r * N})
    >>> model = pomp.pomp(times=[3], t0=0, rprocess=growth, params={"N_0": 1, "r": 2})
    >>> pomp.rprocess(model).item()
    8.0
    """
    return Stepper("discrete_time", step_fun, arguments.positive("delta_t", delta_t))


def onestep(step_fun: Component) -> Stepper:
    """Advance the states from one observation to the next in a single step.

    This suits a process whose transition over any interval can be drawn exactly. The step is
    taken even if the interval has no length.

    Parameters
    ----------
    step_fun : function or Csnippet
        One step of one particle, as in `euler`. Its `dt` is the length of the interval.

    Returns
    -------
    Stepper
        For the argument `rprocess` of `pomp`.

    Examples
    --------
    >>> def brownian(x, sigma, dt, key):
    ...     return {"x": pomp.rnorm(key, x, sigma * jnp.sqrt(dt))}
    >>> pomp.onestep(brownian)
    onestep(brownian)
    """
    return Stepper("onestep", step_fun, None)


class Schedule(NamedTuple):
    """Steps `bounds[n]` up to `bounds[n + 1]` lead to observation n."""

    t: Floats
    dt: Floats
    bounds: NDArray[np.int64]


def schedule(stepper: Stepper | None, t0: float, times: Floats, *, running_clock: bool) -> Schedule:
    """Every step's start and size.

    A simulation in discrete time has a `running_clock`; a filter restarts the clock at
    each observation.
    """
    if stepper is None:
        return Schedule(np.empty(0), np.empty(0), np.zeros(len(times) + 1, np.int64))
    starts = np.concatenate([[t0], times[:-1]])
    if stepper.events and stepper.delta_t:
        limits.check_steps((float(times[-1]) - t0) / stepper.delta_t, stepper.delta_t, "hmax")
    if stepper.delta_t is None or stepper.events:
        return Schedule(starts, times - starts, np.arange(len(times) + 1))
    delta = stepper.delta_t
    limits.check_steps((float(times[-1]) - t0) / delta, delta)
    pieces, clock = [], t0
    for start, end in zip(starts.tolist(), times.tolist(), strict=True):
        if stepper.method == "euler":
            pieces.append(_euler_steps(start, end, delta))
        else:
            clock = clock if running_clock else start
            ticks = _ticks(clock, delta, int(_whole_steps(end - clock, delta)) + 1)
            pieces.append((ticks[:-1], np.full(len(ticks) - 1, delta)))
            clock = float(ticks[-1])
    t, dt = zip(*pieces, strict=True)
    return Schedule(np.concatenate(t), np.concatenate(dt), np.cumsum([0, *map(len, t)]))


def _ticks(start: float, size: float, count: int) -> Floats:
    """Times made by repeated addition, so that they round as R's do."""
    increments = np.full(count, size)
    increments[0] = start
    return np.add.accumulate(increments)


def _whole_steps(length: Any, delta: float) -> Any:
    """How many steps of `delta` fit in a length of time, allowing for rounding error."""
    return np.maximum(0, np.floor(length / delta / (1 - TOLERANCE)))


def _euler_steps(start: float, end: float, delta: float) -> tuple[Floats, Floats]:
    """The starts and sizes of the fewest equal steps, none above `delta`, in an interval."""
    if start == end:
        return np.empty(0), np.empty(0)
    count = 1 if start + delta >= end else math.ceil((end - start) / delta / (1 + TOLERANCE))
    dt = np.full(count, (end - start) / count)
    t = _ticks(start, dt[0], count)
    if count > 1:
        dt[-1] = end - t[-1]
        t[-1] = end - dt[-1]
    return t, dt


def warn_if_off_grid(stepper: Stepper, t0: float, times: Floats) -> None:
    if stepper.method != "discrete_time" or stepper.delta_t is None:
        return
    steps = np.diff(times, prepend=t0) / stepper.delta_t
    off = np.abs(steps - _whole_steps(steps, 1.0)) > 1e-6 * np.maximum(steps, 1)
    if off.any():
        warn(
            f"The time {number(times[np.argmax(off)])} is off discrete_time's grid of steps of "
            f"{number(stepper.delta_t)} from t0={number(t0)}. As in R, simulating and filtering "
            "then step differently: a filter drops the remainder of each interval, and a "
            "simulation carries it over."
        )
